import pytest

from fgcalib.online import schedule


@pytest.fixture
def short_window(monkeypatch):
    """Marginalising from view 25 on, so that short streams reach it."""
    monkeypatch.setattr(schedule, "FIRST_WINDOW", 25)
    monkeypatch.setattr(schedule, "LATER_WINDOW", 36)
