"""Figures 2 to 4 of Ulrich and Hillemann, "Generic Hand-Eye Calibration of Uncertain Robots"."""

from collections import defaultdict

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.side_by_side import (
    FAILED,
    calibrated_camera,
    figure,
    hand_eye_error,
    in_mm_and_degrees,
    robot_pose_errors,
    table,
)
from fgcalib import CalibrationError, calibrate
from fgcalib.baselines.methods import methods_named
from fgcalib.baselines.through_graph import FIXED_NOISE, UNCERTAIN, plain_recording
from fgcalib.common.geometry import pose_difference
from fgcalib.simulation import Scenario, simulate

# Views and pixel noise. The last row shows what the images' noise adds.
SETTINGS = ((5, 0.1), (10, 0.1), (20, 0.1), (40, 0.1), (40, 0.01))
TRANSLATION_NOISE = (0.0, 1.5, 3.0, 4.5, 6.0)  # mm
ROTATION_NOISE = 0.3  # degrees
OTHERS = {"Linear": "opencv/Daniilidis", "Non-linear": "ali/Zc1", "GM": "ali/rp1"}


def pair(errors):
    """The mean of millimetres and degrees, and how many runs gave none."""
    failures = int(np.isnan(errors).any(axis=1).sum())
    text = ", ".join(map(figure, np.nanmean(errors, axis=0)))
    return f"{text} ({failures} refused)" if failures else text


def uncertain_robot(sample, simulation, options):
    """The result with the lens held fixed, as in the paper, and its hand-eye error."""
    try:
        result = calibrate(plain_recording(sample, "hold"), options)
    except CalibrationError:
        return None, FAILED
    truth = simulation.truth.parent_from_cameras[0]
    return result, in_mm_and_degrees(truth, result.camera.parent_from_camera)


def by_views(runs):
    """Figures 2 and 3."""
    rows = []
    for views, pixel_noise in SETTINGS:
        errors, robot = defaultdict(list), []
        for seed in range(runs):
            simulation = simulate(Scenario(views=views, pixel_noise=pixel_noise), seed)
            sample = calibrated_camera(simulation)
            for title, name in OTHERS.items():
                errors[title].append(hand_eye_error(*methods_named(name), sample, simulation))
            result, error = uncertain_robot(sample, simulation, UNCERTAIN)
            errors["GMF"].append(error)
            robot += [robot_pose_errors(result, simulation)] if result else []
        before, after = np.mean(robot, axis=0)
        kept = ", ".join(f"{share:.0%}" for share in after / before)
        rows.append([views, pixel_noise, *map(pair, errors.values()), kept])
    return table(["Views", "Noise, px", *OTHERS, "GMF", "Robot error left after GMF"], rows)


def levels(result):
    noise = result.noise
    return np.array([noise.pixel, np.degrees(noise.robot_rotation), 1e3 * noise.robot_translation])


def rescaled_levels(result):
    """The fixed levels times the one variance factor that the paper estimates without components."""
    noise, views = result.noise, [view for view in result.views if view.used]
    points = np.array([view.points - len(view.stray_points) for view in views])
    squares = points @ np.array([view.rms for view in views]) ** 2 / noise.pixel**2
    sigmas = np.repeat([noise.robot_rotation, noise.robot_translation], 3)
    for view in views:
        correction = pose_difference(view.reported_base_from_tool, view.base_from_tool)
        squares += np.sum((correction / sigmas) ** 2)
    return levels(result) * np.sqrt(squares / (2 * points.sum() - 12))


def by_noise(runs):
    """Figure 4, and the accuracy of the noise levels."""
    variants = {"with": (UNCERTAIN, levels), "without": (FIXED_NOISE, rescaled_levels)}
    rows, ratios = [], defaultdict(list)
    for millimetres in TRANSLATION_NOISE:
        scenario = Scenario(
            robot_rotation_noise=np.radians(ROTATION_NOISE),
            robot_translation_noise=millimetres / 1e3,
        )
        errors, estimates = defaultdict(list), defaultdict(list)
        for seed in range(runs):
            simulation = simulate(scenario, seed)
            sample = calibrated_camera(simulation)
            for name, (options, read_levels) in variants.items():
                result, error = uncertain_robot(sample, simulation, options)
                errors[name].append(error)
                estimates[name] += [read_levels(result)] if result else []
        rows.append([f"{millimetres:g} mm", *map(pair, errors.values())])
        for name in variants if millimetres else ():
            ratios[name].append(np.mean(estimates[name], 0) / (0.1, ROTATION_NOISE, millimetres))
    published = {"with": ("0.8%", "1.0%", "0.10"), "without": ("61.1%", "53.3%", "0.14")}
    accuracy = []
    for name, (translation, rotation, pixel) in published.items():
        off = np.abs(np.array(ratios[name]) - 1.0).mean(axis=0)
        accuracy.append(
            [
                name.capitalize(),
                f"{off[2]:.1%} ({translation})",
                f"{off[1]:.1%} ({rotation})",
                f"{0.1 * np.mean(ratios[name], axis=0)[0]:.2f} ({pixel})",
            ]
        )
    return (
        table(["Robot translation noise", "GMF", "GMF without variance components"], rows),
        table(["Variance components", "Translation level", "Rotation level", "Pixels"], accuracy),
    )


def run(runs=30) -> str:
    with threadpool_limits(1, "blas"):
        views, (noise, accuracy) = by_views(runs), by_noise(runs)
    return f"""## Ulrich and Hillemann, figures 2 to 4

The paper's simulation, with the camera calibrated first and then held fixed. Each cell is the mean
hand-eye error of {runs} runs in millimetres, degrees. The paper gives these figures as plots only, so
the comparison is with the statements in its text.

Figures 2 and 3, with 1 mm and 0.1° of robot noise. The paper says: errors fall with more views, the
uncertain robot (GMF) is best in all cases and clearly better than the trusted one (GM), and it
leaves 20 to 25% of the robot's error. Linear is Daniilidis's method. The paper's non-linear method
is HALCON's; Zc1, also a cost on poses, replaces it here.

{views}

GMF is best in every row but the first, where the linear method's translation is about equal. It
leaves more of the robot's translation error than in the paper, because 0.1 px gives our camera's
position only to about 0.7 mm. With 0.01 px, the last row, the two almost agree. The paper does not
give its viewing distances. Fewer views leave more, since the 12 unknowns absorb a larger share.

Figure 4, with 40 views and {ROTATION_NOISE}° of rotation noise. Without variance components the
levels are held fixed at 0.1° and 1 mm, so their ratio is right at 3 mm. The paper says: the further
the true ratio is from that one, the more variance components help.

{noise}

Here they help in rotation at both ends, but in translation only at 0 mm. From 3 mm up, the levels
that are held fixed give about 6% less translation error in these runs.

How far the mean estimated noise levels are from the true ones, averaged over the rows above but the
first, with the paper's figures in brackets. Without components, one variance factor scales the
levels that are held fixed.

{accuracy}
"""


if __name__ == "__main__":
    print(run())
