import re

import cv2
import numpy as np
import pytest
import yaml

from fgcalib.data.intrinsics import Intrinsics
from fgcalib.errors import InputError
from fgcalib.read.intrinsics import read_intrinsics
from fgcalib.write.exports import export
from support.exports import file_storage, result_with
from support.pose_files import saved

PIXELS = np.vstack([np.random.default_rng(0).uniform(0, (1279, 959), (3000, 2)), [[0, 0]]])


def lens(model, *distortion, size=(1280, 960)):
    return Intrinsics(model, *size, 1100.0, 1103.0, 650.5, 490.25, distortion)


def read_camera_info(text):
    document = yaml.safe_load(text)
    matrices = {
        key: np.reshape(value["data"], (value["rows"], value["cols"]))
        for key, value in document.items()
        if isinstance(value, dict)
    }
    assert (document["image_width"], document["image_height"]) == (1280, 960)
    assert np.array_equal(matrices["rectification_matrix"], np.eye(3))
    assert np.array_equal(matrices["projection_matrix"], np.c_[matrices["camera_matrix"], [0] * 3])
    model = document["distortion_model"]
    return model, matrices["camera_matrix"], matrices["distortion_coefficients"]


def read_opencv(text):
    storage = file_storage(text)
    assert [storage.getNode(f"image_{key}").real() for key in ("width", "height")] == [1280, 960]
    matrices = [storage.getNode(key).mat() for key in ("camera_matrix", "distortion_coefficients")]
    return storage.getNode("distortion_model").string(), *matrices


def worst_error(intrinsics, model, matrix, coefficients):
    assert coefficients.size == {"plumb_bob": 5, "rational_polynomial": 8, "equidistant": 4}[model]
    project = cv2.fisheye.projectPoints if model == "equidistant" else cv2.projectPoints
    pixels = project(
        intrinsics.unproject(PIXELS)[None], np.zeros(3), np.zeros(3), matrix, coefficients
    )[0]
    return np.linalg.norm(pixels.reshape(-1, 2) - PIXELS, axis=1).max()


both_files = pytest.mark.parametrize(
    ("name", "read"), [("camera-info", read_camera_info), ("opencv", read_opencv)]
)


@both_files
@pytest.mark.parametrize(
    "intrinsics",
    [
        lens("pinhole"),
        lens("opencv5", -0.2, 0.08, 1e-3, -2e-5, 0.01),
        lens("opencv8", 0.3, 0.08, 1e-3, -2e-3, 0.01, 0.5, 0.1, 0.02),
        lens("fisheye", -0.02, 0.01, -0.004, 1e-3),
    ],
)
def test_opencv_projects_as_we_do(tmp_path, name, read, intrinsics):
    seen = []
    text = export(result_with(intrinsics=intrinsics), name, on_warning=seen.append)
    assert worst_error(intrinsics, *read(text)) < 1e-6
    assert not seen
    again = read_intrinsics(saved(tmp_path, text, "camera.yaml")).intrinsics
    assert np.allclose(again.unproject(PIXELS), intrinsics.unproject(PIXELS), atol=1e-12)


@both_files
@pytest.mark.parametrize(
    ("intrinsics", "model"),
    [
        (lens("division", -0.05), "plumb_bob"),
        (lens("division", 0.1), "plumb_bob"),
        (lens("division", -0.5), "rational_polynomial"),
        (lens("polynomial", 0.2, -0.05, 0.02, 1e-4, -2e-4), "rational_polynomial"),
    ],
)
def test_other_lenses_are_fitted_and_the_stated_error_is_true(name, read, intrinsics, model):
    seen = []
    text = export(result_with(intrinsics=intrinsics), name, on_warning=seen.append)
    assert [notice.code for notice in seen] == ["lens-converted"]
    stated = float(re.search(r"at most (\S+) px", " ".join(text.replace("#", "").split()))[1])
    assert read(text)[0] == model
    assert 0.5 * stated < worst_error(intrinsics, *read(text)) < 1.06 * stated < 0.1


def test_a_lens_that_no_fit_follows_is_refused_unless_accepted():
    intrinsics = lens("polynomial", 0.4, 0.0, 0.0, 0.01, -0.01)
    with pytest.raises(InputError, match="--lens opencv5") as refusal:
        export(result_with(intrinsics=intrinsics), "camera-info")
    assert refusal.value.code == "lens-not-convertible"
    text = export(result_with(intrinsics=intrinsics), "camera-info", lens_tolerance=20.0)
    assert 0.1 < worst_error(intrinsics, *read_camera_info(text)) < 20.0


@pytest.mark.parametrize(
    "intrinsics", [lens("division", -3.0), lens("polynomial", -2.0, 0, 0, 0, 0)]
)
def test_a_lens_that_folds_within_the_image_is_refused(intrinsics):
    with pytest.raises(InputError, match="Calibrate again"):
        export(result_with(intrinsics=intrinsics), "opencv")


@pytest.mark.parametrize("intrinsics", [None, lens("pinhole", size=(0, 0))])
def test_camera_info_needs_intrinsics_with_a_size(intrinsics):
    with pytest.raises(InputError) as refusal:
        export(result_with(intrinsics=intrinsics), "camera-info")
    assert refusal.value.code == "no-intrinsics"


@pytest.mark.parametrize("name", ["1e3", "a: b\n# c", 'é"\\'])
def test_the_cameras_name_stays_text(name):
    text = export(result_with(name, intrinsics=lens("pinhole")), "camera-info")
    assert yaml.safe_load(text)["camera_name"] == name
    assert 'camera_name: "' in text
