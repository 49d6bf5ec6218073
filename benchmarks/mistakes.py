"""Users' mistakes, made on purpose in simulated and real recordings."""

import json
import tempfile
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path

import numpy as np

import fgcalib
from benchmarks import recordings
from fgcalib.common.geometry import invert
from fgcalib.common.pose_formats import FORMATS
from fgcalib.data.recording import MOUNT_OF, OTHER_PARENT
from fgcalib.initialise.refusals import rescaled_spec
from fgcalib.simulation import Scenario, simulate

QUICK = fgcalib.Options(quick=True)
SIMULATED = ("eye-in-hand", "eye-to-hand")
REAL = ("kuka_2", "kuka_3", "ur3e_88_views", "kuka_static_camera")


@dataclass(frozen=True)
class Case:
    """A clean recording of one camera, and its result."""

    recording: fgcalib.Recording
    result: fgcalib.Result

    @property
    def poses(self):
        return np.array([view.reported_base_from_tool for view in self.result.views])


@cache
def clean_case(name):
    if name in SIMULATED:
        recording = simulate(Scenario(views=20, mount=name), seed=3).recording
    else:
        recording = recordings.detected(name)
    return Case(recording, fgcalib.calibrate(recording, QUICK))


@dataclass(frozen=True)
class Mistake:
    """What the user's files hold, what they declare, and the codes that name the cause."""

    codes: tuple[str, ...]
    written: tuple[str, ...] = ("matrix",)
    """The pose file's real format, and its units if they are not the format's."""
    declared: dict = field(default_factory=lambda: {"pose_format": "matrix"})
    poses: object = lambda poses: poses
    order: object = lambda count: np.arange(count)
    """The pose that each view gets."""
    keys: object = lambda case, folder: {}
    turned: bool = False


def _other_mount(case, folder):
    return {"mount": MOUNT_OF[OTHER_PARENT[case.recording.cameras[0].parent]]}


def _sized(factor):
    return lambda case, folder: {
        "target": rescaled_spec(case.recording.targets[0].board.spec, factor)
    }


def _intrinsics(*, zoom=1.0, says_size=True, distortion=True):
    def keys(case, folder):
        lens = case.result.camera.intrinsics
        lens = replace(
            lens, fx=lens.fx * zoom, fy=lens.fy * zoom, cx=lens.cx * zoom, cy=lens.cy * zoom
        )
        size = {"image_width": round(lens.width * zoom), "image_height": round(lens.height * zoom)}
        known = distortion and lens.model == "opencv5"
        document = {
            "camera_matrix": lens.camera_matrix.tolist(),
            "distortion_coefficients": lens.distortion if known else [0.0] * 5,
            **(size if says_size else {}),
        }
        (folder / "intrinsics.json").write_text(json.dumps(document))
        return {"intrinsics": folder / "intrinsics.json", "lens": None}

    return keys


def _with(**changes):
    def order(count):
        indices = np.arange(count)
        indices[[int(view[1:]) for view in changes]] = list(changes.values())
        return indices

    return order


def _slip_at(share):
    return lambda count: np.minimum(
        np.arange(count) + (np.arange(count) >= share * count), count - 1
    )


CONTRADICTED = ("format-contradicted",)
INFERRED = ("format-inferred", "format-ambiguous")
OUT_OF_STEP = ("out-of-step",)
MISTAKES = {
    "poses inverted": Mistake(("inverted-poses",), poses=invert),
    "poses inverted, format not declared": Mistake(
        ("direction-guessed",), declared={}, poses=invert
    ),
    "wrong mounting": Mistake(("wrong-mount",), keys=_other_mount),
    "wrong mounting, format not declared": Mistake(
        ("wrong-mount",), declared={}, keys=_other_mount
    ),
    "millimetres for metres": Mistake(CONTRADICTED, ("matrix", "mm")),
    "metres for millimetres": Mistake(CONTRADICTED, ("kuka", "m"), {"pose_format": "kuka"}),
    "degrees for radians": Mistake(CONTRADICTED, ("ur", "m", "deg"), {"pose_format": "ur"}),
    "radians for degrees": Mistake(CONTRADICTED, ("kuka", "mm", "rad"), {"pose_format": "kuka"}),
    "wrong Euler order": Mistake(CONTRADICTED, ("fanuc",), {"pose_format": "kuka"}),
    "rotation vector for Euler angles": Mistake(CONTRADICTED, ("ur",), {"pose_format": "xyz-rpy"}),
    "wxyz for xyzw": Mistake(CONTRADICTED, ("xyz-wxyz",), {"pose_format": "xyz-quat"}),
    "column-major matrices": Mistake(("pose-format",), ("matrix-colmajor",)),
    "column-major rotations": Mistake(
        CONTRADICTED, ("xyz-colmajor",), {"pose_format": "xyz-rowmajor"}
    ),
    "KUKA poses, format not declared": Mistake(INFERRED, ("kuka",), {}),
    "angles first, format not declared": Mistake(INFERRED, ("intrinsic-zyz-xyz", "mm", "deg"), {}),
    "square size a third too large": Mistake(("wrong-scale",), keys=_sized(4 / 3)),
    "square size in the wrong unit": Mistake(("wrong-scale",), keys=_sized(10.0)),
    "print scaled by 3%": Mistake(
        ("scale-corrected", "scale-doubtful", "wrong-scale"), keys=_sized(1.03)
    ),
    "half the boards detected turned": Mistake((), turned=True),
    "poses one behind": Mistake(OUT_OF_STEP, order=lambda count: np.roll(np.arange(count), 1)),
    "an image missing early": Mistake(OUT_OF_STEP, order=_slip_at(0.2)),
    "an image missing half-way": Mistake(OUT_OF_STEP, order=_slip_at(0.5)),
    "an image missing late": Mistake(OUT_OF_STEP, order=_slip_at(0.75)),
    "poses sorted as text": Mistake(
        OUT_OF_STEP, order=lambda count: np.argsort([str(n + 1) for n in range(count)])
    ),
    "two poses swapped": Mistake(("swapped-views",), order=_with(v4=9, v9=4)),
    "a stale pose": Mistake(("stale-pose",), order=_with(v7=6)),
    "intrinsics of another resolution": Mistake(
        ("intrinsics-rescaled",), keys=_intrinsics(zoom=1.5)
    ),
    "the same, size not stated": Mistake(
        ("intrinsics-mismatch",), keys=_intrinsics(zoom=1.5, says_size=False)
    ),
    "distortion left out": Mistake((), keys=_intrinsics(distortion=False)),
}


def _files(case, mistake, folder):
    """The keys that read the mistaken recording, written to `folder`."""
    recording, (name, *units) = case.recording, mistake.written
    poses = mistake.poses(case.poses)[mistake.order(len(case.poses))]
    np.savetxt(folder / "poses.txt", FORMATS[name].encode(poses, *units), "%.9f")
    turn, rows = recording.targets[0].board.symmetries()[-1].true_ids, []
    for index, view in enumerate(recording.views):
        ids = turn[view.point_ids] if mistake.turned and index % 2 else view.point_ids
        rows.append(np.column_stack([np.full(len(ids), index), ids, view.pixels]))
    np.savetxt(
        folder / "points.csv", np.vstack(rows), "%.8g", ",", header="view,point,u,v", comments=""
    )
    camera = recording.cameras[0]
    return {
        "poses": folder / "poses.txt",
        "observations": folder / "points.csv",
        "image_size": camera.image_size,
        "target": recording.targets[0].board.spec,
        "mount": MOUNT_OF[camera.parent],
        "lens": camera.lens,
        **mistake.declared,
        **mistake.keys(case, folder),
    }


def outcome(case, mistake):
    """ "right" or "refused" with the true cause named, or else what went wrong."""
    with tempfile.TemporaryDirectory() as scratch:
        try:
            keys = _files(case, mistake, Path(scratch))
            result = fgcalib.calibrate(fgcalib.read_recording(**keys), QUICK)
        except fgcalib.CalibrationError as error:
            return "refused" if error.code in mistake.codes else f"refused as {error.code}"
    [difference] = fgcalib.diff(case.result, result)
    if not difference.agrees:
        return f"wrong by {difference.translation * 1e3:.1f} mm"
    named = not mistake.codes or any(notice.code in mistake.codes for notice in result.warnings)
    return "right" if named else "right, cause not named"


def false_alarms(runs):
    """The clean simulated runs, their pose format undeclared, that were refused or warned of."""
    alarms = 0
    for seed in range(runs):
        scenario = Scenario(views=12 + seed % 20, mount=SIMULATED[seed % 2])
        recording = simulate(scenario, seed).recording
        written = (["matrix", "kuka", "xyz-quat", "ur", "abb"][seed % 5],)
        case = Case(recording, fgcalib.calibrate(recording, QUICK))
        with tempfile.TemporaryDirectory() as scratch:
            keys = _files(case, Mistake((), written, {}), Path(scratch))
            try:
                warnings = fgcalib.calibrate(fgcalib.read_recording(**keys), QUICK).warnings
                alarms += any(notice.code != "format-inferred" for notice in warnings)
            except fgcalib.CalibrationError:
                alarms += 1
    return alarms


def run():
    names = [*SIMULATED, *REAL]
    rows = [
        f"| {label} | " + " | ".join(outcome(clean_case(name), mistake) for name in names) + " |"
        for label, mistake in MISTAKES.items()
    ]
    return "\n".join(
        [
            "## Mistakes",
            "",
            "Each mistake is made in the files of two simulated and four real recordings. "
            '"right" means that the result agrees with the one from the correct files. '
            '"refused" means that the run stops. In both, the true cause is named unless the cell '
            "says otherwise. Turned boards and distortion left out need no message.",
            "",
            "| Mistake | " + " | ".join(names) + " |",
            "|---" * (len(names) + 1) + "|",
            *rows,
            "",
            f"False warnings or refusals in 100 simulated runs without a mistake: {false_alarms(100)}.",
        ]
    )


if __name__ == "__main__":
    print(run())
