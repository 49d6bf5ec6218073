import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import cv2
import numpy as np
import pytest

import fgcalib
from fgcalib.common.geometry import exp_pose, invert
from fgcalib.common.pose_formats import FORMATS
from fgcalib.errors import InputError
from fgcalib.read.ros.bags import read_bag
from fgcalib.read.ros.pauses import Stillness
from support.pose_files import POSES, saved
from support.public_data import public_recording
from support.runs import quickly, solved

pytest.importorskip("rosbags")
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

START = 1_700_000_000
FLANGE_FROM_TOOL = exp_pose([0.1, 0.2, 0.3, 0.0, 0.0, 0.1])
SHOULDER_FROM_BASE = exp_pose([0.0, 0.0, 0.5, 0.2, 0.0, 0.0])


class Recorder:
    """Writes a bag in which the robot stands for 1 s at each pose, then moves for 1 s."""

    def __init__(self, folder, kind="mcap"):
        self.is_ros1 = kind == "bag"
        self.store = get_typestore(Stores.ROS1_NOETIC if self.is_ros1 else Stores.ROS2_HUMBLE)
        self.path, self.kind = folder / ("run.bag" if self.is_ros1 else "run"), kind
        if "tf2_msgs/msg/TFMessage" not in self.store.types:
            definition = "geometry_msgs/TransformStamped[] transforms"
            self.store.register(get_types_from_msg(definition, "tf2_msgs/msg/TFMessage"))
        self.messages, self.camera_frame = [], ""

    def make(self, kind, *values, **fields):
        (name,) = [
            name
            for name in self.store.types
            if name.endswith(f"/{kind}") and name != "std_msgs/msg/Time"
        ]
        return self.store.types[name](*values, **fields)

    def header(self, time, frame=""):
        stamp = self.make("Time", START + int(time), round(time % 1 * 1e9))
        return self.make("Header", *([0] if self.is_ros1 else []), stamp, frame)

    def parts(self, pose, vector):
        numbers = FORMATS["xyz-quat"].encode(pose)
        return self.make(vector, *numbers[:3]), self.make("Quaternion", *numbers[3:])

    def edge(self, topic, time, parent, child, pose):
        transform = self.make("Transform", *self.parts(pose, "Vector3"))
        edge = self.make("TransformStamped", self.header(time, parent), child, transform)
        self.messages.append((time, topic, self.make("TFMessage", [edge])))

    def robot(self, source="tf", times=None, pauses=True, shift=0.0):
        for time in np.arange(0, 9, 0.05) if times is None else times:
            moved = max(time % 2 - 1, 0) if pauses else time
            pose = POSES[int(time // 2)] @ exp_pose([0, 0, 0, 0.1 * moved, shift, 0])
            if source == "tf":
                self.edge(
                    "/tf",
                    time,
                    "shoulder",
                    "flange",
                    SHOULDER_FROM_BASE @ pose @ invert(FLANGE_FROM_TOOL),
                )
            else:
                body = self.make("Pose", *self.parts(pose, "Point"))
                self.messages.append(
                    (time, source, self.make("PoseStamped", self.header(time), body))
                )
        if source == "tf":
            self.edge("/tf_static", 0, "/shoulder", "base", SHOULDER_FROM_BASE)
            self.edge("/tf_static", 0, "flange", "tool0", FLANGE_FROM_TOOL)
        return self

    def camera(self, topic="/cam/image_raw", encode=None, times=None, clock=0.0, latency=0.03):
        """An image's brightness tells its station, or is 255 while the robot moves."""
        for time in np.arange(0.02, 9, 0.2) if times is None else times:
            grey = np.full((6, 8), 255 if time % 2 > 1 else 40 + 40 * (time // 2), np.uint8)
            grey[:2, :2] = 255
            encoding, pixels = encode(grey) if encode else ("mono8", grey)
            header, data = (
                self.header(time + clock, self.camera_frame),
                np.frombuffer(pixels.tobytes(), np.uint8),
            )
            if encoding == "png":
                image = self.make("CompressedImage", header, encoding, data)
            else:
                big = pixels.dtype.byteorder == ">"
                image = self.make("Image", header, 6, 8, encoding, int(big), len(data) // 6, data)
            self.messages.append((time + latency, topic, image))
        return self

    def info(self, topic="/cam/camera_info", model="plumb_bob", binning=0):
        matrix = np.array([600.0, 0, 4, 0, 610, 3, 0, 0, 1])
        projection = np.array([500.0, 0, 4, 0, 0, 510, 3, 0, 0, 0, 1, 0])
        numbers = np.array([0.1, 0, 0, 0, 0]), matrix, np.eye(3).ravel(), projection
        region = self.make("RegionOfInterest", 0, 0, 0, 0, False)
        info = self.make(
            "CameraInfo", self.header(0), 6, 8, model, *numbers, binning, binning, region
        )
        self.messages.append((0, topic, info))
        return self

    def write(self):
        if self.is_ros1:
            writer, serialize = rosbag1.Writer(self.path), self.store.serialize_ros1
        else:
            plugin = rosbag2.StoragePlugin[self.kind.upper()]
            writer = rosbag2.Writer(self.path, version=8, storage_plugin=plugin)
            serialize = self.store.serialize_cdr
        connections = {}
        with writer:
            for time, topic, message in sorted(self.messages, key=lambda entry: entry[0]):
                kind = message.__msgtype__
                if topic not in connections:
                    connections[topic] = writer.add_connection(topic, kind, typestore=self.store)
                stamp = START * 10**9 + round(time * 1e9)
                writer.write(connections[topic], stamp, serialize(message, kind))
        return self.path


def assert_stations(recording):
    np.testing.assert_allclose(recording.base_from_tool, POSES, atol=1e-9)
    with ThreadPoolExecutor(4) as pool:
        images = list(pool.map(lambda load: load(), recording.images))
    assert [(i.shape, i.dtype, i[4, 5]) for i in images] == [
        ((6, 8), np.uint8, value) for value in (40, 80, 120, 160, 200)
    ]
    assert len(set(recording.names)) == 5


@pytest.mark.parametrize("kind", ["bag", "sqlite3", "mcap"])
def test_a_tf_chain_with_static_links(tmp_path, kind):
    path = Recorder(tmp_path, kind).robot().camera().info().info("/depth/camera_info").write()
    recording = read_bag(path, base_frame="base", tool_frame="/tool0")
    assert_stations(recording)
    camera = recording.intrinsics.intrinsics
    assert (camera.width, camera.fy, camera.distortion[0]) == (8, 610, 0.1)


@pytest.mark.parametrize(
    "encode",
    [
        lambda grey: ("rgb8", np.dstack([grey] * 3)),
        lambda grey: ("bgra8", np.dstack([grey] * 4)),
        lambda grey: ("mono16", (grey.astype(int) * 16).astype(">u2")),
        lambda grey: ("mono8", np.pad(grey, ((0, 0), (0, 4)))),
        lambda grey: ("bayer_rggb8", grey),
        lambda grey: ("yuv422", np.dstack([np.full_like(grey, 128), grey])),
        lambda grey: ("png", cv2.imencode(".png", grey)[1]),
    ],
)
def test_a_pose_topic_and_each_encoding(tmp_path, encode):
    path = Recorder(tmp_path).robot("/tcp").camera(encode=encode).write()
    recording = read_bag(next(path.glob("*.mcap")))
    assert_stations(recording)
    assert recording.intrinsics is None


def test_a_camera_on_another_clock(tmp_path):
    assert_stations(read_bag(Recorder(tmp_path).robot("/tcp").camera(clock=3601.0).write()))


def test_a_bag_with_one_image_and_pose_for_each_station(tmp_path):
    times = np.arange(0.5, 9, 2)
    assert_stations(read_bag(Recorder(tmp_path).robot("/tcp", times).camera(times=times).write()))


def test_rectified_images_take_the_projection_matrix(tmp_path):
    path = Recorder(tmp_path).robot("/tcp").camera("/cam/image_rect").info().write()
    camera = read_bag(path).intrinsics.intrinsics
    assert (camera.model, camera.fx) == ("pinhole", 500)


def test_choices_are_listed(tmp_path):
    path = Recorder(tmp_path).robot().robot("/tcp").camera().camera("/ir/image").write()
    for options, message in (
        ({"image_topic": None}, "Name one of: /cam/image_raw, /ir/image"),
        ({}, "both tf and pose topics.*/tcp"),
        ({"pose_topic": "/pose"}, "no pose topic /pose. Name one of: /tcp"),
        ({"tool_frame": "hand"}, "no frame hand.*base, flange, shoulder, tool0"),
        ({"base_frame": "flange", "tool_frame": "tool0"}, "never moves"),
    ):
        with pytest.raises(InputError, match=message):
            read_bag(path, **{"image_topic": "ir/image"} | options)
    recording = read_bag(path, image_topic="/ir/image", base_frame="base")
    assert recording.description == "/ir/image with tf from base to tool0"


def test_a_robot_that_never_stops_gives_keyframes_and_its_whole_path(tmp_path):
    times = np.arange(0.02, 9, 0.05)
    path = Recorder(tmp_path).robot("/tcp", pauses=False).camera(times=times, clock=-0.01).write()
    recording = fgcalib.read_recording(bag=path, target="chessboard:8x5:20mm")
    assert [s.time for s in recording.stations] == pytest.approx(np.arange(0, 9, 0.05), abs=1e-6)
    assert [v.time for v in recording.views] == pytest.approx(times[::5] - 0.01, abs=0.11)
    for view in recording.views:
        assert view.station is None and np.abs(times - 0.01 - view.time).min() < 1e-4
        assert view.image()[4, 5] == (255 if view.time % 2 > 1 else 40 + 40 * (view.time // 2))
    with pytest.raises(InputError, match="never stands still"):
        read_bag(path, pairing="order")


def test_a_robot_that_pauses_can_be_paired_by_time(tmp_path):
    path = Recorder(tmp_path).robot("/tcp").camera().write()
    assert read_bag(path).times is None
    assert len(read_bag(path, pairing="time").image_times) > 30


def test_a_damaged_bag_and_a_missing_extra(tmp_path, monkeypatch):
    content = Recorder(tmp_path, "bag").robot("/tcp").camera().write().read_bytes()
    path = saved(tmp_path, content[: len(content) // 2], "cut.bag")
    with pytest.raises(InputError, match="reindex"):
        read_bag(path)
    monkeypatch.setitem(sys.modules, "rosbags.typesys", None)
    with pytest.raises(InputError, match=r"pip install 'fgcalib\[ros\]'"):
        read_bag(path)


@pytest.mark.parametrize("clock", [1.0, 1.5, 1.9, -1.2])
def test_a_camera_clock_that_is_a_little_off(tmp_path, clock):
    assert_stations(
        read_bag(Recorder(tmp_path).robot("/tcp").camera(clock=clock, encode=blurred).write())
    )


def test_images_that_arrive_late_keep_their_stamps(tmp_path):
    assert_stations(
        read_bag(Recorder(tmp_path).robot("/tcp").camera(latency=1.1, encode=blurred).write())
    )


def blurred(grey, rng=np.random.default_rng(0)):  # noqa: B008
    """While the robot moves, each image is another."""
    return "mono8", rng.integers(0, 255, grey.shape, np.uint8) if grey[4, 5] == 255 else grey


def test_a_pause_in_which_the_image_keeps_moving_is_left_out(tmp_path):
    def swinging(grey):
        return blurred(np.where(grey == 120, 255, grey).astype(np.uint8))

    path = Recorder(tmp_path).robot("/tcp").camera(encode=swinging).write()
    recording = read_bag(path)
    np.testing.assert_allclose(recording.base_from_tool, POSES[[0, 1, 3, 4]], atol=1e-9)
    assert [notice.code for notice in recording.notices] == ["image-not-still"]
    assert len(read_bag(path, stillness=Stillness(grey_levels=300)).images) == 5


def test_the_limits_of_a_pause_are_keys(tmp_path):
    path = Recorder(tmp_path).robot("/tcp", pauses=False).camera().write()
    keys = {"bag": path, "target": "none", "still_degrees": "0.1", "still_seconds": "500ms"}
    assert len(fgcalib.read_recording(**keys, still_distance="70mm").views) >= 4
    with pytest.raises(InputError, match=r"within 1 mm and 0\.1° for 0\.5 s"):
        fgcalib.read_recording(**keys, still_distance="1mm")


def test_nv12(tmp_path):
    recorder = Recorder(tmp_path).robot("/tcp").camera()
    for _, _, image in (entry for entry in recorder.messages if "image" in entry[1]):
        image.encoding, image.data = "nv12", np.append(image.data, np.full(24, 128, np.uint8))
    assert_stations(read_bag(recorder.write()))


def test_which_camera_info_applies(tmp_path):
    def read(name, **info):
        (tmp_path / name).mkdir()
        return read_bag(Recorder(tmp_path / name).robot("/tcp").camera().info(**info).write())

    assert read("other", topic="/driver/camera_info").intrinsics
    assert read("depth", topic="/cam/depth/camera_info").intrinsics is None
    assert read("binned", binning=2).intrinsics.intrinsics.fx == 300
    unsupported = read("omni", model="omni")
    assert (unsupported.intrinsics, unsupported.notices[0].code) == (None, "intrinsics-ignored")


@pytest.mark.parametrize(
    ("recorded", "exported"),
    [
        ("rgb_optical", "rgb_optical"),
        ("usb_cam", "usb_cam"),
        ("camera_link", "camera_optical_frame"),
    ],
)
def test_exports_have_the_bags_frames(tmp_path, recorded, exported):
    recorder = Recorder(tmp_path).robot()
    recorder.camera_frame = recorded
    read = fgcalib.read_recording(
        bag=recorder.camera().write(), target="none", base_frame="base", tool_frame="flange"
    )
    assert read.frame_names == {"base": "base", "tool": "flange", "camera": recorded}
    quickly(replace(solved(views=12)[0].recording, frame_names=read.frame_names)).save(
        tmp_path / "r.json"
    )
    urdf = fgcalib.export(fgcalib.load_result(tmp_path / "r.json"), "urdf")
    assert '<parent link="flange"' in urdf
    assert f'<child link="{exported}"' in urdf


def test_odometry_keeps_the_way_between_its_pauses(tmp_path):
    path = Recorder(tmp_path).robot("/odom").camera().write()
    recording = fgcalib.read_recording(bag=path, target="none", robot_odometry=True)
    assert len(recording.stations) > 8
    poses = [recording.stations[view.station].base_from_tool for view in recording.views]
    np.testing.assert_allclose(poses, POSES, atol=1e-9)


def test_a_bag_without_images_is_a_source_of_poses(tmp_path):
    path = Recorder(tmp_path).robot().robot("/seen", shift=0.05).write()
    with pytest.raises(InputError, match="--target-columns"):
        read_bag(path)
    for keys in ({"bag": path, "base_frame": "base"}, {"poses": path, "columns": "base:tool0"}):
        recording = fgcalib.read_recording(**keys, target_columns="/seen")
        assert recording.frame_names == {"base": "base", "tool": "tool0"}
        assert recording.stations[0].base_from_tool == pytest.approx(POSES[0])
        assert recording.views[20].time == pytest.approx(START + 1.0, abs=1e-6)


@pytest.mark.slow
def test_the_public_bags_open():
    folder = public_recording("bags")
    keys = {"pose_topic": "groundtruth", "target_columns": "S-PTAM", "odometry": True}
    assert len(fgcalib.read_recording(bag=folder / "ROS_example.bag", **keys).views) == 5439
    keys = {"pose_topic": "/odom", "target_columns": "/amcl_pose"}
    assert (
        fgcalib.read_recording(bag=folder / "nav2_turtlebot.mcap", **keys).frame_names["base"]
        == "odom"
    )
    with pytest.raises(InputError, match=r"has no image topic.*Its topics are"):
        read_bag(folder / "topics_and_services.mcap")


def test_a_raw_image_that_is_called_rectified_keeps_its_distortion(tmp_path):
    path = Recorder(tmp_path).robot("/tcp").camera("/cam/image_rect_raw").info().write()
    assert any(read_bag(path).intrinsics.intrinsics.distortion)
