"""The product on the oldest libraries that pyproject.toml allows. `.ci/run` installs them."""

import os
import subprocess

import cv2
import numpy as np
import pytest

pytestmark = pytest.mark.slow

_READS_A_VIDEO = """
import sys, threading
from fgcalib.live.inbox import Inbox
from fgcalib.live.sources.video import VideoSource
inbox, stop = Inbox(), threading.Event()
inbox.put_image = lambda load, stamp: (print(load().shape), stop.set())
VideoSource(sys.argv[1]).run(inbox, stop)
"""


@pytest.fixture
def oldest(tmp_path):
    if not (python := os.environ.get("FGCALIB_OLDEST_PYTHON")):
        if os.environ.get("FGCALIB_NEEDS_EVERYTHING"):
            pytest.fail("FGCALIB_OLDEST_PYTHON is not set")
        pytest.skip("FGCALIB_OLDEST_PYTHON names no Python with the oldest libraries")

    def run(*words):
        ran = subprocess.run(
            [python, *words], cwd=tmp_path, capture_output=True, text=True, timeout=120
        )
        assert ran.returncode == 0, ran.stderr
        return ran.stdout

    return run


def test_images_become_a_result_a_report_and_an_export(oldest):
    assert "report.html" in oldest("-m", "fgcalib", "demo", "-o", "out")
    assert "<joint" in oldest("-m", "fgcalib", "export", "out", "--format", "urdf")
    assert "tool_from_camera" in oldest("-m", "fgcalib", "replay", "out/recording")


def test_a_video_is_read(oldest, tmp_path):
    video = cv2.VideoWriter(str(tmp_path / "a.avi"), cv2.VideoWriter.fourcc(*"MJPG"), 30, (64, 48))
    video.write(np.zeros((48, 64, 3), np.uint8))
    video.release()
    assert "(48, 64)" in oldest("-c", _READS_A_VIDEO, "a.avi")
