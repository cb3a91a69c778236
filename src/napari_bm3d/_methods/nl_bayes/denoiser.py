"""NL-Bayes and NL-PCA (Lebrun, Buades and Morel 2013) on planes with unit noise."""

from bisect import bisect_right
from dataclasses import dataclass

from ..._arrays import Floats
from ..method import PaperScale, PlaneNoise
from ..tiles import TileMap
from .filter_kernel import FIRST_BAYES, HARD_PCA, SECOND_BAYES, SOFT_PCA
from .patch_pass import PatchPass, run_pass

# Section 4.8: the sigmas at which the table moves on, and each step's patch size in between.
_SIGMAS = 20, 50, 70
_PATCHES = (3, 3), (5, 3), (7, 5), (7, 7)
_GROUP_SIZES = {3: 30, 5: 60, 7: 90}
_GAMMA = 1.07
_TAU = 4
_LEAST_GREY_PATCH = 5
_PCA_BETA = 1.35
_HARD_PCA_SIGMA = 40


@dataclass(frozen=True)
class NLBayes:
    """A Gaussian model of each group of noisy patches, then of each group of that result's."""

    variant: str = "bayes"
    paste: bool = True
    passes: int = 2
    needs_paper_scale = True

    def _steps(self, scale: PaperScale, channels: int) -> tuple[PatchPass, PatchPass]:
        least = _LEAST_GREY_PATCH if channels == 1 else 0
        k1, k2 = (max(k, least) for k in _PATCHES[bisect_right(_SIGMAS, scale.sigma)])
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
