import logging
import signal

import pytest
from hypothesis import HealthCheck, settings

from napari_bm3d import denoise_bm3d, denoise_ensemble, denoise_nl_bayes
from napari_bm3d._cli import run_command
from napari_bm3d._methods import BM3D, Ensemble

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=20,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")

METHODS = {"bm3d": denoise_bm3d, "nl_bayes": denoise_nl_bayes, "ensemble": denoise_ensemble}


@pytest.fixture(scope="session", params=METHODS)
def denoise(request):
    """Each public denoiser in turn."""
    return METHODS[request.param]


@pytest.fixture
def two_stages(monkeypatch):
    """Leave the third stage out, to test what comes before it."""
    for method in (BM3D, Ensemble):
        monkeypatch.setattr(method, "third_stage", None)


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Run the command in an empty folder; return its exit status, output and errors."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(signal, "signal", lambda *_: None)

    def run(*arguments):
        status = run_command([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    yield run
    logging.getLogger("napari_bm3d").setLevel(logging.NOTSET)
