"""The `napari-bm3d` command."""

import atexit
import gc
import io
import logging
import signal
import sys
import threading
from collections.abc import Sequence
from pathlib import Path

from .._batch import plan_for
from .._files import OutputPlan
from .batch import INTERRUPTED, run_batch
from .flags import conflict_in, make_parser, settings_of
from .make_camera import make_camera
from .messages import surviving_closed_streams


def _prepare_process(*, quiet: bool) -> None:
    atexit.register(gc.freeze)  # searching Numba's objects for garbage would delay the exit
    for name in ("imagecodecs", "czifile"):  # these libraries warn even about valid files
        logging.getLogger(name).setLevel(logging.ERROR)
    if quiet:
        logging.getLogger("napari_bm3d").setLevel(logging.ERROR)
    # A file's name may not fit the terminal's encoding.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    # Treat a job scheduler's SIGTERM, and a closed terminal, as Ctrl+C, so that the run cleans up.
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        hang_up = getattr(signal, "SIGHUP", None)  # Windows lacks it, and nohup ignores it
        if hang_up is not None and signal.getsignal(hang_up) != signal.SIG_IGN:
            signal.signal(hang_up, signal.default_int_handler)


def main(arguments: Sequence[str] | None = None) -> int:
    """Return 0 if every dataset was done, 1 if any was not, and 130 if interrupted."""
    if list(sys.argv[1:] if arguments is None else arguments) == ["--compile"]:
        from .._fill_cache import fill_cache

        return fill_cache()
    parser = make_parser()
    options = parser.parse_args(arguments)
    if conflict := conflict_in(options):
        parser.error(conflict)
    _prepare_process(quiet=options.quiet)
    try:
        if options.make_camera:
            dark = OutputPlan(options.inputs, options.output, recursive=options.recursive)
            with surviving_closed_streams():
                return make_camera(dark, options)
        plan = plan_for(
            options.inputs,
            options.output,
            settings_of(options),
            options.dtype,
            recursive=options.recursive,
        )
    except KeyboardInterrupt:
        return INTERRUPTED
    if plan.is_folder and Path(options.output).is_file():
        parser.error(f"{options.output} is a file, but several inputs need a folder as the output.")
    with surviving_closed_streams():
        return run_batch(plan, options)
