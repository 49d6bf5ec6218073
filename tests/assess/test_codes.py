"""Warnings about a solution."""

import re

import pytest

from support.codes import simulated, warning
from support.runs import quickly


def test_points_that_scatter_by_two_pixels():
    noisy, sound = (quickly(simulated(pixel_noise=noise).recording) for noise in (2.0, 0.5))
    message = warning("high-pixel-noise", noisy, sound)
    assert float(re.search(r"([\d.]+) px", message)[1]) == pytest.approx(2.0, abs=0.2)
