"""fgcalib simulate."""

from dataclasses import replace
from math import radians
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from fgcalib.cli.common import MOUNTS, PATH, progress_bars
from fgcalib.errors import InputError

_SIZE = click.FloatRange(min=0)


@click.command(context_settings={"show_default": True})
@click.option("-o", "--output", required=True, type=PATH, metavar="DIR", help="For the recording.")
@click.option(
    "--sensor",
    type=click.Choice(["pixels", "images", "scene", "poses", "odometry", "trajectory"]),
    default="pixels",
    help="What the camera delivers. A scene is tracks of unknown points.",
)
@click.option(
    "--robot",
    type=click.Choice(["free", "planar", "puma560", "ur5e", "scara"]),
    default="free",
    help="The last three are arms, with link errors and joint noise.",
)
@click.option("--mount", type=MOUNTS, default="eye-in-hand")
@click.option(
    "--views", type=click.IntRange(1, 100_000), default=40, help="Or a trajectory's seconds."
)
@click.option("--cameras", type=click.IntRange(1, 8), default=1)
@click.option("--target", metavar="SPEC", help="By default a chessboard of 8x5 corners.")
@click.option("--pixel-noise", type=_SIZE, default=0.1, help="Of pixels that are not rendered.")
@click.option("--robot-noise-mm", type=_SIZE, help="By default 1, and 0 for an arm.")
@click.option("--robot-noise-deg", type=_SIZE, help="By default 0.1, and 0 for an arm.")
@click.option(
    "--real-arm", is_flag=True, help="Give the arm sag, gear error, backlash and warm-up."
)
@click.option(
    "--moving",
    type=click.Choice(["camera", "target"]),
    default="target",
    help="What creeps and slips.",
)
@click.option("--creep-mm", type=_SIZE, default=0.0, help="Over the whole recording.")
@click.option("--creep-deg", type=_SIZE, default=0.0)
@click.option("--slip-mm", type=_SIZE, default=0.0, help="All at once, half-way through.")
@click.option("--slip-deg", type=_SIZE, default=0.0)
@click.option(
    "--rig",
    metavar="NAME",
    help="Instead of the above: mobile-base, mobile-manipulator, laparoscope, stereo-laparoscope, "
    "endoscope, pointer, gantry, nine-points, 3d-camera, gimbal, waved-arm or driving-base. "
    "For the last two, --views is seconds.",
)
@click.option("--seed", type=click.IntRange(min=0), default=0)
def simulate(
    output: Path,
    robot_noise_mm: float | None,
    robot_noise_deg: float | None,
    real_arm: bool,
    creep_mm: float,
    creep_deg: float,
    slip_mm: float,
    slip_deg: float,
    seed: int,
    rig: str | None,
    **fields: Any,
) -> None:
    """Write a simulated recording, with its truth in truth.json."""
    from fgcalib import simulation
    from fgcalib.simulation.files import write_simulation
    from fgcalib.simulation.scenario import REAL_ARM

    if rig is not None:
        _simulate_rig(rig, fields["views"], seed, output)
        return
    scenario = simulation.Scenario(
        robot_translation_noise=robot_noise_mm and robot_noise_mm / 1e3,
        robot_rotation_noise=robot_noise_deg and radians(robot_noise_deg),
        creep_translation=creep_mm / 1e3,
        creep_rotation=radians(creep_deg),
        slip_translation=slip_mm / 1e3,
        slip_rotation=radians(slip_deg),
        **(REAL_ARM if real_arm else {}),
        **fields,
    )
    with progress_bars() as progress:
        path = write_simulation(simulation.simulate(scenario, seed), output, progress)
    _announce(path)


def _simulate_rig(name: str, views: int, seed: int, output: Path) -> None:
    import numpy as np

    from fgcalib.simulation.files import write_rig
    from fgcalib.simulation.rigs import RIGS

    context = click.get_current_context()
    given = {
        key
        for key in context.params
        if context.get_parameter_source(key) != ParameterSource.DEFAULT
    }
    if others := sorted(given - {"rig", "views", "seed", "output"}):
        raise InputError(
            f"--rig takes only --views and --seed. Drop --{others[0].replace('_', '-')}."
        )
    if name not in RIGS:
        raise InputError(f"There is no rig {name!r}. Choose one of: {', '.join(RIGS)}.")
    rig = replace(RIGS[name], views=views) if "views" in given else RIGS[name]
    _announce(write_rig(rig.simulate(np.random.default_rng(seed)), output))


def _announce(path: Path) -> None:
    name = click.format_filename(path)
    command = "calibrate" if path.suffix == ".yaml" else "pivot --poses"
    click.echo(f"Wrote {name}. Calibrate it with: fgcalib {command} {name} -o out")
