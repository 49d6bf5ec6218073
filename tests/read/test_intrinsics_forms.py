"""Intrinsics as other programs print and save them."""

import json

import numpy as np
import pytest

from fgcalib.errors import InputError
from fgcalib.read.intrinsics import read_intrinsics
from support.pose_files import saved

K = np.array([[900.0, 0, 630], [0, 910, 370], [0, 0, 1]])
D = [-0.2, 0.1, 0.003, -0.004, 0.05]
NAMED = dict(
    zip(
        ("fx", "fy", "cx", "cy", "k1", "k2", "p1", "p2", "k3"),
        [900, 910, 630, 370, *D],
        strict=True,
    )
)
ROWS = "\n".join(" ".join(map(str, row)) for row in K)
OST = (
    f"[image]\n\nwidth\n1280\n\nheight\n720\n\n[left]\n\ncamera matrix\n{ROWS}\n\n"
    f"distortion\n{' '.join(map(str, D))}\n\nrectification\n1 0 0\n0 1 0\n0 0 1\n"
)


def basalt(kind, **more):
    camera = {"camera_type": kind, "intrinsics": dict(list(NAMED.items())[:4]) | more}
    return json.dumps({"value0": {"intrinsics": [camera], "resolution": [[1280, 720]]}})


@pytest.mark.parametrize(
    ("name", "content", "width", "codes"),
    [
        (
            "a.txt",
            (
                f"Camera matrix : \n\n{K}\ndist : \n\n{np.array([D])}\nrvecs : \n"
                f"({np.ones((3, 1))!r},)"
            ),
            0,
            [],
        ),
        ("a.py", f"mtx = np.{K!r}\ndist = {D}", 0, []),
        ("ost.txt", OST, 1280, []),
        ("a.ini", "[cam]\n" + "".join(f"{k.upper()}='{v}'\n" for k, v in NAMED.items()), 0, []),
        (
            "a.yaml",
            "".join(f"Camera1.{k}: {v}\n" for k, v in NAMED.items())
            + "Camera.width: 1280\nCamera.height: 720\nCamera.type: PinHole",
            1280,
            [],
        ),
        (
            "a.json",
            json.dumps(
                {
                    "K": K.tolist(),
                    "RadialDistortion": [*D[:2], D[4]],
                    "TangentialDistortion": D[2:4],
                    "ImageSize": [720, 1280],
                }
            ),
            1280,
            ["intrinsics-origin"],
        ),
        ("a.json", basalt("pinhole-radtan8", **NAMED, k4=0, k5=0, k6=0, rpmax=2), 1280, []),
        (
            "a.json",
            json.dumps(
                {
                    "fx": 900,
                    "fy": 910,
                    "ppx": 630,
                    "ppy": 370,
                    "model": "distortion.inverse_brown_conrady",
                    "coeffs": D,
                }
            ),
            0,
            ["distortion-model"],
        ),
    ],
    ids=range(8),
)
def test_each_form(name, content, width, codes, tmp_path):
    read = read_intrinsics(saved(tmp_path, content, name))
    assert list(read.intrinsics.parameters) == pytest.approx(list(NAMED.values()))
    assert (read.intrinsics.width, [notice.code for notice in read.notices]) == (width, codes)


@pytest.mark.parametrize(
    "content",
    [
        basalt("ds", xi=-0.2, alpha=0.6),
        basalt("eucm", alpha=0.6, beta=1.0),
        json.dumps(NAMED | {"xi": 0.5}),
    ],
    ids=range(3),
)
def test_other_projections_do_not_pass_as_a_pinhole(content, tmp_path):
    with pytest.raises(InputError, match="not supported"):
        read_intrinsics(saved(tmp_path, content, "a.json"))


def test_fisheyes_keep_their_model(tmp_path):
    printed = f"model = fisheye\nK = {K}\nD = {D[:4]}"
    for name, content in (("a.json", basalt("kb4", k1=1, k2=2, k3=3, k4=4)), ("a.txt", printed)):
        assert read_intrinsics(saved(tmp_path, content, name)).intrinsics.model == "fisheye"


def test_a_region_and_binning_move_each_pixel_as_the_sensor_does(tmp_path):
    info = {"k": K.tolist(), "d": D, "width": 1280, "height": 720}
    region = {"x_offset": 100, "y_offset": 40, "width": 800, "height": 600}
    full, part = (
        read_intrinsics(saved(tmp_path, json.dumps(info | more), "a.json")).intrinsics
        for more in ({}, {"roi": region, "binning_x": 2, "binning_y": 2})
    )
    assert (part.width, part.height) == (400, 300)
    # The first binned pixel covers the sensor's columns 100 and 101, and rows 40 and 41.
    assert part.project(full.unproject(np.array([[100.5, 40.5]]))) == pytest.approx(0.0, abs=1e-6)


def test_a_second_camera_beside_orb_slams_first(tmp_path):
    second = "".join(f"Camera2.{key}: {2 * value}\n" for key, value in NAMED.items())
    path = saved(
        tmp_path, "".join(f"Camera.{k}: {v}\n" for k, v in NAMED.items()) + second, "a.yaml"
    )
    assert [read_intrinsics(path, name).intrinsics.fx for name in ("camera", "camera2")] == [
        900,
        1800,
    ]


def test_realsenses_print(tmp_path):
    text = f"[ 1280x720  p[630 370]  f[900 910]  Brown Conrady [{' '.join(map(str, D))}] ]"
    read = read_intrinsics(saved(tmp_path, text)).intrinsics
    assert (read.height, *read.parameters) == (720, *NAMED.values())
