"""From a recording.yaml, or the same keys as arguments, to a `Recording`."""

from fgcalib.read.recording.reader import read_recording

__all__ = ["read_recording"]
