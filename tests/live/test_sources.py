"""OpenIGTLink, RTDE and OpenCV's cameras, end to end on loopback."""

import json
import socket
import subprocess
import sys
import threading
from importlib.util import find_spec

import cv2
import numpy as np
import pytest

import fgcalib
from fgcalib.common.geometry import exp_pose
from fgcalib.common.pose_formats import FORMATS
from fgcalib.live.inbox import Inbox
from fgcalib.live.sources.rtde import RtdeSource
from fgcalib.live.sources.tcp import Address
from fgcalib.live.sources.video import VideoSource
from support.isolation import isolated
from support.live_peers import MjpegCamera, MockUr, Server, igtl_image, igtl_pose, igtl_server
from support.live_runs import TARGET, LiveRun, absent, assert_right, knocked, tour
from support.runs import quickly

DIRECT = {"no_proxy": "*"}


@pytest.mark.slow
def test_a_tracked_camera_and_a_tracked_board_from_pyigtl(tmp_path):
    stops, rng = tour(10), np.random.default_rng(0)
    markers = exp_pose(rng.normal(size=(10, 6)) * 0.2)  # the board moves at each stop
    with igtl_server() as tracker, igtl_server() as video:
        servers = (f"--igtl=127.0.0.1:{s.server_address[1]}" for s in (tracker, video))
        flags = *servers, "--target", TARGET, "-o", tmp_path

        def send(stop, **metadata):
            jitter = exp_pose(rng.normal(size=6) * np.repeat([6e-4, 2e-4], 3))
            scope = markers[stop] @ stops.poses[stop] @ jitter
            tracker.send_message(igtl_pose("ScopeToTracker", scope, **metadata), False)
            tracker.send_message(igtl_pose("BoardToTracker", markers[stop]), False)
            video.send_message(igtl_image("Video", np.dstack([stops.images[stop]] * 3)), False)

        with LiveRun(*flags) as run:
            assert run.wait(lambda: send(0)) == 2
            assert "--tool-frame: BoardToTracker, ScopeToTracker" in run.output
        with LiveRun(*flags, "--reference-frame", "BoardToTracker") as run:
            run.visit(send, range(5))
            run.until_said("tool-lost", lambda: send(5, TransformStatus="MISSING"))
            run.visit(lambda stop: send(stop, TransformStatus="OK"), range(5, 10))
            assert run.interrupt() == 0
    for result in fgcalib.load_result(tmp_path), quickly(fgcalib.read_recording(tmp_path)):
        assert [link.child for link in result.links] == ["reference"]
        assert_right(result, stops.truth)


@pytest.mark.slow
def test_a_ur_arm_with_a_network_camera_reconnects_and_finishes_within_tolerance(tmp_path):
    stops = tour(14, mount="eye-to-hand")
    arm, camera = MockUr(), MjpegCamera(stops.images[0])
    flags = (
        "--rtde",
        arm.address,
        "--video",
        camera.url,
        "--mount",
        "eye-to-hand",
        "--target",
        TARGET,
    )

    def send(stop):
        arm.stand_at(stops.poses[stop])
        camera.show(stops.images[stop])

    with LiveRun(*flags, "-o", tmp_path, "--tolerance-mm", 5, environment=DIRECT) as run:
        run.visit(send, range(3))
        for peer in (arm, camera):
            peer.close()
        run.until(lambda: run.codes().count("source-lost") == 2)
        with MockUr(arm.port) as arm, MjpegCamera(stops.images[2], camera.port) as camera:
            arm.clock = -1000.0  # the controller was switched off
            run.visit(send, range(3, 6))
            assert run.codes().count("clock-jump") == 1 and "source-lost" not in run.codes()
            run.visit(send, range(6, 12))
            assert run.wait() == 0
    assert arm.kinds == {b"V", b"O", b"S"}  # nothing that could command it
    result = fgcalib.load_result(tmp_path)
    assert result.within_tolerance and len(result.views) == 12
    assert_right(result, stops.truth)


@pytest.mark.slow
@isolated  # ur_rtde knows only the standard port
def test_the_mock_speaks_rtde_as_ur_rtde_understands_it():
    if not find_spec("rtde_receive"):
        absent("ur_rtde is not installed.")
    script = (
        "import json, os, rtde_receive as r;"
        "arm = r.RTDEReceiveInterface('127.0.0.1', 125.0, ['timestamp', 'actual_TCP_pose']);"
        "print(json.dumps(arm.getActualTCPPose()), flush=True); os._exit(0)"
    )
    with MockUr(30004) as arm:
        arm.stand_at(pose := tour().poses[0])
        output = subprocess.run(
            [sys.executable, "-c", script], capture_output=True, timeout=60
        ).stdout
    assert np.allclose(json.loads(output.splitlines()[-1]), FORMATS["ur"].encode(pose))


@pytest.mark.slow
def test_bytes_of_another_protocol_start_the_connection_again(tmp_path):
    stops = tour()
    names = "--image-topic", "Video", "--tool-frame", "Tool"
    with (
        Server() as server,
        LiveRun("--igtl", server.address, *names, "--target", TARGET, "-o", tmp_path) as run,
    ):
        run.until_said(
            "malformed-message", lambda: server.send(b"HTTP/1.1 400 Bad Request\r\n" * 3)
        )
        run.until(lambda: len(server.connections) > 1)
        content = (
            igtl_pose("Tool", stops.poses[0]).pack() + igtl_image("Video", stops.images[0]).pack()
        )
        run.visit(lambda _: server.send(content), [0])
        server.connections[-1].setblocking(False)
        with pytest.raises(BlockingIOError):  # it has sent nothing
            server.connections[-1].recv(1)


@pytest.mark.slow
def test_a_watch_reports_a_knock_at_one_repeated_pose(tmp_path):
    stops = tour(14)
    recording = fgcalib.recording_from_arrays(
        stops.poses[1:], images=stops.images[1:], target=TARGET
    )
    quickly(recording).save(tmp_path / "prior.json")
    names = "--image-topic", "Video", "--tool-frame", "Tool", "--prior", tmp_path / "prior.json"
    with (
        Server() as server,
        LiveRun("--igtl", server.address, *names, "-o", tmp_path / "watch") as run,
    ):

        def send(metres):
            pose = igtl_pose("Tool", knocked(stops.poses[0], metres))
            server.send(pose.pack() + igtl_image("Video", stops.images[0]).pack())

        run.visit(send, [0.0])
        state = run.state()
        assert (state["tone"], state["checks"]) == ("good", 1) and "would have shown" in state[
            "headline"
        ]
        run.post("finish")  # that saves, and the watch goes on
        run.until_said("[calibration-changed]", lambda: send(0.005))
        assert "knock" in run.output.partition("[calibration-changed]")[2]
        assert run.state()["tone"] == "poor"
        assert run.interrupt() == 3
    assert fgcalib.load_result(tmp_path / "watch").warnings[0].code == "calibration-changed"
    with (
        Server() as server,
        LiveRun("--igtl", server.address, *names, "-o", tmp_path / "watch") as run,
    ):
        assert "calibration-changed" in run.codes()


def test_a_ur_that_refuses_the_connection_is_told_to_switch_rtde_on():
    inbox, stop, said = Inbox(), threading.Event(), []
    inbox.notices.hold = lambda _, notice: (said.append(notice), stop.set())
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        RtdeSource(Address(*closed.getsockname())).run(inbox, stop)
    assert "RTDE must be enabled" in said[0].message


def test_a_local_camera_is_first_opened_by_the_thread_that_chose_it(monkeypatch):
    threads = []
    monkeypatch.setattr(cv2, "VideoCapture", lambda _: threads.append(threading.current_thread()))
    VideoSource("0")
    assert threads == [threading.current_thread()]
