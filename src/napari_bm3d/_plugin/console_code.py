"""Write a request on a layer as code for napari's console."""

from .._request import Request
from .layer_source import Source
from .layers import Region


def _planes_of(region: Region | None, source: Source) -> str:
    """Index the region's planes, with all their channels."""
    if region is None or len(region.bounds) <= 2:
        return ""
    stack = [region.bounds[axis] for axis in source.order[: len(region.bounds) - 2]]
    ranges = [":" if i == source.channel_axis else f"{a}:{b}" for i, (a, b) in enumerate(stack)]
    return f"[{', '.join(ranges)}]"


def python_call(name: str, source: Source, request: Request, region: Region | None) -> str:
    """Return code that computes the same values, at full resolution."""
    image = f"viewer.layers[{name!r}].data"
    if source.multiscale:
        image += "[0]"
    is_rolled = source.order != tuple(sorted(source.order))
    if is_rolled:
        image = f"np.transpose({image}, {source.order})"
    if source.has_alpha:
        image += "[..., :3]"
    code = "\n".join(request.python(image, _planes_of(region, source)))
    if is_rolled:
        undo = tuple(sorted(range(len(source.order)), key=source.order.__getitem__))
        code = f"import numpy as np\n{code}.transpose({undo})"
    return code + "\n"
