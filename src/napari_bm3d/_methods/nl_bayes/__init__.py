"""NL-Bayes and NL-PCA: groups of patches and their Gaussian models, with their kernels."""

from .denoiser import NLBayes
from .filter_kernel import HARD_PCA
from .patch_pass import PatchPass, run_pass

__all__ = ["HARD_PCA", "NLBayes", "PatchPass", "run_pass"]
