"""Let a second process compile what a call will need later, as Numba compiles on one core only."""

import os
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

from .disk_cache import cache_folders, is_stored


@cache
def compile_beside(warm_up: Callable[[], None], last_kernel: Any) -> None:
    """Run `warm_up` in another process, unless the kernel that it ends with is on disk already.

    Nothing waits for that process. This one compiles whatever it does not find in time.
    """
    # In a frozen program, `sys.executable` would start that program again.
    if is_stored(last_kernel.__qualname__) or not cache_folders()[1] or hasattr(sys, "frozen"):
        return
    script = f"from {warm_up.__module__} import {warm_up.__name__} as run; run()"
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}

    def run() -> None:
        with suppress(OSError):
            subprocess.run(
                [sys.executable or "", "-P", "-c", script],
                env=environment,
                input=b"",
                capture_output=True,
                check=False,
                creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
            )

    threading.Thread(target=run, name="napari-bm3d compiling", daemon=True).start()
