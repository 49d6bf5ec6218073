import re
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import fgcalib
from benchmarks.truth import nees
from fgcalib.common.geometry import invert, rotation_angle
from fgcalib.read.arrays import board_of
from support.runs import quickly
from support.tags import CORNERS, wall_of_tags


@pytest.mark.slow
def test_many_tags_need_little_memory():
    recording, camera, tags = wall_of_tags(81, stations=10)
    tracemalloc.start()
    result = quickly(recording)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 250e6
    assert nees(result.camera.parent_from_camera, result.camera.covariance, camera) < 22
    assert len(result.targets) == len(tags) and np.mean([v.used for v in result.views]) > 0.97


def test_a_singular_matrix_is_a_refusal(monkeypatch):
    def singular(_):
        raise np.linalg.LinAlgError

    recording = wall_of_tags(4)[0]
    monkeypatch.setattr(np.linalg, "eigh", singular)
    with pytest.raises(fgcalib.UndeterminedError, match="Add views"):
        quickly(recording)


@pytest.mark.slow
def test_an_unchecked_tag_among_others_is_not_said_to_move_the_camera():
    recording = wall_of_tags(9)[0]
    glimpsed = [view for view in recording.views if view.target == 0][1:]
    recording = replace(recording, views=[v for v in recording.views if v not in glimpsed])
    result = quickly(recording)
    [note] = [n.message for n in result.warnings if n.message.startswith("tag0:")]
    said = re.search(r"this target by ([\d.]+) mm, but the camera by at most ([\d.e-]+) mm", note)
    larger = replace(recording.targets[0], board=board_of(1.01 * CORNERS))
    other = quickly(replace(recording, targets=[larger, *recording.targets[1:]]))
    tag = other.targets[0].parent_from_target - result.targets[0].parent_from_target
    camera = other.camera.parent_from_camera - result.camera.parent_from_camera
    assert float(said[1]) == pytest.approx(1e3 * np.linalg.norm(tag[:3, 3]), rel=0.3)
    assert float(said[2]) == pytest.approx(1e3 * np.linalg.norm(camera[:3, 3]), abs=0.02)


def test_a_tag_that_is_seen_once_keeps_the_tilt_that_fits_its_pixels():
    recording, _, tags = wall_of_tags(9, stations=10)
    only = {tag: next(v for v in recording.views if v.target == tag) for tag in range(4)}
    views = [view for view in recording.views if only.get(view.target, view) is view]
    found = [t.parent_from_target for t in quickly(replace(recording, views=views)).targets]
    assert rotation_angle(invert(tags) @ np.array(found)).max() < np.radians(5.0)
