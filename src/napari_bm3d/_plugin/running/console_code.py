"""Write the Python code that reproduces a layer's result in napari's console."""

from collections.abc import Sequence

import numpy as np

from ..._request import Request, Settings
from ..layers import LayerPixels, Region, TargetRegion, joined_stains


def _index(key: Sequence[slice], shape: Sequence[int], pixels: LayerPixels) -> str:
    """Return code that slices the stack axes, in the order in which the call has them."""
    stack = pixels.order[: len(key) - 2]
    ranges = [
        ":" if (key[i].start, key[i].stop) == (0, shape[i]) else f"{key[i].start}:{key[i].stop}"
        for i in stack
    ]
    return f"[{', '.join(ranges)}]" if set(ranges) - {":"} else ""


def python_call(
    names: list[str],
    pixels: LayerPixels,
    settings: Settings,
    request: Request,
    region: Region | None,
) -> str:
    """Return code that computes the same values at full resolution.

    With several `names`, `pixels` are those layers joined as stains, and a dict gets the results.
    """
    level, data = "[0]" if pixels.multiscale else "", pixels.levels[0]
    image = f"viewer.layers[{names[0]!r}].data{level}"
    if len(names) > 1:
        image = f"np.stack([viewer.layers[name].data{level} for name in {names!r}])"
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
    code = "\n".join(request.python(image, index)) + crop
    if is_transposed:
        undo = tuple(sorted(range(len(pixels.order)), key=pixels.order.__getitem__))
        code += f".transpose({undo})"
    if len(names) > 1:
        code += f"\nchannels = dict(zip({names!r}, denoised))"
    if is_transposed or len(names) > 1:
        code = f"import numpy as np\n{code}"
    if pixels.rgb and data.dtype.kind in "ui":
        limits = np.iinfo(data.dtype)
        code += f".round().clip({limits.min}, {limits.max}).astype({data.dtype.name!r})"
    return code + "\n"


def python_calls(regions: list[TargetRegion], names: list[str], chosen: int) -> str:
    """Return the code of a run. It ends with the result of `regions[chosen]` in a variable.

    With several layers, the dict `channels` has the result of each, under its name in `names`.
    """

    def call(target_region: TargetRegion, layer_names: list[str]) -> str:
        (_, pixels, settings), region = target_region
        return python_call(layer_names, pixels, settings, pixels.request(settings), region)

    if len(regions) == 1:
        return call(regions[0], names)
    result = regions[0].target.settings.operation.verb.done
    if (stains := joined_stains(regions)) is not None:
        snippets = [call(stains, names)]
    else:
        snippets = ["channels = {}\n"] + [
            f"{call(region, [name])}channels[{name!r}] = {result}\n"
            for region, name in zip(regions, names, strict=True)
        ]
    return "\n".join([*snippets, f"{result} = channels[{names[chosen]!r}]\n"])
