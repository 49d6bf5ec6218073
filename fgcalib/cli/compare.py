"""fgcalib compare."""

from pathlib import Path
from typing import Any

import click

from fgcalib.cli.common import PATH, progress_bars, recording_flags


@click.command()
@click.argument("recording", required=False, type=PATH)
@click.option("-o", "--output", type=PATH, metavar="FILE", help="A .json or .csv of all figures.")
@click.option(
    "--method",
    "methods",
    multiple=True,
    metavar="NAME",
    help="Only this one: a row's name, or opencv, ali, li, peng, ulrich or fgcalib. Repeatable.",
)
@click.option("--camera", metavar="NAME", help="Of a rig of several.  [default: the first]")
@recording_flags
def compare(
    recording: Path | None,
    output: Path | None,
    methods: tuple[str, ...],
    camera: str | None,
    **keys: Any,
) -> None:
    """Run the published methods and fgcalib's side by side.

    It takes a recording as `calibrate` does. All methods get the same views, and are judged on
    the same held-out ones.

    \b
    fgcalib compare recording.yaml --method opencv --method fgcalib -o comparison.csv
    """
    from fgcalib import baselines
    from fgcalib.baselines.table import comparison_writer
    from fgcalib.common.files import check_writable
    from fgcalib.read.recording import read_recording

    if output:
        comparison_writer(output)
        check_writable(output.parent)
    with progress_bars() as progress:
        comparison = baselines.compare(
            read_recording(recording, **keys), methods, camera=camera, progress=progress
        )
    click.echo(comparison)
    if output:
        comparison.save(output)
        click.echo(f"\nWrote {click.format_filename(output)}")
