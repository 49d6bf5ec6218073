"""fgcalib calibrate."""

from __future__ import annotations

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from fgcalib.cli.common import (
    PATH,
    progress_bars,
    recording_flags,
    tolerance_flags,
    tolerances,
    trust_scale_flag,
)
from fgcalib.cli.sections import SectionedCommand

if TYPE_CHECKING:
    from fgcalib.data.options import Options
    from fgcalib.data.recording import Recording
    from fgcalib.data.result import Result


_SECTIONS = {
    "The five that matter": "images poses target mount output",
    "How much to do": "quick tolerance-mm tolerance-deg no-error-map trust-robot trust-scale help",
    "The pose file, if its format is not found by itself": "pose-format length-unit angle-unit "
    "invert-poses columns",
    "The lens": "intrinsics intrinsics-mode lens focal-length pixel-pitch",
    "The robot": "robot-type axis-offset joints joint-columns robot-model base-frame tool-frame",
    "Points instead of images": "observations observation-columns image-size points point-sigma "
    "point-position tip",
    "Poses instead of images": "target-poses target-pose-format target-length-unit "
    "target-angle-unit invert-target-poses target-columns unknown-scale odometry "
    "orientation-only",
    "A robot that keeps moving": "video times pairing clock-offset",
    "A 3D camera": "depth depth-unit",
    "A tracked target": "reference-poses reference-pose-format reference-length-unit "
    "reference-angle-unit invert-reference-poses reference-columns",
    "A mobile robot": "robot-odometry base-poses base-height base-pose-format base-length-unit "
    "base-angle-unit invert-base-poses base-columns",
    "Without a target": "masks work-folder colmap-model",
}


@click.command(cls=SectionedCommand, sections=_SECTIONS, rest="A ROS bag")
@click.argument("recording", required=False, type=PATH)
@click.option("-o", "--output", required=True, type=PATH, metavar="DIR", help="For the result.")
@recording_flags
@click.option("--quick", is_flag=True, help="Result only: no validation and no report.")
@click.option("--no-error-map", is_flag=True, help="Do not learn the robot's systematic error.")
@click.option("--trust-robot", is_flag=True, help="Hold the robot poses as reported.")
@trust_scale_flag
@tolerance_flags("the camera position's 95% region lies within this")
def calibrate(
    recording: Path | None,
    output: Path,
    quick: bool,
    no_error_map: bool,
    trust_robot: bool,
    trust_scale: bool,
    tolerance_mm: float | None,
    tolerance_deg: float | None,
    **keys: Any,
) -> None:
    """Calibrate from images and robot poses.

    RECORDING is a recording.yaml or a stream's journal. Flags alone suffice for one camera,
    and override the file.

    \b
    fgcalib calibrate --images photos --poses poses.txt --target chessboard:9x6:25mm -o out
    """
    from fgcalib.data.options import Options
    from fgcalib.read.recording import read_recording
    from fgcalib.write.folder import output_folder

    options = Options(
        quick=quick,
        error_map=not no_error_map,
        trust_robot=trust_robot,
        trust_scale=bool(trust_scale),
        **tolerances(tolerance_mm, tolerance_deg),
    )
    with output_folder(output, recording):
        result = run_calibration(read_recording(recording, **keys), options, output, recording)
    if result.within_tolerance is False:
        raise click.exceptions.Exit(3)


def run_calibration(
    recording: Recording, options: Options, output: Path, source: Path | None
) -> Result:
    """Calibrate, write the output folder and print the summary."""
    from fgcalib.estimate.prepare import detect_targets

    with progress_bars() as progress:

        def load_meanwhile(label: str, done: int, total: int) -> None:
            progress(label, done, total)
            for later in ("fgcalib.pipeline", "fgcalib.write.output"):  # while the workers detect
                import_module(later)
            if not (options.quick or done):
                import_module("fgcalib.write.report.page").compiled_template()

        recording = detect_targets(recording, load_meanwhile)
        from fgcalib.pipeline import calibrate
        from fgcalib.write.output import write_output

        result = calibrate(recording, options, load_meanwhile)
        written = write_output(result, recording, output, source, report=not options.quick)
    click.echo(f"{result}\n\nWrote {', '.join(map(click.format_filename, written))}")
    return result
