"""Errors and warnings about scale bars."""

from dataclasses import replace

import numpy as np

import fgcalib
from support.codes import refusal, warning, with_target
from support.runs import quickly
from support.scenes import tracked_scene


def with_bar(second):
    """The bar is as long as the distance from point 1 to point 2."""
    recording, truth = tracked_scene()
    length = float(np.linalg.norm(truth.points[1] - truth.points[2]))
    return with_target(recording, scale_bars=[fgcalib.ScaleBar(1, second, length, 0.001)])


def test_a_bar_that_ends_at_an_unseen_point():
    assert "point 999" in refusal("unknown-landmark", 2, quickly, with_bar(999))


def test_a_bar_whose_end_only_one_view_shows():
    recording = with_bar(2)
    first, *others = recording.views
    hidden = [
        replace(v, point_ids=v.point_ids[v.point_ids != 2], pixels=v.pixels[v.point_ids != 2])
        for v in others
    ]
    result = quickly(replace(recording, views=[first, *hidden]))
    assert "point 1 to point 2" in warning("scale-bar-unused", result, quickly(recording))
    assert 2 not in result.landmarks[0].ids
