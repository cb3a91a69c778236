"""The parameters of BM3D, and the named sets of them."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any


def _integer_between(
    low: int, high: int, test: Callable[[int], Any] = bool
) -> Callable[[Any], bool]:
    return lambda value: (
        isinstance(value, Integral) and low <= int(value) <= high and bool(test(int(value)))
    )


def _real_between(low: float, high: float) -> Callable[[Any], bool]:
    return lambda value: isinstance(value, Real) and low <= float(value) <= high


def _one_of(*names: str) -> tuple[Callable[[Any], bool], str]:
    return (lambda value: value in names), " or ".join(map(repr, names))


# For each field that has a value per stage: a test of one value, and the words for a valid one.
_PER_STAGE: dict[str, tuple[Callable[[Any], bool], str]] = {
    "transform": _one_of("dct", "bior1.5"),
    "block_size": (_integer_between(4, 16), "a whole number from 4 to 16"),
    "group_size": (_integer_between(1, 64, lambda n: n & (n - 1) == 0), "a power of two up to 64"),
    "step": (_integer_between(1, 16), "a whole number from 1 to the block size"),
    "window": (_integer_between(1, 63, lambda n: n % 2), "an odd number up to 63"),
    "match_threshold": (
        lambda value: value in (None, "adaptive") or _real_between(0, math.inf)(value),
        "a number of at least 0, None or 'adaptive'",
    ),
    "kaiser_beta": (_real_between(0, 10), "a number from 0 to 10"),
    "full_search_every": (_integer_between(1, 64), "a whole number from 1 to 64"),
    "predictive_window": (_integer_between(1, 63), "a whole number from 1 to 63"),
}
# The same for the fields that have a single value.
_SHARED: dict[str, tuple[Callable[[Any], bool], str]] = {
    "threshold": (_real_between(0.01, 100), "a number from 0.01 to 100"),
    "wiener_variance": (_real_between(0.01, 100), "a number from 0.01 to 100"),
    "prefilter": (
        lambda value: value is None or _real_between(0, 100)(value),
        "a number from 0 to 100, or None",
    ),
    "group_transform": _one_of("haar", "hadamard"),
    "weighting": _one_of("variance", "deviation"),
    "refined": (lambda value: isinstance(value, bool), "True or False"),
}


@dataclass(frozen=True)
class Profile:
    """The parameters of BM3D. ``Profile()`` is the default profile, "normal".

    A pair holds the values of the first and the second stage; a single value sets both.

    Parameters
    ----------
    transform : pair of {"dct", "bior1.5"}
        The 2-D transform of a block. bior1.5 needs a block size of 4, 8 or 16.
    block_size : pair of int
        The side of a block, 4 to 16.
    group_size : pair of int
        The most blocks in a group, a power of two up to 64.
    step : pair of int
        The distance between reference blocks, at most the block size.
    window : pair of int
        The side of the search window, odd and at most 63.
    match_threshold : pair of float, None or "adaptive"
        The largest mean squared difference within a group, on a scale of 0 to 255 (see
        `data_range` in `denoise_bm3d`). None sets no limit, and "adaptive" is the formula of
        Dai et al. (2013).
    threshold : float
        The first stage's hard threshold, in sigmas (lambda 3D).
    wiener_variance : float
        The noise variance that the second stage assumes, as a multiple of the true one.
    prefilter : float or None
        The first stage compares the blocks' spectra, after a hard threshold of this many sigmas
        (lambda 2D). With None it compares their pixels, which is several times faster.
    group_transform : {"haar", "hadamard"}
        The transform across a group.
    weighting : {"variance", "deviation"}
        Weight a group by the inverse of the noise variance left in it, or by the inverse of the
        standard deviation of its values.
    kaiser_beta : pair of float
        The shape of the aggregation window; 0 is flat.
    full_search_every : pair of int
        A value n above 1 searches predictively: every nth reference searches the whole window,
        and the others only around the previous reference's matches.
    predictive_window : pair of int
        The side of the square that is searched around each of those matches.
    refined : bool
        Add this package's refinements of matching and shrinkage, and its fitted third stage.
    high_noise : tuple of (str, value)
        Fields that take other values where sigma exceeds 40, on a scale of 0 to 255.

    Examples
    --------
    >>> Profile.named("lebrun2012").replace(weighting="deviation", step=2).step
    (2, 2)
    """

    transform: tuple[str, str] = ("bior1.5", "dct")
    block_size: tuple[int, int] = (8, 7)
    group_size: tuple[int, int] = (16, 32)
    step: tuple[int, int] = (3, 4)
    window: tuple[int, int] = (25, 45)
    match_threshold: tuple[float | str | None, float | str | None] = (None, None)
    threshold: float = 2.7
    wiener_variance: float = 1.0
    prefilter: float | None = None
    group_transform: str = "haar"
    weighting: str = "variance"
    kaiser_beta: tuple[float, float] = (3.0, 2.0)
    full_search_every: tuple[int, int] = (1, 1)
    predictive_window: tuple[int, int] = (3, 2)
    refined: bool = True
    high_noise: tuple[tuple[str, Any], ...] = ()

    def __post_init__(self) -> None:
        for name, (is_valid, wanted) in (_PER_STAGE | _SHARED).items():
            given = getattr(self, name)
            values: tuple[Any, ...] = (given,)
            if name in _PER_STAGE:
                values = tuple(given) if isinstance(given, tuple | list) else (given, given)
                object.__setattr__(self, name, values)
                wanted += ", or a pair of them"
            if (
                len(values) > 2
                or (name in _PER_STAGE and len(values) < 2)
                or not all(map(is_valid, values))
            ):
                raise ValueError(f"The profile's {name} is {given!r}. Give {wanted}.")
        for transform, block, step in zip(self.transform, self.block_size, self.step, strict=True):
            if step > block:
                raise ValueError(
                    f"The profile's step of {step} would skip pixels between blocks of {block}. "
                    "Give a step of at most the block_size."
                )
            if transform == "bior1.5" and block & (block - 1):
                raise ValueError(
                    f"The transform 'bior1.5' cannot take a block_size of {block}. "
                    "Give 4, 8 or 16, or use transform='dct'."
                )
        if self.high_noise:
            # Build the profile for high noise, to check its values and to make them hashable.
            changes = dict(self.high_noise)
            switched = dataclasses.replace(self, high_noise=(), **changes)
            object.__setattr__(
                self, "high_noise", tuple((n, getattr(switched, n)) for n in changes)
            )

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Give an older pickle the defaults of the fields that were added since."""
        vars(self).update(vars(Profile()) | state)

    @staticmethod
    def named(name: str) -> "Profile":
        """Return "normal", "fast", "dabov2007", "dabov2007-fast", "lebrun2012" or "dai2013"."""
        if not isinstance(name, str) or name not in NAMED_PROFILES:
            options = ", ".join(map(repr, NAMED_PROFILES))
            raise ValueError(
                f"profile={name!r} is not known. Choose one of {options}, or a Profile."
            )
        return NAMED_PROFILES[name]

    def replace(self, **changes: Any) -> "Profile":
        """Return a copy with these fields changed. The new values also override `high_noise`."""
        kept = tuple(item for item in self.high_noise if item[0] not in changes)
        return dataclasses.replace(self, **{"high_noise": kept, **changes})


_DABOV = Profile(
    block_size=(8, 8),
    step=(3, 3),
    window=(39, 39),
    match_threshold=(2500, 400),
    kaiser_beta=(2.0, 2.0),
    refined=False,
)
# What the papers change at high noise.
_LOOSE_MATCHES = {"match_threshold": (5000, 3500)}
_LARGE_BLOCKS = {
    "transform": "dct",
    "block_size": (12, 11),
    "step": (4, 6),
    "threshold": 2.8,
    "prefilter": 2.0,
}

NAMED_PROFILES = {
    "normal": Profile(),
    "fast": Profile().replace(
        group_size=8, step=6, window=(9, 19), threshold=2.9, wiener_variance=1.2, kaiser_beta=2.0
    ),
    "dabov2007": _DABOV.replace(high_noise=_LARGE_BLOCKS | _LOOSE_MATCHES),
    "dabov2007-fast": _DABOV.replace(
        group_size=16, step=(6, 5), window=25, full_search_every=(6, 5)
    ),
    "lebrun2012": _DABOV.replace(group_transform="hadamard", high_noise=_LOOSE_MATCHES),
    "dai2013": _DABOV.replace(match_threshold="adaptive", prefilter=0.0),
}
