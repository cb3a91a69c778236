"""The settings of one BM3D stage, in units of the noise."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Stage:
    """One pass of grouping, filtering and aggregation. `Profile` explains the papers' fields."""

    #: "hard" or "wiener".
    rule: str
    transform: str
    block: int
    group_size: int
    step: int
    window: int
    #: The largest mean squared difference per pixel within a group.
    limit: float
    #: The factor on the noise variance in the rule: the squared threshold, or Wiener's variance.
    strength: float
    group_transform: str = "haar"
    weighting: str = "variance"
    kaiser_beta: float = 2.0
    prefilter: float | None = None
    full_search_every: int = 1
    predictive_window: int = 3

    # The rest is ours; docs/papers.md gives the reasons.
    round_window: bool = False
    #: Sort only the best candidate of each of this many bins.
    shortlist: int | None = None
    #: Blocks are compared at pixels this far apart. It divides `step` and `block - 1`.
    spacing: int = 1
    #: Under white noise, blocks are compared on a plane that `soften` has blurred by this much.
    softening: float = 0.0
    #: A second `limit`, for correlated noise, under which poor matches smear detail.
    correlated_limit: float = math.inf
    #: If given, groups are screened, and a match within this distance always passes.
    screening: float | None = None
    #: Added to a distance, times the share of the two blocks that overlaps.
    overlap_penalty: float = 0.0
    #: Pilot blocks nearer than this, per pixel of offset, match in their errors and are skipped.
    echo_floor: float = 0.0
    #: The natural logarithm of how much harder high frequencies are filtered than low ones.
    tilt: float = 0.0
    #: The same for both ends of the spectrum against its middle, times four.
    bend: float = 0.0
    #: The factor on `strength` for frequencies that vary along both axes.
    oblique_strength: float = 1.0
    #: The factor on `strength` for every channel but the first.
    chroma_strength: float = 1.0
    #: The factor on `strength` for the mean of the group's blocks.
    mean_strength: float = 1.0
    #: The share of the noise that the pilot still holds, which is taken out of it for the gains.
    leak: float = 0.0
    #: The factor on the weight of a full group's worst match; the reference's is one.
    last_share: float = 1.0
    #: Coefficients' worth of noise added to every group's, so that flat groups do not dominate.
    weight_floor: float = 0.0

    @property
    def reach(self) -> int:
        return self.window // 2

    @property
    def compared(self) -> int:
        """Count the pixels of a block that its distance sums."""
        return len(range(0, self.block, self.spacing)) ** 2
