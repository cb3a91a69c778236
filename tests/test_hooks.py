"""Each private part of another library that we use, and that the product works without it."""

import importlib
import inspect
from functools import reduce
from pathlib import Path

import numba
import pytest
import tifffile
from processes import run_python

from napari_bm3d._simd import compiling

HOOKS = [
    "numba.core.codegen:CPUCodeLibrary._optimize_functions",
    "numba.core.codegen:CPUCodeLibrary.enable_object_caching",
    "numba.core.compiler:CompileResult._rebuild",
    "numba.core.compiler:CompileResult._reduce",
    "numba.core.cpu:CPUTargetOptions._nrt",
    "numba.core.cpu:CPUTargetOptions.no_cfunc_wrapper",
    "numba.core.runtime:rtsys.initialize",
    "numba.core.serialize:dumps",
    "numba.misc.appdirs:AppDirs",
    "zarr.core.sync:sync",
]
SMALL_KERNEL = """
    import numpy as np
    from napari_bm3d._methods.nl_bayes.small_matrices import add_to_diagonal
    add_to_diagonal(matrix := np.zeros((1, 16), np.float32), 1, 2.0)
    print(matrix[0, 0])
"""


@pytest.mark.parametrize("hook", HOOKS)
def test_it_is_still_there(hook):
    module, names = hook.split(":")
    assert reduce(getattr, names.split("."), importlib.import_module(module)) is not None


def test_a_dispatcher_still_has_its_cache_there():
    assert hasattr(numba.njit(lambda: 0), "_cache")


@pytest.mark.skipif(tifffile.__version__ < "2026", reason="older ones always describe them")
def test_tifffile_still_notes_there_whether_it_describes_series():
    """Without that, a series after pages with their own descriptions loses its axes."""
    assert "self._tifffile" in inspect.getsource(tifffile.TiffWriter)


def test_kernels_run_without_numbas(tmp_path):
    renamed = """
    import sys, numba.core.compiler as compiler, numba.core.cpu as cpu
    del compiler.CompileResult._rebuild, compiler.CompileResult._reduce
    import numba.core.registry  # which Numba itself still needs them for
    cpu.CPUTargetOptions = object
    sys.modules["numba.misc.appdirs"] = None"""
    assert float(run_python(renamed + SMALL_KERNEL, NUMBA_CACHE_DIR=str(tmp_path))[0]) == 2


def test_without_source_files_a_kernels_name_still_changes_with_the_version(monkeypatch):
    def name():
        return compiling.named_kernel(lambda: 0, "kernel", Path("gone.py")).py_func.__qualname__

    before = name()
    assert name() == before
    monkeypatch.setattr(compiling, "__version__", "99")
    assert name() != before
