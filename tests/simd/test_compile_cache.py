"""The disk cache, and the notice that explains the pause."""

import shutil
import sys
from pathlib import Path

import pytest
from processes import run_python

import napari_bm3d
from napari_bm3d._simd import compiling

FIRST_CALL = """
    import numpy as np, napari_bm3d
    noise = np.random.default_rng(0).normal(size=(32, 32))
    assert napari_bm3d.denoise_bm3d(noise, 1).std() < 0.3
    print(napari_bm3d.__file__)
"""


# A small kernel, far from the vector library.
SMALL_KERNEL = """
    import numpy as np
    from napari_bm3d._methods.nl_bayes.small_matrices import add_to_diagonal
    matrix = np.zeros((1, 16), np.float32)
    add_to_diagonal(matrix, 1, 2.0)
    print(matrix[0, 0])
"""


@pytest.fixture
def package(tmp_path):
    """A copy of the package that a test may edit."""
    skip = shutil.ignore_patterns("__pycache__")
    return shutil.copytree(Path(napari_bm3d.__file__).parent, tmp_path / "napari_bm3d", ignore=skip)


def test_only_the_first_process_compiles_and_it_says_so(tmp_path):
    first, later = (run_python(FIRST_CALL, NUMBA_CACHE_DIR=str(tmp_path))[1] for _ in range(2))
    assert first.count("compiling") == 1
    assert "compiling" not in later


def test_a_later_process_does_not_load_what_only_compiling_needs(tmp_path):
    script = (
        SMALL_KERNEL
        + """
    import sys
    print("numba.np.linalg" in sys.modules)"""
    )
    runs = [run_python(script, NUMBA_CACHE_DIR=str(tmp_path))[0].split() for _ in range(2)]
    assert runs == [["2.0", "True"], ["2.0", "False"]]


def test_kernel_is_compiled_again_only_after_an_edit_in_what_it_imports(package, tmp_path):
    def compiles():
        places = {"PYTHONPATH": str(tmp_path), "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        printed, logged = run_python(SMALL_KERNEL, **places)
        assert float(printed) == 2
        return "compiling" in logged

    assert compiles()
    assert not compiles()
    for name, is_imported in {"_simd/vectors.py": True, "_cli/main.py": False}.items():
        (package / name).write_text((package / name).read_text() + "# edited\n")
        assert compiles() == is_imported


def test_the_digest_follows_every_form_of_import(tmp_path):
    sources = {
        "a/kernel.py": "from ..b import (\n    x,\n)\n\ndef f():\n    from . import (e,\n    g)\n",
        "b/__init__.py": "from .c.d import x\n",
        **dict.fromkeys(["b/c/d.py", "a/e.py", "a/g/__init__.py", "a/unused.py"], ""),
    }

    def digest(edited):
        root = tmp_path / edited.replace("/", "-")
        for name, text in sources.items():
            (root / name).parent.mkdir(parents=True, exist_ok=True)
            (root / name).write_text(text + f"# {name}" * (name == edited))
        return compiling.source_digest(root / "a/kernel.py", root)

    assert [name for name in sources if digest(name) == digest("nothing")] == ["a/unused.py"]


@pytest.mark.skipif(sys.platform == "win32", reason="its cache folder ignores the environment")
def test_works_where_no_cache_can_be_written(package, tmp_path):
    for marker in list(package.rglob("__init__.py")):
        blocked = marker.with_name("__pycache__")
        blocked.touch()  # a file in a folder's place stops root too
    places = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocked))
    assert str(package) in run_python(FIRST_CALL, PYTHONPATH=str(tmp_path), **places)[0]
    assert not list(tmp_path.rglob("*.nbi"))


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_emptied_cache_files_are_compiled_again(tmp_path, pattern):
    run_python(SMALL_KERNEL, NUMBA_CACHE_DIR=str(tmp_path))
    for path in tmp_path.rglob(pattern):
        path.write_bytes(b"")
    again, later = (run_python(SMALL_KERNEL, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(2))
    assert (float(again[0]), "compiling" in again[1], "compiling" in later[1]) == (2, True, False)


@pytest.mark.skipif(sys.platform == "win32", reason="it has no limit on the size of files")
def test_works_when_the_cache_runs_out_of_room(tmp_path):
    quota = """
    import resource
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"""
    assert float(run_python(quota + SMALL_KERNEL, NUMBA_CACHE_DIR=str(tmp_path))[0]) == 2
