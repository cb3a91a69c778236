"""What a release promises, as plain values. Recording and checking both read it from here."""

import inspect
import pickle
from dataclasses import fields
from functools import cache, partial
from hashlib import sha256
from importlib.resources import files
from pathlib import Path
from re import findall, sub

import numpy as np
from samples import SIGMA, add_noise, blurred_noise, drifting, noisy_crop, photon_noise, psnr
from sensors import scene, sensor

import napari_bm3d
from napari_bm3d import (
    NoiseModel,
    Profile,
    denoise_bm3d,
    denoise_ensemble,
    denoise_nl_bayes,
    denoise_stack,
)
from napari_bm3d._cli.flags import make_parser

RELEASES = sorted((Path(__file__).parent / "releases").glob("*/"))
PROFILES = ["normal", "fast", "dabov2007", "dabov2007-fast", "lebrun2012", "dai2013"]

GREY, NOISY = noisy_crop(96, 96)
COLOUR, NOISY_COLOUR = noisy_crop(96, 96, rgb=True)
STACK = np.stack([GREY, GREY[::-1], GREY.T])
MOVIE = drifting(8, 48, 48)
LARGE = noisy_crop(200, 200)[0]
FAULTS = add_noise(np.zeros((96, 1)), 15) + 900 * (add_noise(0 * GREY, 1) > 2.8)
MOSAIC = LARGE * np.tile([[0.4, 1], [1, 0.6]], (100, 100))
#: Truth, noisy image and channel axis.
IMAGES = {
    "grey": (GREY, NOISY, None),
    "colour": (COLOUR, NOISY_COLOUR, -1),
    "stack": (STACK, add_noise(STACK), None),
    "photons": (GREY, photon_noise(GREY / 4, 4, 0, 0.5), None),
    "correlated": (COLOUR, COLOUR + blurred_noise(COLOUR.shape, (0.8, 0.8, 0.6)), -1),
    "movie": (MOVIE, add_noise(MOVIE), None),
    "sparse": (LARGE / 400, np.random.default_rng(0).poisson(LARGE / 400), None),
    "speckle": (LARGE, LARGE * np.random.default_rng(0).gamma(4, 1 / 4, LARGE.shape), None),
    "uneven": (LARGE, LARGE + add_noise(0 * LARGE) * np.linspace(0.4, 2, 200), None),
    "wide": (LARGE, LARGE + blurred_noise(LARGE.shape, 2), None),
    "mosaic": (MOSAIC, add_noise(MOSAIC, 5), None),
    "faulty": (GREY, NOISY + FAULTS, None),
}
DENOISERS = {
    **{name: partial(denoise_bm3d, profile=name) for name in PROFILES},
    "nl-bayes": denoise_nl_bayes,
    "nl-pca": partial(denoise_nl_bayes, variant="pca"),
    "ensemble": denoise_ensemble,
}
SCENES = {f"stack-{scene}": scene for scene in ("auto", "still", "changing")}
DENOISERS |= {name: partial(denoise_stack, scene=scene) for name, scene in SCENES.items()}


def _without_address(value):
    return sub(r" at 0x\w+", "", repr(value))


def parameters(function):
    return [
        [p.name, p.kind.name, None if p.default is p.empty else _without_address(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


@cache
def public_names():
    """Map each public name, and each public member of a class, to its parameters or to None."""
    found = {}
    for name in napari_bm3d.__all__:
        value = getattr(napari_bm3d, name)
        found[name] = parameters(value)
        if inspect.isclass(value):
            make = napari_bm3d.assess if name == "Report" else value
            instance = make(*{"Report": (NOISY, SIGMA), "Camera": (100, 4)}.get(name, ()))
            for member in (m for m in dir(instance) if m[0] != "_"):
                attribute = getattr(instance, member)
                found[f"{name}.{member}"] = parameters(attribute) if callable(attribute) else None
    return found


def flags():
    return {
        flag: {
            "default": action.default,
            "values": action.nargs,
            "required": action.required,
            "choices": list(action.choices or []),
        }
        for action in make_parser()._actions
        for flag in action.option_strings or [action.metavar]
    }


def manifest():
    """List the command ids, and the keys under which scripts open the samples."""
    return findall(r"- (?:id|key): (\S+)", files("napari_bm3d").joinpath("napari.yaml").read_text())


def score(denoise, image, sigma):
    truth, noisy, axis = IMAGES[image]
    return float(psnr(truth, denoise(noisy, sigma, axis)))


@cache
def scores(denoiser):
    return {
        f"{image}, sigma {sigma}": round(score(DENOISERS[denoiser], image, sigma), 3)
        for image in (["movie"] if denoiser in SCENES else ["grey", "colour", "stack"])
        for sigma in (SIGMA, None)
    }


def stored_score(stored, image):
    """Denoise with a model or a profile."""
    if isinstance(stored, Profile):
        return score(partial(denoise_bm3d, profile=stored), image, SIGMA)
    assert isinstance(stored, NoiseModel)
    return score(denoise_bm3d, image, stored)


def camera_score(camera):
    truth, own = scene((64, 80)), sensor((64, 80))
    return float(psnr(own.ideal(truth), denoise_bm3d(own.record(truth), camera)))


def camera_fields(camera):
    """Its options, and a digest of each of its maps."""
    return {
        name: sha256(value.tobytes()).hexdigest() if isinstance(value, np.ndarray) else repr(value)
        for name, value in ((each.name, getattr(camera, each.name)) for each in fields(camera))
    }


def load(release, name):
    return pickle.loads((release / f"{name}.pickle").read_bytes())
