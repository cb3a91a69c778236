"""NL-Bayes and NL-PCA (Lebrun, Buades and Morel 2013), and the pass that the ensemble shares."""

from bisect import bisect_right
from dataclasses import dataclass

import numpy as np

from ..._arrays import Floats, Matrix
from ..._noise import low_frequency_excess, pixel_covariances
from ..._simd import LANES, borrowed_workspace, key_limit
from ..aggregation import spread_weights
from ..method import PaperScale, PlaneNoise
from ..tiles import Tile, TileMap, TileSums, aggregate, cropped, extended, plan_tiles
from .filter_kernel import (
    FIRST_BAYES,
    HARD_PCA,
    SECOND_BAYES,
    SOFT_PCA,
    WORK_MATRICES,
    PassSettings,
    filter_patches,
)
from .patch_groups import BAND, LARGEST_PATCH
from .small_matrices import ROWS

_TILE_SIDE = 96  # in pixels; `run_pass` halves it without `paste`, and doubles it for steps over 1
_TIE_BREAK = 1e-6  # among equal patches, the nearest come first, and the reference before all
# Whitening must not blow up frequencies at which the noise model has next to no power.
_MIN_VARIANCE = 0.01
# The noise that overlapping patches share is not modelled, so correlated noise is filtered a little
# harder: its covariance is scaled by `low_frequency_excess` to this power. That excess is the
# noise's power at low frequencies, relative to white noise.
_EXCESS_POWER = 0.3


@dataclass(frozen=True)
class PatchPass:
    """The settings of one pass. Variances and distances are in units of the noise variance."""

    #: How a group is filtered: `FIRST_BAYES`, `SECOND_BAYES`, `SOFT_PCA` or `HARD_PCA`.
    rule: int
    #: The side of a patch.
    patch: int
    #: The side of the search window.
    window: int
    group_size: int
    #: The noise variance that the rule assumes. For PCA, it is the threshold on a component.
    beta: float
    #: Patches within this mean squared difference all join the group, even beyond `group_size`.
    floor: float = 0.0
    #: A group whose variance is under this is replaced by its mean, except by `SECOND_BAYES`.
    flat_variance: float = 0.0
    #: The distance between reference patches.
    step: int = 1
    #: Whether to skip a reference that an earlier group has filtered (the paper's "paste trick").
    paste: bool = False
    #: The shape of the aggregation window; 0 is flat.
    kaiser_beta: float = 0.0
    #: The iterations that approximate the PCA rules' threshold. With fewer, it is a gentler slope.
    sign_rounds: int = 8


def _round_up(count: int, unit: int) -> int:
    return -(-count // unit) * unit


def _penalties(window: int) -> Floats:
    """Return what is added to each offset's distance: a tie-break, or infinity in the padding."""
    table = np.full((_round_up(window, BAND), _round_up(window, LANES)), np.inf, np.float32)
    table[:window, :window] = _TIE_BREAK * np.hypot(*np.indices((window, window)) - window // 2)
    return table


def _whitening(density: Matrix | None, patch: int) -> tuple[Matrix, Matrix]:
    """Return the symmetric matrix that whitens a patch's noise, and its inverse."""
    if density is None:
        return np.eye(patch**2), np.eye(patch**2)
    y, x = np.indices((patch, patch)).reshape(2, -1)
    covariance = pixel_covariances(density, patch)[abs(y - y[:, None]), abs(x - x[:, None])]
    variances, axes = np.linalg.eigh(covariance * low_frequency_excess(density) ** _EXCESS_POWER)
    deviations = np.sqrt(np.maximum(variances, _MIN_VARIANCE))
    return axes / deviations @ axes.T, axes * deviations @ axes.T


def _whitenings(noise: PlaneNoise, patch: int, joint_channels: int, width: int) -> Floats:
    """Return [set of joint channels, whitening matrix or its inverse], empty for white noise."""
    channel_sets, length = len(noise.densities) // joint_channels, joint_channels * patch**2
    is_white = all(density is None for density in noise.densities)
    table = np.zeros((channel_sets, 0 if is_white else 2, length, width), np.float32)
    if not is_white:
        for channel, density in enumerate(noise.densities):
            channel_set, position = divmod(channel, joint_channels)
            pixels = slice(position * patch**2, (position + 1) * patch**2)
            table[channel_set, :, pixels, pixels] = _whitening(density, patch)
    return table


def run_pass(
    noisy: Floats, pilot: Floats, settings: PatchPass, noise: PlaneNoise, tile_map: TileMap
) -> Floats:
    """Filter planes in groups that are found in `pilot`.

    The second Bayes rule takes all channels together. The others group on the first channel, and
    filter each on its own.
    """
    patch, step, reach = settings.patch, settings.step, settings.window // 2
    sources = [extended(planes, patch, step) for planes in (noisy, pilot)]
    channels = len(noisy)
    joint_channels = channels if settings.rule == SECOND_BAYES else 1
    length, penalties = joint_channels * patch**2, _penalties(settings.window)
    kernel_settings = PassSettings(
        settings.rule, patch, reach, settings.group_size, key_limit(settings.floor * length),
        joint_channels, float(settings.beta), float(settings.flat_variance), settings.paste,
        settings.sign_rounds,
    )  # fmt: skip
    width = _round_up(length, LANES) + LANES
    work_shape = WORK_MATRICES, _round_up(max(settings.window**2, width), ROWS), width
    whitenings = _whitenings(noise, patch, joint_channels, width)
    kaiser = np.zeros(LARGEST_PATCH, np.float32)
    kaiser[:patch] = np.kaiser(patch, settings.kaiser_beta)
    margin = reach + patch  # `spread_weights` needs `patch` empty rows beyond the search's reach

    def estimate_tile(tile: Tile) -> TileSums:
        top, left = tile.rows[0] - margin, tile.columns[0] - margin
        height = tile.rows[-1] - top + margin + BAND
        stride = _round_up(tile.columns[-1] - left + margin + LANES, LANES)
        y, x = tile.top - top, tile.left - left
        inside = np.s_[:, y : y + tile.height, x : x + tile.width]
        rows, columns = np.array(tile.rows) - top, np.array(tile.columns) - left
        references = (rows[:, None] * stride + columns).astype(np.int32).ravel()
        totals = np.zeros((channels + 1, height, stride), np.float32)  # the last holds the weights
        with borrowed_workspace() as workspace:
            padded = workspace.empty("padded", 2, channels, height, stride)
            padded.fill(np.inf)  # so that no patch outside the tile can match
            for copy, source in zip(padded, sources, strict=True):
                copy[inside] = source[:, *tile.pixels]
            keys, members = workspace.empty("keys", 2, penalties.size + LANES, dtype=np.int32)
            filter_patches(
                padded[0], padded[1], references, kernel_settings, penalties, kaiser, whitenings,
                keys, members, workspace.zeros("work", *work_shape), totals[:-1],
                totals[-1].ravel(),
            )  # fmt: skip
        spread_weights(totals[-1], patch, kaiser[:patch])
        return TileSums(totals[:-1], totals[-1:], (y, x))

    side = _TILE_SIDE if settings.paste else _TILE_SIDE // 2
    tiles = plan_tiles(sources[0].shape[1:], patch, step, reach, (side * min(step, 2),) * 2)
    return cropped(aggregate(sources[0].shape, estimate_tile, tiles, tile_map), noisy.shape)


# These follow the table in the paper's section 4.8, on its scale of 0 to 255. docs/papers.md gives
# the reasons where they depart from it.
_SIGMAS = 20, 50, 70  # the limits between the table's rows
_PATCHES = (3, 3), (5, 3), (7, 5), (7, 7)  # for each row, the patch's side in the two steps
_GROUP_SIZES = {3: 30, 5: 60, 7: 90}  # by the patch's side
_GAMMA = 1.07  # a group is homogeneous if its standard deviation is under this many sigmas
_TAU = 4  # in the second step, all patches within this mean squared difference join the group
_MIN_GREY_PATCH = 5  # the smallest side of a patch in an image of one channel
_PCA_BETA = 1.35  # NL-PCA takes a component for noise below this many sigmas
_HARD_PCA_SIGMA = 40  # above this, NL-PCA keeps the other components as they are, unshrunk


@dataclass(frozen=True)
class NLBayes:
    """Two steps: Gaussian models of groups of noisy patches, then of the first step's patches."""

    variant: str = "bayes"
    paste: bool = True
    passes: int = 2
    needs_paper_scale = True
    third_stage = None

    def _steps(self, scale: PaperScale, channels: int) -> tuple[PatchPass, PatchPass]:
        min_patch = _MIN_GREY_PATCH if channels == 1 else 0
        k1, k2 = (max(k, min_patch) for k in _PATCHES[bisect_right(_SIGMAS, scale.sigma)])
        rule, beta1, beta2 = FIRST_BAYES, 1.0, 1.2 if scale.sigma < 50 else 1.0
        if self.variant == "pca":
            rule = HARD_PCA if scale.sigma > _HARD_PCA_SIGMA else SOFT_PCA
            beta1, beta2 = _PCA_BETA**2, 1.0
        floor, flat = _TAU / scale.sigma**2, _GAMMA**2
        return (
            PatchPass(
                rule, k1, 7 * k1, _GROUP_SIZES[k1], beta1, flat_variance=flat, paste=self.paste
            ),
            PatchPass(SECOND_BAYES, k2, 7 * k2, _GROUP_SIZES[k2], beta2, floor, paste=self.paste),
        )

    def __call__(self, planes: Floats, noise: PlaneNoise, tile_map: TileMap) -> Floats:
        assert noise.scale is not None
        first, second = self._steps(noise.scale, len(planes))
        basic = run_pass(planes, planes, first, noise, tile_map)
        return basic if self.passes == 1 else run_pass(planes, basic, second, noise, tile_map)
