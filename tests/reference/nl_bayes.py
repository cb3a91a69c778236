"""NL-Bayes and NL-PCA as Lebrun, Buades and Morel (2013) write them, for noise of variance one."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .bm3d import OPPONENT

GAMMA = 1.07


def first_bayes(group, _pilots):
    """Eq. 12, with beta_1 = 1."""
    mean, covariance = group.mean(axis=0), np.cov(group.T)
    return mean + (group - mean) @ np.linalg.solve(covariance, covariance - np.eye(len(mean)))


def first_pca(beta, hard):
    """Section 3.5."""

    def rule(group, _pilots):
        mean = group.mean(axis=0)
        variances, axes = np.linalg.eigh(np.cov(group.T))
        gains = (variances > beta**2) * (1 if hard else 1 - beta**2 / variances)
        return mean + (group - mean) @ axes * gains @ axes.T

    return rule


def homogeneous_or(rule):
    """Eq. 10."""
    return lambda group, pilots: (
        np.full_like(group, group.mean()) if group.std(ddof=1) <= GAMMA else rule(group, pilots)
    )


def second_bayes(beta):
    """Eq. 15."""

    def rule(group, pilots):
        mean, covariance = group.mean(axis=0), np.cov(pilots.T)
        return mean + (group - mean) @ np.linalg.solve(
            covariance + beta * np.eye(len(mean)), covariance
        )

    return rule


def run_step(noisy, pilot, k, rule, parts, tau, paste):
    """Match on the channels of the first part, and filter each part of the channels."""
    z, y = (sliding_window_view(image, (k, k), axis=(1, 2)) for image in (noisy, pilot))
    wanted, reach = {3: 30, 5: 60, 7: 90}[k], 7 * k // 2
    positions = np.indices(z.shape[1:3]).reshape(2, -1).T
    numerator, denominator = np.zeros((2, *noisy.shape))
    used = np.zeros(z.shape[1:3], bool)
    for row, column in positions:
        if paste and used[row, column]:
            continue
        near = positions[(abs(positions - [row, column]) <= reach).all(axis=1)]
        sums = ((y[parts[0], *near.T] - y[parts[0], [row], [column]]) ** 2).sum(axis=(0, 2, 3))
        # Like the package, compare to twelve binary digits; of equals, the topmost comes first.
        mantissa, exponent = np.frexp(sums)
        rounded = np.ldexp(np.floor(mantissa * 4096), exponent - 12)
        count = max(wanted, np.sum(rounded <= tau * z[parts[0], 0, 0].size))  # eq. 13
        group = near[np.argsort(rounded, kind="stable")[:count]]
        used[*group.T] = True
        for part in parts:
            rows = (v[part, *group.T].swapaxes(0, 1).reshape(len(group), -1) for v in (z, y))
            for (top, left), estimate in zip(group, rule(*rows), strict=True):
                numerator[part, top : top + k, left : left + k] += estimate.reshape(-1, k, k)
                denominator[part, top : top + k, left : left + k] += 1
    return numerator / denominator


def nl_bayes(image, sigma, k1, k2, first_rule, beta2=None, paste=True):
    """Denoise an image on a scale of 0 to 255; without `beta2`, stop after the first step."""
    colours = np.eye(1) if image.ndim == 2 else OPPONENT
    colours = colours / np.linalg.norm(colours, axis=1, keepdims=True) / sigma
    noisy = np.moveaxis(np.atleast_3d(image) @ colours.T, -1, 0)
    each = [slice(c, c + 1) for c in range(len(noisy))]
    estimate = run_step(noisy, noisy, k1, homogeneous_or(first_rule), each, 0, paste)
    if beta2:
        estimate = run_step(
            noisy, estimate, k2, second_bayes(beta2), [np.s_[:]], 4 / sigma**2, paste
        )
    return (np.moveaxis(estimate, 0, -1) @ np.linalg.inv(colours).T).reshape(image.shape)
