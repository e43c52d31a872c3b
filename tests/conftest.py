import gc
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# The matrices are small, and test workers would fight over the cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")
# No test runs long enough to repay a compilation. Set this to 1 to test the compiled path.
os.environ.setdefault("RESONAUT_COMPILED", "0")
# SymPy makes millions of short-lived objects, and each full collection walks every import.
gc.set_threshold(50_000, 20, 100)

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=25,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _private_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("RESONAUT_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session")
def shared():
    """The folder of third-party measurements, which is kept beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the third-party measurements (../shared/data) are not present")
    return folder


@pytest.fixture
def coarse_maps(monkeypatch):
    """Maps from five responses rather than 21. The curves between them are followed as usual."""
    monkeypatch.setattr("resonaut.runtime.response.chart.LEVELS", 5)
