"""The kernels on other processors: run where this one can, and compiled where it cannot."""

import platform
import re

import numpy as np
import pytest
from llvmlite import binding
from processes import run_python
from samples import SIGMA, blurred_noise, noisy_crop, rms

from napari_bm3d import denoise_bm3d, denoise_nl_bayes

pytestmark = pytest.mark.xdist_group("portability")  # one worker compiles, and early
TARGETS = {"generic": "", "haswell": "+avx2,+fma,+bmi,+bmi2,+f16c"}
# Compiles every kernel, and saves its results and its IR. Cached kernels have no IR to show.
SCRIPT = """
    import gc, pathlib, sys
    import numba, numpy as np
    from simd.test_portability import results
    folder = pathlib.Path(sys.argv[1])
    np.save(folder / "results.npy", results())
    for each in gc.get_objects():
        if type(each).__name__ == "CPUDispatcher" and "napari_bm3d" in each.py_func.__module__:
            for code in each.inspect_llvm().values():
                if "define" in code:  # two threads may make one kernel, and the second loads it
                    (folder / f"{each.py_func.__qualname__}.ll").write_text(code)
"""


def results():
    clean, noisy = noisy_crop(120, 130)
    return [
        denoise_bm3d(noisy, SIGMA),
        denoise_bm3d(clean + blurred_noise(clean.shape, 0.7)),
        denoise_bm3d(noisy, SIGMA, profile="dabov2007-fast", workers=1),
        denoise_nl_bayes(noisy, SIGMA, paste=False, variant="pca"),
    ]


@pytest.fixture(scope="module", params=TARGETS)
def compiled(request, tmp_path_factory):
    """A folder with the results and the IR of kernels that were compiled for one target."""
    if request.param == "haswell" and (
        platform.machine() not in ("x86_64", "AMD64") or not binding.get_host_cpu_features()["avx2"]
    ):
        pytest.skip("this processor has no AVX2")
    folder = tmp_path_factory.mktemp(request.param)
    target = {"NUMBA_CPU_NAME": request.param, "NUMBA_CPU_FEATURES": TARGETS[request.param]}
    run_python(SCRIPT, folder, NUMBA_CACHE_DIR=str(folder), **target)
    return folder


def test_results_agree_within_rounding(compiled):
    for theirs, ours in zip(np.load(compiled / "results.npy"), results(), strict=True):
        assert np.median(abs(theirs - ours)) < 1e-4 * SIGMA
        assert rms(theirs - ours) < 3e-3 * SIGMA  # a near tie can fall the other way


@pytest.mark.parametrize("compiled", ["generic"], indirect=True)
def test_ir_compiles_for_aarch64(compiled):
    binding.initialize_all_targets()
    binding.initialize_all_asmprinters()
    triple = "aarch64-unknown-linux-gnu"
    try:
        machine = binding.Target.from_triple(triple).create_target_machine(features="+neon", opt=1)
    except RuntimeError:
        machine = None
    files = list(compiled.glob("*.ll"))
    assert {"filter_tile", "match_tile", "search_tile", "filter_patches"} < {
        f.stem[:-13] for f in files
    }
    for path in files:
        code = re.sub(r"^target (triple|datalayout) .*$", "", path.read_text(), flags=re.MULTILINE)
        assert "llvm.x86" not in code
        if machine is None:
            pytest.skip("this build of llvmlite has no aarch64 target")
        module = binding.parse_assembly(code)
        module.triple, module.data_layout = triple, str(machine.target_data)
        assembly = machine.emit_assembly(module)
        assert ".4s" in assembly or not path.name.startswith(("filter", "match", "search"))
