"""Write a request on a layer as code for napari's console."""

from collections.abc import Sequence

import numpy as np

from .._request import Request
from .layer_source import LayerSettings, Source
from .regions import Region


def _index(key: Sequence[slice], shape: Sequence[int], source: Source) -> str:
    """Index the stack axes, in the order in which the call has them."""
    stack = source.order[: len(key) - 2]
    ranges = [
        ":" if (key[i].start, key[i].stop) == (0, shape[i]) else f"{key[i].start}:{key[i].stop}"
        for i in stack
    ]
    return f"[{', '.join(ranges)}]" if set(ranges) - {":"} else ""


def python_call(
    name: str, source: Source, settings: LayerSettings, request: Request, region: Region | None
) -> str:
    """Return code that computes the same values, at full resolution."""
    image, data = f"viewer.layers[{name!r}].data", source.levels[0]
    if source.multiscale:
        image += "[0]"
    is_rolled = source.order != tuple(sorted(source.order))
    if is_rolled:
        image = f"np.transpose({image}, {source.order})"
    if source.has_alpha:
        image += "[..., :3]"
    part = kept = ""
    if region is not None:
        read = source.surroundings(region, settings, is_preview=False)
        part = _index(read.key, data.shape, source)
        kept = _index(region.within(read), [b - a for a, b in read.bounds], source)
    code = "\n".join(request.python(image, part)) + kept
    if is_rolled:
        undo = tuple(sorted(range(len(source.order)), key=source.order.__getitem__))
        code = f"import numpy as np\n{code}.transpose({undo})"
    if source.rgb and data.dtype.kind in "ui":
        limits = np.iinfo(data.dtype)
        code += f".round().clip({limits.min}, {limits.max}).astype({data.dtype.name!r})"
    return code + "\n"


def python_calls(calls: dict[str, str]) -> str:
    """Join the calls of several layers, by name. `denoised` ends as the last one's."""
    if len(calls) == 1:
        return next(iter(calls.values()))
    parts = (f"{code}channels[{name!r}] = denoised\n" for name, code in calls.items())
    return "\n".join(["channels = {}", *parts])
