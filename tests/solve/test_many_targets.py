import tracemalloc

import numpy as np
import pytest

import fgcalib
from benchmarks.truth import nees
from support.runs import quickly
from support.tags import wall_of_tags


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
