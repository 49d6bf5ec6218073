"""The error at robot poses that were never calibrated, on the public recordings.

Each fold is refitted by calling `calibrate` on the other views alone, which checks the built-in
validation independently.
"""

from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from benchmarks.parallel import map_runs
from benchmarks.recordings import detected
from benchmarks.side_by_side import figure, table
from fgcalib import CalibrationError, Options, calibrate
from fgcalib.baselines.methods import FGCALIB, OPENCV
from fgcalib.baselines.metrics import held_out_errors
from fgcalib.baselines.sample import Estimate, Sample, with_views
from fgcalib.baselines.settle import settle
from fgcalib.baselines.through_graph import corrected, estimated_points, poses_at
from fgcalib.estimate.held_out import pooled
from fgcalib.estimate.validation import FOLDS

NAMES = ("kuka_2", "kuka_3", "ur3e_88_views")
QUICK = Options(quick=True)


def neighbouring_folds(sample):
    """Slabs of equal count across the direction in which the tool's positions spread most."""
    positions = np.array([station.base_from_tool[:3, 3] for station in sample.stations])
    centred = positions - positions.mean(axis=0)
    order = np.argsort(centred @ np.linalg.svd(centred, full_matrices=False)[2][0])
    return [fold.tolist() for fold in np.array_split(order, FOLDS)]


def error_of(refits, *, corrects=True):
    residuals = [
        residual
        for unseen, estimate in refits
        for residual in held_out_errors(
            unseen, estimate if corrects else replace(estimate, correct=None)
        )
    ]
    return pooled(dict(enumerate(residuals)))


def against_opencv(settled, folds):
    """The best OpenCV method and its pixels, then fgcalib's without and with its correction."""
    splits, opencv = [settled.split(fold) for fold in folds], {}
    for method in OPENCV:
        try:
            opencv[method.name] = error_of([(out, method(rest)) for rest, out in splits]).pixels
        except CalibrationError:
            continue
    best = min(opencv, key=opencv.get)
    try:
        refits = [(out, FGCALIB(rest)) for rest, out in splits]
    except CalibrationError:
        return best, opencv[best], np.nan, np.nan
    return best, opencv[best], error_of(refits, corrects=False).pixels, error_of(refits).pixels


def one_camera_row(name, scheme):
    settled, built_in = settle(detected(name)), ""
    folds = neighbouring_folds(settled.sample)
    if scheme != "neighbours":
        folds, built_in = settled.folds, figure(calibrate(detected(name)).validation.best.pixels)
    best, opencv, plain, ours = against_opencv(settled, folds)
    errors = f"{figure(opencv)} ({best})", figure(plain), figure(ours), built_in
    return [name, scheme, *errors, f"{ours / opencv:.2f}"]


def usable_views(recording, result):
    """The views that the result used, turned as it turned them and without their outliers."""
    symmetries = recording.targets[0].board.symmetries()
    for view, outcome in zip(recording.views, result.views, strict=True):
        if outcome.used:
            ids = symmetries[outcome.turn].true_ids[view.point_ids]
            kept = ~np.isin(ids, outcome.stray_points)
            yield replace(view, point_ids=ids[kept], pixels=view.pixels[kept])


def rig_refits(recording, views):
    """For each fold and camera: the held-out views, and the estimate from all the others."""
    points = recording.targets[0].board.points
    for fold in range(FOLDS):
        rest = [view for view in views if view.station % FOLDS != fold]
        result = calibrate(with_views(recording, rest), QUICK)
        stations = {old.station: new.station for old, new in zip(rest, result.views, strict=True)}
        for index, camera in enumerate(result.cameras):
            camera_views = [v for v in views if v.station % FOLDS == fold and v.camera == index]
            alone = with_views(replace(recording, cameras=[recording.cameras[index]]), camera_views)
            ids, moments = np.arange(len(points)), np.array([v.station for v in camera_views])
            unseen = Sample(alone, np.empty(0), camera.intrinsics, ids, points, moments)
            estimate = Estimate(
                camera.parent_from_camera,
                result.targets[0].parent_from_target,
                camera.intrinsics,
                estimated_points(result, unseen),
                correct=partial(corrected, result),
                poses_at=partial(poses_at, result, index, stations),
            )
            yield unseen, estimate


def kinematics_row(name):
    recording = detected("ur3e_four_cameras")
    nominal = replace(recording, kinematics=None)
    views = list(usable_views(recording, calibrate(nominal, QUICK)))
    refits = list(rig_refits(nominal if name == "Nominal" else recording, views))
    errors = [error_of(refits)] + [
        error_of([refit for refit in refits if refit[0].camera is camera])
        for camera in recording.cameras
    ]
    return [name, *(f"{figure(e.pixels)} px, {figure(1e3 * e.metres)} mm" for e in errors)]


def run() -> str:
    cases = product(NAMES, ("index mod 5", "neighbours"))
    rows = map_runs(one_camera_row, cases)
    kinematics = map_runs(kinematics_row, [("Nominal",), ("Calibrated",)])
    header = ["Recording", "Folds", "Best of OpenCV", "fgcalib", "With its correction"]
    return f"""## Error at poses that were never calibrated

Root mean square pixel error of views predicted from their reported robot poses, over 5 folds. Each
method is fitted to the other folds alone, intrinsics included; fgcalib by a full `calibrate`. The
built-in column is the figure that one ordinary run reports. Folds of neighbours are slices of the
workspace, so two of them lie outside the calibrated region. Without its correction, fgcalib's error
is larger than that of OpenCV's best method on both KUKA recordings.

{table([*header, "Built-in", "Corrected ÷ OpenCV"], rows)}

ur3e_four_cameras, by stations mod 5, with all four cameras in one graph and `--quick`:

{table(["Kinematics", "All", "cam1", "cam2", "cam3", "cam4"], kinematics)}

The nominal arm has the error map instead. Some of these cameras move between stations, and
`calibrate` warns of it. Here and for ur3e_88_views, fgcalib predicts each view with the poses of its
time. OpenCV's methods have one pose for all.
"""


if __name__ == "__main__":
    print(run())
