"""Find the channels and the plane of an xarray or a `BioImage` by the names of its axes.

"Labels" are those names, not a segmentation. Each name is reduced to a letter, such as C, T or Z.
"""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._axes import UNNAMED, Axes, axis_letter, letters_of
from .._findings import Finding, Kind, Setting, collected_findings, warn
from .storage import chunk_shape

# Names that have no letter, but whose axes surely hold no channels. xarray's default is `dim_0`.
_STACK_NAMES = r"[mnpq]|(image|position|scene|serie|well|field|tile|view|angle|phase)s?|fov|dim_\d+"


def _is_bio_image(image: Any) -> bool:
    return hasattr(type(image), "xarray_dask_data")  # the property itself would read the file


def has_labels(image: Any) -> bool:
    return _is_bio_image(image) or (hasattr(image, "dims") and hasattr(image, "variable"))


def _axes_of(array: Any) -> Axes:
    return Axes(letters_of(array.dims), tuple(array.shape))


def _axis_number(names: tuple[Any, ...], given: Any, argument: str) -> Any:
    """Turn an axis's name into its number. Invalid values of other types are left to `Layout`."""
    if not isinstance(given, str):
        is_number = isinstance(given, int | np.integer) and not isinstance(given, bool)
        return int(given) % len(names) if is_number and -len(names) <= given < len(names) else given
    letter = axis_letter(given)
    for matches in (
        [i for i, name in enumerate(names) if name == given],
        [i for i, name in enumerate(names) if str(name).lower() == given.lower()],
        [i for i, name in enumerate(names) if axis_letter(name) == letter != UNNAMED],
    ):
        if len(matches) == 1:
            return matches[0]
    raise ValueError(
        f"{argument} is {given!r}, but the image's axes are {names}. Give one of them."
    )


def _channel_axis(array: Any) -> int | None:
    named = _axes_of(array).find("C")
    if len(long := [i for i in named if array.shape[i] > 1]) > 1:
        first, second = (array.dims[i] for i in long[:2])
        raise ValueError(
            f"The image has channels along both {first!r} and {second!r}. Take one at a time, as "
            f"with array.isel({first}=0), so that each gets its own noise."
        )
    return next(iter(long or named), None)


def _warn_of_unknown_axes(array: Any, stack_axes: list[Any]) -> None:
    """Warn of each stack axis whose name is not recognised.

    The planes along it will share one noise model, which is wrong if they are channels.
    """
    axes = _axes_of(array)
    for axis, (name, size) in enumerate(array.sizes.items()):
        is_plane = axis >= array.ndim - 2 and axes.named_plane(None) is None
        is_known = axes.letters[axis] != UNNAMED or re.fullmatch(_STACK_NAMES, str(name).lower())
        if size > 1 and axis not in stack_axes and not (is_plane or is_known):
            warn(Finding(Kind.UNKNOWN_AXIS, {"name": name}, (Setting("channel_axis", name),)))


class _Transposed:
    """A store, such as a zarr array, that is written with slices in another order of its axes."""

    def __init__(self, store: Any, order: tuple[int, ...]) -> None:
        self._store, self._inverse, self.dtype = store, np.argsort(order), store.dtype
        self.shape = tuple(store.shape[axis] for axis in order)
        self.chunks = tuple(chunk_shape(store)[axis] for axis in order)

    def __setitem__(self, key: tuple[slice, ...], values: Any) -> None:
        self._store[tuple(key[axis] for axis in self._inverse)] = values.transpose(self._inverse)


@dataclass(frozen=True)
class Labelled:
    """An image transposed to have y and x last. An image without labels stays as it was given."""

    image: Any
    channel_axis: Any
    #: The caller's `axis` of a stack, as one or several numbers among the axes of `image`.
    axis: Any = None
    #: The transposition from the caller's axes to those of `image`, or None if there is none.
    order: tuple[int, ...] | None = None
    #: Whether to compute the result at once although `image` is lazy. True for a `BioImage`.
    is_eager: bool = False

    @staticmethod
    def of(image: Any, channel_axis: Any, axis: Any = None, *, as_psf: bool = False) -> "Labelled":
        """Resolve the names of axes, and transpose the image if need be.

        With `as_psf`, z is moved too, so that the last axes are z, y and x, as a PSF has them.
        """
        if isinstance(image, Labelled):
            return image
        if not has_labels(image):
            return Labelled(image, channel_axis, axis)
        array = image.xarray_dask_data if _is_bio_image(image) else image
        names, axes = tuple(array.dims), _axes_of(array)
        is_several = isinstance(axis, tuple | list)
        stacks = [_axis_number(names, each, "axis") for each in (axis if is_several else [axis])]
        channels = _axis_number(names, channel_axis, "channel_axis")  # the channel axis's number
        if channels is None and len(names) > 2:
            channels = _channel_axis(array)
            channels = None if channels in stacks else channels  # a spectrum, taken as a stack
            if channels is None:
                _warn_of_unknown_axes(array, stacks)
        order = list(range(len(names)))
        plane, depths = axes.named_plane(channels), axes.find("Z") if as_psf else []
        last = (depths if len(depths) == 1 and depths != [channels] else []) + (plane or [])
        others = [i for i in order if i != channels]
        if plane and not any(each in last for each in stacks) and others[-len(last) :] != last:
            order = [i for i in order if i not in last] + last
        channels, *stacks = (
            order.index(number) if type(number) is int and number in order else number
            for number in (channels, *stacks)
        )
        axis = tuple(stacks) if is_several else stacks[0]
        moved = None if order == sorted(order) else tuple(order)
        array = array.transpose(*(names[i] for i in order)) if moved else array
        return Labelled(array, channels, axis, moved, _is_bio_image(image))

    @property
    def stack_letters(self) -> str:
        """The letters of the axes other than the plane and the channels."""
        letters = letters_of(self.image.dims) if has_labels(self.image) else ""
        return "".join(letter for i, letter in enumerate(letters) if i != self.channel_axis)[:-2]

    @property
    def channel_names(self) -> list[str | None]:
        if not has_labels(self.image) or self.channel_axis is None:
            return []
        names = self.image.coords.get(self.image.dims[self.channel_axis])
        return [] if names is None or names.dtype.kind not in "UO" else [*map(str, names.values)]

    def callers_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """Put a shape that follows the axes of `image` into the caller's order."""
        return shape if self.order is None else tuple(shape[i] for i in np.argsort(self.order))

    def in_callers_order(self, result: Any) -> Any:
        return result if self.order is None else result.transpose(np.argsort(self.order).tolist())

    def in_image_order(self, out: Any) -> Any:
        """View an array of the caller's shape with the axes of `image`."""
        if self.order is None:
            return out
        return (
            out.transpose(self.order)
            if isinstance(out, np.ndarray)
            else _Transposed(out, self.order)
        )


def one_channel(image: Any, name: str, stack: str) -> Any:
    """Return a labelled image with y and x last, and without other axes of length one.

    Any axis left besides y and x must be unnamed or have a letter in `stack`, such as "TZ". If not,
    the error calls the image `name`. An image without labels is returned unchanged.
    """
    if not has_labels(image):
        return image
    with collected_findings():  # drops the warning of unknown axes, which is about noise models
        labelled = Labelled.of(image, None, as_psf=True)
    array = labelled.image
    plane = [dim for i, dim in enumerate(array.dims) if i != labelled.channel_axis][-2:]
    array = array.squeeze([dim for dim, n in array.sizes.items() if n == 1 and dim not in plane])
    for dim, letter in zip(array.dims, letters_of(array.dims), strict=True):
        if dim not in plane and letter not in stack + UNNAMED:
            raise ValueError(
                f"{name} has {array.sizes[dim]} images along {dim!r}. Take one of them, as with "
                f"array.isel({dim}=0)."
            )
    return array
