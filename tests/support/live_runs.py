"""`fgcalib live` as a process, and a robot that visits poses in front of it."""

import json
import os
import re
import signal
import subprocess
import sys
import threading
import time
import urllib.request
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pytest

import fgcalib
from benchmarks.truth import nees
from fgcalib.common.geometry import exp_pose, pose_difference
from fgcalib.read.images import load_image
from support.given_codes import shown_by_another_process

TARGET = "chessboard:7x6:30mm"
LENS = fgcalib.Intrinsics("opencv5", 640, 480, 600, 600, 322, 238, (-0.1, 0.02, 0, 0, 0))
PATIENCE = 120.0  # seconds. It is never waited for unless a test fails.
NEES_LIMIT = 22.5  # the 99.9th percentile
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def absent(reason):
    """Skip, except where everything has been installed."""
    if os.environ.get("FGCALIB_NEEDS_EVERYTHING"):
        pytest.fail(reason)
    pytest.skip(reason)


class Tour(NamedTuple):
    poses: np.ndarray
    joints: list
    images: list
    truth: np.ndarray


@cache
def tour(views=8, seed=0, **fields):
    noise = {"robot_rotation_noise": 2e-4, "robot_translation_noise": 2e-4, "link_errors": 0.0}
    scenario = fgcalib.Scenario(
        views=views, sensor="images", target=TARGET, intrinsics=LENS, **noise, **fields
    )
    simulation = fgcalib.simulate(scenario, seed)
    stations = simulation.recording.stations
    return Tour(
        np.array([station.base_from_tool for station in stations]),
        [station.joints for station in stations],
        [load_image(view.image) for view in simulation.recording.views],
        simulation.truth.parent_from_cameras[0],
    )


def assert_right(result, truth, metres=0.003):
    camera = result.camera
    assert nees(camera.parent_from_camera, camera.covariance, truth) < NEES_LIMIT
    assert np.linalg.norm(pose_difference(camera.parent_from_camera, truth)[3:]) < metres


class LiveRun:
    def __init__(self, *arguments, command="live", environment=None):
        flags = ("--port", 0, "--still-seconds", 0.5) if command == "live" else ()
        self.process = subprocess.Popen(
            [
                sys.executable,
                "-m",
                "fgcalib",
                command,
                "--no-browser",
                *map(str, (*flags, *arguments)),
            ],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env=os.environ | (environment or {}),
            text=True,
        )
        self._lines = []
        self._reader = threading.Thread(target=lambda: self._lines.extend(self.process.stdout))
        self._reader.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
        self._reader.join()
        self.process.stdout.close()
        print(self.output)  # noqa: T201 (shown if the test fails)

    @property
    def output(self):
        return "".join(self._lines[:])

    @property
    def taken(self):
        """How many views it has acknowledged."""
        return len(re.findall(r"^View \d+ ", self.output, re.MULTILINE))

    def until(self, condition, meanwhile=lambda: None):
        deadline = time.monotonic() + PATIENCE
        while not (answer := condition()):
            assert time.monotonic() < deadline, "it did not happen"
            if not self._reader.is_alive():
                answer = condition()
                assert answer, "the run has ended"
                break
            meanwhile()
            time.sleep(0.03)
        return answer

    def until_said(self, text, meanwhile=lambda: None):
        self.until(lambda: text in self.output, meanwhile)

    @property
    def address(self):
        return self.until(lambda: re.search(r"The page is at (\S+)", self.output))[1]

    def state(self):
        with _DIRECT.open(f"{self.address}state", timeout=PATIENCE) as answer:
            return json.load(answer)

    def codes(self):
        return shown_by_another_process([warning["code"] for warning in self.state()["warnings"]])

    def post(self, request):
        headers = {"Content-Type": "application/json"}
        _DIRECT.open(urllib.request.Request(self.address + request, b"", headers)).close()

    def visit(self, send, numbers):
        """`send(n)` delivers the pose and the image of stop n, until its view is taken."""
        for number in numbers:
            self.until(lambda before=self.taken: self.taken > before, partial(send, number))

    def wait(self, meanwhile=lambda: None):
        self.until(lambda: not self._reader.is_alive(), meanwhile)
        return self.process.wait()

    def interrupt(self):
        self.process.send_signal(signal.SIGINT)
        return self.wait()


def knocked(pose, metres):
    return pose @ exp_pose([0, 0, 0, metres, 0, 0])
