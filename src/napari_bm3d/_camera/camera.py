"""`Camera`: the calibration of a sensor whose pixels differ, and its file."""

import io
import json
import zlib
from collections.abc import Iterable
from dataclasses import dataclass, fields
from functools import cached_property
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._noise import NoiseModel
from .._whole_file import write_whole
from .from_frames import maps_from_frames
from .maps import Maps, MedianPixel, relative_to_median

FORMAT, VERSION = "napari-bm3d camera", 1
_MAPS = "offset", "variance", "gain"  # the fields that are saved as planes of the TIFF
_OPTIONS = "origin", "strength", "hot_pixels", "stripes"  # the fields that are saved as JSON


def _damaged_error(path: Path, reason: object) -> ValueError:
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
    # The samples axis, S, is explicit. Otherwise tifffile would mistake an X of length one for it.
    metadata = {"axes": "CYXS", "mode": "grayscale", "Labels": names, "Info": json.dumps(info)}
    tifffile.imwrite(content := io.BytesIO(), planes[..., None], imagej=True, metadata=metadata)
    write_whole(content.getvalue(), path, overwrite=overwrite)


def _parsed_info(text: str) -> dict[str, Any]:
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
                info = _parsed_info(str((file.imagej_metadata or {}).get("Info")))
                if info["version"] <= VERSION:
                    planes = file.asarray().astype("<f4").reshape(len(info["maps"]), *info["shape"])
                    if zlib.crc32(planes.tobytes()) != info["crc32"]:
                        raise ValueError("its maps have changed since it was saved")
                    maps = dict(zip(info["maps"], planes, strict=True))
                    return maps | {name: info[name] for name in _OPTIONS}
        except Exception as error:  # a decoder can raise anything on a damaged file
            raise _damaged_error(path, error) from None
    raise ValueError(
        f"{path} has version {info['version']} of the format, which is newer than this release's "
        f"{VERSION}. Upgrade napari-bm3d."
    )


def _checked_maps(given: dict[str, Any]) -> dict[str, NDArray[np.float32]]:
    arrays = {}
    for name, array in given.items():
        values = np.asanyarray(array)
        if values.dtype.kind not in "uif" or values.ndim not in (0, 2) or not values.size:
            raise ValueError(
                f"{name} has shape {values.shape} and dtype {values.dtype}. Give a map (y, x) or "
                "one number. For a stack of frames, use Camera.from_frames."
            )
        arrays[name] = np.ma.filled(values.astype(np.float32), np.nan)
    if len(shapes := {array.shape for array in arrays.values()} - {()}) > 1:
        listed = ", ".join(f"{name} {array.shape}" for name, array in arrays.items() if array.ndim)
        raise ValueError(f"The maps differ in shape: {listed}. Give maps of the same pixels.")
    shape = shapes.pop() if shapes else ()
    return {name: np.broadcast_to(array, shape) for name, array in arrays.items()}


def _checked_origin(origin: Any) -> tuple[int, int] | None:
    if origin is None:
        return None
    if np.shape(origin) != (2,) or not all(isinstance(n, Integral) and int(n) >= 0 for n in origin):
        raise ValueError(
            f"origin is {origin!r}. Give the row and the column of the maps at which the image "
            "starts, such as (512, 768)."
        )
    return int(origin[0]), int(origin[1])


def _checked_options(origin: Any, **treatment: Any) -> dict[str, Any]:
    model = NoiseModel(**treatment)  # built only to validate these options
    return {"origin": _checked_origin(origin)} | {name: getattr(model, name) for name in treatment}


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Camera:
    """The offset, read noise and gain of each pixel of a camera. Pass it as `sigma`.

    The image must hold the camera's raw counts. It is compared with these per-pixel maps, and
    refused if they do not fit it. The result is in the counts of the median pixel. Pixels whose
    variance or gain is 0, negative or NaN are dead, as are those with under a fifth of the median
    gain. They are filled from their neighbours.

    Parameters
    ----------
    offset, variance : array_like of shape (y, x), or float
        The mean and the variance of dark frames, in counts.
    gain : array_like of shape (y, x), or float, optional
        Counts per electron. Without it, the gain is measured on each image.
    origin : pair of int, optional
        The row and the column of the maps at which the image starts. By default, an image that is
        smaller than the maps is located on them by the sensor's fixed pattern. See `at`.
    strength, hot_pixels, stripes
        As for `NoiseModel`. Change them with `scaled`, or with `dataclasses.replace`.

    Examples
    --------
    >>> import numpy as np
    >>> from napari_bm3d import denoise_bm3d
    >>> random = np.random.default_rng(0)
    >>> read_noise = np.where(random.random((128, 128)) < 0.02, 20, 2)
    >>> camera = Camera.from_frames(random.normal(100, read_noise, (200, 128, 128)))
    >>> image = 2 * random.poisson(3, (128, 128)) + random.normal(100, read_noise)
    >>> bool(np.ptp(denoise_bm3d(image, camera)) < 5)
    True
    """

    offset: NDArray[np.float32]
    variance: NDArray[np.float32]
    gain: NDArray[np.float32] | None
    origin: tuple[int, int] | None
    strength: float
    hot_pixels: bool
    stripes: str | None

    def __init__(
        self,
        offset: ArrayLike,
        variance: ArrayLike,
        gain: ArrayLike | None = None,
        *,
        origin: tuple[int, int] | None = None,
        strength: float = 1.0,
        hot_pixels: bool = False,
        stripes: str | None = None,
    ) -> None:
        given = {"offset": offset, "variance": variance} | ({} if gain is None else {"gain": gain})
        options = _checked_options(
            origin, strength=strength, hot_pixels=hot_pixels, stripes=stripes
        )
        vars(self).update({"gain": None} | _checked_maps(given) | options)
        self._relative  # noqa: B018  # computing it refuses impossible maps

    @cached_property
    def _relative(self) -> tuple[Maps, MedianPixel]:
        return relative_to_median(self.offset, self.variance, self.gain)

    def __getstate__(self) -> dict[str, Any]:
        """Return the fields alone, without the cached `_relative`."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @classmethod
    def from_frames(cls, dark: Any, lit: Iterable[Any] = ()) -> "Camera":
        """Measure the maps. Any number of frames is read in bounded memory.

        Parameters
        ----------
        dark : array_like of shape (frame, y, x), or an iterable of frames
            Two or more frames without light, with the settings of the experiment. With few frames,
            each pixel's estimates are shrunk towards the typical values, as far as chance could
            explain the difference.
        lit : sequence of sets of frames, optional
            Frames under even, steady light: a set like `dark` for each of one or more brightnesses.
            They give each pixel's gain.

        Raises
        ------
        ValueError
            If lit frames are saturated, unlit in part, or show a sample.

        Warns
        -----
        UserWarning
            If the dark frames seem to have seen light, or the lit ones are uneven.
        """
        return cls(*maps_from_frames(dark, lit))

    def at(self, row: int, column: int) -> "Camera":
        """Return this camera for images whose first pixel is at this place of the maps."""
        return with_options(self, origin=(row, column))

    def scaled(self, factor: float) -> "Camera":
        """Return a camera that denoises as if the noise were `factor` times as large."""
        return with_options(self, strength=self.strength * factor)

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write one TIFF file, which `load`, every later release and Fiji can read.

        Raises
        ------
        FileExistsError
            If the file exists with other contents, and `overwrite` is false.
        """
        write_camera(self.__getstate__(), Path(path), overwrite=overwrite)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Camera":
        """Read a file that `save` wrote. The camera gives the same results, bit for bit.

        Raises
        ------
        ValueError
            If the file is damaged, or from a newer release.
        """
        values = read_camera(Path(path))
        try:
            return cls(**values)
        except (ValueError, TypeError) as error:
            raise _damaged_error(Path(path), str(error).rstrip(".")) from None

    def __repr__(self) -> str:
        maps, median = self._relative
        details = [
            " x ".join(map(str, self.offset.shape)) + " pixels" if self.offset.ndim else "no maps",
            f"offset {median.offset:.4g}",
            f"read noise {median.variance**0.5:.3g}",
            "gain from the image" if median.gain is None else f"gain {median.gain:.3g}",
            f"{100 * np.mean(maps.variance > 9 * median.variance):.2g} % over 3 times as noisy",
            f"{np.sum(maps.response == 0)} dead",
        ]
        defaults = {"origin": None, "strength": 1, "hot_pixels": False, "stripes": None}
        details += [f"{k}={vars(self)[k]!r}" for k, v in defaults.items() if vars(self)[k] != v]
        return f"Camera({', '.join(details)})"


def maps_of(camera: Camera) -> tuple[Maps, MedianPixel]:
    """Return the camera's maps relative to its median pixel, and that pixel."""
    return camera._relative


def with_options(camera: Camera, **options: Any) -> Camera:
    """As `dataclasses.replace`, but the maps are shared, and not prepared again."""
    other = object.__new__(Camera)
    vars(other).update(vars(camera) | _checked_options(**{"origin": camera.origin} | options))
    return other
