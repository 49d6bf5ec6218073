"""fgcalib demo."""

import os
from itertools import count
from math import radians
from pathlib import Path

import click

from fgcalib.cli.calibrate import run_calibration
from fgcalib.cli.common import PATH, progress_bars

_VIEWS, _LIVE_VIEWS = 20, 14


@click.command()
@click.option("-o", "--output", type=PATH, default="fgcalib-demo", metavar="DIR", show_default=True)
@click.option("--live", is_flag=True, help="As `fgcalib live`, with a simulated robot.")
@click.option("--no-browser", is_flag=True, help="With --live: do not open the page.")
def demo(output: Path, live: bool, no_browser: bool) -> None:
    """Calibrate rendered images, and compare with the truth."""
    if live:
        _live_demo(output / "live", no_browser)
        return
    from fgcalib.common.files import check_writable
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
    check_writable(output)
    click.echo(f"Rendering {_VIEWS} images with robot noise of 0.3 mm and 0.03° per axis.\n")
    simulation = simulate(scenario)
    with progress_bars() as progress:
        path = write_simulation(simulation, output / "recording", progress)
    result = run_calibration(read_recording(path), Options(), output, path)
    click.echo("\n" + against_truth(result.camera, simulation.truth.parent_from_cameras[0]))


def _live_demo(output: Path, no_browser: bool) -> None:
    from fgcalib.cli.live_terminal import Terminal
    from fgcalib.data.options import Options
    from fgcalib.live.demo import TARGET, DemoRobot
    from fgcalib.live.inbox import Inbox
    from fgcalib.live.store import ViewStore
    from fgcalib.live.thresholds import CaptureLimits
    from fgcalib.read.journal import RigSettings
    from fgcalib.write.summary import against_truth

    folders = (output.with_name(f"{output.name}{number or ''}") for number in count())
    folder = next(folder for folder in folders if not os.path.lexists(folder))  # no resuming
    terminal = Terminal(
        ViewStore(RigSettings(target=TARGET), Options(), folder, {}), Inbox(), CaptureLimits()
    )
    robot = DemoRobot(terminal.session, _LIVE_VIEWS)
    terminal.session.ends_with_result = True
    terminal.remark = lambda result: "\n\n" + against_truth(result.camera, robot.truth)
    click.echo(
        f"A robot with 0.3 mm and 0.03° of noise follows the guidance for {_LIVE_VIEWS} views."
    )
    terminal.run([robot], no_browser=no_browser)
