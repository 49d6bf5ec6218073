"""Which files and columns belong together."""

import cv2
import numpy as np
import pytest
import yaml

import fgcalib
from fgcalib.read.images import load_image
from fgcalib.read.observations import read_observations
from support.codes import refusal
from support.pose_files import POSES, XYZ_QUAT, filled, lines, saved

KEYS = {"target": "chessboard:8x5:120mm"}


def images(folder, *names):
    folder.mkdir(exist_ok=True)
    for name in names:
        cv2.imwrite(folder / f"{name}.png", np.zeros((4, 4), np.uint8))
    return folder


def test_one_camera_lacks_some_numbered_images(tmp_path):
    left, right = images(tmp_path / "l", 11, 12, 14, 17, 20), images(tmp_path / "r", "r_12", "r_17")
    keys = KEYS | {"poses": saved(tmp_path, lines(XYZ_QUAT))}
    cameras = [{"name": "left", "images": left}, {"name": "right", "images": right}]
    views = fgcalib.read_recording(cameras=cameras, **keys).views
    assert [view.station for view in views if view.camera] == [1, 3]
    refusal("count-mismatch", 2, fgcalib.read_recording, images=right, **keys)


def test_depth_images_beside_the_colour_ones(tmp_path):
    folder = images(
        tmp_path / "a", *(f"{n}_{kind}" for n in range(1, 6) for kind in ("color", "depth"))
    )
    named = saved(tmp_path, filled("{i}_color.png,{0},{1},{2},{3},{4},{5},{6}", XYZ_QUAT))
    assert len(fgcalib.read_recording(images=folder, poses=named, **KEYS).views) == 5
    keys = KEYS | {"images": folder, "poses": saved(tmp_path, lines(XYZ_QUAT))}
    assert "*_color.png" in refusal("count-mismatch", 2, fgcalib.read_recording, **keys)


def test_both_sides_under_keys_of_one_file(tmp_path):
    pairs = {f"T{s}_{n}": POSES[n if s == 1 else 0].tolist() for n in range(5) for s in (1, 2)}
    path = saved(tmp_path, yaml.safe_dump(pairs), "pairs.yml")
    recording = fgcalib.read_recording(poses=path, columns="T1_*", target_columns="T2_*")
    assert recording.stations[3].base_from_tool == pytest.approx(POSES[3])
    assert recording.views[3].camera_from_target == pytest.approx(POSES[0])


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        ("view,point,row,col\n0,1,20,10", None),
        ("Column;ID;Row;Frame\n10;1;20;0", None),
        ("view,point,row,col,x,y\n0,1,3,4,10,20", None),
        ("a,b,c,d,e\n20,10,9,0,1", "v,u,_,view,point"),
    ],
)
def test_a_row_is_v_and_a_column_is_u(content, columns, tmp_path):
    ids, pixels = read_observations(saved(tmp_path, content), columns=columns).by_view[0]
    assert (ids.tolist(), pixels.tolist()) == ([1], [[10, 20]])


@pytest.mark.parametrize("size", [1, 4])
def test_hot_pixels_do_not_darken_a_deep_image(size):
    image = np.tile(np.arange(0, 1000, 5, dtype=np.uint16), (200, 1))
    hot = image.copy()
    hot[50 : 50 + size, 50 : 50 + size] = 65535
    assert np.array_equal(load_image(hot)[100], load_image(image)[100])
    assert load_image(hot)[50, 50] == 255


def test_a_name_in_a_guessed_code_page_gets_a_warning(tmp_path):
    saved(tmp_path, lines(XYZ_QUAT), "p.txt")
    saved(tmp_path, lines(XYZ_QUAT[::-1]), "t.txt")
    text = "poses: p.txt\ncameras:\n- {name: камера, target_poses: t.txt}\n"
    for encoding, codes in (("utf-16", []), ("cp1251", ["encoding-guessed"])):
        recording = fgcalib.read_recording(saved(tmp_path, text.encode(encoding), "r.yaml"))
        assert [notice.code for notice in recording.warnings] == codes
