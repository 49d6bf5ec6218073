"""fgcalib demo."""

from math import radians
from pathlib import Path

import click

from fgcalib.cli.calibrate import run_calibration
from fgcalib.cli.common import PATH, progress_bars

_VIEWS = 20


@click.command()
@click.option("-o", "--output", type=PATH, default="fgcalib-demo", metavar="DIR", show_default=True)
def demo(output: Path) -> None:
    """Calibrate rendered images, and compare with the truth."""
    from fgcalib.data.intrinsics import Intrinsics
    from fgcalib.data.options import Options
    from fgcalib.read.recording import read_recording
    from fgcalib.simulation import Scenario, simulate
    from fgcalib.simulation.files import write_simulation
    from fgcalib.write.summary import against_truth

    scenario = Scenario(
        views=_VIEWS,
        sensor="images",
        target="chessboard:9x6:30mm",
        intrinsics=Intrinsics("opencv5", 1280, 960, 1100, 1100, 645, 474, (-0.12, 0.05, 0, 0, 0)),
        robot_translation_noise=0.0003,
        robot_rotation_noise=radians(0.03),
    )
    click.echo(f"Rendering {_VIEWS} images with robot noise of 0.3 mm and 0.03° per axis.\n")
    simulation = simulate(scenario)
    with progress_bars() as progress:
        path = write_simulation(simulation, output / "recording", progress)
    result = run_calibration(read_recording(path), Options(), output, path)
    click.echo("\n" + against_truth(result.camera, simulation.truth.parent_from_cameras[0]))
