"""Both solvers in plain NumPy, with the blur as a matrix. Only for tiny images."""

import numpy as np


def blur_matrix(psf, shape, size, inside):
    """Map a periodic sharp image of `size` to the recorded one, which lies `inside` it."""
    matrix = np.zeros((*shape, *size))
    corner = np.array([part.start for part in inside]) + np.array(psf.shape) // 2
    for pixel in np.ndindex(*shape):
        for tap in np.ndindex(*psf.shape):
            matrix[(*pixel, *(corner + pixel - tap) % size)] += psf[tap]
    return matrix.reshape(np.prod(shape), -1)


def richardson_lucy(matrix, light, start, count):
    """The data are `light + 1`, the model is `blur(sharp) + 1`, and NaN is not measured."""
    is_measured = np.isfinite(light.ravel())
    matrix, data = matrix[is_measured], light.ravel()[is_measured] + 1
    seen = np.maximum(matrix.sum(axis=0), 1e-3)
    sharp = ahead = np.maximum(start.ravel(), 0.005)
    for k in range(1, count + 1):
        new = np.maximum(ahead * (matrix.T @ (data / (matrix @ ahead + 1))) / seen, 1e-5)
        sharp, ahead = new, np.maximum(new + k / (k + 3) * (new - sharp), 0.3 * new)
    return sharp.reshape(start.shape)


def plug_and_play(matrix, data, start, denoise, error, count):
    """Half-quadratic splitting, with each inverse solved exactly."""
    is_measured = np.isfinite(data.ravel())
    matrix, data = matrix[is_measured], data.ravel()[is_measured]
    sharp = before = start
    for k in range(count):
        level = error * 5 * (0.6 / 5) ** min(k / 7, 1)
        pull = 0.45 * 0.86 ** max(k - 7, 0) / level**2
        guess, before = sharp + (sharp - before) / 2, sharp
        normal = matrix.T @ matrix + pull * np.eye(start.size)
        fitted = np.linalg.solve(normal, matrix.T @ data + pull * guess.ravel())
        sharp = np.maximum(denoise(fitted.reshape(start.shape), level), 0)
    return sharp
