"""recording.yaml, flags as arguments, and arrays."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

import fgcalib
from fgcalib.read.recording.description import KEYS
from support.runs import quickly, reported, solved

EXAMPLE = Path(__file__).parents[3] / "datasets" / "eye_in_hand"
IDENTITY = " ".join(map(str, np.eye(4).ravel()))
BOARD = "chessboard:8x5:120mm"


@pytest.fixture
def folder(tmp_path):
    return Path(shutil.copytree(EXAMPLE, tmp_path / "my [first] robot"))


def described(folder, **changes):
    keys = yaml.safe_load((EXAMPLE / "recording.yaml").read_text()) | changes
    (folder / "recording.yaml").write_text(yaml.safe_dump(keys))
    return folder / "recording.yaml"


def images(folder, names, poses):
    (folder / "images").mkdir()
    for name in names:
        Image.new("L", (32, 32)).save(folder / "images" / name)
    (folder / "poses.txt").write_text(poses)
    return {"images": folder / "images", "poses": folder / "poses.txt", "target": BOARD}


def test_version_1_opens_from_anywhere_and_gives_the_truth(folder):
    result = quickly(fgcalib.read_recording(folder))
    truth = yaml.safe_load((folder / "truth.json").read_text())["parent_from_cameras"][0]
    np.testing.assert_allclose(result.camera.parent_from_camera, np.array(truth, float), atol=0.005)


def test_arguments_override_the_file_and_each_camera(folder):
    cameras = [{"name": "left", "lens": "fisheye"}, {"name": 2, "Image-Size": [640, 480]}]
    recording = fgcalib.read_recording(
        described(folder, cameras=cameras), lens="pinhole", mount=None
    )
    assert [(c.name, c.lens, c.image_size) for c in recording.cameras] == [
        ("left", "pinhole", (1280, 1024)),
        ("2", "pinhole", (640, 480)),
    ]
    assert recording.views[0].name == "left/view 0" and recording.targets[0].parent == "base"


def test_lengths_take_units(folder):
    points = [{"point": 9, "position": [1, 2, 3], "sigma": "0.5 mm"}]
    recording = fgcalib.read_recording(
        described(folder, surveyed_points=points, focal_length="8mm", pixel_pitch=4e-6)
    )
    [point] = recording.targets[0].surveyed_points
    assert (point.sigma, recording.cameras[0].focal_length) == pytest.approx((0.0005, 2000))
    np.testing.assert_allclose(point.in_target, [0.12, 0.12, 0])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"pose_fromat": "ur"}, "pose_fromat: unknown key (did you mean pose_format?)"),
        (
            {"mount": "wrist"},
            "mount: input should be 'eye-in-hand' or 'eye-to-hand', but is 'wrist'",
        ),
        ({"image_size": "1280"}, "image_size: expected width and height"),
        ({"point_sigma": "3 furlongs"}, "point_sigma: expected a length with its unit"),
        ({"cameras": [{"mount": "eye-in-hand"}]}, "cameras[0].name: missing"),
        ({"version": 2}, "Upgrade fgcalib"),
        ({"target": None}, "The target is missing"),
        ({"poses": None}, "The robot poses are missing"),
        ({"poses": "nowhere.csv"}, "nowhere.csv"),
        ({"images": "."}, "--images and --observations exclude each other"),
        ({"target": "chessboard:6x5:120mm"}, "has only points 0 to 29"),
        ({"focal_length": "8mm"}, "go together"),
        ({"observations": {"other": "observations.csv"}}, "there is no target 'other'"),
        ({"image_size": "1024x640"}, "Correct --image-size"),
        ({"image_size": None}, "--image-size 1280x1024"),
        ({"cameras": [{"name": "target"}]}, "The name 'target' is taken twice"),
        ({"axis_offset": 0.1}, "--robot-type scara"),
    ],
)
def test_mistakes_are_named(folder, changes, message):
    with pytest.raises(fgcalib.InputError, match=re.escape(message)):
        quickly(fgcalib.read_recording(described(folder, **changes)))


values = st.sampled_from(
    [
        None,
        True,
        -1,
        0.5,
        "",
        "x",
        "*",
        "poses.csv",
        "a\0b",
        "x" * 300,
        [],
        [1],
        ["x"],
        {},
        {"x": 1},
        [{}],
        [{"name": "a"}],
    ]
)


@pytest.mark.slow
@given(changes=st.dictionaries(st.sampled_from(sorted(KEYS)), values, max_size=2))
def test_any_description_raises_only_input_errors(folder, changes):
    try:
        assert fgcalib.read_recording(described(folder, **changes)).views
    except fgcalib.InputError as error:
        assert str(error)


def test_images_pair_in_natural_order(tmp_path):
    keys = images(tmp_path, ["im10.png", "im2.png", "im1.png"], f"{IDENTITY}\n" * 3)
    views = fgcalib.read_recording(**keys).views
    assert [(view.name, view.station) for view in views] == [
        ("im1.png", 0),
        ("im2.png", 1),
        ("im10.png", 2),
    ]


def test_unequal_counts_are_an_error_unless_the_stations_are_listed(tmp_path):
    keys = images(tmp_path, ["a.png", "b.png"], f"{IDENTITY}\n" * 3)
    with pytest.raises(fgcalib.InputError, match=r"has 2 images, but poses\.txt has 3 poses"):
        fgcalib.read_recording(**keys)
    assert [view.station for view in fgcalib.read_recording(**keys, stations=[0, 2]).views] == [
        0,
        2,
    ]


def test_an_image_name_column_pairs_by_name(tmp_path):
    rows = "".join(
        f"{name},0.5,0,0,0,0,0,1\n" for name in ("C:\\shots\\B.bmp", "missing.png", "a.png")
    )
    keys = images(tmp_path, ["a.png", "b.png"], "image,x,y,z,qx,qy,qz,qw\n" + rows)
    assert [view.station for view in fgcalib.read_recording(**keys).views] == [2, 0]


def test_arrays_give_the_same_result_as_a_recording():
    simulation, expected = solved(views=12, sensor="poses")
    seen = [view.camera_from_target.tolist() for view in simulation.recording.views]
    result = quickly(
        fgcalib.recording_from_arrays(reported(simulation.recording), camera_from_target=seen)
    )
    np.testing.assert_allclose(result.camera.parent_from_camera, expected.camera.parent_from_camera)


def test_pixels_as_opencv_returns_them_with_a_view_missing():
    simulation, expected = solved(views=12)
    views = simulation.recording.views
    pixels = [None] + [view.pixels.astype(np.float32)[:, None] for view in views[1:]]
    ids = [None] + [view.point_ids[:, None] for view in views[1:]]
    recording = fgcalib.recording_from_arrays(
        reported(simulation.recording),
        pixels=pixels,
        point_ids=ids,
        target=BOARD,
        image_size=(1280, 1024),
    )
    result = quickly(recording)
    assert not result.views[0].used and fgcalib.diff(expected, result)[0].agrees


POSES, PIXELS = np.tile(np.eye(4), (2, 1, 1)), np.ones((2, 40, 2))
SHIFTED = np.eye(4) + np.eye(4, k=3)


@pytest.mark.parametrize(
    ("poses", "arguments", "message"),
    [
        (POSES[:, :3], {"pixels": PIXELS}, "expected N×4×4 numbers, got shape (2, 3, 4)"),
        (POSES * np.nan, {"pixels": PIXELS}, "expected finite numbers"),
        ([SHIFTED, SHIFTED.T], {"pixels": PIXELS}, "robot pose 1: expected a rigid transform"),
        (POSES, {"pixels": PIXELS[:1]}, "has 2 poses, but pixels has 1"),
        (POSES, {"pixels": PIXELS[:, :30]}, "Give their point ids"),
        (POSES, {"pixels": PIXELS, "point_ids": np.zeros((2, 40))}, "each used once"),
        (POSES, {}, "exactly one of"),
    ],
)
def test_bad_arrays_are_named(poses, arguments, message):
    with pytest.raises(fgcalib.InputError, match=re.escape(message)):
        quickly(
            fgcalib.recording_from_arrays(poses, target=BOARD, image_size=(64, 64), **arguments)
        )
