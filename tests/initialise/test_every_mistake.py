"""One diagnosis serves every rig: the same mistake gets the same name."""

from dataclasses import replace

import numpy as np
import pytest

import fgcalib
from fgcalib.common.geometry import exp_pose, invert, scale_positions
from fgcalib.estimate.start import initialise
from support.rigs import simulated, with_reports
from support.runs import QUICK
from support.two_arms import two_arms

MISTAKES = {
    "inverted": (invert, {"inverted-poses", "wrong-mount"}),
    "millimetres": (lambda poses: scale_positions(poses, 1e3), {"format-contradicted"}),
    "frozen": (lambda poses: poses[[0] * len(poses)], {"frozen-pose"}),
    "one behind": (lambda poses: np.roll(poses, 1, axis=0), {"out-of-step"}),
    "shuffled": (np.random.default_rng(0).permutation, {"inconsistent-poses"}),
}
RIGS = ["3d-camera", "base with tags", "gantry with a board", "3D camera and a ball", "shown tip"]


def refusal(recording, spoil, child="tool"):
    poses = spoil(np.array([station.report(child) for station in recording.stations]))
    with pytest.raises(fgcalib.CalibrationError) as caught:
        initialise(
            fgcalib.detect_targets(with_reports(recording, child, lambda row, _: poses[row])), QUICK
        )
    return caught.value


@pytest.mark.parametrize(
    ("rig", "mistake"),
    # The direction to a single point tells no length.
    [(r, m) for r in RIGS for m in MISTAKES if (r, m) != ("shown tip", "millimetres")],
)
def test_a_mistake_has_one_name_on_every_rig(rig, mistake):
    spoil, codes = MISTAKES[mistake]
    assert refusal(simulated(rig).recording, spoil).code in codes


@pytest.mark.parametrize("rig", ["laparoscope", "mobile-manipulator"])
def test_of_two_links_the_one_in_millimetres_is_named(rig):
    recording = simulated(rig).recording
    other = next(link.child for link in recording.links if link.kind != "fixed")
    for child, name in (("tool", "The robot poses"), (other, f"The poses of {other}")):
        error = refusal(recording, MISTAKES["millimetres"][0], child)
        assert error.code == "format-contradicted"
        assert f"{name} in millimetres" in str(error).partition("This fits them")[2]


@pytest.mark.slow
@pytest.mark.parametrize("mistake", ["millimetres", "shuffled"])
def test_the_arms_name_does_not_change_the_diagnosis(mistake):
    spoil, codes = MISTAKES[mistake]
    for arm in ("tool", "tool2"):
        assert refusal(two_arms(0, sensor_on=arm)[0], spoil, arm).code in codes


def test_a_second_arms_camera_may_have_the_most_views():
    """Its loop tells only the product of its arm's base and the board, so it must wait."""
    recording = fgcalib.simulate(fgcalib.Scenario(sensor="poses", views=30)).recording
    base2 = exp_pose([0.1, -0.2, 1.5, 0.8, 0.3, 0.0])
    stations = [
        replace(s, links={"tool2": invert(base2) @ s.base_from_tool}) for s in recording.stations
    ]
    cell = replace(
        recording,
        links=[fgcalib.Link("base", "base2"), fgcalib.Link("base2", "tool2", "reported")],
        stations=stations,
        cameras=[recording.cameras[0], replace(recording.cameras[0], name="other", parent="tool2")],
        views=[*recording.views[:15], *(replace(view, camera=1) for view in recording.views)],
    )
    result = fgcalib.calibrate(cell, QUICK)
    assert result.links[0].parent_from_child == pytest.approx(base2, abs=0.01)
    assert all(view.used for view in result.views)
