"""Boxes of a layer's pixels: the plane that the sliders select, and its part on screen."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Region:
    """A box, as (start, stop) on each of the layer's axes at one pyramid level."""

    level: int
    bounds: tuple[tuple[int, int], ...]

    @property
    def key(self) -> tuple[slice, ...]:
        """The slices that index this region in its pyramid level."""
        return tuple(slice(*bound) for bound in self.bounds)

    def contains(self, other: "Region") -> bool:
        pairs = zip(self.bounds, other.bounds, strict=False)
        return self.level == other.level and all(a <= c and d <= b for (a, b), (c, d) in pairs)

    def within(self, outer: "Region") -> tuple[slice, ...]:
        """Return the slices that index this region in an array that holds only `outer`."""
        pairs = zip(self.bounds, outer.bounds, strict=True)
        return tuple(slice(start - first, stop - first) for (start, stop), (first, _) in pairs)

    def middle(self, axes: tuple[int, int], longest: int) -> "Region":
        """Crop around the centre to at most `longest` pixels along `axes`."""
        bounds = list(self.bounds)
        for axis in axes:
            first, stop = bounds[axis]
            start = max(first, (first + stop - longest) // 2)
            bounds[axis] = start, min(stop, start + longest)
        return Region(self.level, tuple(bounds))


def plane_axes(viewer: Any, layer: Any) -> tuple[int, int]:
    """Return the layer's two axes that are on screen. In the 3-D view, take the last two shown."""
    extra = viewer.dims.ndim - layer.ndim
    rows, columns = sorted([axis - extra for axis in viewer.dims.order if axis >= extra][-2:])
    return rows, columns


def levels_of(layer: Any) -> list[Any]:
    """Return a layer's pyramid levels, finest first. An ordinary layer has one."""
    return list(layer.data) if layer.multiscale else [layer.data]


def _in_pixels(viewer: Any, layer: Any, point: Any) -> NDArray[np.float64]:
    """Convert a world point to data coordinates. `world_to_data` alone ignores units."""
    point = np.array(point[-layer.ndim :], float)
    if viewer.dims.units is not None:
        pairs = zip(viewer.dims.units[-layer.ndim :], layer.units, strict=True)
        point *= [
            (1 * viewer_unit).to(layer_unit).magnitude if viewer_unit != layer_unit else 1
            for viewer_unit, layer_unit in pairs
        ]
    return np.asarray(layer.world_to_data(point))


def current_plane(viewer: Any, layer: Any, level: int = 0) -> Region | None:
    """Return the plane or thick slice that the sliders select, or None if outside the layer."""
    axes, dims = plane_axes(viewer, layer), viewer.dims
    shapes = [data.shape for data in levels_of(layer)]
    ends = [np.array(dims.point)] * 2
    if layer.projection_mode != "none":
        ends = [ends[0] - dims.margin_left, ends[1] + dims.margin_right]
    lows, highs = np.sort([_in_pixels(viewer, layer, end) for end in ends], axis=0)
    bounds = []
    for axis in range(layer.ndim):
        full, size = shapes[0][axis], shapes[level][axis]
        if axis in axes:
            bounds.append((0, size))
            continue
        if round(highs[axis]) < 0 or round(lows[axis]) >= full:
            return None
        first, last = (round(end[axis] * size / full) for end in (lows, highs))
        bounds.append((min(max(first, 0), size - 1), min(last, size - 1) + 1))
    return Region(level, tuple(bounds))


def _view_corners(viewer: Any, layer: Any) -> NDArray[np.float64]:
    """Return the view's four corners in data coordinates.

    napari's own `corner_pixels` lags until the next draw.
    """
    camera, displayed = viewer.scene.camera, list(viewer.dims.displayed)
    half_size = np.array(viewer.canvas.viewbox_size(viewer.layers)) / camera.zoom / 2
    corners = np.tile(np.array(viewer.dims.point, float), (4, 1))
    corners[:, displayed] = camera.center[-2:] + half_size * list(product((-1, 1), repeat=2))
    return np.array([_in_pixels(viewer, layer, corner) for corner in corners])


def visible_region(viewer: Any, layer: Any) -> Region | None:
    """Return what the 2-D view shows of the current plane."""
    level = layer.data_level if layer.multiscale else 0
    plane = current_plane(viewer, layer, level)
    if plane is None or min(viewer.dims.displayed) < viewer.dims.ndim - layer.ndim:
        return None
    corners = _view_corners(viewer, layer) / layer.downsample_factors[level]
    bounds = list(plane.bounds)
    for axis in plane_axes(viewer, layer):
        start = max(int(np.floor(corners[:, axis].min())), 0)
        bounds[axis] = start, min(int(np.ceil(corners[:, axis].max())) + 1, bounds[axis][1])
        if bounds[axis][1] <= start:
            return None
    return Region(level, tuple(bounds))


def left_of_divider(viewer: Any, layer: Any, region: Region, fraction: float) -> NDArray[np.bool_]:
    """Mark a region's pixels left of a divider, which is at `fraction` of the canvas's width."""
    corners, camera = _view_corners(viewer, layer), viewer.scene.camera
    axes, factors = list(plane_axes(viewer, layer)), layer.downsample_factors[region.level]
    start, across, down = (vector[axes] for vector in (corners[0], *(corners[1:3] - corners[0])))
    # The fraction of the canvas's width that one pixel along each of the plane's axes crosses.
    steps = np.linalg.inv(np.array([across, down]))[:, 0]
    indices = np.ogrid[region.key]
    x = sum(
        ((indices[axis] + 0.5) * factors[axis] - 0.5 - first) * step
        for axis, first, step in zip(axes, start, steps, strict=True)
    )
    return np.asarray((1 - x if camera.orientation2d[1] == "left" else x) < fraction)
