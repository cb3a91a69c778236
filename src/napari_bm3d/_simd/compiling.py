"""Compile kernels with Numba: the options that they share, and their names in the disk cache."""

import gc
import hashlib
import logging
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite.binding import get_host_cpu_features
from numba.core import config, event
from numba.core.compiler import Compiler
from numba.extending import register_jitable

from .._version import __version__
from .disk_cache import DiskCache

Function = TypeVar("Function", bound=Callable[..., Any])

#: With NUMBA_BOUNDSCHECK=1, vector loads and stores check their bounds as indexing does.
CHECKED = bool(getattr(config, "BOUNDSCHECK", False))


def _has_wide_registers() -> bool:
    if (features := getattr(config, "CPU_FEATURES", None)) is not None:
        return "+avx512f" in features
    try:
        return bool(get_host_cpu_features().get("avx512f"))
    except RuntimeError:  # LLVM cannot list the features of every processor
        return False


#: The float32 lanes of a vector in code that holds many vectors at once: 16 with AVX-512, else 8.
#: A wider vector would take two registers, and twice as much would spill to memory.
REGISTER_LANES = 16 if _has_wide_registers() else 8

_RELATIVE_IMPORT = re.compile(r"^ *from (\.+)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_PACKAGE = __name__.partition(".")[0]


def _private_options() -> dict[str, bool]:
    """Return the private compile options that this Numba supports. They only save time.

    Without reference counting (`_nrt`), passing an array is free, but kernels cannot allocate.
    """
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    wanted = {"_nrt": False, "no_cfunc_wrapper": True}
    return {name: value for name, value in wanted.items() if hasattr(CPUTargetOptions, name)}


class _QuickCompiler(Compiler):  # type: ignore[misc]
    """Leaves out two things that take a quarter of the time, and do nothing for the code."""

    def compile_extra(self, function: Any) -> Any:
        with suppress(AttributeError):
            library = self.state.targetctx.codegen().create_library(function.__qualname__)
            library.enable_object_caching()
            # LLVM optimises each function again, with the whole module.
            library._optimize_functions = lambda _module: None
            self.state.library = library
        # Python would search the growing heap of instructions for cycles, over and over.
        was_collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if was_collecting:
                gc.enable()


_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "pipeline_class": _QuickCompiler,
    **_private_options(),
}


def kernel(function: Function) -> Function:
    """Compile `function` at its first call, and keep the code on disk where that is possible.

    A kernel that is defined inside a function may close over numbers and strings only. The
    compiler takes these as constants, and so can unroll loops over them.
    """
    constants = [cell.cell_contents for cell in function.__closure__ or ()]
    source = Path(function.__globals__["__file__"])
    return named_kernel(function, function.__name__, source, str(constants))


def named_kernel(function: Function, name: str, source: Path, constants: str = "") -> Function:
    """Compile as `kernel` does, for code that is written in the file `source`."""
    # The name must tell closures apart, and change with every file that the code comes from.
    # An installation without source files has only the version to go by.
    identity = f"{__version__} {source_digest(source)} {CHECKED} {constants}".encode()
    function.__qualname__ = f"{name}_{hashlib.sha256(identity).hexdigest()[:12]}"
    compiled: Any = numba.njit(**_OPTIONS)(function)
    compiled._cache = DiskCache(function.__qualname__)  # as `enable_caching` sets Numba's own
    return cast("Function", compiled)


def subkernel(function: Function) -> Function:
    """Decorate a function that only kernels call. With no Python wrapper, it compiles faster."""
    return cast("Function", register_jitable(**_OPTIONS)(function))


@cache
def _sources(root: Path) -> dict[Path, bytes]:
    """Read all sources once, at import: an upgrade may replace them before a kernel is defined."""
    return {path: path.read_bytes() for path in root.rglob("*.py")}


@cache
def _imports(path: Path, root: Path) -> list[Path]:
    """List the package's files that `path` imports directly."""
    sources, targets = _sources(root), list[Path]()
    for dots, module, names in _RELATIVE_IMPORT.findall(sources.get(path, b"").decode()):
        target = path.parents[len(dots) - 1].joinpath(*module.split("."))
        targets += [target, *(target / name for name in re.findall(r"\w+", names) if not module)]
    files = (file for stem in targets for file in (stem.with_suffix(".py"), stem / "__init__.py"))
    return [file for file in files if file in sources]


@cache
def source_digest(path: Path, root: Path = Path(__file__).parents[1]) -> str:
    """Hash a file and all that it imports, as a kernel may inline their routines and constants."""
    files = [path]
    for source in files:
        files += [file for file in dict.fromkeys(_imports(source, root)) if file not in files]
    return hashlib.sha256(b"".join(_sources(root).get(source, b"") for source in files)).hexdigest()


class _CompileLog(event.Listener):  # type: ignore[misc]
    """Tells the user, once per process, why compiling makes them wait. Cached code is silent."""

    has_logged = False

    def on_start(self, event: Any) -> None:
        module = event.data["dispatcher"].py_func.__module__ or ""
        if not self.has_logged and module.partition(".")[0] == _PACKAGE:
            self.has_logged = True
            logging.getLogger(_PACKAGE).warning(
                "napari-bm3d is compiling for this processor. That takes a few seconds, once."
            )

    def on_end(self, event: Any) -> None:
        """Numba's `Listener` requires this method."""


event.register("numba:compile", _CompileLog())
