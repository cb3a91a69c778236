"""A camera as an ImageJ TIFF: a labelled plane for each map, and the rest as JSON in its info."""

import io
import json
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from .._whole_file import write_whole

FORMAT, VERSION = "napari-bm3d camera", 1
_MAPS, _OPTIONS = ("offset", "variance", "gain"), ("origin", "strength", "hot_pixels", "stripes")


def damaged(path: Path, reason: object) -> ValueError:
    return ValueError(
        f"{path} is damaged, or no camera file: {reason}. Make one of dark frames with the command "
        "napari-bm3d --make-camera, or of frames or maps with Camera in Python."
    )


def write_camera(fields: dict[str, Any], path: Path, *, overwrite: bool) -> None:
    import tifffile  # slow to import

    names = [name for name in _MAPS if fields[name] is not None]
    planes = np.array([np.atleast_2d(fields[name]) for name in names], "<f4")
    info = {"format": FORMAT, "version": VERSION, "maps": names, "shape": fields["offset"].shape}
    info |= {name: fields[name] for name in _OPTIONS} | {"crc32": zlib.crc32(planes.tobytes())}
    # With an axis of samples, or a width of one pixel would be taken for that.
    metadata = {"axes": "CYXS", "mode": "grayscale", "Labels": names, "Info": json.dumps(info)}
    tifffile.imwrite(content := io.BytesIO(), planes[..., None], imagej=True, metadata=metadata)
    write_whole(content.getvalue(), path, overwrite=overwrite)


def _info(text: str) -> dict[str, Any]:
    if FORMAT not in text:
        raise ValueError("it does not say that it is one, as a file of frames would not")
    info = dict(json.loads(text))
    info["version"] = int(info["version"])
    return info


def read_camera(path: Path) -> dict[str, Any]:
    import tifffile

    with path.open("rb") as opened:
        try:
            with tifffile.TiffFile(opened) as file:
                info = _info(str((file.imagej_metadata or {}).get("Info")))
                if info["version"] <= VERSION:
                    planes = file.asarray().astype("<f4").reshape(len(info["maps"]), *info["shape"])
                    if zlib.crc32(planes.tobytes()) != info["crc32"]:
                        raise ValueError("its maps have changed since it was saved")
                    maps = dict(zip(info["maps"], planes, strict=True))
                    return maps | {name: info[name] for name in _OPTIONS}
        except Exception as error:  # a decoder can raise anything on a damaged file
            raise damaged(path, error) from None
    raise ValueError(
        f"{path} has version {info['version']} of the format, which is newer than this release's "
        f"{VERSION}. Upgrade napari-bm3d."
    )
