"""What an output folder holds already, and how a new run is kept apart from that."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from fgcalib.common.files import check_writable
from fgcalib.errors import CalibrationError, InputError

JOURNAL, REPORT, RESULT = "journal.jsonl", "report.html", "result.json"


@contextmanager
def output_folder(folder: Path | None, source: Path | None, result: str = RESULT) -> Iterator[None]:
    """Around a run that will write there. If it is refused, an earlier report is set aside."""
    if folder is None:
        yield
        return
    check_writable(folder)
    is_its_own = source is not None and folder.resolve() in (
        source.resolve(),
        source.resolve().parent,
    )
    if result == RESULT and is_live_run(folder) and not is_its_own:
        raise InputError(
            f"{folder} holds the views of a live run, and this result would pass for theirs. "
            f"Choose another output folder. To calibrate from those views, give {folder} as the "
            "recording.",
            code="cannot-write",
        )
    try:
        yield
    except CalibrationError as error:
        with suppress(OSError):
            if (folder / result).is_file():
                error.add_note(f"{folder / result} is still that of an earlier run.")
            if result == RESULT:
                earlier = (folder / REPORT).replace(set_aside(folder / REPORT))
                error.add_note(f"The earlier report is now {earlier.name}.")
        raise


def is_live_run(folder: Path) -> bool:
    return (folder / JOURNAL).is_file() and (folder / "images").is_dir()


def set_aside(path: Path) -> Path:
    return path.with_name(f"earlier_{path.name}")
