"""Keep compiled kernels on disk.

Numba's own cache ignores a folder that it cannot write to, and its index can be lost when two
computers fill it at once. Here each kernel is one file, named by a hash of all that it depends on.

This needs private parts of Numba. If one is missing, every process compiles for itself.
"""

import hashlib
import os
import pickle
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core import config

from .._whole_file import write_whole

_PACKAGE = Path(__file__).parents[1]


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        # Not `tempfile`: on Windows it retries for hours in a folder without write permission.
        (probe := folder / f"probe-{os.urandom(8).hex()}").touch()
        probe.unlink()
    except OSError:
        return False
    return True


@cache
def cache_folders() -> tuple[list[Path], Path | None]:
    """Return the folders to read from, and the folder to write to, or None if there is none.

    The candidates are tried in order of preference, and the list ends at the first writable one.
    """
    configured = getattr(config, "CACHE_DIR", "")
    folders = [Path(configured, _PACKAGE.name)] if configured else []
    folders.append(_PACKAGE / "__pycache__")
    with suppress(ImportError):
        from numba.misc.appdirs import AppDirs

        folders.append(Path(AppDirs(_PACKAGE.name, False).user_cache_dir))
    for count, folder in enumerate(folders, 1):
        if _is_writable(folder):
            return folders[:count], folder
    return folders, None


def is_stored(name: str) -> bool:
    """Tell whether the kernel of this name is on disk, for any processor and arguments."""
    return any(any(folder.glob(f"{name}-*.nbc")) for folder in cache_folders()[0])


class DiskCache:
    """Replaces the cache of a Numba dispatcher. An unreadable or unwritable file only costs time.

    A file holds a SHA-256 checksum of 32 bytes, and then the pickled code.
    """

    cache_path = None  # Numba's statistics ask for it

    #: The names of the kernels that this process has compiled, but could not keep.
    unsaved: set[str] = set()  # noqa: RUF012  # shared on purpose

    def __init__(self, name: str) -> None:
        """`name` must change with the kernel's source."""
        self._name = name

    def _file_name(self, signature: Any, codegen: Any) -> str:
        versions = numba.__version__, llvmlite.__version__, sys.version_info[:2]
        identity = f"{signature} {codegen.magic_tuple()} {versions} {getattr(sys, 'abiflags', '')}"
        return f"{self._name}-{hashlib.sha256(identity.encode()).hexdigest()[:16]}.nbc"

    def flush(self) -> None:
        """Do nothing when Numba asks to drop old entries, as a hashed name cannot go stale."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Numba's own cache first imports the whole compiler, which takes half a second.
        # Compiled code needs only the runtime.
        for folder in cache_folders()[0]:
            with suppress(Exception):  # unpickling a damaged file can raise anything
                from numba.core.compiler import CompileResult
                from numba.core.runtime import rtsys

                stored = (folder / self._file_name(signature, context.codegen())).read_bytes()
                if hashlib.sha256(stored[32:]).digest() == stored[:32]:
                    rtsys.initialize(context)
                    return CompileResult._rebuild(context, *pickle.loads(stored[32:]))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(Exception):  # a full disk, or a Numba that stores code in another way
            from numba.core.serialize import dumps

            if (folder := cache_folders()[1]) and not result.library.has_dynamic_globals:
                code = dumps(result._reduce())
                path = folder / self._file_name(signature, result.codegen)
                write_whole(hashlib.sha256(code).digest() + code, path, overwrite=True)
                return
        self.unsaved.add(self._name)
