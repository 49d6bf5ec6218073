"""Poses in robot programs: URScript, KRL, RAPID, Yaskawa's JBI and HALCON."""

import math
import re
from collections.abc import Iterator
from itertools import islice

import numpy as np

from fgcalib.common.messages import listing
from fgcalib.errors import InputError, Notice
from fgcalib.read.formats.numbers import parse_number, plain_punctuation
from fgcalib.read.formats.text import FilePath, line_at, quoted
from fgcalib.read.poses.rows import PoseRows, Stated
from fgcalib.read.poses.tabular import IMAGE_NAME

_UR_POSE = r"\bp\[([^\[\]]*)\]"
_UR_MOVE = re.compile(r"\bmove[jlp]\s*\(\s*(?:get_inverse_kin\s*\(\s*|.*\bpose\s*=\s*)?(.*)")
_RAPID_POSE = re.compile(r"\[\s*\[([^\[\]]*)\]\s*,\s*\[([^\[\]]*)\]\s*(,\s*\[[^\[\]]*\])?")
_RAPID_MOVE = re.compile(r"(?is)\bMove([JLC])(?:DO|AO|GO|Sync)?\b([^;]*);")
_HEAD = 2**20  # characters, within which a program shows its language
_HALCON_ORDERS = {0: "xyz-intrinsic-xyz", 2: "xyz-rpy", 4: "xyz-rotvec"}
# A shift, a relative move, or a move to a position that is chosen while the job runs.
_JBI_UNCLEAR = re.compile(r"(?m)^[ \t]*(?:SFTON\b|S?IMOV\b|S?MOV[JLCS] +(?![ ]|[CP]\d)).*")


def literal_rows(text: str, path: FilePath) -> PoseRows | None:
    """None if the text is in none of these languages."""
    text = plain_punctuation(text)
    head = text[:_HEAD]
    if re.search(r"(?m)^/JOB\s*$", head) and "//POS" in head:
        return _jbi(text, path)
    if re.search(_UR_POSE, head):
        return _urscript(text, path)
    if re.search(r"\brobtarget\b", head, re.IGNORECASE) or _has_rapid_literal(head):
        return _rapid(text, path)
    if re.search(r"(?m)^f +\d+\s*$", head) and re.search(r"(?m)^r\s", head):
        return _halcon(text, path)
    if re.search(r"\{\s*(?:\w+:\s*)?X +[-+.\d]", head, re.IGNORECASE):
        return _krl(text, path)
    return None


def _numbers(text: str, count: int, place: str, separator: str | None = ",") -> list[float]:
    values = [parse_number(cell.strip()) for cell in text.split(separator)]
    numbers = [value for value in values if value is not None and np.isfinite(value)]
    if len(numbers) != count or len(values) != count:
        raise InputError(
            f"{place}: expected {count} plain numbers, but found {quoted(text)}. "
            "Write the values out: programs are read, not run."
        )
    return numbers


def check_one_frame(frames: list[tuple[int, str]], path: FilePath) -> None:
    """`frames` has each pose's line, and the tool and the base that it is taught in."""
    for line, frame in frames:
        if frame.split() != frames[0][1].split():
            ours, theirs = (
                quoted(each) if each else "the default" for each in (frame, frames[0][1])
            )
            raise InputError(
                f"{path}, line {line}: this pose is for {ours}, but the one on line {frames[0][0]} "
                f"is for {theirs}. Teach all stations with one tool in one frame, or remove the "
                "others.",
                code="mixed-frames",
            )


def check_closed(code: str, brackets: str, path: FilePath) -> None:
    """A file that was cut short may end within a number."""
    if (last := code.rfind(brackets[0])) > code.rfind(brackets[1]) or code.rstrip().endswith("="):
        raise InputError(
            f"{path}, line {line_at(code, last)}: the file ends within a pose. Copy it again."
        )


def joint_notices(lines: list[int], path: FilePath) -> list[Notice]:
    message = (
        f"{path}: the positions on line {listing(lines)} are joint values, and were left out. If "
        "you took a view at one, teach it again as a Cartesian pose."
    )
    return [Notice("joint-positions", message)] if lines else []


def _rows(
    found: list[tuple[int, list[float]]],
    stated: Stated,
    text: str,
    path: FilePath,
    joint_lines: list[int],
) -> PoseRows:
    if not found:
        raise InputError(f"{path} holds no Cartesian robot poses, only tool or joint values.")
    lines = text.split("\n")
    words = (w for line, _ in found for w in re.findall(r"[^\s,;\"']+", lines[line - 1][:1000]))
    images = [word for word in words if IMAGE_NAME.fullmatch(word)]
    return PoseRows(
        np.array([numbers for _, numbers in found]),
        [f"{path}, line {line}" for line, _ in found],
        stated,
        image_names=images if len(set(images)) == len(images) == len(found) else None,
        notices=joint_notices(joint_lines, path),
    )


def _statements(code: str) -> Iterator[tuple[int, str]]:
    """With their first line. One may go on over several lines, and each move begins another."""
    first, statement = 1, ""
    for number, line in enumerate(code.split("\n"), 1):
        first, statement = first if statement else number, f"{statement}{line} "
        if (
            not re.search(r"\bmove[jlp]\b", statement)
            or statement.count("(") <= statement.count(")")
            or number > first + 10
        ):
            yield from ((first, part) for part in re.split(r"(?=\bmove[jlp]\s*\()", statement))
            statement = ""
    yield first, statement


def _urscript(text: str, path: FilePath) -> PoseRows:
    """The targets of the moves; in a file without moves, every pose but the tool's."""
    code = re.sub(r"#.*", "", text)
    has_moves = _UR_MOVE.search(code)
    tools = set(re.findall(r"set_tcp\s*\(\s*(\w+)", code))
    variables: dict[str, str | None] = {}
    found, frames, joint_lines, tool = [], [], [], ""
    for number, line in _statements(code):
        place = f"{path}, line {number}"
        if setting := re.search(r"set_tcp\s*\((.*)\)", line):
            tool = "the tool " + (variables.get(setting[1].strip()) or setting[1]).strip("p[] ")
        if assigned := re.match(r"\s*(?:global\s+|local\s+)?(\w+)\s*=\s*(.*)", line):
            literal = re.fullmatch(_UR_POSE, assigned[2].strip())
            if literal or not assigned[2].startswith("["):
                variables[assigned[1]] = literal[1] if literal else None
        if not has_moves:
            if "set_tcp" not in line and not (assigned and assigned[1] in tools):
                poses = re.findall(_UR_POSE, line)
                if len(poses) != len(re.findall(r"\bp\[", line)):
                    raise InputError(f"{place}: a pose has no closing bracket. Complete it.")
                found += [(number, _numbers(pose, 6, place)) for pose in poses]
        elif move := _UR_MOVE.search(line):
            literal, name = re.match(_UR_POSE, move[1]), re.match(r"(\w+)\s*([(\[]?)", move[1])
            pose = literal[1] if literal else variables.get(name[1]) if name else None
            if pose is not None:
                found.append((number, _numbers(pose, 6, place)))
                frames.append((number, tool.replace(", ", ",")))
            elif name and (name[2] or name[1] in variables):
                raise InputError(
                    f"{place}: the target {quoted(move[1])} is computed, and programs are read, "
                    "not run. Log get_actual_tcp_pose() at each station instead."
                )
            else:
                joint_lines.append(number)
    check_one_frame(frames, path)
    return _rows(found, Stated(("xyz-rotvec",), False, "m", "rad", False), text, path, joint_lines)


def _has_rapid_literal(text: str) -> bool:
    # Without the axis configuration it could be a position and quaternion in another format.
    matches = islice(_RAPID_POSE.finditer(text), 20)
    return any([(part or "").count(",") for part in m.groups()] == [2, 3, 4] for m in matches)


def _rapid(text: str, path: FilePath) -> PoseRows:
    code = re.sub(r"!.*", "", text)
    joint_lines = [line_at(code, match.start()) for match in re.finditer(r"(?i)\bMoveAbsJ\b", code)]
    code = re.sub(
        r"(?i)\b((tooldata|wobjdata|loaddata|jointtarget|pose)\s+\w+\s*(\{\d+\}\s*)?:=|MoveAbsJ\b)[^;]*",
        lambda match: "\n" * match[0].count("\n"),
        code,
    )
    frames, line, position = [], 1, 0
    for move in _RAPID_MOVE.finditer(code):
        line, position = line + code.count("\n", position, move.start()), move.start()
        # The tool follows the target (a circle has two), the speed and the zone.
        bare = re.sub(r"\\\w+(\s*:=\s*\w+)?", "", move[2])
        for _ in range(3):
            bare = re.sub(r"[\[(][^\[\]()]*[\])]", "_", bare)
        arguments = [argument.strip() for argument in bare.split(",") if argument.strip()]
        work = re.search(r"(?i)\\WObj\s*:=\s*(\w+)", move[2])
        for tool in arguments[3 + (move[1].upper() == "C") :][:1]:
            frames.append((line, f"{tool} in {work[1] if work else 'wobj0'}".lower()))
    check_closed(code, "[]", path)
    for declared in re.finditer(r"(?i)\brobtarget\s+\w+\s*:=\s*([^;]*)", code):
        if not _RAPID_POSE.match(declared[1]):
            _numbers(declared[1], 7, f"{path}, line {line_at(code, declared.start())}")
    check_one_frame(frames, path)
    found, line, position = [], 1, 0
    for match in _RAPID_POSE.finditer(code):
        line, position = line + code.count("\n", position, match.start()), match.start()
        place = f"{path}, line {line}"
        found.append((line, _numbers(match[1], 3, place) + _numbers(match[2], 4, place)))
    return _rows(found, Stated(("xyz-wxyz",), False, "mm", None, False), text, path, joint_lines)


def _krl(text: str, path: FilePath) -> PoseRows:
    code = re.sub(r"(?m)(^|\s);.*", r"\1", text).replace("\t", " ")
    check_closed(code, "{}", path)
    has_positions = re.search(r"(?i)\b(E6POS|POS|PTP|LIN)\b", code)
    other = r"TOOL|BASE|LOAD|FDAT" + (r"|\bFRAME\s" if has_positions else "")
    found, frames, joint_lines, active = [], [], [], dict[str, str]()
    # An inline form keeps the frames of its point XP1 in FP1.
    forms = dict(
        re.findall(r"(?i)\bFDAT +F(\w+) *= *\{ *(TOOL_NO +\d+ *, *BASE_NO +\d+)", code.upper())
    )
    for number, line in enumerate(code.split("\n"), 1):
        place = f"{path}, line {number}"
        if setting := re.match(
            r"\s*(\$TOOL|\$BASE) *=(.*)|\s*BAS *\( *(#TOOL|#BASE) *,(.*)\)", line.upper()
        ):
            active[(setting[1] or setting[3])[1:]] = (setting[2] or setting[4]).replace(" ", "")
        joint_lines += [number] * bool(re.search(r"(?i)\{\s*(?:\w+:\s*)?A1 ", line))
        before = re.sub(
            r"(?i)\b((E6)?POS) +\w+", r"\1", line.partition("{")[0]
        )  # it may have any name
        if re.search(rf"(?i)(\$|\b)({other})(_DATA|\b)", before):
            continue
        for body in re.findall(r"(?i)\{\s*(?:\w+:\s*)?([XYZABC] [^{}]*)", line):
            fields = dict(re.findall(r"(\w+) +([^,]*)", body.upper()))
            if re.search(r"(?i)\bS?(PTP|LIN|CIRC)_REL\b", line) or not set("XYZABC") <= set(fields):
                raise InputError(
                    f"{place}: this pose is relative or incomplete. Give X, Y, Z, A, B and C."
                )
            found.append((number, _numbers(",".join(fields[key] for key in "XYZABC"), 6, place)))
            name = re.search(r"\bX(\w+) *=", line.upper())
            frame = forms.get(name[1]) if name else None
            if frame or not forms:
                frames.append((number, frame or " ".join(map(" ".join, sorted(active.items())))))
    check_one_frame(frames, path)
    stated = Stated(("xyz-intrinsic-zyx",), False, "mm", "deg", False)
    return _rows(found, stated, text, path, joint_lines)


def _jbi(text: str, path: FilePath) -> PoseRows:
    """The positions in the order of the moves; in a job without moves, as they are listed."""
    listed, separator, moves = text.partition("//INST")
    if not separator or not re.search(r"(?m)^END\b", moves):
        raise InputError(f"{path}: the job ends before its END. Copy it again.")
    if unclear := _JBI_UNCLEAR.search(text, len(listed)):
        place = f"{path}, line {line_at(text, unclear.start())}"
        raise InputError(
            f"{place}: {quoted(unclear[0].strip())} takes the robot to a pose that the "
            "job does not list. Teach each station as a position of its own, or log the poses."
        )
    active: dict[str, str] = {}
    positions: dict[tuple[str, int], tuple[int, str, str]] = {}
    for number, line in enumerate(listed.split("\n"), 1):
        if setting := re.match(r"///(TOOL|USER|POSTYPE) +(\w+)", line):
            active[setting[1]] = setting[2]
        elif position := re.match(r"([CP])(\d{1,6}) *=(.*)", line):
            kind = active.get("POSTYPE", "PULSE")
            frame = kind + f" {active.get('USER', '')}" * (kind == "USER")
            frame = "" if kind in ("PULSE", "ANGLE") else f"TOOL {active.get('TOOL', 0)} in {frame}"
            positions[position[1], int(position[2])] = number, position[3], frame
    targets = re.findall(r"(?m)^[ \t]*S?MOV[JLCS] +([CP])(\d{1,6})", moves)
    found, frames, joint_lines = [], [], []
    for letter, index in [(letter, int(index)) for letter, index in targets] or positions:
        if (letter, index) not in positions:
            raise InputError(f"{path}: it moves to {letter}{index}, which //POS lacks. Add it.")
        number, values, frame = positions[letter, index]
        if frame:  # a seventh value is the elbow's angle
            pose = ",".join(values.split(",")[:6]) if values.count(",") == 6 else values
            found.append((number, _numbers(pose, 6, f"{path}, line {number}")))
            frames.append((number, frame))
        else:
            joint_lines.append(number)
    check_one_frame(frames, path)
    return _rows(found, Stated(("xyz-rpy",), False, "mm", "deg", False), text, path, joint_lines)


def _halcon(text: str, path: FilePath) -> PoseRows:
    entries = re.findall(r"(?m)^([frt])[ \t]+([^#\n]*)", text)
    fields = dict(entries)
    if len(entries) != 3 or len(fields) != 3:
        raise InputError(f"{path}: a HALCON pose has one line each for f, r and t.")
    code = _numbers(fields["f"], 1, str(path), None)[0]
    if code not in _HALCON_ORDERS:
        raise InputError(
            f"{path}: HALCON pose type {code:g} is not read. "
            "Convert it with convert_pose_type to 'Rp+T', 'gba', 'point'."
        )
    numbers = [value for key in "tr" for value in _numbers(fields[key], 3, str(path), None)]
    if code == 4:
        # HALCON's Rodrigues vector has the length tan(angle / 2).
        length = math.hypot(*numbers[3:])
        gain = math.degrees(2.0 * math.atan(length)) / length if length else 0.0
        numbers[3:] = [gain * value for value in numbers[3:]]
    stated = Stated((_HALCON_ORDERS[int(code)],), code != 4, "m", "deg")
    return PoseRows(np.array([numbers]), [str(path)], stated)
