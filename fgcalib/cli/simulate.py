"""fgcalib simulate."""

from math import radians
from pathlib import Path
from typing import Any

import click

from fgcalib.cli.common import MOUNTS, PATH, progress_bars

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
    **fields: Any,
) -> None:
    """Write a simulated recording, with its truth in truth.json."""
    from fgcalib import simulation
    from fgcalib.simulation.files import write_simulation
    from fgcalib.simulation.scenario import REAL_ARM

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
    name = click.format_filename(path)
    click.echo(f"Wrote {name}. Calibrate it with: fgcalib calibrate {name} -o out")
