"""The output folder of a calibration."""

from contextlib import suppress
from pathlib import Path

from fgcalib.data.recording import Recording
from fgcalib.data.result import Result
from fgcalib.errors import InputError
from fgcalib.write.folder import REPORT, is_live_run, set_aside
from fgcalib.write.recording import is_written_by_fgcalib, write_description

_ROBOT_MODEL, _DESCRIPTION = "robot_calibrated.urdf", "recording.yaml"


def write_result(result: Result, folder: Path, source: Path | None) -> Path:
    """Write result.json, after renaming an earlier run's files that could be taken for its own.

    So a folder never mixes two runs, wherever the writing is interrupted.
    """
    inputs = result.provenance.get("inputs", {})
    models = [section.get("robot_model") for section in (inputs, *inputs.get("links", ()))]
    used = {Path(path).resolve() for path in (source, *models) if path}
    earlier = [folder / REPORT, folder / _ROBOT_MODEL, *folder.glob("landmarks*.ply")]
    earlier += folder.glob(_ROBOT_MODEL.replace(".", "_[0-9]*."))
    is_output = (folder / "result.json").exists() and folder.resolve() not in used
    if is_output and not is_live_run(folder) and is_written_by_fgcalib(folder / _DESCRIPTION):
        earlier.append(folder / _DESCRIPTION)
    for path in (path for path in earlier if path.is_file() and path.resolve() not in used):
        try:
            path.replace(set_aside(path))
        except OSError as error:
            message = f"{path}: cannot be renamed ({error.strerror}). Choose another output folder."
            raise InputError(message, code="cannot-write") from error
    result.save(folder / "result.json")
    return folder / "result.json"


def write_output(
    result: Result, recording: Recording, folder: Path, source: Path | None, *, report: bool
) -> list[Path]:
    """Write all files and return their paths. `source` is the recording's own file, if any."""
    written = [write_result(result, folder, source)]
    if report:
        from fgcalib.write.report import write_report

        write_report(result, recording, folder / REPORT)
        written.append(folder / REPORT)
    for number, cloud in enumerate(result.landmarks):
        from fgcalib.write.ply import write_ply

        written.append(folder / f"landmarks{f'_{number + 1}' if number else ''}.ply")
        write_ply(cloud, written[-1])
    inputs = result.provenance["inputs"]
    sections = {"tool": inputs} | {link["child"]: link for link in inputs.get("links", ())}
    for number, (child, link) in enumerate(result.moving_links.items()):
        if kinematics := link.kinematics:
            from fgcalib.write.robot_model import write_robot_model

            model, path = sections.get(child, {}).get("robot_model"), folder / _ROBOT_MODEL
            written.append(path.with_stem(f"{path.stem}_{number + 1}") if number else path)
            write_robot_model(
                kinematics.corrected,
                written[-1],
                source=model and Path(model),
                nominal=kinematics.nominal,
            )
    description = folder / _DESCRIPTION
    is_source = source is not None and source.resolve() in (description.resolve(), folder.resolve())
    if inputs and not (is_source or is_live_run(folder)) and write_description(inputs, description):
        written.append(description)
    for path in written[1:]:  # they are replaced now
        with suppress(OSError):
            set_aside(path).unlink()
    return written
