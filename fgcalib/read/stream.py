"""The lines that `fgcalib stream` reads."""

import codecs
import io
import json
from collections.abc import Iterator
from difflib import get_close_matches
from typing import Any

from fgcalib.errors import InputError
from fgcalib.read.formats.text import quoted

MAX_LINE = 16 * 2**20
"""Characters."""
VIEW_KEYS = (
    *("base_from_tool", "points", "pixels", "image", "camera_from_target", "covariance"),
    *("base_from_reference", "world_from_base", "pose_covariances"),
)
# A program written for an earlier release may have keys of its own by these names. They are read
# only where they look like ours.
_PLAIN_KEYS = {
    "links": dict,
    "positions": list,
    "depths": list,
    "depth_image": str,
    "link_joints": dict,
}
# Only a rig with several cameras or targets, or with a robot model, reads these.
RIG_KEYS = ("camera", "target", "joints")
REQUEST_KEYS = ("suggest", "candidates")
_EXAMPLE = 'Send one object a line, such as {"base_from_tool": 4x4, "image": "view.png"}.'


def bounded_lines(source: io.BufferedReader) -> Iterator[str | None]:
    """Each line as soon as it is complete, and None for one that is too long to hold."""
    start = source.peek(2)[:2]
    # Windows PowerShell writes UTF-16. Invalid UTF-8 is kept, since file names may have it.
    wide = {b"{\0": "utf-16-le", b"\0{": "utf-16-be"}.get(start)
    wide = "utf-16" if start in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) else wide
    text = io.TextIOWrapper(source, wide or "utf-8", "replace" if wide else "surrogateescape")
    try:
        while line := text.readline(MAX_LINE):
            if len(line) < MAX_LINE or line.endswith("\n"):
                yield line.lstrip("\ufeff\x1a")
                continue
            while line and not line.endswith("\n"):
                line = text.readline(MAX_LINE)
            yield None
    finally:
        if not source.closed:
            text.detach()


def parse_line(line: str | None) -> dict[str, Any]:
    """The keys of a view or of a request for poses. Others are the caller's own, and ignored."""
    if line is None:
        raise InputError(f"it is longer than {MAX_LINE:,} characters. {_EXAMPLE}")
    try:
        document = json.loads(line)
    except json.JSONDecodeError as error:
        cause = f"{error.msg.removesuffix(' at')} at column {error.pos + 1}"
        raise InputError(f"it is not JSON ({cause}). {_EXAMPLE}") from None
    except (ValueError, RecursionError):
        raise InputError(f"it nests too deeply or holds too long a number. {_EXAMPLE}") from None
    if not isinstance(document, dict):
        raise InputError(f"it is not a JSON object. {_EXAMPLE}")
    known = (*VIEW_KEYS, *REQUEST_KEYS)
    fields = {key: document[key] for key in known if document.get(key) is not None}
    for key in document:
        close = [] if key in known else get_close_matches(key.lower(), known, 1, 0.85)
        if close and close[0] not in fields:
            raise InputError(f"the key {quoted(key)} is unknown. Did you mean {close[0]}?")
    if fields.keys() & REQUEST_KEYS:
        if fields.keys() & VIEW_KEYS:
            raise InputError("it is both a view and a request for poses. Send a line for each.")
        count = fields.setdefault("suggest", 1)
        if not isinstance(count, int) or count < 1:
            raise InputError(f"suggest must be the number of poses wanted, not {quoted(count)}.")
    elif "base_from_tool" not in fields and all(
        document.get(k) is None for k in ("joints", "time")
    ):
        raise InputError(
            f"base_from_tool is missing. {_EXAMPLE} If the robot keeps moving, send its poses and "
            'its views apart, each with a "time".'
        )
    elif not isinstance(fields.get("image", ""), str):
        raise InputError("image must be the path of a file.")
    else:
        fields |= {key: document[key] for key in (*RIG_KEYS, "time") if key in document}
        fields |= {
            k: document[k] for k, kind in _PLAIN_KEYS.items() if isinstance(document.get(k), kind)
        }
        if fields.keys() & {"pixels", "image", "camera_from_target"}:
            fields.pop("positions", None)
    return fields
