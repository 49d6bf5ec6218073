import pytest

from fgcalib.online import tracker


@pytest.fixture
def short_window(monkeypatch):
    """Folding from view 25 on, so that short streams reach it."""
    monkeypatch.setattr(tracker, "WINDOW", 25)
