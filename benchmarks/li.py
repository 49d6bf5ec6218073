"""Figure 3 of Li, Dong, Lu, Lou and Sun, Sensors 18(11), 3949 (2018)."""

from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.side_by_side import table
from fgcalib import CalibrationError, Intrinsics
from fgcalib.baselines.methods import methods_named
from fgcalib.baselines.sample import Sample, scaled
from fgcalib.common.geometry import invert, rigid_fit, transform
from fgcalib.sensors.pnp import locate
from fgcalib.simulation import Scenario, simulate

NOISE = (0.0, 0.2, 0.4, 0.6, 0.8, 1.0)  # pixels
METHODS = ("li/Dornaika", "li/Shah", "li/Kronecker", "li/BA", "ulrich/GMF")
POINTS = 50
_PITCH = 23.6 / 4288  # mm, of the paper's Nikon D300s
LENS = Intrinsics(
    "pinhole", 4288, 2848, 20 / _PITCH, 20 / _PITCH, 2144 + 0.1 / _PITCH, 1424 + 0.1 / _PITCH
)
SCENARIO = Scenario(
    views=8,
    robot="puma560",
    sensor="scene",
    target="chessboard:8x5:60mm",  # only sizes the scene: about 0.5 m across
    intrinsics=LENS,
    pixel_noise=0.0,
    link_errors=0.0,
    joint_noise=0.0,
    robot_translation_noise=0.025e-3,
)


def resected(simulation, noise, rng):
    """The sample with noisy pixels, and poses by space resection at an arbitrary scale."""
    points, scale, views = simulation.truth.points[:POINTS], rng.uniform(0.5, 2.0), []
    for view in simulation.recording.views:
        kept = view.point_ids < POINTS
        ids, pixels = view.point_ids[kept], rng.normal(view.pixels[kept], noise)
        pose = scaled(locate(points[ids], pixels, LENS).poses[0], scale)
        views.append(replace(view, point_ids=ids, pixels=pixels, camera_from_target=pose))
    camera = replace(simulation.recording.cameras[0], intrinsics=LENS, intrinsics_mode="hold")
    recording = replace(simulation.recording, cameras=[camera], views=views)
    seen = np.array([view.camera_from_target for view in views])
    return Sample(recording, seen, LENS, np.arange(POINTS), scale * points)


def errors(method, sample, truth):
    """The paper's rotation and relative translation errors of its X, then of its Z."""
    try:
        estimate = method(sample)
    except CalibrationError:
        return [np.nan] * 4
    z = estimate.z
    if estimate.refits_camera:  # free points have no frame, so they take that of the true ones
        z = rigid_fit(truth.points[:POINTS], transform(z, estimate.points))
    found = []
    for estimated, true in (
        (estimate.x, truth.parent_from_cameras[0]),
        (z, truth.parent_from_target),
    ):
        gap = invert(estimated) - invert(true)
        found += [
            np.linalg.norm(gap[:3, :3], 2),
            np.linalg.norm(gap[:3, 3]) / np.linalg.norm(true[:3, 3]),
        ]
    return found


def measure(runs):
    """(run, noise level, method, error)."""
    methods, found = [methods_named(name)[0] for name in METHODS], []
    for seed in range(runs):
        simulation, rng = simulate(SCENARIO, seed), np.random.default_rng(seed)
        samples = [resected(simulation, noise, rng) for noise in NOISE]
        found.append([[errors(method, s, simulation.truth) for method in methods] for s in samples])
    return np.array(found)


def run(runs=50) -> str:
    with threadpool_limits(1, "blas"):
        found = measure(runs)
    means = 1e3 * np.nanmean(found, axis=0)

    def panel(first):
        rows = [
            [f"{noise:g}", *(f"{cell[first]:.2f}, {cell[first + 1]:.2f}" for cell in row)]
            for noise, row in zip(NOISE, means, strict=True)
        ]
        return table(["Noise, px", *METHODS], rows)

    failures = np.isnan(found).any(axis=3).sum(axis=(0, 1))
    refused = ", ".join(f"{name} {n}" for name, n in zip(METHODS, failures, strict=True) if n)
    return f"""## Li et al., figure 3

A PUMA 560 with 0.025 mm of noise takes 8 views of {POINTS} unknown points in a scene 0.5 m across,
with the paper's camera. The closed forms get poses by space resection, at an arbitrary scale. Each
cell is the mean of {runs} runs, in thousandths: the rotation error ‖R̃ − R‖₂, then the relative
translation error. The last column is fgcalib's plain model. Runs without a result:
{refused or "none"}.

Hand-eye pose:

{panel(0)}

Robot-world pose:

{panel(2)}

The paper gives this figure as a plot only. Its text says that bundle adjustment is best, the
Kronecker form worst, and Shah's translation slightly better than Dornaika's. The first is true here
from 0.2 px up. With exact pixels the only error is the robot's, so trusting the robot is worse. The
Kronecker form is the worst in translation, but equal to the others in rotation. Shah is slightly
better than Dornaika for the robot-world translation, and equal for the hand-eye one. With a robot
this good, modelling its error helps only below about 0.5 px, and is a little worse above. The
paper's noise is on the joint offsets and ours on the tool's position, and our scene is a box rather
than a cube.
"""


if __name__ == "__main__":
    print(run())
