"""fgcalib pivot."""

from pathlib import Path
from typing import Any

import click

from fgcalib.cli.common import PATH, POSITIVE, convention_flags


@click.command()
@click.option("--poses", required=True, metavar="FILE_DIR_OR_GLOB", help="base_from_tool.")
@click.option("-o", "--output", required=True, type=PATH, metavar="DIR", help="For pivot.json.")
@convention_flags
@click.option(
    "--tolerance-mm",
    type=POSITIVE,
    help="Exit with status 3 unless the tip's 95% region is within this.",
)
def pivot(poses: str, output: Path, tolerance_mm: float | None, **convention: Any) -> None:
    """Find a tool's tip, from poses that turn about it.

    Rest the tip in a divot, and tilt the tool by 20° or more to all sides.
    """
    from fgcalib.common.statistics import REGION_95, worst_direction
    from fgcalib.pivoting import calibrate_pivot
    from fgcalib.write.folder import output_folder

    path = output / "pivot.json"
    with output_folder(output, None, path.name):
        result = calibrate_pivot(poses, **convention)
    result.save(path)
    click.echo(f"{result}\n\nWrote {click.format_filename(path)}")
    reach = 1e3 * REGION_95 * worst_direction(result.tip_covariance)[0]
    if tolerance_mm and reach > tolerance_mm:
        click.echo(f"The tip's 95% region reaches {reach:.3g} mm, beyond the tolerance.", err=True)
        raise click.exceptions.Exit(3)
