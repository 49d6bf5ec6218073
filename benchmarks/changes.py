"""Finding what moved: during a recording, and between a calibration and new views."""

from dataclasses import replace

import numpy as np

import fgcalib
from benchmarks.coverage import QUICK, RIGS, knocked, simulated
from benchmarks.parallel import map_runs
from benchmarks.recordings import detected
from benchmarks.side_by_side import table
from benchmarks.truth import nees
from fgcalib.common.geometry import pose_difference
from fgcalib.estimate.start import initialise
from fgcalib.online.replay import prepared

CREEP = {"creep_translation": 0.003, "creep_rotation": np.radians(0.3)}
SLIP = {"slip_translation": 0.003, "slip_rotation": np.radians(0.3)}
GOOD_ROBOT = {"robot_translation_noise": 0.0002, "robot_rotation_noise": np.radians(0.02)}
BATCH_VIEWS, BATCH_RUNS, ONLINE_VIEWS, ONLINE_RUNS = 40, 6, 600, 2


def moving_rig(rig, views, seed, motion):
    """The camera moves for even seeds, and the target for odd ones."""
    robot = GOOD_ROBOT if rig[0] == "independent" else {}
    return simulated(rig, views, seed, moving=("camera", "target")[seed % 2], **robot, **motion)


def figures(answer, simulation):
    """Of the frame that moved: whether that was reported, its last error in mm, and its NEES."""
    truth, camera, target = simulation.truth, answer.cameras[0], answer.targets[0]
    pose, covariance, true = target.parent_from_target, target.covariance, truth.parent_from_target
    if simulation.scenario.moving == "camera":
        pose, covariance = camera.parent_from_camera, camera.covariance
        true = truth.parent_from_cameras[0]
    return (
        any(notice.code == "moved-during-recording" for notice in answer.warnings),
        1e3 * np.linalg.norm(pose_difference(pose, true)[3:]),
        nees(pose, covariance, true),
    )


def batch_run(rig, seed, motion):
    simulation = moving_rig(rig, BATCH_VIEWS, seed, motion)
    return figures(fgcalib.calibrate(simulation.recording, QUICK), simulation)


def online_run(rig, seed, motion):
    simulation = moving_rig(rig, ONLINE_VIEWS, seed, motion)
    online, views = prepared(simulation.recording)
    for view in views:
        online.add(**view)
    return figures(online.result(), simulation)


def settled(name):
    """A public recording whose pose format no longer needs to be inferred."""
    return initialise(detected(name), fgcalib.Options()).recording


def even_and_odd(name):
    """The odd views against a calibration from the even ones: as they are, then with 3 mm shifts."""
    recording = replace(settled(name), robot_pose_file=None)
    even, odd = (replace(recording, views=recording.views[first::2]) for first in (0, 1))
    result = fgcalib.calibrate(even)
    shifted = [fgcalib.verify(result, knocked(odd, 0.003 * axis)) for axis in np.eye(6)[3:]]
    return fgcalib.verify(result, odd), shifted


def next_view_errors(name, first=15):
    """Pixels by which the online calibrator, with its correction, misses each next view."""
    recording = replace(settled(name), robot_pose_file=None)
    online, views = prepared(recording)
    errors = []
    for number, (arguments, view) in enumerate(zip(views, recording.views, strict=True)):
        if number >= first and view.pixels is not None and len(view.pixels):
            alone = replace(recording, views=[view])
            errors.append(fgcalib.verify(online.result(), alone, corrected=True).pixels)
        online.add(**arguments)
    return np.array(errors)


def _rows():
    cases = [
        ("slip", batch_run, SLIP, BATCH_RUNS),
        ("creep", batch_run, CREEP, BATCH_RUNS),
        ("creep, online", online_run, CREEP, ONLINE_RUNS),
    ]
    for rig in RIGS:
        for label, function, motion, runs in cases:
            outcomes = map_runs(function, [(rig, 2000 + n, motion) for n in range(runs)])
            named, errors, values = np.array(outcomes, float).T
            sizes = f"{errors.mean():.2f}", f"{errors.max():.2f}", f"{values.max():.1f}"
            yield [*rig, label, f"{named.sum():.0f} of {runs}", *sizes]


def _verify_row(name):
    plain, shifted = even_and_odd(name)
    return [
        name,
        "valid" if plain.valid else "not valid",
        f"{1e3 * plain.detectable_translation:.2f} mm",
        f"{sum(not outcome.valid for outcome in shifted)} of 3",
    ]


def run():
    header = ["Robot errors", "Mounting", "Motion", "Reported", "Mean error, mm", "Worst"]
    verify_header = ["Recording", "Odd views", "Smallest knock that would show", "Shifts found"]
    errors = next_view_errors("ur3e_88_views")
    return f"""## What moved

The camera or the target moves by 3 mm and 0.3°: at once half-way, or steadily. `--quick` gets
{BATCH_VIEWS} views and the online calibrator {ONLINE_VIEWS}. The robots are those above, but independent errors are
0.2 mm and 0.02°. The error and the NEES are those of the moved pose at the end; the NEES should
seldom exceed 12.6.

{table([*header, "Worst NEES"], list(_rows()))}

`verify` on the odd views, against a full run on the even ones. Then the tool frame is shifted by
3 mm along each of its axes.

{table(verify_header, [_verify_row(name) for name in ("kuka_2", "kuka_3")])}

The board of ur3e_88_views creeps. From view 15 on, the online calibrator with its correction
predicts each next view to {np.sqrt(np.mean(errors**2)):.2f} px RMS: a median of {np.median(errors):.2f} px, and {errors.max():.1f} px at worst.
The worst are views 16 to 18, just after the board has jumped. From view 19 on it is {np.sqrt(np.mean(errors[4:] ** 2)):.2f} px RMS.
"""


if __name__ == "__main__":
    print(run())
