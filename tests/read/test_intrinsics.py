import json

import cv2
import numpy as np
import pytest

from fgcalib.data.intrinsics import Intrinsics
from fgcalib.errors import InputError
from fgcalib.read.intrinsics import read_intrinsics
from support.pose_files import saved
from support.public_data import public_recording

K = [600.0, 0.0, 320.5, 0.0, 610.0, 240.5, 0.0, 0.0, 1.0]
D = [-0.1, 0.02, 0.001, -0.002, 0.003]
CAMERA = Intrinsics("opencv5", 640, 480, 600, 610, 320.5, 240.5, D)
SCALARS = {"width": 640, "height": 480, "fx": 600, "fy": 610, "cx": 320.5, "cy": 240.5}
KALIBR = """cam{0}:
  camera_model: {1}
  intrinsics: [600, 610, 320.5, 240.5]
  distortion_model: {2}
  distortion_coeffs: [-0.1, 0.02, 0.001, -0.002]
  resolution: [640, 480]
"""


def camera_info(model="plumb_bob", distortion=D, matrix=K):
    return f"""image_width: 640
image_height: 480
camera_matrix: {{rows: 3, cols: 3, data: {matrix}}}
distortion_model: {model}
distortion_coefficients: {{rows: 1, cols: {len(distortion)}, data: {distortion}}}
rectification_matrix: {{rows: 3, cols: 3, data: [1, 0, 0, 0, 1, 0, 0, 0, 1]}}
"""


@pytest.mark.parametrize(
    "content",
    [
        camera_info(),
        camera_info().encode("utf-16"),
        camera_info(matrix=np.reshape(K, (3, 3)).T.ravel().tolist()),
        camera_info(distortion=[*D, 0, 0, 0]),
        f"height: 480\nwidth: 640\nD: {D}\nK: {K}\nroi:\n  height: 0\n  width: 0\n---\n" * 2,
        f"header:\n  frame_id: c\nheight: 480\nwidth: 640\nd: {D}\nk: {K}\n---\n",
        json.dumps({"mtx": np.reshape(K, (3, 3)).tolist(), "dist": [D], "image_size": [640, 480]}),
        json.dumps(SCALARS | dict(zip(["k1", "k2", "p1", "p2", "k3"], D, strict=True))),
        json.dumps({"size": "640x480", "camera": {"K": K}, "distortion": {"coefficients": D}}),
        "fx,fy,cx,cy,k1,k2,p1,p2,k3,width,height\n600,610,320.5,240.5,-.1,.02,.001,-.002,.003,640,480",
    ],
    ids=range(10),
)
def test_spellings_of_one_camera(tmp_path, content):
    read = read_intrinsics(saved(tmp_path, content))
    assert (read.intrinsics, read.notices, read.covariance) == (CAMERA, [], None)


@pytest.mark.parametrize("suffix", ["yml", "xml", "json"])
@pytest.mark.parametrize("keys", [("cameraMatrix", "distCoeffs"), ("M1", "D1"), ("K", "D")])
def test_files_that_opencv_writes(tmp_path, suffix, keys):
    path = tmp_path / f"camera.{suffix}"
    storage = cv2.FileStorage(str(path), cv2.FILE_STORAGE_WRITE)
    storage.write("image_width", 640)
    storage.write("image_height", 480)
    storage.write(keys[0], np.reshape(K, (3, 3)))
    storage.write(keys[1], np.array([D]))
    storage.release()
    assert read_intrinsics(path).intrinsics == CAMERA


def test_a_boards_size_is_not_the_images(tmp_path):
    assert read_intrinsics(saved(tmp_path, f"size: [9, 6]\nK: {K}")).intrinsics.width == 0


def test_npz(tmp_path):
    np.savez(tmp_path / "c.npz", mtx=np.reshape(K, (3, 3)), dist=[D], width=640, height=480)
    assert read_intrinsics(tmp_path / "c.npz").intrinsics == CAMERA


def test_a_camera_is_picked_by_name(tmp_path):
    chain = KALIBR.format(0, "pinhole", "radtan") + KALIBR.format(1, "pinhole", "equidistant")
    path = saved(tmp_path, chain)
    assert read_intrinsics(path, "cam0").intrinsics.distortion == (*D[:4], 0)
    assert read_intrinsics(path, "cam1").intrinsics.model == "fisheye"
    with pytest.raises(InputError, match=r"2 cameras \(cam0, cam1\)"):
        read_intrinsics(path)


def test_fgcalib_result(tmp_path):
    covariance = np.diag([1.0, 2.0, 3.0, 4.0, 1e-8])
    lens = SCALARS | {"model": "division", "distortion": [0.1], "covariance": covariance.tolist()}
    cameras = [
        {"name": "wrist", "covariance": np.eye(6).tolist(), "intrinsics": lens},
        {"name": "top", "intrinsics": SCALARS | {"model": "pinhole", "distortion": []}},
    ]
    path = saved(tmp_path, json.dumps({"format": "fgcalib-result", "cameras": cameras}))
    wrist, top = read_intrinsics(path, "wrist"), read_intrinsics(path, "top")
    assert (wrist.intrinsics.model, wrist.intrinsics.distortion) == ("division", (0.1,))
    np.testing.assert_array_equal(wrist.covariance, covariance)
    assert (top.intrinsics.model, top.covariance, top.notices) == ("pinhole", None, [])


def test_visp_prefers_its_model_with_distortion(tmp_path):
    model = "<model><type>{}</type><px>{}</px><py>610</py><u0>320</u0><v0>240</v0>{}</model>"
    models = model.format("perspectiveProjWithoutDistortion", 590, "") + model.format(
        "perspectiveProjWithDistortion", 600, "<kud>-0.1</kud><kdu>0.11</kdu>"
    )
    xml = f"<root><camera><image_width>640</image_width><image_height>480</image_height>{models}"
    read = read_intrinsics(saved(tmp_path, xml + "</camera></root>"))
    assert read.intrinsics == Intrinsics(
        "opencv5", 640, 480, 600, 610, 320, 240, (-0.1, 0, 0, 0, 0)
    )


@pytest.mark.parametrize(
    ("content", "model", "code"),
    [
        (camera_info(distortion=[*D, 0.1, 0.2, 0.3]), "opencv8", "distortion-model"),
        (f"K: {K}\nD: {D[:4]}", "opencv5", "distortion-model"),
        (f"K: {K}", "opencv5", "distortion-missing"),
        (camera_info(matrix=[600, 0.4, *K[2:]]), "opencv5", "intrinsics-skew"),
    ],
)
def test_notices(tmp_path, content, model, code):
    read = read_intrinsics(saved(tmp_path, content))
    assert (read.intrinsics.model, [notice.code for notice in read.notices]) == (model, [code])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (camera_info(matrix=[0] * 9), "not a pinhole camera"),
        (camera_info(matrix=[-600, *K[1:]]), "positive focal lengths"),
        (camera_info(distortion=[*D, 0, 0, 0, 0.1, 0, 0, 0]), "12 distortion coefficients"),
        (camera_info(distortion=[0.1, "x", 0, 0, 0]), "not a list of numbers"),
        (camera_info("thin_prism"), "not supported"),
        (KALIBR.format(0, "pinhole", "fov"), "not supported"),
        (KALIBR.format(0, "omni", "radtan").replace("[600", "[0.9, 600"), "not a pinhole"),
        (json.dumps(SCALARS | {"covariance": [[1]]}), "covariance"),
        ("rows: 3", "no camera matrix"),
    ],
)
def test_refusals(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read_intrinsics(saved(tmp_path, content))


@pytest.mark.parametrize(
    ("recording", "name", "width", "is_distorted"),
    [
        ("franka_apriltag", "franka_camera.xml", 640, False),
        ("kuka_static_camera", "intrinsics.yml", 0, True),
        ("white_dots", "param.txt", 0, False),
        *(("ur3e_four_cameras", f"intrinsics_cam{i}.json", 1920, True) for i in range(1, 5)),
    ],
)
def test_public_files(recording, name, width, is_distorted):
    read = read_intrinsics(public_recording(recording) / name)
    camera = read.intrinsics
    assert (camera.width, any(camera.distortion), read.notices) == (width, is_distorted, [])
    assert camera.fy == pytest.approx(camera.fx, rel=0.02)
    assert camera.fx > camera.cx > camera.cy > 200
