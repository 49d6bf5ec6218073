"""fgcalib diff."""

from pathlib import Path

import click

from fgcalib.cli.common import PATH, json_flag


@click.command()
@click.argument("first", type=PATH)
@click.argument("second", type=PATH)
@json_flag
def diff(first: Path, second: Path, as_json: bool) -> None:
    """Compare two results, in mm, in degrees and against their covariances."""
    from fgcalib.apply import differences
    from fgcalib.read.result import load_result
    from fgcalib.write.checks import difference_text
    from fgcalib.write.json import json_line

    for difference in differences.diff(load_result(first), load_result(second)):
        click.echo(json_line(difference) if as_json else difference_text(difference))
