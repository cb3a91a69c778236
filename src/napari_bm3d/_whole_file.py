"""Write a small file atomically: whole, or not at all."""

import os
import secrets
from pathlib import Path


def write_whole(content: bytes, path: Path, *, overwrite: bool) -> None:
    """Without `overwrite`, an existing file is replaced only if it is empty or has this content."""
    if not overwrite and path.exists() and path.stat().st_size and path.read_bytes() != content:
        raise FileExistsError(f"{path} exists. Pass overwrite=True to replace it.")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {path.parent} does not exist. Create it first.")
    draft = path.with_name(f".napari-bm3d-{secrets.token_hex(8)}")
    try:
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
