import pytest
from hypothesis import HealthCheck, settings

from napari_bm3d import denoise_bm3d, denoise_ensemble, denoise_nl_bayes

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
