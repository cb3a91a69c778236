"""The settings of one BM3D stage, in units of the noise."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Stage:
    """One pass of grouping, filtering and aggregation over planes with unit noise."""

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
    kaiser_beta: float = 2.0
    round_window: bool = False
    shortlist: int | None = None
    overlap_penalty: float = 0.0
    echo_floor: float = 0.0
    tilt: float = 0.0
    mean_strength: float = 1.0
    weight_floor: float = 0.0

    @property
    def reach(self) -> int:
        return self.window // 2
