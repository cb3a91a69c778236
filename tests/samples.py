"""Small test images, from those that come with scikit-image."""

import numpy as np
from scipy.ndimage import gaussian_filter
from skimage import data

SIGMA = 20.0


def add_noise(clean, sigma=SIGMA, seed=0):
    return clean + np.random.default_rng(seed).normal(0, sigma, np.shape(clean))


def noisy_crop(height=64, width=72, sigma=SIGMA, *, rgb=False):
    """Return (clean, noisy), on a scale of 0 to 255."""
    image = data.astronaut()[40:, 150:] if rgb else data.camera()[90:, 170:]
    clean = image[:height, :width].astype(float)
    return clean, add_noise(clean, sigma)


def rms(difference):
    return float(np.sqrt(np.mean(np.square(np.asarray(difference, float)))))


def psnr(clean, image):
    return 20 * np.log10(255 / rms(clean - image))


def photon_noise(rates, gain=3.0, offset=100.0, read_noise=0.0, seed=0):
    """Return what a camera records; `read_noise` is in photons."""
    random = np.random.default_rng(seed)
    return offset + gain * (random.poisson(rates) + random.normal(0, read_noise, np.shape(rates)))


def blurred_noise(shape, blur, sigma=SIGMA, seed=0):
    noise = gaussian_filter(add_noise(np.zeros(shape), seed=seed), blur, mode="wrap")
    return noise * sigma / noise.std()


def assert_agrees(result, reference, sigma):
    """Allow float32 rounding everywhere, and a few near ties that fall the other way."""
    assert np.median(abs(result - reference)) < 0.0005 * sigma
    assert rms(result - reference) < 0.005 * sigma


def ambiguous_grain():
    """A faint texture under grain of about its size: either could be the other."""
    return data.gravel()[:256, :256] / 4 + blurred_noise((256, 256), 0.9, 2)


def drifting(planes, height=64, width=72, speed=1):
    """Return a clean movie that pans by `speed` pixels a frame."""
    scene = data.camera()[90:, 170:].astype(float)
    return np.array([scene[:height, speed * z : speed * z + width] for z in range(planes)])
