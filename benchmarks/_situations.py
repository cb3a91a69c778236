"""Inputs on which a blind call is easily wrong, each with the PSNR that it must reach."""

from collections.abc import Callable
from pathlib import Path

import _degradations as degrade
import skimage
from _common import real_pair
from _corpus import head, long_average
from _degradations import Case
from numpy.random import Generator


def situations(data: Path) -> list[tuple[str, float, Callable[[Generator], Case]]]:
    """A floor is about half a dB under the best that can be done by hand, with the truth known."""
    three = [long_average(data / f"fmd/gt/Confocal_BPAE_{colour}.tif") for colour in "RGB"]
    actin, widefield = three[1], long_average(data / "w2s/gt/081_1.tif")
    nuclei = long_average(data / "fmd/gt/Confocal_BPAE_B.tif", 60)
    third = long_average(data / "w2s/gt/081_2.tif")
    middle = actin[128:384, 128:384]
    camera, grass, gravel, page, astronaut = (
        getattr(skimage.data, name)() / 255
        for name in ("camera", "grass", "gravel", "page", "astronaut")
    )

    def jpeg(name: str, quality: int, crop: int = 0) -> Case:
        truth, noisy = real_pair(data / "cc15" / "noisy" / f"{name}.png")
        return degrade.compressed(noisy, truth, quality, crop)

    return [
        ("JPEG at quality 90", 35.2, lambda _: jpeg("d800_iso6400_1", 90)),
        ("JPEG at quality 75", 33.9, lambda _: jpeg("d600_iso3200_1", 75)),
        ("JPEG at quality 85, cropped", 39.5, lambda _: jpeg("d800_iso3200_1", 85, 4)),
        ("stretched 3 times", 38.5, lambda r: degrade.enlarged(widefield, r, (3, 1), 1)),
        ("enlarged 2 times", 30.2, lambda r: degrade.enlarged(widefield, r, (2, 2), 1)),
        ("enlarged 4 times", 22.1, lambda r: degrade.enlarged(widefield, r, (4, 4), 3)),
        ("smoothed", 31.7, lambda r: degrade.smoothed(widefield, r, 1.4, 10)),
        ("CT, ramp filter", 41.6, lambda r: degrade.ct_slice(head(), r, "ramp")),
        ("CT, Hann filter", 46.4, lambda r: degrade.ct_slice(head(), r, "hann")),
        ("inverted", 38.5, lambda r: degrade.inverted(actin, r)),
        ("speckle, 1 look", 23.8, lambda r: degrade.speckle(camera, r, 1)),
        ("speckle, 4 looks", 26.5, lambda r: degrade.speckle(camera, r, 4)),
        ("saturated", 21.3, lambda r: degrade.saturated(actin, r)),
        ("noisier in the middle", 41.0, lambda r: degrade.uneven(head(512), r)),
        ("bleach-corrected", 31.0, lambda r: degrade.bleach_corrected(middle, r, 10)),
        ("registered", 30.2, lambda r: degrade.registered(middle, r)),
        ("unlike fluorophores", 36.2, lambda r: degrade.fluorophores(three, r, [2000, 10, 100])),
        ("like fluorophores", 36.6, lambda r: degrade.fluorophores(three, r, [30, 30, 30])),
        ("Bayer mosaic", 34.2, lambda r: degrade.bayer(astronaut, r)),
        ("grass, sigma 5", 33.6, lambda r: degrade.white(grass, r, 5)),
        ("gravel, sigma 10", 30.5, lambda r: degrade.white(gravel, r, 10)),
        ("camera, sigma 3", 41.9, lambda r: degrade.white(camera, r, 3)),
        ("text, sigma 8", 34.3, lambda r: degrade.white(page, r, 8)),
        ("25 photons", 28.6, lambda r: degrade.counts(camera, r, 25)),
        ("nuclei, 0.2 photons", 28.4, lambda r: degrade.counts(nuclei, r, 0.2)),
        ("nuclei, 0.5 photons", 30.6, lambda r: degrade.counts(nuclei, r, 0.5)),
        ("actin, 2 photons", 29.9, lambda r: degrade.counts(actin, r, 2)),
        ("camera, 0.5 photons", 21.9, lambda r: degrade.counts(camera, r, 0.5)),
        ("camera, 2 photons", 24.8, lambda r: degrade.counts(camera, r, 2)),
        ("EMCCD, 1 photon", 29.6, lambda r: degrade.emccd(third, r, 1)),
        ("faint rows, `stripes`", 35.4, lambda r: degrade.striped(widefield, r, 7)),
        ("strong columns, `stripes`", 35.0, lambda r: degrade.striped(actin, r, 20, "columns")),
        ("1 in 1000 hot, `hot_pixels`", 36.0, lambda r: degrade.hot(actin, r, 0.001)),
        ("1 in 100 hot, `hot_pixels`", 32.5, lambda r: degrade.hot(widefield, r, 0.01)),
    ]
