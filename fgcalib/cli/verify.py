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


@click.command()
@click.argument("result", type=PATH)
@click.argument("recording", required=False, type=PATH)
@view_flags
@click.option("--camera", metavar="NAME", help="Whose views the flags give, if there are several.")
@click.option(
    "--touched", type=PATH, metavar="FILE", help="CSV with view,point,x,y,z in the base frame."
)
@click.option("--corrected", is_flag=True, help="Apply the result's correction to the robot poses.")
@tolerance_flags("the error at the target is within this")
@json_flag
def verify(
    result: Path,
    recording: Path | None,
    camera: str | None,
    touched: Path | None,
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
    from fgcalib.read.recording.follow_up import read_new_views
    from fgcalib.read.result import load_result
    from fgcalib.read.touched import read_touched
    from fgcalib.write.checks import verification_text
    from fgcalib.write.json import json_line

    loaded = load_result(result)
    with progress_bars() as progress:
        outcome = verification.verify(
            loaded,
            read_new_views(loaded, recording, keys, camera),
            touched=read_touched(touched) if touched else (),
            corrected=corrected,
            progress=progress,
            **tolerances(tolerance_mm, tolerance_deg),
        )
    click.echo(json_line(outcome) if as_json else verification_text(outcome))
    if not outcome.valid:
        raise click.exceptions.Exit(3)
