"""Tables 3 to 5 of Ali, Suominen, Gotchev and Morales, Sensors 19(12), 2837 (2019)."""

from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.recordings import detected
from benchmarks.side_by_side import figure, in_mm_and_degrees, table
from fgcalib import CalibrationError
from fgcalib.baselines.methods import methods_named
from fgcalib.baselines.metrics import measure
from fgcalib.baselines.settle import settle, without_robot
from fgcalib.common.geometry import make_pose, rotation_matrix

NAN = float("nan")
# Whether the paper evaluates the method as AX = XB, then its rows of tables 3, 4 and 5.
PUBLISHED = {
    "opencv/Tsai": (
        True,
        (0.046162, 0.48363, 1.9944),
        (0.65051, 50.062, 20.423, 1.1567, 8.2512),
        (34.925, 2476.4, 99190, 28.04, 747.48),
    ),
    "opencv/Horaud": (
        True,
        (0.042587, 0.4104, 1.3804),
        (0.049173, 6.2428, 0.60685, 0.028066, 2.0674),
        (1.723, 199.92, 18.764, 0.43124, 47.913),
    ),
    "opencv/Park": (
        True,
        (0.042639, 0.41033, 1.3807),
        (NAN,) * 5,
        (1.7208, 199.98, 18.916, 0.43819, 47.733),
    ),
    "opencv/Li": (
        False,
        (0.040297, 39.535, 61.466),
        (0.031909, 3.6514, 0.44024, 0.012108, 1.0889),
        (1.177, 80.061, 7.8757, 0.0029485, 23.272),
    ),
    "opencv/Shah": (
        False,
        (0.04028, 0.6078, 1.5767),
        (0.032997, 1.5195, 0.18418, 0.021235, 1.0213),
        (1.1767, 58.552, 8.5123, 0.51765, 8.3389),
    ),
    "ali/Xc1": (
        True,
        (1.2697, 10.038, 54.436),
        (0.051304, 5.7074, 0.50083, 0.0079584, 0.73682),
        (1.7752, 192.86, 17.442, 0.12827, 37.068),
    ),
    "ali/Xc2": (
        True,
        (9.7461, 24.908, 197.96),
        (0.051239, 5.7076, 0.493, 0.0075352, 0.75278),
        (1.8026, 193.22, 19.031, 0.20831, 40.4),
    ),
    "ali/Zc1": (
        True,
        (0.61435, 4.9182, 16.103),
        (0.049653, 5.8363, 0.45621, 0.01299, 0.97462),
        (1.7989, 206.01, 13.445, 0.0042828, 11.368),
    ),
    "ali/Zc2": (
        False,
        (0.48439, 13.518, 23.672),
        (0.033778, 1.9665, 0.31189, 0.011335, 0.69158),
        (1.2571, 86.844, 13.891, 0.050182, 27.247),
    ),
    "ali/RX": (
        True,
        (0.092173, 0.6726, 1.1234),
        (0.049583, 5.8213, 0.34127, 0.01078, 0.25753),
        (1.8087, 204.06, 12.534, 0.027714, 7.0139),
    ),
    "ali/rp1": (
        False,
        (0.16515, 0.84439, 1.1438),
        (0.031857, 1.0829, 0.057526, 0.0085848, 0.19154),
        (1.2093, 44.982, 1.5463, 0.0075401, 0.95904),
    ),
    "ali/RZ": (
        False,
        (0.14824, 0.81163, 1.1567),
        (0.032432, 1.1072, 0.05826, 0.0084204, 0.21121),
        (1.2079, 44.932, 1.546, 0.0069577, 0.95845),
    ),
    "ulrich/GMF": (False, None, None, None),
}
TITLES = ("Relative °", "Relative mm", "Reprojection px", "Absolute °", "Absolute mm")
TRUE_POSE = np.diag([1.0, -1.0, -1.0, 1.0])  # of cs_synthetic_3
POSITION_ERROR = np.array([[0.06, -0.05, -0.04], [0.22, 0.18, 0.17]]) / 1e3  # mean and deviation
ROTATION_NOISE = 0.01  # degrees
PIXEL_NOISE = 1.08


def figures(name, sample):
    try:
        estimate = methods_named(name)[0](sample)
    except CalibrationError:
        return [NAN] * len(TITLES)
    metrics, as_motions = measure(sample, estimate), PUBLISHED[name][0]
    relative = metrics.relative_motion if as_motions else metrics.relative
    rms = metrics.motion_reprojection_rms if as_motions else metrics.reprojection_rms
    absolute = in_mm_and_degrees(TRUE_POSE, estimate.x)[::-1]
    return [np.degrees(relative.rotation), 1e3 * relative.translation, rms, *absolute]


def with_noise(sample, rng):
    stations = []
    for station in sample.recording.stations:
        pose, turn = station.base_from_tool, rng.normal(0.0, np.radians(ROTATION_NOISE), 3)
        position = pose[:3, 3] + rng.normal(*POSITION_ERROR)
        noisy = make_pose(pose[:3, :3] @ rotation_matrix(turn), position)
        stations.append(replace(station, base_from_tool=noisy))
    views = [
        replace(view, pixels=rng.normal(view.pixels, PIXEL_NOISE))
        for view in sample.recording.views
    ]
    camera = replace(sample.camera, intrinsics=sample.intrinsics, intrinsics_mode="hold")
    recording = replace(sample.recording, cameras=[camera], stations=stations, views=views)
    return without_robot(replace(sample, recording=recording))


def beside_published(samples, number, columns):
    rows = []
    for name, (as_motions, *tables) in PUBLISHED.items():
        ours = np.array([figures(name, sample) for sample in samples])[:, :columns]
        solved = ours[np.isfinite(ours).all(axis=1)]
        cells = list(map(figure, solved.mean(axis=0) if len(solved) else ours[0]))
        if published := tables[number - 3]:
            cells = [
                f"{cell} ({figure(other)})" for cell, other in zip(cells, published, strict=True)
            ]
        failures = len(ours) - len(solved)
        label = f"{name}, failing in {failures}" if 0 < failures < len(ours) else name
        rows.append([label, "AX=XB" if as_motions else "AX=ZB", *cells])
    return table(["Method", "Form", *TITLES[:columns]], rows)


def run(runs=20) -> str:
    recordings = [detected(name) for name in ("kuka_2", "cs_synthetic_3")]
    with threadpool_limits(1, "blas"):
        real, rendered = (settle(recording).sample for recording in recordings)
        noisy = [with_noise(rendered, np.random.default_rng(seed)) for seed in range(runs)]
        third = beside_published([real], 3, 3)
        fourth, fifth = beside_published([rendered], 4, 5), beside_published(noisy, 5, 5)
    return f"""## Ali et al., tables 3 to 5

The paper's recordings and metrics, with our corners and camera calibration; its figures are in
brackets. Each method is evaluated in the form that the paper uses for it. The last row is fgcalib's
plain model, with the robot's poses as reported.

Table 3, kuka_2:

{third}

RX, rp1 and RZ, which minimise pixels, are close to the paper's. Its Xc1, Xc2, Zc1 and Zc2 are far
worse than ours: it reports a local minimum for Xc2, and its costs reduce each pose difference to
one number, where ours keep all entries and start from Shah's solution. The closed forms are
OpenCV's here and the authors' code there; they do not minimise pixels, so small differences in
the camera poses move their reprojection error most.

Table 4, cs_synthetic_3:

{fourth}

Our relative rotation errors are about 6 times smaller for every method that works here. So that
difference comes from the camera poses (the corners and the camera calibration), not from the
methods. Tsai's and Park's methods are unstable at this recording's hand-eye rotation of exactly
180°. The last row is better because it estimates the intrinsics together with the poses; in the
paper's methods they are held fixed.

Table 5, cs_synthetic_3 with noise, the mean of {runs} runs. The position noise is the paper's. It
only plots its rotation noise and does not state its pixel noise. We take {ROTATION_NOISE}°, about
that position noise over the arm's length, and {PIXEL_NOISE} px per axis, which gives its
reprojection error for rp1. The intrinsics stay those of the clean images.

{fifth}

rp1 and RZ match the paper in pixels, because the noise was chosen for that, and are close in their
absolute errors. The relative errors depend on single camera poses, and are about 3 times smaller
than the paper's. Its poses seem noisier at the same reprojection error; its text does not say why.
That noise also causes the other methods' absolute errors. Tsai's method puts the board behind the
camera in some runs.
"""


if __name__ == "__main__":
    print(run())
