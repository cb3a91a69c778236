"""NL-Bayes and NL-PCA: groups of patches and their Gaussian models, with their kernels."""

from .denoiser import NLBayes, PatchPass, run_pass
from .filter_kernel import HARD_PCA

__all__ = ["HARD_PCA", "NLBayes", "PatchPass", "run_pass"]
