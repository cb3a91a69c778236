"""The `napari-bm3d` command."""

import argparse
import atexit
import gc
import io
import logging
import math
import signal
import sys
import threading
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from .. import __version__
from .._files import Plan
from .._request import ASSUMPTIONS, METHODS, PROFILES, STRIPES
from .batch import INTERRUPTED, run_batch
from .streams import surviving_closed_streams

_DTYPES = ["uint8", "uint16", "uint32", "int8", "int16", "int32", "float32", "float64"]


def _amount(text: str) -> float:
    try:
        if 0 <= float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a number of at least 0, such as 25 or 0.5")


def _count(text: str) -> int:
    if not text.isdecimal() or not int(text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at least 1")
    return int(text)


class _Strength(argparse.Action):
    """Remembers that it was given: 1 then overrules the strength in a model's file."""

    def __call__(self, _: Any, options: argparse.Namespace, value: Any, _flag: Any = None) -> None:
        options.strength, options.has_strength = value, True


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="napari-bm3d",
        description="Denoise TIFF, OME-Zarr, ND2, CZI, LIF, PNG, JPEG and NPY, with metadata.",
    )
    add = parser.add_argument
    add("inputs", nargs="+", metavar="INPUT", help="files, zarr stores, or folders of them")
    add("-o", "--output", required=True, help="a file for one input, else a folder")
    add("--method", choices=METHODS, default="bm3d", help="default: bm3d")
    add(
        "--sigma",
        type=lambda text: [_amount(part) for part in text.split(",")],
        help="the noise in the image's units, or one per channel as 5,8,5; default: estimate it",
    )
    add(
        "--assume",
        choices=ASSUMPTIONS,
        default="auto",
        help="whether fine grain is texture over white noise, or correlated noise; default: auto",
    )
    add("--noise", type=Path, metavar="FILE", help="use this noise model for every image")
    add(
        "--save-noise",
        type=Path,
        metavar="FILE",
        help="save the first image's model, and use it for all",
    )
    add("--hot-pixels", action="store_true", help="replace single pixels that are far off")
    add("--stripes", choices=STRIPES, help="remove the offsets of these lines")
    add_strength = partial(add, dest="strength", type=_amount, default=1.0, action=_Strength)
    add_strength("--strength", help="a factor on the noise; default: 1")
    add("--profile", choices=PROFILES, help="for bm3d; default: normal")
    add("--axis", help="for stack: z, t or an axis's number; default: the last of the stack")
    add("--channel-axis", type=int, metavar="AXIS", help="default: from the file's metadata")
    add("--dtype", choices=_DTYPES, help="of the output, never rescaled; default: the input's")
    add("--workers", type=_count, metavar="N", help="threads; default: one per core")
    add("--recursive", action="store_true", help="include subfolders, and mirror them")
    add("--skip-existing", action="store_true", help="resume: leave out what has an output")
    add("--overwrite", action="store_true", help="replace existing outputs, but never an input")
    add("--quiet", action="store_true", help="print only errors and notes")
    add("--version", action="version", version=f"%(prog)s {__version__}")
    # Abbreviations that were once unique, and that newer flags must not make ambiguous.
    add_strength("--st", "--str", help=argparse.SUPPRESS)
    add("--h", action="help", help=argparse.SUPPRESS)
    parser.set_defaults(has_strength=False)
    return parser


def _prepare_process(*, quiet: bool) -> None:
    atexit.register(gc.freeze)  # searching Numba's objects for garbage would delay the exit
    logging.getLogger("imagecodecs").setLevel(logging.ERROR)  # libpng remarks on sound files
    if quiet:
        logging.getLogger("napari_bm3d").setLevel(logging.ERROR)
    if isinstance(
        sys.stdout, io.TextIOWrapper
    ):  # a file's name may not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    if threading.current_thread() is threading.main_thread():  # a scheduler's stop cleans up too
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        hang_up = getattr(signal, "SIGHUP", None)  # which Windows lacks, and nohup ignores
        if hang_up is not None and signal.getsignal(hang_up) != signal.SIG_IGN:
            signal.signal(hang_up, signal.default_int_handler)


def main(arguments: Sequence[str] | None = None) -> int:
    """Return 0 if every dataset was denoised, 1 if any was not, and 130 if interrupted."""
    parser = _parser()
    options = parser.parse_args(arguments)
    if options.profile and options.method != "bm3d":
        parser.error(f"--profile is for --method bm3d. Leave it out for {options.method}.")
    if options.axis is not None and options.method != "stack":
        parser.error("--axis is for --method stack. Add that, or leave it out.")
    if options.sigma is not None and options.assume != "auto":
        parser.error("--assume guides the estimate, which --sigma replaces. Give one of them.")
    if options.noise is not None and (options.sigma is not None or options.assume != "auto"):
        parser.error("--noise gives the whole model. Leave out --sigma and --assume.")
    if options.overwrite and options.skip_existing:
        parser.error("--overwrite replaces what --skip-existing keeps. Give one of them.")
    _prepare_process(quiet=options.quiet)
    try:
        plan = Plan(options.inputs, options.output, recursive=options.recursive)
    except KeyboardInterrupt:
        return INTERRUPTED
    if plan.is_folder and Path(options.output).is_file():
        parser.error(f"{options.output} is a file, but several inputs need a folder as the output.")
    with surviving_closed_streams():
        return run_batch(plan, options)
