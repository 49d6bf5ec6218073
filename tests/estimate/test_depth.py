"""3D cameras, on our own simulation and on MuJoCo's rendering."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

import fgcalib
from fgcalib.simulation.cells import Cell
from fgcalib.simulation.sights import Sight
from support.codes import refusal, warning
from support.rendered_depth import rendered
from support.rigs import assert_true, calibrated, simulated
from support.runs import codes, quickly, run

SOUND = Cell(sight=Sight(sensor="depths"))


def assert_depth(result, scale, offset):
    depth = result.camera.depth
    assert depth.scale.value == pytest.approx(scale, abs=3.5 * depth.scale.sigma)
    assert depth.offset.value == pytest.approx(offset, abs=3.5 * depth.offset.sigma)


@pytest.mark.parametrize("sensor", ["depths", "positions"])
def test_scale_and_offset_are_estimated_and_reported(sensor):
    rig = Cell(sight=Sight(sensor=sensor, depth_scale=0.98, depth_offset=0.005))
    result = calibrated(rig)
    assert_depth(result, 0.98, 0.005)
    assert "too near" in warning(
        "depth-mismatch", result, calibrated(Cell(sight=Sight(sensor=sensor)))
    )
    assert_true(result, simulated(rig).truth)


def test_depths_of_other_views_are_noticed_and_do_no_harm():
    rig = simulated(SOUND)
    shifts = np.random.default_rng(0).normal(0, 0.03, 24)
    views = [
        replace(v, depths=v.depths + s) for v, s in zip(rig.recording.views, shifts, strict=True)
    ]
    result = quickly(replace(rig.recording, views=views))
    warning("depth-inconsistent", result, calibrated(SOUND))
    assert_true(result, rig.truth)


def test_flying_pixels_do_no_harm():
    rig, rng = simulated(Cell(sight=Sight(sensor="positions"))), np.random.default_rng(0)
    views = [
        replace(v, positions=v.positions * (1 + 0.3 * (rng.random((len(v.positions), 1)) < 0.1)))
        for v in rig.recording.views
    ]
    result = quickly(replace(rig.recording, views=views))
    assert_depth(result, 1.0, 0.0)
    assert_true(result, rig.truth)


@pytest.mark.parametrize(
    ("code", "image"),
    [
        ("no-depth", np.zeros((1024, 1280), np.uint16)),
        ("wrong-image-size", np.ones((480, 848), np.uint16)),
        ("unreadable-image", np.ones((1024, 1280, 3), np.uint8)),
    ],
)
def test_useless_depth_images_are_refused(code, image):
    recording = simulated(SOUND).recording
    views = [replace(view, depths=None, depth_image=image) for view in recording.views]
    refusal(code, 2, quickly, replace(recording, views=views))


@pytest.mark.slow
@pytest.mark.parametrize(("scale", "offset"), [(1.0, 0.0), (1.015, -0.004)])
def test_colour_and_depth_from_mujoco(scale, offset, tmp_path):
    scene = rendered()
    for number, (colour, depth) in enumerate(zip(scene.colours, scene.depths, strict=True)):
        millimetres = np.where(depth < 5.0, np.rint(1e3 * (scale * depth + offset)), 0)
        cv2.imwrite(tmp_path / f"colour_{number}.png", colour)
        cv2.imwrite(tmp_path / f"depth_{number}.png", millimetres.astype(np.uint16))
    np.savetxt(tmp_path / "poses.txt", scene.poses.reshape(-1, 16))
    run(
        *("calibrate", "--images", tmp_path / "colour_*", "--depth", tmp_path / "depth_*"),
        *("--poses", tmp_path / "poses.txt", "--target", scene.target, "-o", tmp_path / "out"),
    )
    result = fgcalib.load_result(tmp_path / "out")
    assert_true(result, {"camera": scene.tool_from_camera})
    assert result.camera.depth.scale.value == pytest.approx(scale, abs=0.002)
    assert result.camera.depth.offset.value == pytest.approx(offset, abs=0.001)
    assert ("depth-mismatch" in codes(result)) == bool(offset)

    depth = scale * scene.depths[0][200, 300] + offset
    on_table = fgcalib.Frames(result, scene.poses[0]).pixel_at_depth((300, 200), depth)
    assert on_table.point[2] == pytest.approx(0.0, abs=0.0015)
