"""Writes a release's folder with the fgcalib that is installed: its snapshot and its files."""

import json
import re
import shutil
import sys
import tempfile
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import numpy as np
import yaml

import fgcalib
from released import interfaces, python_api
from released.interfaces import invoke

BOARD = "chessboard:4x3:150mm"
QUICK = fgcalib.Options(quick=True)


def snapshot(scratch):
    statuses, fields = interfaces.behaviour(scratch)
    codes, (strings, raised) = interfaces.documented_codes(), interfaces.codes_in_source()
    assert raised <= set(codes) <= strings, "The manual and the source list different codes."
    manual = "".join(file.read_text("utf-8") for file in (interfaces.ROOT / "docs").glob("*.md"))
    words = set(re.findall(r"[a-z][a-z0-9-]*", manual + invoke("export", "--help").stdout))
    words |= set(interfaces.pose_formats())
    paths = python_api.public_paths()
    return {
        "all": {name: list(import_module(name).__all__) for name in python_api.PACKAGES},
        "also importable as": {path: others for path, others in paths.items() if others},
        "python": {path: python_api.describe(path) for path in paths},
        "commands": interfaces.commands(),
        "codes": codes,
        "exit statuses": statuses,
        "export formats": interfaces.export_formats(
            fgcalib.load_result(scratch / "out"), sorted(words)
        ),
        "recording keys": interfaces.recording_keys(),
        "output fields": fields,
    }


def _run(*arguments):
    outcome = invoke(*arguments)
    assert outcome.exit_code == 0, outcome.output


def _simulated(**fields):
    return fgcalib.simulate(fgcalib.Scenario(**{"target": BOARD, "views": 6} | fields), 1)


def write_recordings(folder):
    """Each with the recording.yaml and the result.json that `calibrate` wrote into its out/."""
    for name, flags in {
        "two_cameras": ["--cameras", 2, "--target", BOARD],
        "scara_poses": ["--robot", "scara", "--sensor", "poses"],
    }.items():
        _run("simulate", "-o", folder / name, "--views", 6, "--seed", 1, *flags)

    cell = folder / "two_cameras"
    truth = json.loads((cell / "truth.json").read_text())
    position = (np.array(truth["parent_from_target"]) @ [*truth["points"][5], 1])[:3]
    keys = yaml.safe_load((cell / "recording.yaml").read_text())
    keys["surveyed_points"] = [{"point": 5, "position": position.tolist(), "sigma": "2mm"}]
    keys["cameras"][0]["camera_prior"] = {
        "pose": truth["parent_from_cameras"][0],
        "covariance": (1e-4 * np.eye(6)).tolist(),
    }
    (cell / "recording.yaml").write_text(yaml.safe_dump(keys))
    _run("calibrate", cell, "-o", cell / "out", "--quick")

    cell = folder / "scara_poses"
    _run(
        *("calibrate", "--poses", cell / "poses.csv", "--target-poses", cell / "target_poses.csv"),
        *("--robot-type", "scara", "--axis-offset", "85mm", "-o", cell / "out", "--quick"),
    )
    for cell in (folder / "two_cameras", folder / "scara_poses"):
        for name in ("truth.json", "recording.yaml", "joints.csv", "robot.yaml"):
            (cell / name).unlink(missing_ok=True)
        # The only edit to a written file: a result names its inputs by absolute paths.
        result = cell / "out" / "result.json"
        result.write_text(result.read_text("utf-8").replace(str(cell), "/cell"), "utf-8")


def write_results(folder):
    simulation = _simulated(sensor="scene", target=None, views=6)
    views = [
        replace(v, point_ids=v.point_ids[v.point_ids < 12], pixels=v.pixels[v.point_ids < 12])
        for v in simulation.recording.views
    ]
    length = float(np.linalg.norm(simulation.truth.points[1] - simulation.truth.points[2]))
    bars = [fgcalib.ScaleBar(1, 2, length, 0.001)]
    target = replace(simulation.recording.targets[0], scale_bars=bars)
    scene = replace(simulation.recording, views=views, targets=[target])
    fgcalib.calibrate(scene, QUICK).save(folder / "scene" / "result.json")

    recording = _simulated(sensor="odometry").recording
    fgcalib.calibrate(recording, QUICK).save(folder / "odometry" / "result.json")


def write_journals(folder):
    lines = interfaces.stream_lines(_simulated(views=10).recording)
    first = fgcalib.OnlineCalibrator(BOARD, image_size=(1280, 1024), lens="division")
    for line in lines[:6]:
        first.add(**line)
    journal = folder / "prior.journal"
    with fgcalib.OnlineCalibrator(BOARD, prior=first.result(), journal=journal) as online:
        for line in [*lines[6:], lines[7]]:
            online.add(**line)

    recording = _simulated(sensor="poses", mount="eye-to-hand", views=24).recording
    bump = np.eye(4)
    bump[0, 3] = 0.08
    with fgcalib.OnlineCalibrator(mount="eye-to-hand", journal=folder / "bump.journal") as online:
        for view in recording.views:
            online.add(
                recording.stations[view.station].base_from_tool,
                camera_from_target=(bump if view.station >= 14 else np.eye(4))
                @ view.camera_from_target,
            )


def record(folder):
    folder.mkdir(parents=True)
    scratch = Path(tempfile.mkdtemp())
    text = yaml.safe_dump(snapshot(scratch), sort_keys=False, default_flow_style=None, width=100)
    shutil.rmtree(scratch)
    header = f"# What fgcalib {fgcalib.__version__} promised. Written by record.py: do not edit.\n"
    (folder / "snapshot.yaml").write_text(header + text)
    write_recordings(folder)
    write_results(folder)
    write_journals(folder)


if __name__ == "__main__":
    record(Path(sys.argv[1]).absolute())
