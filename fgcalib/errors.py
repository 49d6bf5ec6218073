"""What can go wrong: errors that end a run, and warnings that travel with its result."""

from dataclasses import dataclass


class CalibrationError(Exception):
    """Base of every error that fgcalib raises on purpose.

    `code` is stable, and has an entry in docs/troubleshooting.md.
    """

    exit_status = 2
    default_code = "bad-input"

    def __init__(self, message: str, *, code: str | None = None) -> None:
        super().__init__(message)
        self.code = code or self.default_code


class InputError(CalibrationError):
    """The input cannot be used. The message names the file, the place, the cause and the fix."""


class UndeterminedError(CalibrationError):
    """The input is well formed, but it does not determine a calibration."""

    exit_status = 3
    default_code = "undetermined"


NOTE_CODES = frozenset(
    {"format-inferred", "size-unchecked", "looks-up", "point-held", "orientation-only"}
)
"""Of the warnings that only say what was assumed."""


@dataclass(frozen=True)
class Notice:
    """A warning: a stable `code` for programs, and the evidence and the fix for people."""

    code: str
    message: str
