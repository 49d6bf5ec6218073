"""`fgcalib live --ros2`, end to end over DDS."""

import json
import os
import shutil
import subprocess
import sys
import threading
import time
from contextlib import closing, contextmanager
from pathlib import Path

import cv2
import numpy as np
import pytest
import yaml

import fgcalib
from fgcalib.common.geometry import exp_pose, invert
from fgcalib.common.pose_formats import FORMATS
from fgcalib.read.ros.motion import pose_numbers
from fgcalib.simulation.arms import ARMS
from fgcalib.write.exports.placement import REP103_BODY_FROM_OPTICAL
from support.isolation import isolated
from support.live_runs import LENS, TARGET, LiveRun, absent, assert_right, tour
from support.mujoco_arm import MujocoArm
from support.rendered_depth import mujoco_or_skip
from support.ros_node import Node
from support.runs import quickly

pytestmark = pytest.mark.slow

PYTHONS = {"jazzy": "FGCALIB_ROS_PYTHON", "kilted": "FGCALIB_KILTED_PYTHON"}


def pose_of(message):
    return FORMATS["xyz-quat"].decode(np.array([pose_numbers(message)]))[0]


@pytest.fixture
def renderer():
    mujoco_or_skip()


@isolated
def test_a_mujoco_arm_is_calibrated_across_a_kill(tmp_path, renderer):
    arm, rng = MujocoArm(), np.random.default_rng(0)
    stops = list(arm.stops(14, rng))
    images, links = list(arm.images(stops, rng)), [arm.links(joints) for joints in stops]
    housing = exp_pose([0, 0, 0, 0.01, 0.02, 0]) @ REP103_BODY_FROM_OPTICAL
    flags = "--ros2", "--image-topic", "/image", "--base-frame", "base", "--tool-frame", "tool0"
    flags += "--target", arm.target, "-o", tmp_path, "--publish-tf"
    os.environ["ROS_DOMAIN_ID"] = "17"
    with Node() as node:
        node.tf({**arm.static_links, ("camera_link", "camera_optical"): housing}, static=True)

        def send(stop):
            node.tf(links[stop])
            node.image("/image", images[stop])

        with LiveRun(*flags) as run:
            run.visit(send, range(7))
            run.process.kill()
        with LiveRun(*flags) as run:
            run.until_said("Resumed after 7 views")
            run.until(lambda: "Done here" in run.state()["hint"], lambda: send(6))
            run.visit(send, range(7, 14))
            assert not node.received("/tf_static")
            run.post("finish")
            (static,) = run.until(lambda: node.received("/tf_static"), lambda: send(13))
            assert run.interrupt() == 0
    result = fgcalib.load_result(tmp_path)
    assert sum(view.used for view in result.views) == 14 and result.validation
    assert_right(result, arm.tool_from_camera, 0.001)
    assert result.frame_names == {"base": "base", "tool": "tool0", "camera": "camera_optical"}
    (edge,) = static.transforms
    assert (edge.header.frame_id, edge.child_frame_id) == ("tool0", "camera_link")
    assert np.allclose(pose_of(edge) @ housing, result.camera.parent_from_camera)
    assert "<image" in (tmp_path / "report.html").read_text("utf-8")
    again = quickly(fgcalib.read_recording(tmp_path)).camera.parent_from_camera
    assert np.allclose(again, result.camera.parent_from_camera, atol=1e-6)


@contextmanager
def rclpy_peer(python, path, stops):
    encoded = {f"png{n}": cv2.imencode(".png", image)[1] for n, image in enumerate(stops.images)}
    poses = FORMATS["xyz-quat"].encode(stops.poses)
    np.savez(
        path, images=stops.images, poses=poses, k=LENS.camera_matrix, d=LENS.distortion, **encoded
    )
    command = [python, "-E", Path(__file__).with_name("rclpy_peer.py"), path]
    environment = os.environ | {"ROS_HOME": str(path.parent), "FASTDDS_BUILTIN_TRANSPORTS": "UDPv4"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, env=environment, **pipes) as peer:
        heard = []
        threading.Thread(target=lambda: heard.extend(map(json.loads, peer.stdout))).start()
        try:
            yield (lambda stop: print(stop, file=peer.stdin, flush=True)), heard
        finally:
            peer.kill()


@pytest.fixture(params=PYTHONS)
def rclpy(request):
    """A Python that has it."""
    if not (python := os.environ.get(variable := PYTHONS[request.param])):
        absent(f"{variable} names no Python with rclpy. .ci/run shows how to make one.")
    return python


@isolated
def test_real_rclpy_sends_the_views_and_receives_the_result(tmp_path, rclpy):
    stops, folder = tour(), tmp_path / "out"
    flags = "--ros2", "--target", TARGET, "-o", folder
    with rclpy_peer(rclpy, tmp_path / "tour.npz", stops) as (go_to, heard):
        with LiveRun(*flags) as run:  # each topic is the only candidate, and best-effort if raw
            run.visit(go_to, range(4))
            assert "Reading /camera/image_raw." in run.output
        with LiveRun(*flags, "--image-topic", "camera/image_raw/compressed") as run:
            run.visit(go_to, range(4, 8))
            run.post("finish")
            run.until(lambda: any(h.get("text", "").startswith("Calibrated") for h in heard[:]))
            assert run.interrupt() == 0
    result = fgcalib.load_result(folder)
    assert_right(result, stops.truth)
    assert fgcalib.read_recording(folder).cameras[0].intrinsics == LENS
    last = [message for message in heard if "pose" in message][-1]
    exported = yaml.safe_load(fgcalib.export(result, "pose-with-covariance"))
    assert last["frame"] == exported["header"]["frame_id"] == "tool0"
    assert np.allclose(last["pose"], FORMATS["xyz-quat"].encode(result.camera.parent_from_camera))
    assert np.allclose(last["covariance"], exported["pose"]["covariance"], rtol=1e-9, atol=0)
    assert [h["values"]["views"] for h in heard if "values" in h][-1] == "8"
    assert {h["level"] for h in heard if "level" in h} == {0, 1}


@isolated
def test_several_candidates_are_listed(tmp_path):
    stops, flags = tour(), ("--ros2", "--target", TARGET, "-o", tmp_path)
    with Node() as node:

        def send():
            node.image("/left", stops.images[0])
            node.image("/right", stops.images[0])
            node.pose("/pose", stops.poses[0])
            node.tf({("base", "flange"): stops.poses[0], ("base", "marker"): np.eye(4)})

        for more, names in (
            (("--pose-topic", "pose"), "--image-topic: /left, /right"),
            (("--image-topic", "left"), "/pose, /tf"),
            (("--image-topic", "left", "--base-frame", "base"), "base, flange, marker"),
        ):
            with LiveRun(*flags, *more) as run:
                assert run.wait(send) == 2 and names in run.output
    assert not list(tmp_path.iterdir())


@isolated
def test_faults_are_said_and_the_run_goes_on(tmp_path):
    stops = tour()
    flags = "--ros2", "--image-topic", "/image", "--tool-frame", "tool0", "--base-frame", "base"
    with LiveRun(*flags, "--target", TARGET, "-o", tmp_path, "--publish-tf") as run:

        def send(stop, pixels=None, **flaws):
            node.tf({("base", "tool0"): stops.poses[stop]})
            node.image("/image", stops.images[stop] if pixels is None else pixels, **flaws)

        def shows(code, meanwhile=lambda: None):
            run.until_said(f"[{code}]", meanwhile)
            assert code in run.codes()

        shows("source-missing")
        with Node() as node:
            run.visit(send, range(2))
            shows("malformed-message", lambda: send(2, missing_bytes=999))
            shows("wrong-image-size", lambda: send(2, stops.images[2][:400]))
            shows("source-silent")
            assert run.taken == 2
            node.clock = -500.0
            run.visit(send, [2])
            assert "clock-jump" in run.codes()
        with Node() as node:  # the driver starts again, and a URDF has the camera already
            node.tf({("tool0", "camera_optical"): np.eye(4)}, static=True)
            run.visit(send, range(3, 7))
            assert not {"source-missing", "source-silent", "wrong-image-size"} & set(run.codes())
            run.post("finish")
            run.until(lambda: "tf-not-published" in run.codes(), lambda: send(6))
            assert not node.received("/tf_static")
            assert run.interrupt() == 0
    assert_right(fgcalib.load_result(tmp_path), stops.truth)


@isolated
def test_joint_states_are_taken_by_name(tmp_path):
    stops, names = tour(robot="ur5e"), ["pan", "lift", "elbow", "w1", "w2", "w3"]
    rows = [{"a": row.a, "alpha": float(row.alpha), "d": row.d} for row in ARMS["ur5e"].table]
    (tmp_path / "arm.yaml").write_text(yaml.safe_dump({"convention": "standard", "joints": rows}))
    flags = (
        "--ros2",
        "--robot-model",
        tmp_path / "arm.yaml",
        "--target",
        TARGET,
        "-o",
        tmp_path / "out",
    )
    with Node() as node:

        def send(stop):
            node.joints({"finger": 0.01})
            node.joints(dict(sorted(zip(names, stops.joints[stop], strict=True))))
            node.image("/image", stops.images[stop])

        with LiveRun(*flags) as run:
            run.until_said("--joint-names", lambda: send(0))
            assert run.interrupt() == 3 and "No view was taken" in run.output
        with LiveRun(*flags, "--joint-names", ",".join(names)) as run:
            run.visit(send, range(8))
            assert run.interrupt() == 0
    for result in (
        fgcalib.load_result(tmp_path / "out"),
        quickly(fgcalib.read_recording(tmp_path / "out")),
    ):
        assert result.correction.kinematics
        assert_right(result, stops.truth)


@isolated
def test_odometry_is_read_and_a_topic_of_two_frames_is_not(tmp_path):
    stops = tour()
    flags = "--ros2", "--pose-topic", "/odom", "--image-topic", "/image", "--target", TARGET
    with Node() as node, LiveRun(*flags, "-o", tmp_path) as run:

        def send(stop, child="base_link"):
            node.odometry("/odom", stops.poses[stop], child=child)
            node.image("/image", stops.images[stop])

        run.visit(send, [0])
        assert "odometry-as-absolute" in run.codes()
        run.until_said("[mixed-frames]", lambda: send(1, "trailer"))
        assert run.taken == 1
    (station,) = fgcalib.read_recording(tmp_path / "journal.jsonl").stations
    assert np.allclose(invert(station.base_from_tool) @ stops.poses[0], np.eye(4))


@contextmanager
def participant():
    from fgcalib.live.ros.dds import Participant

    with closing(Participant()) as ours:
        yield ours


def taken(ours, topic, send=lambda: None):
    for _ in range(150):
        send()
        ours.discover()
        if messages := ours.take(topic):
            return messages[0]
        time.sleep(0.1)
    raise AssertionError(f"Nothing came on {topic}.")


@isolated
def test_a_cyclone_publisher_with_its_own_types_is_heard():
    from fgcalib.live.ros.dds import TYPES

    command = [sys.executable, Path(__file__).with_name("cyclone_peer.py")]
    with subprocess.Popen(command) as peer, participant() as ours:
        try:
            kind, content = taken(ours, "/pose")
        finally:
            peer.kill()
    assert pose_numbers(TYPES.deserialize_cdr(content, kind)) == pytest.approx(
        [1, 2, 3, 0, 0, 0, 1]
    )


def packets_sent(card):
    row = next(
        line for line in Path("/proc/self/net/dev").read_text().splitlines() if f"{card}:" in line
    )
    return int(row.split()[10])


@isolated
def test_discovery_keeps_to_localhost_beside_a_network_card(tmp_path):
    python = os.environ.get(PYTHONS["jazzy"])
    if not (python and shutil.which("ip")):
        absent("This needs rclpy, and `ip` from iproute2.")
    for command in (  # both ends of the card's cable stay in this namespace
        "link add card type veth peer name end",
        "link set card addrgenmode none",
        "address add 192.0.2.1/24 dev card",
        "link set card up",
        "link set end up",
    ):
        subprocess.run(["ip", *command.split()], check=True)
    for variable, value in (
        ("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST"),
        ("ROS_LOCALHOST_ONLY", "1"),
    ):
        os.environ[variable] = value
        before = packets_sent("card")
        with participant() as ours:
            ours.wait(1.0)
        assert packets_sent("card") == before
        with rclpy_peer(python, tmp_path / "tour.npz", tour()) as (go_to, _), participant() as ours:
            assert taken(ours, "/camera/image_raw/compressed", lambda: go_to(0))
        del os.environ[variable]
    before = packets_sent("card")
    with participant() as ours:
        ours.wait(1.0)
    assert packets_sent("card") > before


@isolated
def test_a_mute_topic_is_said_and_its_compressed_form_is_tried(tmp_path):
    stops = tour()
    png = cv2.imencode(".png", stops.images[0])[1].ravel()
    with Node() as node:
        node.image("/image", stops.images[0])  # before anyone listens
        node.pose("/pose", stops.poses[0])

        def send():
            message = node.make("sensor_msgs/CompressedImage", node.header("camera"), "png", png)
            node.participant.publish("/image/compressed", message)

        with LiveRun("--ros2", "--target", TARGET, "-o", tmp_path) as run:
            run.until(lambda: "/pose is published, but no message" in json.dumps(run.state()), send)
            run.until(lambda: "Reading /image/compressed" in run.output, send)
