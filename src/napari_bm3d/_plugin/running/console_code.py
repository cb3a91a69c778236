"""Write the Python code that reproduces a layer's result in napari's console."""

from collections.abc import Sequence

import numpy as np

from ..._request import Request, Settings
from ..layers import LayerPixels, Region


def _index(key: Sequence[slice], shape: Sequence[int], pixels: LayerPixels) -> str:
    """Return code that slices the stack axes, in the order in which the call has them."""
    stack = pixels.order[: len(key) - 2]
    ranges = [
        ":" if (key[i].start, key[i].stop) == (0, shape[i]) else f"{key[i].start}:{key[i].stop}"
        for i in stack
    ]
    return f"[{', '.join(ranges)}]" if set(ranges) - {":"} else ""


def python_call(
    name: str, pixels: LayerPixels, settings: Settings, request: Request, region: Region | None
) -> str | None:
    """Return code that computes the same values at full resolution.

    Return None if the public functions cannot make the PSF.
    """
    image, data = f"viewer.layers[{name!r}].data", pixels.levels[0]
    if pixels.multiscale:
        image += "[0]"
    is_transposed = pixels.order != tuple(sorted(pixels.order))
    if is_transposed:
        image = f"np.transpose({image}, {pixels.order})"
    if pixels.has_alpha:
        image += "[..., :3]"
    index = crop = ""
    if region is not None:
        read = pixels.surroundings(region, settings, is_preview=False)
        index = _index(read.key, data.shape, pixels)
        crop = _index(region.within(read), [b - a for a, b in read.bounds], pixels)
    if (lines := request.python(image, index)) is None:
        return None
    code = "\n".join(lines) + crop
    if is_transposed:
        undo = tuple(sorted(range(len(pixels.order)), key=pixels.order.__getitem__))
        code = f"import numpy as np\n{code}.transpose({undo})"
    if pixels.rgb and data.dtype.kind in "ui":
        limits = np.iinfo(data.dtype)
        code += f".round().clip({limits.min}, {limits.max}).astype({data.dtype.name!r})"
    return code + "\n"


def python_calls(calls: dict[str, str | None], result: str) -> str:
    """Join several layers' code. Each sets the variable named `result`, which a dict collects."""
    if None in calls.values():
        raise ValueError(
            "There is no Python call for a PSF that is resampled to the image's voxels."
        )
    if len(calls) == 1:
        return str(next(iter(calls.values())))
    snippets = (f"{code}channels[{name!r}] = {result}\n" for name, code in calls.items())
    return "\n".join(["channels = {}", *snippets])
