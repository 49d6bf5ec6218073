"""fgcalib verify."""

from pathlib import Path
from typing import Any

import click

from fgcalib.cli.common import (
    PATH,
    json_flag,
    progress_bars,
    tolerance_flags,
    tolerances,
    view_flags,
)
from fgcalib.errors import InputError


@click.command()
@click.argument("result", type=PATH)
@click.argument("recording", required=False, type=PATH)
@view_flags
@click.option("--camera", metavar="NAME", help="Whose views the flags give, if there are several.")
@click.option(
    "--touched", type=PATH, metavar="FILE", help="CSV with view,point,x,y,z in the base frame."
)
@click.option(
    "--tip", type=PATH, metavar="PIVOT.json", help="Then --touched has the poses of this tool."
)
@click.option("--corrected", is_flag=True, help="Apply the result's correction to the robot poses.")
@tolerance_flags("the error at the target is within this")
@json_flag
def verify(
    result: Path,
    recording: Path | None,
    camera: str | None,
    touched: Path | None,
    tip: Path | None,
    corrected: bool,
    tolerance_mm: float | None,
    tolerance_deg: float | None,
    as_json: bool,
    **keys: Any,
) -> None:
    """Check that a calibration still holds, on a few new views.

    Exit status 0 if it does, and 3 if not. Without a tolerance, the errors must be as small as
    the calibration's own uncertainty expects. The board and the mounting are the result's.
    """
    from fgcalib.apply import verification
    from fgcalib.common.pose_formats import PoseConvention
    from fgcalib.read.recording.follow_up import read_new_views
    from fgcalib.read.recording.stations import CONVENTION_KEYS
    from fgcalib.read.result import load_pivot, load_result
    from fgcalib.read.touched import read_touched
    from fgcalib.write.checks import verification_text
    from fgcalib.write.json import json_line

    if tip and not touched:
        raise InputError("--tip goes with --touched. Add that, or drop it.")
    loaded = load_result(result)
    convention = PoseConvention(*(keys[key] for key in CONVENTION_KEYS["robot"]))
    with progress_bars() as progress:
        outcome = verification.verify(
            loaded,
            read_new_views(loaded, recording, keys, camera),
            touched=read_touched(touched, load_pivot(tip) if tip else None, convention)
            if touched
            else (),
            corrected=corrected,
            progress=progress,
            **tolerances(tolerance_mm, tolerance_deg),
        )
    click.echo(json_line(outcome) if as_json else verification_text(outcome))
    if not outcome.valid:
        raise click.exceptions.Exit(3)
