"""What column titles and keys say about a pose. Nested keys count as dotted titles."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from fgcalib.common.pose_formats import SYSTEMATIC_FORMATS
from fgcalib.common.units import METRES, RADIANS
from fgcalib.errors import InputError
from fgcalib.read.formats.numbers import SECONDS, split_title
from fgcalib.read.formats.text import quoted
from fgcalib.read.poses.rows import Stated

WAY_OUT = "--columns (or --target-columns)"
_GROUPS = {
    "": r"position|pos|translation|trans|transl|tvec|t|p|xyz|location|origin",
    "q": r"quaternion|quat|q",
    "xyzw": r"xyzw",
    "wxyz": r"wxyz",
    "v": r"rotvec|rvec|rodrigues|vector|vec",
    "rpy": r"rpy",
    "r": r"orientation|ori|rotation|rot|r|euler|angles?|theta|phi",
    "m": r"m|matrix|mat",
    "cov": r"cov|covariance",
    "tcp": r"tcp",
}
_OTHER_QUANTITY = re.compile(
    r"joints?|vel|velocity|speed|twist|force|torque|wrench|acc|accel|acceleration|std|sigma|error"
)
_OTHER_UNIT = re.compile(r"/ ?s| s\W*-|^(n|nm|n m|kn)$")  # rates, forces and torques
_AXIS = re.compile(r"(t|p|pos|trans|q|quat|r|rot|phi|theta)?([xyzw])")
_TIME = re.compile(r"(header|ros|unix)?(t|time|stamp|timestamp|ts|secs?|seconds|times|timestamps)")


def _angle_formats(pattern: str) -> tuple[str, ...]:
    return tuple(name for name in SYSTEMATIC_FORMATS if re.fullmatch(f"xyz-({pattern})", name))


def _indexed(group: str, first: int, count: int) -> str:
    return " ".join(f"{group}{index}" for index in range(first, first + count))


def _grid(group: str, first: int, rows: int, columns: int) -> str:
    return " ".join(f"{group}{first + r}{first + c}" for r in range(rows) for c in range(columns))


_QUATERNIONS = ("xyz-quat", "xyz-wxyz")
_EULER = _angle_formats("rpy|..trinsic-...")
_THREE_AXES = _angle_formats(r"rpy|..trinsic-(?P<first>.).(?!(?P=first)).")
# The keys that follow x y z; the formats that they allow; whether they name their axes.
_ROTATIONS: tuple[tuple[str, tuple[str, ...], bool], ...] = (
    *((keys, ("xyz-quat",), False) for keys in ("qx qy qz qw", "rx ry rz rw", "qx qy qz w")),
    *((f"{scalar} qx qy qz", ("xyz-wxyz",), False) for scalar in ("q0", "qs", "qr", "q4", "s")),
    (_indexed("xyzw", 0, 4), ("xyz-quat",), False),
    (_indexed("wxyz", 0, 4), ("xyz-wxyz",), False),
    *((_grid(g, first, 3, 3), ("xyz-rowmajor",), False) for g in "rm" for first in (0, 1)),
    *((_indexed(g, n, 9), ("xyz-rowmajor", "xyz-colmajor"), False) for g in "rm" for n in (0, 1)),
    *((_indexed(g, first, 4), _QUATERNIONS, False) for g in "qr" for first in (0, 1)),
    *((keys, ("xyz-rotvec",), False) for keys in ("vx vy vz", "v0 v1 v2", "v1 v2 v3")),
    *((keys, _THREE_AXES, True) for keys in ("roll pitch yaw", "rpy0 rpy1 rpy2")),
    ("ex ey ez", _THREE_AXES, True),
    ("w p r", ("xyz-rpy",), True),
    ("o a t", ("xyz-intrinsic-zyz",), False),
    ("a b c", _EULER, False),
    *((keys, ("xyz-rotvec", *_EULER), False) for keys in ("rx ry rz", "r0 r1 r2", "r1 r2 r3")),
)
_LAYOUTS = (
    *(
        (f"{position} {keys}".split(), formats, by_axis)
        for keys, formats, by_axis in _ROTATIONS
        for position in ("x y z", "0 1 2", "1 2 3")
    ),
    # actual_TCP_pose_0 and so on, as Universal Robots' RTDE recorder writes.
    (_indexed("tcp", 0, 6).split(), ("xyz-rotvec", *_EULER), False),
    *((_grid(g, n, 3, 4).split(), ("matrix",), False) for g in ("m", "", "r") for n in (0, 1)),
)
_POSE_KEYS = frozenset(key for keys, _, _ in _LAYOUTS for key in keys)


@dataclass(frozen=True)
class NamedColumns:
    pose: list[int]
    """In the order of the formats in `stated`."""
    stated: Stated
    covariance: list[int]


def meaning(title: str) -> tuple[str, str | None]:
    """A short key such as ``x``, ``qw`` or ``r12``, and the title's unit."""
    words, unit = split_title(title)
    # A list's unit comes before the index, as in position_mm.0.
    if len(parts := title.rsplit(".", 1)) == 2 and not unit:
        outer, unit = split_title(parts[0])
        words = outer + split_title(parts[1])[0]
    if not words or any(map(_OTHER_QUANTITY.fullmatch, words)) or _OTHER_UNIT.search(unit or ""):
        return "", None
    if len(words) == 2 and words[1].isdigit() and _AXIS.fullmatch(words[0]):
        words = words[:1]  # x1, y1, z1: the first marker's
    if (fused := _AXIS.fullmatch(words[-1])) and fused[1]:
        words = [*words[:-1], *fused.groups()]
    if len(words) > 2 and all(len(word) == 1 and word.isdigit() for word in words[-2:]):
        words = [*words[:-2], words[-2] + words[-1]]
    *outer, last = words
    if not re.fullmatch(r"[xyzw]|\d+", last):
        return last, unit
    groups = [g for word in reversed(outer) for g, p in _GROUPS.items() if re.fullmatch(p, word)]
    if "cov" in groups:
        return f"cov{last}", unit
    # EuRoC's q_RS_R_x and p_RS_R_x: only the first word tells the quantity.
    if len(outer) > 1 and outer[0] in ("p", "q"):
        groups = ["" if outer[0] == "p" else "q"]
    if not (last.isdigit() and outer[-2:] == ["tcp", "pose"]):
        groups = [group for group in groups if group != "tcp"]
    if groups[:1] == ["v"] and "" in groups[1:2]:
        groups = [""]  # translation_vector
    if not groups and last.isdigit():
        return "", None
    return (groups[0] if groups else "") + last, unit


@lru_cache(maxsize=32)
def _match(titles: tuple[str, ...]) -> NamedColumns | str | None:
    """The columns, or else why they cannot be used; None if the titles name no pose."""
    meanings = [meaning(title) for title in titles]
    keys = [key for key, _ in meanings]
    layout = next((entry for entry in _LAYOUTS if set(entry[0]) <= set(keys)), None)
    if layout is None or ("tcp0" in layout[0] and "tcp6" in keys):
        return None
    wanted, formats, by_axis = layout
    pose = _columns_of(wanted, keys, titles)
    if isinstance(pose, str):
        return pose
    # The titles rx ry rz are used for any three angles. Only the order rz ry rx implies axes.
    if wanted[3:] == ["rx", "ry", "rz"] and pose[3] > pose[4] > pose[5]:
        formats, by_axis = ("xyz-rotvec", *_THREE_AXES), True
    positions = pose[3::4] if formats == ("matrix",) else pose[:3]
    units = []
    for columns, known in ((positions, METRES), (pose[3:] if len(pose) == 6 else [], RADIANS)):
        named = {unit for column in columns if (unit := meanings[column][1])}
        if len(named) > 1 or not named <= set(known):
            return f"the units {', '.join(sorted(named))} do not fit. Use one of {', '.join(known)}"
        units.append(next(iter(named), None))
    covariance = [column for column, key in enumerate(keys) if re.fullmatch(r"cov\d+", key)]
    if len(covariance) not in (0, 21, 36):
        return f"there are {len(covariance)} covariance columns. Give 36, or the upper 21"
    covariance.sort(key=lambda column: int(keys[column][3:]))
    return NamedColumns(pose, Stated(formats, by_axis, units[0], units[1]), covariance)


def _columns_of(wanted: list[str], keys: list[str], titles: Sequence[str]) -> list[int] | str:
    """Where a title repeats, as for a tool's markers, a pose's own columns stand together."""
    repeats = [[t for t, k in zip(titles, keys, strict=True) if k == key] for key in wanted]
    if not (same := next((found for found in repeats if len(found) > 1), None)):
        return [keys.index(key) for key in wanted]
    if any(len(set(found)) > 1 for found in repeats):
        both = " and ".join(map(quoted, same[:2]))
        return f"both {both} could be meant. Choose with {WAY_OUT}"
    count = len(wanted)
    starts = [n for n in range(len(keys)) if sorted(keys[n : n + count]) == sorted(wanted)]
    if len(starts) == 1:
        return [keys.index(key, starts[0]) for key in wanted]
    apart = starts[:1]
    for start in starts:  # a block across two bodies has the same titles, and is no pose
        apart += [start] if start >= apart[-1] + count else []
    blocks = " or ".join(f"{start + 1}-{start + count}" for start in apart[:6]) or "2-8"
    return f"the title {quoted(same[0])} repeats. Choose by number with {WAY_OUT}, as in {blocks}"


def is_part_of_pose(title: str) -> bool:
    return meaning(title)[0] in _POSE_KEYS


def named_columns(titles: list[str], where: object) -> NamedColumns | None:
    match = _match(tuple(titles))
    if isinstance(match, str):
        raise InputError(f"{where}: {match}.")
    return match


def stated_units(titles: list[str]) -> Stated:
    """The units in titles that name no complete pose."""
    units = {split_title(title)[1] for title in titles}
    lengths, angles = ([unit for unit in known if unit in units] for known in (METRES, RADIANS))
    return Stated(
        length_unit=lengths[0] if len(lengths) == 1 else None,
        angle_unit=angles[0] if len(angles) == 1 else None,
    )


@lru_cache(maxsize=32)
def time_columns(titles: tuple[str, ...]) -> list[tuple[int, float | None]]:
    """The columns whose sum is the time, each with its seconds per unit if the title tells."""
    split = [split_title(title) for title in titles]
    names = ["".join(words) + (unit if unit == "sec" else "") for words, unit in split]
    whole = [i for i, name in enumerate(names) if re.search("(^|stamp|time)secs?$", name)]
    parts = [i for i, name in enumerate(names) if re.search("n(ano)?secs?$", name)]
    if whole and parts:
        return [(whole[0], 1.0), (parts[0], 1e-9)]
    if len(whole) == 1 == sum(bool(re.search("secs?$", name)) for name in names):
        names[whole[0]] = "".join(split[whole[0]][0])  # no fraction follows, so `sec` is its unit
    found = [i for i, name in enumerate(names) if _TIME.fullmatch(name.removeprefix("field"))]
    # `rostopic echo -p` gives the time of receipt first, and the message's own stamp later.
    return [(column, _seconds_in(split[column][1] or "")) for column in found[-1:]]


def _seconds_in(unit: str) -> float | None:
    """Also for a unit that is spelled out, such as `msec` or `milliseconds`."""
    short = re.sub(r"sec(ond)?s?$", "s", unit)
    return SECONDS.get({"millis": "ms", "micros": "us", "nanos": "ns"}.get(short, short))
