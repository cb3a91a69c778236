"""Join the layers of one image's stains into one array, so that the bright ones guide the dim."""

from dataclasses import replace

from ..._noise import joined_model
from ..._request import one_or_several
from .regions import Region
from .targets import TargetRegion


def _kind(target_region: TargetRegion) -> object:
    """Return what must be equal for layers to be stacked."""
    pixels = target_region.target.pixels
    levels = [(level.shape, level.dtype) for level in pixels.levels]
    return target_region.region, pixels.axes, levels


def joined_stains(regions: list[TargetRegion]) -> TargetRegion | None:
    """Return the layers as the first axis of one image, or None if each is to go on its own."""
    (_, first, settings), region = regions[0]
    _, pixels, all_settings = zip(*(target for target, _ in regions), strict=True)
    is_wanted = settings.takes("color_space") and settings.color_space in ("auto", "stains")
    if len(regions) == 1 or not is_wanted:
        return None
    if any(_kind(other) != _kind(regions[0]) for other in regions):
        return None
    if any(layer_pixels.channel_slider is not None for layer_pixels in pixels):
        return None
    settings = replace(
        settings,
        sigma=settings.sigma and tuple(one.sigma[0] for one in all_settings),
        model=settings.model and joined_model([one.model for one in all_settings]),
        axis=one_or_several([axis + 1 for axis in settings.axes if isinstance(axis, int)]),
    )
    target = regions[0].target._replace(pixels=first.stacked_with(pixels[1:]), settings=settings)
    return TargetRegion(target, region and Region(region.level, ((0, len(pixels)), *region.bounds)))
