"""Which axes of an array are the plane, the channels and the stack."""

import math
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._findings import Finding, Kind, Refusal, Setting, warn

#: Rows and columns of a plane.
Window = tuple[slice, slice]


@dataclass(frozen=True)
class Layout:
    """The roles of an array's axes.

    Leaving the channel axis aside, the last two axes are the plane and all others are the stack.
    """

    shape: tuple[int, ...]
    channel_axis: int | None

    @classmethod
    def of(cls, shape: tuple[int, ...], channel_axis: int | None) -> "Layout":
        """Check the caller's `channel_axis` against the shape."""
        ndim = len(shape)
        if channel_axis is not None:
            if isinstance(channel_axis, bool) or not isinstance(channel_axis, Integral):
                raise TypeError(
                    f"channel_axis is {channel_axis!r}. Give the number of an axis, such as -1, "
                    "or None for a grey image. Only the axes of an xarray or a BioImage have names."
                )
            if not -ndim <= channel_axis < ndim:
                fix = "Give the axis that holds the channels, or None for a grey image"
                figures, given = (
                    {"shape": shape, "fix": fix},
                    Setting("channel_axis", int(channel_axis)),
                )
                raise Refusal(Finding(Kind.NO_SUCH_AXIS, figures, given=given))
            channel_axis = int(channel_axis) % ndim
        if ndim - (channel_axis is not None) < 2:
            besides = "" if channel_axis is None else " besides the channel axis"
            raise ValueError(
                f"The image has shape {shape}. Give an array with at least two axes{besides}."
            )
        if channel_axis is None and ndim > 2 and shape[-1] in (3, 4):
            remedy = (Setting("channel_axis", -1),)
            warn(Finding(Kind.COLOURS_AS_STACK, {"shape": shape, "width": shape[-1]}, remedy))
        return cls(shape, channel_axis)

    def z_axes(self, axes: Any) -> list[int]:
        """Do as `z_axis` does for one axis or several, and leave out those of length one."""
        several = axes if isinstance(axes, tuple | list) else [axes]
        if not several or any(axis is None for axis in several if several is axes):
            raise ValueError(
                f"axis is {axes!r}. Give the numbers of axes, such as (0, 1), or None."
            )
        return sorted({z for z in map(self.z_axis, several) if z is not None}, reverse=True)

    def z_axis(self, axis: Any) -> int | None:
        """Check the caller's `axis` of a stack, and count it from the front.

        The default is the last stack axis that is longer than one. Return None if there is no such
        axis, or if the given one has length one.
        """
        shape, ndim = self.shape, len(self.shape)
        if axis is None:
            return max((i for i in self.stack_axes if shape[i] > 1), default=None)
        if isinstance(axis, bool) or not isinstance(axis, Integral):
            raise TypeError(
                f"axis is {axis!r}. Give the number of an axis, a tuple such as (0, 1), or None."
            )
        index = int(axis)
        if not -ndim <= index < ndim:
            kind = Kind.NO_SUCH_AXIS
        elif index % ndim not in self.stack_axes:
            kind = Kind.AXIS_IN_PLANE if index % ndim in self.plane_axes else Kind.AXIS_OF_CHANNELS
        else:
            return index % ndim if shape[index] > 1 else None
        choices = " or ".join(map(str, self.stack_axes))
        fix = f"Give {choices}" if choices else "It is a single plane, so leave axis out"
        raise Refusal(Finding(kind, {"shape": shape, "fix": fix}, given=Setting("axis", index)))

    @property
    def _other_axes(self) -> list[int]:
        return [axis for axis in range(len(self.shape)) if axis != self.channel_axis]

    @property
    def plane_axes(self) -> list[int]:
        return self._other_axes[-2:]

    @property
    def stack_axes(self) -> list[int]:
        return self._other_axes[:-2]

    @property
    def plane_shape(self) -> tuple[int, int]:
        rows, columns = self.plane_axes
        return self.shape[rows], self.shape[columns]

    @property
    def stack_shape(self) -> tuple[int, ...]:
        return tuple(self.shape[axis] for axis in self.stack_axes)

    @property
    def channels(self) -> int:
        return 1 if self.channel_axis is None else self.shape[self.channel_axis]

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def key(self, plane: tuple[Any, ...], channels: slice, window: Window) -> tuple[Any, ...]:
        """Return the index tuple that selects a window. `plane` has an index for each stack axis.

        The tuple holds only integers and slices, which every store accepts.
        """
        key = [*plane, *window]
        if self.channel_axis is not None:
            key.insert(self.channel_axis, channels)
        return tuple(key)

    def channels_first(self, piece: NDArray[Any]) -> NDArray[Any]:
        """View a piece of one plane, as `key` selects it, as (channel, y, x)."""
        if self.channel_axis is None:
            return piece[np.newaxis]
        return np.moveaxis(piece, sum(axis < self.channel_axis for axis in self.plane_axes), 0)

    def planes_of(self, block: NDArray[Any]) -> list[NDArray[Any]]:
        """View every plane of an array of this layout as (channel, y, x)."""
        whole = slice(None)
        keys = (self.key(plane, whole, (whole, whole)) for plane in np.ndindex(self.stack_shape))
        return [self.channels_first(block[key]) for key in keys]
