"""Denoise simulated recordings, fit the third stage's network on them, and write its weights."""

import argparse
import tempfile
from functools import cache, partial
from pathlib import Path

import numpy as np
from _examples import Example
from _gate_examples import simulate
from _gathering import AT_ONCE, gathered
from _scenes import Scenes, load_sources

from napari_bm3d import _gate_network

WEIGHTS = Path(_gate_network.__file__).with_name("weights.npz")


@cache
def _scenes(data: Path) -> Scenes:
    return Scenes(load_sources(data / "scenes"))


def _examples(data: Path, seed: int) -> Example:
    return simulate(_scenes(data), seed, AT_ONCE)


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument(
        "--data", type=Path, required=True, help="the folder that holds `scenes`"
    )
    arguments.add_argument("--examples", type=int, default=16_000)
    arguments.add_argument("--steps", type=int, default=100_000)
    arguments.add_argument(
        "--work", type=Path, help="keep the examples and the fit's state here, and go on from them"
    )
    options = arguments.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        work = options.work or Path(scratch)
        examples = gathered(partial(_examples, options.data), options.examples, work / "examples")
        from _gate_training import fit_gate  # the workers need no PyTorch

        weights = fit_gate(examples, options.steps, work / "state.pt")
    np.savez(WEIGHTS, allow_pickle=False, **weights)


if __name__ == "__main__":
    main()
