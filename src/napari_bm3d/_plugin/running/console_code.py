"""Write a request on a layer as code for napari's console."""

from collections.abc import Sequence

import numpy as np

from ..._request import Request, Settings
from ..layers import LayerPixels, Region


def _index(key: Sequence[slice], shape: Sequence[int], pixels: LayerPixels) -> str:
    """Index the stack axes, in the order in which the call has them."""
    stack = pixels.order[: len(key) - 2]
    ranges = [
        ":" if (key[i].start, key[i].stop) == (0, shape[i]) else f"{key[i].start}:{key[i].stop}"
        for i in stack
    ]
    return f"[{', '.join(ranges)}]" if set(ranges) - {":"} else ""


def python_call(
    name: str, pixels: LayerPixels, settings: Settings, request: Request, region: Region | None
) -> str | None:
    """Return code that computes the same values, at full resolution, if any can."""
    image, data = f"viewer.layers[{name!r}].data", pixels.levels[0]
    if pixels.multiscale:
        image += "[0]"
    is_rolled = pixels.order != tuple(sorted(pixels.order))
    if is_rolled:
        image = f"np.transpose({image}, {pixels.order})"
    if pixels.has_alpha:
        image += "[..., :3]"
    part = kept = ""
    if region is not None:
        read = pixels.surroundings(region, settings, is_preview=False)
        part = _index(read.key, data.shape, pixels)
        kept = _index(region.within(read), [b - a for a, b in read.bounds], pixels)
    if (lines := request.python(image, part)) is None:
        return None
    code = "\n".join(lines) + kept
    if is_rolled:
        undo = tuple(sorted(range(len(pixels.order)), key=pixels.order.__getitem__))
        code = f"import numpy as np\n{code}.transpose({undo})"
    if pixels.rgb and data.dtype.kind in "ui":
        limits = np.iinfo(data.dtype)
        code += f".round().clip({limits.min}, {limits.max}).astype({data.dtype.name!r})"
    return code + "\n"


def python_calls(calls: dict[str, str | None], result: str) -> str:
    """Join the calls of several layers, by name. The variable `result` ends as the last one's."""
    if None in calls.values():
        raise ValueError(
            "There is no Python call for a PSF that is resampled to the image's voxels."
        )
    if len(calls) == 1:
        return str(next(iter(calls.values())))
    parts = (f"{code}channels[{name!r}] = {result}\n" for name, code in calls.items())
    return "\n".join(["channels = {}", *parts])
