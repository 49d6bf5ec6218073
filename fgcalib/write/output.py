"""The output folder of a calibration."""

from pathlib import Path

from fgcalib.data.recording import Recording
from fgcalib.data.result import Result
from fgcalib.write.recording import write_description

_REPORT, _ROBOT_MODEL = "report.html", "robot_calibrated.urdf"


def write_output(
    result: Result, recording: Recording, folder: Path, source: Path | None, *, report: bool
) -> list[Path]:
    """Write all files and return their paths. `source` is the recording's own file, if any."""
    written = [folder / "result.json"]
    result.save(written[0])
    if report:
        from fgcalib.write.report import write_report

        write_report(result, recording, folder / _REPORT)
        written.append(folder / _REPORT)
    elif (folder / _REPORT).is_file():  # it could be mistaken for this result's report
        (folder / _REPORT).replace(folder / f"earlier_{_REPORT}")
    for number, cloud in enumerate(result.landmarks):
        from fgcalib.write.ply import write_ply

        written.append(folder / f"landmarks{f'_{number + 1}' if number else ''}.ply")
        write_ply(cloud, written[-1])
    inputs = result.provenance["inputs"]
    if result.correction and (kinematics := result.correction.kinematics):
        from fgcalib.write.robot_model import write_robot_model

        model = Path(inputs["robot_model"]) if "robot_model" in inputs else None
        written.append(folder / _ROBOT_MODEL)
        write_robot_model(
            kinematics.corrected, written[-1], source=model, nominal=kinematics.nominal
        )
    description = folder / "recording.yaml"
    is_source = source is not None and source.resolve() in (description.resolve(), folder.resolve())
    if inputs and not is_source and write_description(inputs, description):
        written.append(description)
    return written
