"""The methods that the widget and the command line offer."""

from collections.abc import Callable
from typing import Any, NamedTuple

from ._denoise import denoise_bm3d, denoise_ensemble, denoise_nl_bayes
from ._methods.profile import NAMED


class Offer(NamedTuple):
    label: str
    function: Callable[..., Any]
    arguments: dict[str, Any]


METHODS = {
    "bm3d": Offer("BM3D", denoise_bm3d, {}),
    "nl-bayes": Offer("NL-Bayes", denoise_nl_bayes, {}),
    "nl-pca": Offer("NL-PCA", denoise_nl_bayes, {"variant": "pca"}),
    "ensemble": Offer("Ensemble (best, slow)", denoise_ensemble, {}),
}
PROFILES = list(NAMED)
