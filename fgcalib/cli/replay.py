"""fgcalib replay."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from fgcalib.cli.common import (
    PATH,
    online_output_flag,
    online_tolerance_flags,
    progress_bars,
    recording_flags,
    tolerances,
    trust_scale_flag,
    warn,
)
from fgcalib.errors import Notice

if TYPE_CHECKING:
    from fgcalib.online import Update

_HEADER = (
    f"{'view':>5} {'status':<9}{'x':>10}{'y':>10}{'z':>10}{'± mm':>9}{'± deg':>9}  "
    "(the camera's position in mm; the largest σ)"
)


@click.command()
@click.argument("recording", required=False, type=PATH)
@online_output_flag
@recording_flags
@click.option("--camera", metavar="NAME", help="Only this one, if the recording has several.")
@click.option("--json", "as_json", is_flag=True, help="Print the answers of `fgcalib stream`.")
@trust_scale_flag
@online_tolerance_flags
def replay(
    recording: Path | None,
    output: Path | None,
    camera: str | None,
    as_json: bool,
    trust_scale: bool,
    tolerance_mm: float | None,
    tolerance_deg: float | None,
    **keys: Any,
) -> None:
    """Watch a recording converge, view by view.

    The recording is given as to `fgcalib calibrate`, and runs through the online calibrator.
    """
    from fgcalib.data.frame_tree import named_frames
    from fgcalib.online.replay import prepared
    from fgcalib.read.recording import read_recording
    from fgcalib.write.folder import output_folder
    from fgcalib.write.output import write_result

    with output_folder(output, recording):
        read, notices = read_recording(recording, **keys), list[Notice]()
        with progress_bars() as progress:
            online, views = prepared(
                read,
                camera,
                progress,
                notices,
                trust_scale=bool(trust_scale),
                **tolerances(tolerance_mm, tolerance_deg),
            )
        _show(
            (online.add(**view) for view in views),
            as_json,
            any(view["time"] is not None for view in views),
        )
        result = online.result()
        said = {notice.code for notice in result.warnings}
        warnings = [*(notice for notice in notices if notice.code not in said), *result.warnings]
        result = replace(result, frame_names=named_frames(read), warnings=warnings)
    for notice in notices if as_json else ():
        warn(notice)
    if not as_json:
        click.echo(f"\n{result}")
    if output:
        write_result(result, output, recording)
    if result.within_tolerance is False:
        raise click.exceptions.Exit(3)


def _show(updates: Iterable[Update], as_json: bool, is_timed: bool) -> None:
    from fgcalib.write.json import JsonLines

    lines = JsonLines()
    if not as_json:
        click.echo(_HEADER)
    previous_codes, shown = set[str](), None
    for update in updates:
        if as_json:
            click.echo(lines.of(update))
            continue
        is_known = shown and update.cameras is shown.cameras and update.warnings == shown.warnings
        if is_timed and is_known:  # most lines are reports, or frames that are no keyframes
            continue
        click.echo(_row(shown := update))
        for notice in update.warnings:
            if notice.code not in previous_codes or update.status == "rejected":
                click.echo(f"{'':6}[{notice.code}] {notice.message}")
        previous_codes = {notice.code for notice in update.warnings}


def _row(update: Update) -> str:
    from math import degrees

    from fgcalib.common.statistics import worst_direction

    start = f"{max(update.views - 1, 0):>5} {update.status:<9}"
    if not update.cameras:
        return start.rstrip()
    pose, covariance = update.cameras[0].parent_from_camera, update.cameras[0].covariance
    position = "".join(f"{1e3 * value:10.2f}" for value in pose[:3, 3])
    position_sigma, rotation_sigma = (
        worst_direction(block)[0] for block in (covariance[3:, 3:], covariance[:3, :3])
    )
    reached = "  within tolerance" if update.within_tolerance else ""
    return f"{start}{position}{1e3 * position_sigma:9.3f}{degrees(rotation_sigma):9.4f}{reached}"
