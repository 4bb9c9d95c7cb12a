import pytest
from hypothesis import HealthCheck, settings

from rampwatch.data.store import Store

from .running import Services

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=60, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _no_settings_from_outside(monkeypatch):
    monkeypatch.delenv("RAMPWATCH_TOKEN", raising=False)
    monkeypatch.delenv("RAMPWATCH_CONFIG", raising=False)


@pytest.fixture
def store(tmp_path):
    with Store(tmp_path / "rampwatch-data") as store:
        yield store


@pytest.fixture
def services():
    with Services() as services:
        yield services
