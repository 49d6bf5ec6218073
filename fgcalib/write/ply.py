"""Landmarks as a PLY point cloud."""

import os

from fgcalib.common.files import write_atomically
from fgcalib.data.result import Landmarks


def write_ply(landmarks: Landmarks, path: str | os.PathLike[str]) -> None:
    """Write the points in metres, each with its id, as ASCII PLY."""
    frame = landmarks.frame.encode("unicode_escape").decode()  # the header is one line of ASCII
    lines = [
        "ply",
        "format ascii 1.0",
        f"comment metres, in the frame {frame}",
        f"element vertex {len(landmarks.ids)}",
        *(f"property double {axis}" for axis in "xyz"),
        "property double id",  # exact for every id, and COLMAP imports no integers
        "end_header",
        *(
            f"{x!r} {y!r} {z!r} {point_id}"
            for (x, y, z), point_id in zip(landmarks.points.tolist(), landmarks.ids, strict=True)
        ),
    ]
    write_atomically(path, "\n".join(lines) + "\n")
