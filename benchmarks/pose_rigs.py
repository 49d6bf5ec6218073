"""Random rigs whose poses come in files with nothing declared, and what fgcalib makes of them."""

import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

import fgcalib
from benchmarks.parallel import map_runs
from benchmarks.truth import nees
from fgcalib.common.geometry import exp_pose, invert, make_pose, rotation_matrix
from fgcalib.common.pose_formats import FORMATS

KINDS = ("arm", "wrist", "pan-tilt", "pivot", "planar", "drive")
FILE_FORMATS = ("matrix", "xyz-quat", "xyz-wxyz", "xyz-rotvec", "xyz-rpy", "xyz-intrinsic-zyx")
VERDICTS = ("right", "asked", "refused", "wrong")
RUNS = 1000
CONFIDENT_NEES = 40.0
"""Chance gives more about once in two million runs."""


class PoseRig(NamedTuple):
    kind: str
    robot: np.ndarray
    seen: np.ndarray
    truth: np.ndarray
    """parent_from_camera."""
    keys: dict
    """What a user would declare: the mounting and the kind of robot."""
    conventions: tuple
    """Of the robot's file and of the sensor's: format, length unit and angle unit."""


def _between(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _looking_at_origin(directions, distances, rolls):
    """target_from_camera."""
    forward = -directions / np.linalg.norm(directions, axis=1, keepdims=True)
    right = np.cross([0.0, 1.0, 0.0], forward)
    right /= np.linalg.norm(right, axis=1, keepdims=True)
    axes = np.stack([right, np.cross(forward, right), forward], axis=2)
    return make_pose(
        axes @ rotation_matrix(np.outer(rolls, [0, 0, 1])), -forward * distances[:, None]
    )


def _tool_poses(kind, rng, size, count, on_tool):
    """In a frame near the work, for a robot that tilts."""
    turns = rng.uniform(-0.5, 0.5, (count, 3))
    if kind == "arm":
        cameras = _looking_at_origin(
            np.column_stack([turns[:, :2], np.ones(count)]),
            size * rng.uniform(0.7, 1.3, count),
            2.0 * turns[:, 2],
        )
        wobble = exp_pose(rng.normal(0, [0.08] * 3 + [0.05 * size] * 3, (count, 6)))
        return cameras @ wobble @ invert(on_tool)
    if kind == "pan-tilt":
        return make_pose(Rotation.from_euler("ZY", turns[:, :2]).as_matrix(), np.zeros(3))
    turned = make_pose(rotation_matrix(turns), np.zeros(3))
    if kind == "wrist":  # the flange lies beyond the wrist's centre
        return turned @ make_pose(np.eye(3), [0.0, 0.0, 0.2 * size])
    # An endoscope turns about its trocar, and slides along its shaft.
    return turned @ make_pose(np.eye(3), np.outer(rng.uniform(-0.6, -0.5, count), [0, 0, size]))


def _flat_poses(kind, rng, size, count):
    if kind == "planar":
        headings, places = rng.uniform(-0.7, 0.7, count), rng.uniform(-0.3, 0.3, (count, 2)) * size
    else:
        headings = np.cumsum(rng.normal(0.0, 0.4, count))
        steps = np.column_stack([np.cos(headings), np.sin(headings)])
        places = np.cumsum(steps * rng.uniform(0.3, 1.7, (count, 1)), axis=0) * size / count
    return make_pose(
        rotation_matrix(np.outer(headings, [0, 0, 1])), np.pad(places, ((0, 0), (0, 1)))
    )


def pose_rig(seed):
    """The noise differs by direction, in the camera's frame, and is not what the model assumes."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    size = _between(rng, *((20.0, 5000.0) if kind == "drive" else (0.05, 8.0)))
    count = int(rng.integers(25, 60) if kind == "drive" else rng.integers(10, 40))
    reach = rng.uniform(0.3, 2.0) if kind == "drive" else min(size * rng.uniform(0.1, 0.4), 1.0)
    on_tool = make_pose(Rotation.random(rng=rng).as_matrix(), reach * rng.normal(0, 0.6, 3))
    keys = {"robot_type": "planar"} if kind in ("planar", "drive") else {}
    tools = (
        _flat_poses(kind, rng, size, count)
        if keys
        else _tool_poses(kind, rng, size, count, on_tool)
    )
    ahead = make_pose(Rotation.random(rng=rng).as_matrix(), [0.0, 0.0, size])
    standing = np.eye(4) if kind == "arm" else tools[0] @ on_tool @ ahead

    origin = rng.normal(0.0, 1.0, 3) * rng.choice([min(size, 1.0), 300.0, 3e6], p=[0.6, 0.2, 0.2])
    base = make_pose(rotation_matrix([0.0, 0.0, rng.uniform(-3, 3)]), origin)
    tools, standing = base @ tools, base @ standing
    seen, truth = invert(tools @ on_tool) @ standing, on_tool
    if kind in ("arm", "pivot") and np.linalg.norm(origin) < 1e4 and rng.random() < 0.4:
        seen, truth, keys = invert(seen), standing, {"mount": "eye-to-hand"}

    level, length = _between(rng, 1e-4, 5e-3), size / count if kind == "drive" else size
    noise = rng.normal(0.0, level, (count, 6)) * [1, 1, 0.5, 0.3 * length, 0.3 * length, length]
    if kind == "drive":
        steps = seen[1:] @ invert(seen[:-1]) @ exp_pose(noise[1:])
        seen = [np.eye(4)]
        for step in steps:
            seen.append(step @ seen[-1])
        seen, keys = np.array(seen), keys | {"odometry": True}
    else:
        seen = make_pose(
            rotation_matrix(noise[:, :3]) @ seen[:, :3, :3], seen[:, :3, 3] + noise[:, 3:]
        )
    robot_level = rng.choice([0.0, 0.2, 1.0]) * level
    tools = tools @ exp_pose(
        rng.normal(0.0, robot_level, (count, 6)) * np.repeat([0.3, 0.3 * length], 3)
    )
    conventions = tuple(
        (
            str(rng.choice(FILE_FORMATS)),
            str(rng.choice(["m", "mm"])),
            str(rng.choice(["rad", "deg"])),
        )
        for _ in range(2)
    )
    return PoseRig(kind, tools, seen, truth, keys, conventions)


def write_files(rig, folder):
    """The keys of `read_recording` for the rig's two files, which have no titles."""
    keys = {}
    for key, poses, (name, length, angle) in zip(
        ("poses", "target_poses"), (rig.robot, rig.seen), rig.conventions, strict=True
    ):
        keys[key] = str(folder / f"{key}.txt")
        np.savetxt(keys[key], FORMATS[name].encode(poses, length, angle), "%.9f")
    return keys | rig.keys


def true_flags(rig):
    """What the user, who knows the files, gives for each flag."""
    flags = {}
    for prefix, (name, length, angle) in zip(("", "target-"), rig.conventions, strict=True):
        flags |= {
            f"{prefix}pose-format": name,
            f"{prefix}length-unit": length,
            f"{prefix}angle-unit": angle,
        }
    return flags


class Outcome(NamedTuple):
    kind: str
    verdict: str
    """right, asked (and then right), refused or wrong."""
    detail: str
    nees: float = np.nan


def outcome(seed):
    """A refusal is answered once, with the true value of each flag that it names."""
    rig = pose_rig(seed)
    with tempfile.TemporaryDirectory() as folder:
        keys, verdict, detail = write_files(rig, Path(folder)), "right", ""
        while True:
            try:
                result = fgcalib.calibrate(
                    fgcalib.read_recording(**keys), fgcalib.Options(quick=True)
                )
                break
            except fgcalib.CalibrationError as error:
                named = set(re.findall(r"--([a-z-]+)", str(error)))
                answers = {k.replace("-", "_"): v for k, v in true_flags(rig).items() if k in named}
                if verdict == "asked" or not answers:
                    return Outcome(rig.kind, "refused", f"{error.code}: {error}")
                keys, verdict, detail = keys | answers, "asked", error.code
    camera = result.camera
    value = nees(camera.parent_from_camera, camera.covariance, rig.truth, camera.unestimated_axis)
    return Outcome(rig.kind, verdict if value < CONFIDENT_NEES else "wrong", detail, value)


def _undeclared_ratio(seed, conventions):
    """The time of a whole `--quick` process on 30 poses, over that with everything declared."""
    rig = pose_rig(seed)._replace(conventions=conventions)
    rig = rig._replace(robot=rig.robot[:30], seen=rig.seen[:30])
    with tempfile.TemporaryDirectory() as folder:
        keys = write_files(rig, Path(folder))
        given = {key.replace("_", "-"): value for key, value in keys.items()}
        command = [sys.executable, "-m", "fgcalib", "calibrate", "--quick", "-o", folder]

        def seconds(flags):
            start = time.perf_counter()
            arguments = [f"--{name}={value}" for name, value in flags.items()]
            subprocess.run([*command, *arguments], check=True, capture_output=True)
            return time.perf_counter() - start

        times = [(seconds(given), seconds(given | true_flags(rig))) for _ in range(5)]
    return np.divide(*np.median(times, axis=0))


def run():
    outcomes = map_runs(outcome, [(seed,) for seed in range(10_000, 10_000 + RUNS)])
    rows = []
    for kind in KINDS:
        runs = [each for each in outcomes if each.kind == kind]
        values = np.array([each.nees for each in runs if each.verdict != "refused"])
        counts = [sum(each.verdict == verdict for each in runs) for verdict in VERDICTS]
        figures = f"{np.median(values):.1f} | {values.max():.0f} | {np.mean(values < 12.59):.0%}"
        rows.append(f"| {kind} | {' | '.join(map(str, counts))} | {figures} |")
    arm = next(seed for seed in range(0, 600, len(KINDS)) if len(pose_rig(seed).robot) >= 30)
    ratios = [_undeclared_ratio(arm, ((name, "m", "rad"),) * 2) for name in ("xyz-quat", "xyz-rpy")]
    table = "\n".join(rows)
    return f"""## Pose files with nothing declared

{RUNS:,} random rigs whose two pose files have no titles, and a random format and units each. Sizes run
from 5 cm to 8 m, and drives from 20 m to 5 km. Two origins in five are hundreds of metres or
thousands of kilometres away. The sensor's noise is 0.006° to 0.3°, and largest along its line of
sight. "Asked" is a refusal that names flags; given their true values, the result is right. "Wrong"
is a NEES over {CONFIDENT_NEES:.0f}. Most questions are about the order of angles, which a robot with one or two
axes does not show. The runs are `--quick`.

| Rig | Right | Asked | Refused | Wrong | Median NEES | Worst | Inside 95% |
|---|---|---|---|---|---|---|---|
{table}

The median is below 5.3 because these robots have no systematic error, and the covariance
[allows for one](uncertainty.md#the-model) that the sensor's noise could hide.

On two files of 30 poses, a whole run with nothing declared takes {ratios[0]:.2f} times as long as a declared
one with quaternions, and {ratios[1]:.2f} times with three angles.
"""
