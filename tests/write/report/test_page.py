import re
from dataclasses import replace

import numpy as np
import PIL.Image
import pytest

import fgcalib
from fgcalib.common.messages import millimetres
from fgcalib.data.result import Correction
from fgcalib.errors import Notice
from fgcalib.robot.error_map import RIGID_WEIGHTS, ErrorMap, Kernel
from fgcalib.write.report import write_report
from fgcalib.write.report.correlations import correlations
from fgcalib.write.report.tables import measured, repeat_command
from support.reports import MARKUP, RIGS, calibrated, page_of, with_markup


@pytest.mark.parametrize(
    ("rig", "part", "text"),
    [
        ("board", "held-out", "repeated 5 times"),
        ("fixed cameras", "pose", "camera2 base_from_camera"),
        ("fixed cameras", "estimates", "camera2 in camera1"),
        ("scara", "pose", "z axis was not estimated"),
        ("scara", "next", "--axis-offset"),
        ("poses", "blind-spots", "The sensor's own bias"),
        ("poses", "error", "Not measured"),
        ("odometry", "error", "over a step"),
        ("trajectory", "estimates", "Robot time minus camera time"),
        ("scene", "estimates", "in the base frame"),
        ("kinematics", "robot", "Link errors"),
        ("trusted", "blind-spots", "The robot's error"),
    ],
)
def test_it_adapts_to_the_rig(rig, part, text, tmp_path):
    assert text in page_of(*calibrated(rig), tmp_path).parts[part]
    if rig != "board":
        assert text not in page_of(*calibrated("board"), tmp_path).parts[part]


@pytest.mark.parametrize("rig", RIGS)
def test_a_saved_result_alone_gives_a_report(rig, tmp_path):
    calibrated(rig)[0].save(tmp_path / "result.json")
    page = page_of(fgcalib.load_result(tmp_path / "result.json"), None, tmp_path)
    assert {"verdict", "rig", "rotation", "correlations"} <= set(page.parts)
    assert not {"image", "worst"} & set(page.parts)
    assert not re.search(r"\b(nan|inf)\b", (tmp_path / "report.html").read_text(encoding="utf-8"))


def test_the_first_screen_has_the_results_numbers(tmp_path):
    result, recording = calibrated("board")
    page = page_of(result, recording, tmp_path)
    assert millimetres(result.validation.without_correction.metres) in page.parts["error"]
    pairs = re.findall(r"([-\d.]+) ± ([\d.]+)", page.parts["pose"].replace("−", "-"))
    values, sigmas = np.array(pairs[:3], float).T / 1e3
    pose, covariance = result.camera.parent_from_camera, result.camera.covariance
    np.testing.assert_allclose(values, pose[:3, 3], atol=5e-5)
    in_parent = pose[:3, :3] @ covariance[3:, 3:] @ pose[:3, :3].T
    np.testing.assert_allclose(sigmas, np.sqrt(np.diag(in_parent)), atol=5e-5)


def test_markup_in_names_stays_text_and_nothing_is_fetched(tmp_path):
    page = page_of(*with_markup(), tmp_path)
    assert f"{MARKUP}camera1" in page.parts["pose"]
    assert f"{MARKUP}3.png" in page.parts["left-out"]
    assert f"{MARKUP}3.png" in page.parts["warnings"]
    assert f"{MARKUP}target" in page.parts["estimates"]
    assert f"{MARKUP}poses.txt" in page.parts["repeat"]
    assert not any(page.find(tag) for tag in ("img", "script", "link", "a"))
    assert not [
        attributes
        for _, attributes in page.elements
        if {"onerror", "src", "href"} & set(attributes)
    ]


def test_the_error_map_is_drawn(tmp_path):
    result, recording = calibrated("board")
    anchors = np.array([view.reported_base_from_tool for view in result.views])
    error_map = ErrorMap(Kernel(1, 1, *[0.03] * 4), anchors, np.eye(6 * len(anchors), 4), 0.0, 0.0)
    correction = Correction(
        error_map=error_map,
        parameters=np.ones(4 + RIGID_WEIGHTS),
        rotation_noise=1e-4,
        translation_noise=2e-4,
    )
    robot = page_of(replace(result, correction=correction), recording, tmp_path).parts["robot"]
    assert "the error map leaves 0.2 mm" in robot
    assert "predicted by the correction" in robot


def test_a_long_trajectory_counts_its_thinned_views_and_lists_the_lost(tmp_path):
    result = calibrated("trajectory")[0]
    thinned = replace(result.views[0], used=False, reason=Notice("thinned", "no need"))
    lost = [
        replace(thinned, name=f"lost {n}", reason=Notice("bad-view", f"{n}")) for n in range(99)
    ]
    page = page_of(replace(result, views=[*result.views, *[thinned] * 1500, *lost]), None, tmp_path)
    assert "1500 views of the trajectory were thinned out" in page.parts["left-out"]
    assert "lost 39" in page.parts["left-out"]
    assert "59 views more" in page.parts["left-out"]
    assert "no need" not in page.text


def with_images(recording, images):
    views = [
        replace(view, image=image) for view, image in zip(recording.views, images, strict=False)
    ]
    return replace(recording, views=views)


def test_a_hundred_views_of_noise_take_under_five_megabytes(tmp_path):
    result, recording = calibrated("board")
    noise = np.random.default_rng(0).integers(0, 256, (1024, 1280), np.uint8)
    PIL.Image.fromarray(noise).save(tmp_path / "noise.jpg")
    lost = {"used": False, "reason": Notice("bad-view", "it is noise")}
    views = [*result.views] * 8 + [replace(view, **lost) for view in result.views] * 2
    recording = replace(recording, views=[*recording.views] * 10)
    recording = with_images(recording, [tmp_path / "noise.jpg", noise] * 50)
    page = page_of(replace(result, views=views), recording, tmp_path)
    assert len(page.find("image")) == 12
    assert all(
        picture["href"].startswith("data:image/jpeg;base64,") for picture in page.find("image")
    )
    assert (tmp_path / "report.html").stat().st_size < 5e6


@pytest.mark.parametrize("name", ["gone.png", "gone.jpg", "text.jpg", "cut.jpg"])
def test_an_unreadable_image_costs_only_its_picture(name, tmp_path):
    result, recording = calibrated("board")
    (tmp_path / "text.jpg").write_text("no image")
    PIL.Image.new("L", (1280, 1024)).save(tmp_path / "cut.jpg")
    (tmp_path / "cut.jpg").write_bytes((tmp_path / "cut.jpg").read_bytes()[:2000])
    page = page_of(result, with_images(recording, [tmp_path / name] * 10), tmp_path)
    assert "can no longer be read" in page.parts["worst"]


def test_another_recording_is_refused(tmp_path):
    with pytest.raises(fgcalib.InputError, match="not those of the result"):
        write_report(calibrated("board")[0], calibrated("trusted")[1], tmp_path / "report.html")
    assert not list(tmp_path.iterdir())


def test_correlations_are_those_of_samples_in_the_parent_frames():
    result = calibrated("board")[0]
    joint = result.joint_covariance(["camera:camera", "target:target", "intrinsics:camera"])
    sigmas = np.sqrt(np.diag(joint))
    samples = sigmas * np.random.default_rng(0).multivariate_normal(
        np.zeros(len(joint)), joint / np.outer(sigmas, sigmas), 20_000
    )
    poses = [result.camera.parent_from_camera] * 2 + [result.targets[0].parent_from_target] * 2
    turned = [samples[:, 3 * n : 3 * n + 3] @ pose[:3, :3].T for n, pose in enumerate(poses)]
    expected = np.corrcoef(np.hstack([*turned, samples[:, 12:16]]).T)
    np.testing.assert_allclose(correlations(result, result.camera)[1], expected, atol=0.03)


def test_rounding_never_shows_a_sigma_of_zero():
    rows = measured(np.array([-12.345, 0.0, -0.001]), np.array([1.23, 2.0, 0.001]))
    assert rows == [("−12.3", "± 1.2"), ("0.0", "± 2.0"), ("0.0", "± 0.1")]


def test_the_command_repeats_the_options():
    options = {
        "error_map": False,
        "translation_tolerance": 0.002,
        "rotation_tolerance": np.pi / 360,
    }
    assert repeat_command(options).endswith(
        "again --no-error-map --tolerance-mm 2 --tolerance-deg 0.5"
    )
