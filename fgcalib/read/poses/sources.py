"""From a file, a folder, a glob or a list of files to rows of numbers."""

import glob
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np

from fgcalib.common.messages import listing
from fgcalib.data.recording import Mount
from fgcalib.errors import InputError
from fgcalib.read.formats.binary import (
    is_array_file,
    is_workbook,
    refuse_unreadable_kinds,
)
from fgcalib.read.formats.selection import choices
from fgcalib.read.formats.tables import parse_table
from fgcalib.read.formats.text import FilePath, decode_text, quoted, read_bytes
from fgcalib.read.images import natural_key
from fgcalib.read.limits import MAX_POSES, MAX_VIEWS, check_limit
from fgcalib.read.poses.containers import (
    Request,
    bag_rows,
    file_rows,
    is_document,
    text_rows,
    whole_document,
)
from fgcalib.read.poses.layouts import fitting_layouts
from fgcalib.read.poses.rows import Freedom, PoseRows, Role, join_rows, name_families
from fgcalib.read.poses.structured import holds_both_sides, stated_mount
from fgcalib.read.poses.tabular import IMAGE_NAME

_MISSING = re.compile(rb"(?i)\W*(nan|missing|none|null)\W*")

PoseSource: TypeAlias = FilePath | Sequence[FilePath]


class PoseText(str):
    """One pose as it would stand in a file, and not the name of one."""

    __slots__ = ()


def is_bag(source: PoseSource) -> bool:
    if not isinstance(source, str | os.PathLike):
        return False
    is_folder = os.path.isfile(os.path.join(source, "metadata.yaml"))  # noqa: PTH113, PTH118
    return is_folder or os.fspath(source).lower().endswith((".bag", ".mcap", ".db3"))


def read_rows(
    source: PoseSource, role: Role, freedom: Freedom = "articulated", columns: str | None = None
) -> PoseRows:
    request = Request("target" if role == "target" else "robot", freedom, columns)
    if isinstance(source, PoseText):
        return text_rows(
            source, Path(f"The pose {quoted(source)}"), request._replace(one_pose=True)
        )
    if is_bag(source):
        return bag_rows(str(source), columns)
    files = pose_files(source, request.role, columns)
    if len(files) == 1:
        return file_rows(files[0], request)
    parts = []
    # With a folder for each station, all files may have the same name.
    is_named_by_folder = len({file.name for file in files}) == 1
    found = {
        file: file_rows(file, request._replace(one_pose=True))
        for file in files
        if not _is_lost(file)
    }
    if not found:
        raise InputError(f"{files[0]}: this pose is missing, and so are all others. Record again.")
    for file in files:
        name = file.parent.name if is_named_by_folder else file.stem
        rows = found.get(file) or _lost_like(next(iter(found.values())), file)
        count = len(rows.numbers)
        names = [name] if count == 1 else [f"{name}:{row}" for row in range(count)]
        parts.append(replace(rows, names=names))
    check_limit(sum(len(part.numbers) for part in parts), MAX_POSES, "poses", files[0].parent)
    return join_rows(parts)


def _is_lost(file: Path) -> bool:
    content = read_bytes(file)
    return (
        len(content) < 1000
        and (len(re.findall(rb"(?i)\bnan\b", content)) >= 6 or bool(_MISSING.fullmatch(content)))
        and not re.search(rb"[2-9]", content)
    )


def _lost_like(other: PoseRows, file: Path) -> PoseRows:
    return PoseRows(np.full((1, other.numbers.shape[1]), np.nan), [str(file)], other.stated)


def holds_target_poses(source: PoseSource) -> bool:
    """Whether the source has camera_from_target beside each robot pose, as MoveIt's samples do."""
    return holds_both_sides(_samples(source))


def mount_of_samples(source: PoseSource) -> Mount | Literal["unknown"] | None:
    """None unless the source's direction depends on the mounting."""
    return stated_mount(_samples(source))


def _samples(source: PoseSource) -> object:
    """The source's document, if it may hold both sides."""
    if is_bag(source):
        return None
    files = pose_files(source, "robot")
    content = read_bytes(files[0])
    if len(files) > 1 or is_array_file(content) or is_workbook(content):
        return None
    refuse_unreadable_kinds(content, files[0])
    text = decode_text(content, files[0])
    if not re.search("object_wrt_sensor|tracking|camera_from_target", text):
        return None
    return whole_document(text, files[0]) if is_document(text, files[0]) else None


def parts_of(source: PoseSource) -> str:
    """For a message: what `--columns` can choose in the source's first file."""
    with suppress(InputError):
        path = pose_files(source, "robot")[0]
        text = decode_text(read_bytes(path), path)
        parsed = whole_document(text, path) if is_document(text, path) else parse_table(text, path)
        return f" It has: {listing(choices(parsed), 16)}."
    return ""


def pose_files(source: PoseSource, role: Role, columns: str | None = None) -> list[Path]:
    """A list is taken as it is; a folder or a glob gives its one family of pose files."""
    if not isinstance(source, str | os.PathLike):
        if not source:
            raise InputError("The list of pose files is empty. Name at least one.")
        check_limit(len(source), MAX_VIEWS, "pose files", source[0])
        return list(map(Path, source))
    path = Path(os.path.expanduser(source))  # noqa: PTH111 (Path's raises for an unknown user)
    try:
        if path.is_dir():
            found = list(path.iterdir())
        elif not path.exists() and re.search(r"[*?\[]", str(path)):
            # The part that exists is taken literally, since a folder's name may have brackets.
            folder = next((parent for parent in path.parents if parent.is_dir()), Path())
            names = glob.glob(str(path.relative_to(folder)), root_dir=folder, recursive=True)  # noqa: PTH207
            found = [folder / name for name in set(names)]
        else:
            return [path]
        files = [file for file in found if _may_hold_poses(file)]
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read: {error}.") from None
    check_limit(len(files), MAX_VIEWS, "pose files", path)
    if not files:
        raise InputError(f"{path} has no pose files. Check the path.")
    files.sort(key=_natural_order)
    if not path.is_dir() and len({re.sub(r"\d+", "", file.name) for file in files}) == 1:
        return files  # a glob may match a grid of stations, which looks like two series
    return _pose_family(files, path, Request(role, "articulated", columns))


def _natural_order(path: Path) -> list[Any]:
    return [natural_key(part) for part in path.parts]


def _may_hold_poses(file: Path) -> bool:
    is_leftover = file.name.startswith((".", "~$")) or file.name.endswith(("~", ".bak"))
    return not is_leftover and not IMAGE_NAME.fullmatch(file.name) and file.is_file()


def _pose_family(files: list[Path], source: Path, request: Request) -> list[Path]:
    globs = {
        name: pattern
        for pattern, names in name_families(file.name for file in files).items()
        for name in names
    }
    families: dict[str, list[Path]] = {}
    for file in files:
        families.setdefault(globs[file.name], []).append(file)
    if len(families) == 1:
        return files
    errors: list[InputError] = []

    def count_poses(file: Path, one_pose: bool) -> int:
        try:
            rows = file_rows(file, request._replace(one_pose=one_pose))
        except InputError as error:
            errors.append(error)
            return 0
        return len(rows.numbers) if fitting_layouts(rows, share=0.5) else 0

    # One readable file is enough to choose a family, so a damaged one is reported, not skipped.
    counts = {
        pattern: len(family) * max(count_poses(file, len(family) > 1) for file in family[:3])
        for pattern, family in sorted(families.items(), key=lambda item: -len(item[1]))
    }
    # No calibration has under three poses: such a file is a result or a tool's offset.
    least = 3 if max(counts.values()) >= 3 else 2
    several = [pattern for pattern, count in counts.items() if count >= least]
    singles = [families[pattern][0] for pattern, count in counts.items() if count == 1]
    if len(several) == 1:
        return families[several[0]]
    if not several and len({file.suffix.lower() for file in singles}) == 1:
        return [file for file in files if file.suffix.lower() == singles[0].suffix.lower()]
    if not several and not singles:
        cause = (
            f" The most likely one fails with: {errors[0]}" if errors else " Name the pose file."
        )
        raise InputError(f"{source} has no file that reads as poses.{cause}")
    choices = several or [file.name for file in singles]
    raise InputError(
        f"{source} has several sets of files that could be the poses: {', '.join(choices[:8])}. "
        f"Name one, for example '{files[0].parent / choices[0]}'."
    )
