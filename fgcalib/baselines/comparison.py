"""Running the methods side by side."""

import time
from collections.abc import Iterable, Sequence
from dataclasses import replace

from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from fgcalib.baselines.methods import FGCALIB, Method, methods_named
from fgcalib.baselines.metrics import held_out_errors, measure, pose_error
from fgcalib.baselines.sample import Estimate, MethodError, Sample
from fgcalib.baselines.settle import settle
from fgcalib.baselines.table import Comparison, MethodResult
from fgcalib.common.progress import Progress, silent
from fgcalib.common.singular import refusing_singular
from fgcalib.data.checks import checked_pose
from fgcalib.data.recording import Recording
from fgcalib.errors import CalibrationError
from fgcalib.estimate.held_out import pooled
from fgcalib.estimate.prepare import detect_targets


@refusing_singular()
def compare(
    recording: Recording,
    methods: Iterable[str] | None = None,
    *,
    camera: str | None = None,
    truth: ArrayLike | None = None,
    progress: Progress = silent,
) -> Comparison:
    """Calibrate with each published method and with fgcalib, on the same views and folds.

    Args:
        methods: such as "opencv/Park", or "opencv" for all from that source. By default all.
        camera: its name, in a rig of several. By default the first.
        truth: the true parent_from_camera (4×4), for absolute errors.

    Raises:
        CalibrationError: as `calibrate` does. A method that fails only gets a row saying why.
    """
    chosen = methods_named(methods)
    true_pose = None if truth is None else checked_pose(truth, "truth")
    recording = detect_targets(recording, progress)
    rows: list[MethodResult] = []
    with threadpool_limits(1, "blas"):
        settled = settle(recording, camera)
        splits = [settled.split(fold) for fold in settled.folds if len(settled.folds) > 1]
        for number, method in enumerate(chosen):
            progress("Comparing", number, len(chosen))
            rows += _rows(method, settled.sample, splits)
        progress("Comparing", len(chosen), len(chosen))
    if true_pose is not None:
        rows = [
            row
            if row.parent_from_camera is None
            else replace(row, absolute=pose_error(true_pose, row.parent_from_camera))
            for row in rows
        ]
    return Comparison(
        camera=settled.sample.camera.name,
        parent=settled.sample.camera.parent,
        views=len(settled.sample.seen),
        folds=len(splits),
        methods=rows,
        warnings=settled.warnings,
    )


def _rows(
    method: Method, sample: Sample, splits: Sequence[tuple[Sample, Sample]]
) -> list[MethodResult]:
    """fgcalib has two rows from the same fits: without its correction, and with it."""
    names = [method.key, f"{method.key}/corrected"] if method is FGCALIB else [method.key]
    started = time.process_time()
    try:
        estimate = method(sample)
    except CalibrationError as error:
        return [MethodResult(method=name, problem=str(error)) for name in names]
    seconds, problem = time.process_time() - started, None
    try:
        if not splits:
            raise MethodError("no view is left")
        refits = [(unseen, method(training)) for training, unseen in splits]
    except CalibrationError as error:
        refits, problem = [], f"with a fold held out, {error}"

    def row(name: str, corrects: bool) -> MethodResult:
        def used(fit: Estimate) -> Estimate:
            return fit if corrects else replace(fit, correct=None)

        errors = [
            error for unseen, refit in refits for error in held_out_errors(unseen, used(refit))
        ]
        return MethodResult(
            method=name,
            parent_from_camera=estimate.x,
            parent_from_target=None if sample.is_scene else estimate.z,
            seconds=seconds,
            in_sample=measure(sample, used(estimate)),
            held_out=pooled(dict(enumerate(errors))) if errors else None,
            problem=problem,
        )

    return [row(name, corrects=number > 0) for number, name in enumerate(names)]
