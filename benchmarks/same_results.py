"""Whether a change to the code changes results: on simulated rigs, and on the public recordings.

    python -m benchmarks.same_results FOLDER [PART_OF_A_NAME ...]

The first run saves each result in the folder. Later runs print how far they are from those.
"""

import sys
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

import fgcalib
from benchmarks import recordings
from benchmarks.parallel import map_runs
from benchmarks.truth import pose_error
from fgcalib.online.replay import prepared
from fgcalib.simulation.rigs import RIGS
from fgcalib.simulation.scenario import REAL_ARM

SCENARIOS = {
    "arm": {"robot": "ur5e", **REAL_ARM},
    "fixed camera": {"robot": "ur5e", "mount": "eye-to-hand", **REAL_ARM},
    "free": {},
    "three cameras": {"cameras": 3},
    "poses": {"sensor": "poses", "robot": "ur5e"},
    "trajectory": {"sensor": "trajectory"},
    "scara": {"robot": "scara"},
    "scene": {"sensor": "scene"},
    "slip": {"slip_translation": 0.01, "slip_rotation": 0.01},
}


def _scenario(fields):
    return fgcalib.simulate(fgcalib.Scenario(views=24, **fields)).recording


def _rig(name):
    return RIGS[name].simulate(np.random.default_rng(0)).recording


def _streamed(recording):
    online, views = prepared(recording)
    for view in views:
        online.add(**view)
    return online.result()


def cases():
    """By name: what makes the recording, and what calibrates it."""
    made = {name: partial(_scenario, fields) for name, fields in SCENARIOS.items()}
    made |= {name: partial(_rig, name) for name in RIGS if name != "pointer"}
    found = {f"simulated {name}": (make, fgcalib.calibrate) for name, make in made.items()}
    del made["trajectory"]
    found |= {f"simulated {name}, online": (make, _streamed) for name, make in made.items()}
    for name in recordings.NAMES:
        if (recordings.DATA / name).is_dir():
            found[f"public {name}"] = partial(recordings.detected, name), fgcalib.calibrate
    return found


def compared(name, folder):
    make, calibrate = cases()[name]
    recording, start = make(), time.process_time()
    try:
        result = calibrate(recording)
    except fgcalib.CalibrationError as error:
        return f"{name}: refused, {error.code}"
    seconds = time.process_time() - start
    path = folder / f"{name.replace('/', ' ')}.json"
    if not path.exists():
        replace(result, provenance={"seconds": seconds}).save(path)
        return f"{name}: saved"
    saved, gaps, ratios = fgcalib.load_result(path), [], []
    for old, new in zip(saved.cameras, result.cameras, strict=True):
        error = pose_error(
            old.parent_from_camera, old.covariance, new.parent_from_camera, old.held_axes
        )
        gaps.append((error.nees**0.5, 1e3 * error.metres))
        ratios += [
            (np.trace(new.covariance[part, part]) / np.trace(old.covariance[part, part])) ** 0.5
            for part in (slice(3), slice(3, 6))
        ]
    before, after = ({notice.code for notice in r.warnings} for r in (saved, result))
    changes = [f"+{code}" for code in after - before] + [f"-{code}" for code in before - after]
    if saved.validation and result.validation:
        errors = [r.validation.best.radians or r.validation.best.metres for r in (result, saved)]
        changes.insert(0, f"held out × {errors[0] / errors[1]:.2f}")
    return (
        f"{name}: {max(gaps)[0]:.3f} σ ({max(gaps)[1]:.2f} mm) away, σ × {min(ratios):.2f} to "
        f"{max(ratios):.2f}, time × {seconds / saved.provenance['seconds']:.2f} {' '.join(changes)}"
    )


if __name__ == "__main__":
    folder, parts = Path(sys.argv[1]), sys.argv[2:] or [""]
    folder.mkdir(parents=True, exist_ok=True)
    chosen = [(name, folder) for name in cases() if any(part in name for part in parts)]
    print("\n".join(map_runs(compared, chosen)))
