"""The disk cache, and the notice that explains the pause."""

import shutil
import sys
from pathlib import Path

import pytest
from processes import run_python

import napari_bm3d
from napari_bm3d._cli import run_command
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


@pytest.mark.parametrize("workers", [1, 2])
def test_a_spare_core_compiles_the_third_stage(workers, tmp_path):
    script = f"""
    import gc, threading
    from napari_bm3d._gate_network import compile_ahead
    from napari_bm3d._threads import ThreadPool
    compile_ahead(ThreadPool({workers}, 1, None))
    for thread in threading.enumerate()[1:]:
        thread.join()
    {SMALL_KERNEL}
    assert gc.isenabled()"""
    run_python(script, NUMBA_CACHE_DIR=str(tmp_path))
    assert bool(list(tmp_path.rglob("ascend*.nbc"))) == (workers > 1)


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
    (blocked := package / "__pycache__").touch()  # a file in a folder's place stops root too
    places = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocked))
    script = f"""{SMALL_KERNEL}
    import pytest
    from napari_bm3d import _fill_cache as fill_cache
    fill_cache._calls = list
    with pytest.raises(SystemExit, match="could not be saved.*NUMBA_CACHE_DIR"):
        fill_cache.fill_cache()
    print(fill_cache.__file__)"""
    result, _, path = run_python(script, PYTHONPATH=str(tmp_path), **places)[0].splitlines()
    assert (float(result), Path(path).parent) == (2, package)
    assert not list(tmp_path.rglob("*.nbc"))
    # The command also says if it is only the chosen folder that cannot be written.
    run_python(script, PYTHONPATH=str(tmp_path), **places | {"XDG_CACHE_HOME": str(tmp_path / "a")})


@pytest.mark.skipif(sys.platform == "win32", reason="its cache folder ignores the environment")
@pytest.mark.parametrize("chosen", ["", "cache"])
def test_a_filled_cache_is_used_though_it_is_read_only_and_has_moved(package, tmp_path, chosen):
    def compiles(place, script):
        folders = {"NUMBA_CACHE_DIR": chosen and str(place / chosen), "PYTHONPATH": str(place)}
        home = dict.fromkeys(["HOME", "XDG_CACHE_HOME"], str(tmp_path / "home"))
        return "compiling" in run_python(script, **folders, **home)[1]

    # Permissions would not stop root.
    read_only = """
    import sys
    def refuse(event, arguments):
        if event == "open" and "moved" in str(arguments[0]) and arguments[2] & 3:
            raise PermissionError
    sys.addaudithook(refuse)"""
    assert compiles(tmp_path, SMALL_KERNEL)
    shutil.copytree(tmp_path, moved := tmp_path / "moved", copy_function=shutil.copy)
    assert not compiles(moved, read_only + SMALL_KERNEL)
    other = f"{read_only}{SMALL_KERNEL}    add_to_diagonal(matrix, 1, 2)"
    assert [compiles(moved, other) for _ in range(2)] == [True, False]
    assert len(list(tmp_path.glob("home/**/*.nbc"))) == 1


@pytest.mark.parametrize("damage", [lambda _: b"", lambda code: code[:900] + b"?" * 9 + code[909:]])
def test_damaged_cache_files_are_compiled_again(tmp_path, damage):
    run_python(SMALL_KERNEL, NUMBA_CACHE_DIR=str(tmp_path))
    for path in tmp_path.rglob("*.nbc"):
        path.write_bytes(damage(path.read_bytes()))
    again, later = (run_python(SMALL_KERNEL, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(2))
    assert (float(again[0]), "compiling" in again[1], "compiling" in later[1]) == (2, True, False)


def test_the_command_refuses_to_compile_in_place_of_denoising(capsys):
    with pytest.raises(SystemExit, match="2"):
        run_command(["--compile", "a.tif", "-o", "b.tif"])
    assert "on its own" in capsys.readouterr().err


def test_the_command_compiles_all_that_other_calls_need():
    script = """
    import warnings
    import numpy as np
    from blurred import gaussian
    from compatibility.surface import DENOISERS, IMAGES
    from sensors import scene, sensor
    from napari_bm3d import *
    from napari_bm3d._cli import run_command
    from napari_bm3d._simd import DiskCache

    needed, load = set(), DiskCache.load_overload
    def noting(cache, signature, context):
        needed.add(f"{cache._name} {signature}")
        return load(cache, signature, context)
    DiskCache.load_overload = noting
    assert run_command(["--compile"]) == 0
    needed.clear()
    warnings.simplefilter("ignore")
    for _, image, axis in IMAGES.values():
        denoise_bm3d(image.astype(np.float32), None, axis)
    dim = np.broadcast_to(IMAGES["sparse"][1][:40, :50, None], (2, 40, 50, 3))
    for denoise in DENOISERS.values():
        denoise(IMAGES["movie"][1][:5, :30], 30)
        denoise(dim, NoiseModel(1), -1)
    own = sensor()
    denoise_bm3d(own.record(scene()), own.camera, conserve=8)
    for psf in (gaussian(1.5, 1.5), gaussian(1, 1, 1)):
        deconvolve(own.record(scene(), 5), psf, own.camera)
    print(sorted(needed))"""
    assert run_python(script)[0].splitlines()[-1] == "[]"


@pytest.mark.skipif(sys.platform == "win32", reason="it has no limit on the size of files")
def test_works_when_the_cache_runs_out_of_room(tmp_path):
    quota = """
    import resource
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"""
    assert float(run_python(quota + SMALL_KERNEL, NUMBA_CACHE_DIR=str(tmp_path))[0]) == 2
