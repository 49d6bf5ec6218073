import os

# The test processes already fill the cores. This must come before NumPy loads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import HealthCheck, settings

from fgcalib.online import schedule
from support import given_codes

if folder := os.environ.get(given_codes.VARIABLE):
    given_codes.note_codes(folder)

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=50,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")


@pytest.fixture
def short_window(monkeypatch):
    """Marginalising from view 25 on, so that short streams reach it."""
    monkeypatch.setattr(schedule, "FIRST_WINDOW", 25)
    monkeypatch.setattr(schedule, "LATER_WINDOW", 36)
