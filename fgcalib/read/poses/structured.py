"""Poses in YAML, JSON, XML, NumPy and MATLAB files."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from fgcalib.common.geometry import Array
from fgcalib.common.messages import listing
from fgcalib.common.pose_formats import ROUNDING_TOLERANCE
from fgcalib.common.units import METRES, RADIANS, unit_named
from fgcalib.data.recording import Mount
from fgcalib.errors import InputError
from fgcalib.read.formats.numbers import as_array, as_number
from fgcalib.read.formats.selection import choices
from fgcalib.read.formats.text import quoted
from fgcalib.read.images import natural_key
from fgcalib.read.limits import MAX_POSES, check_limit
from fgcalib.read.poses.columns import WAY_OUT, named_columns, stated_units, time_columns
from fgcalib.read.poses.layouts import fitting_layouts
from fgcalib.read.poses.rows import PoseRows, Role, join_rows, name_families, share_of_rigid_rows
from fgcalib.read.poses.tabular import IMAGE_NAME, IMAGE_TITLE, block_size, summed_times

_MOVEIT = {"robot": "effector_wrt_world", "target": "object_wrt_sensor"}
_EASY_HANDEYE = {"robot": "robot", "target": "tracking"}
_EASY_MOUNTS: Mapping[str, Mount] = {"eye_in_hand": "eye-in-hand", "eye_on_base": "eye-to-hand"}
_FGCALIB = {"robot": "base_from_tool", "target": "camera_from_target"}
_NO_POSE = re.compile(r"joint|^q$|cov|dist|intrinsic|camera_?matrix|vel|force|torque|pixel|points$")
_POSE_SIZES = (6, 7, 12, 16)


def holds_both_sides(document: object) -> bool:
    return _paired_samples(document) is not None


def stated_mount(document: object) -> Mount | Literal["unknown"] | None:
    """Of easy_handeye2's samples. It often saves them with their parameters empty."""
    if not (paired := _paired_samples(document)) or paired[1] is not _EASY_HANDEYE:
        return None
    parameters = document.get("parameters") if isinstance(document, dict) else None
    kind = parameters.get("calibration_type") if isinstance(parameters, dict) else None
    return _EASY_MOUNTS.get(str(kind), "unknown")


def _paired_samples(document: object) -> tuple[list[Any], dict[str, str]] | None:
    samples = document.get("samples") if isinstance(document, dict) else document
    if isinstance(samples, list) and samples and isinstance(samples[0], dict):
        for keys in (_MOVEIT, _EASY_HANDEYE, _FGCALIB):
            if all(key in samples[0] for key in keys.values()):
                return samples, keys
    return None


def document_rows(document: object, where: str, role: Role) -> PoseRows:
    if paired := _paired_samples(document):
        return _side_rows(document, *paired, where, role)
    rows = _find_poses(document, where)
    if rows is None and _holds_rotations(document):
        raise InputError(
            f"{where} holds rotations, but their positions are missing. Put both in one file: as "
            "4×4 matrices, or as two lists under the keys rotations and positions."
        )
    if rows is None:
        raise InputError(
            f"{where} holds no poses that can be recognised. Give a list of matrices, of rows of "
            "numbers, or of entries with keys such as x y z qx qy qz qw. Or name the keys with "
            f"{WAY_OUT}. It has: {listing(filter(None, choices(document)), 12) or 'no keys'}."
        )
    if isinstance(document, dict):
        if "FloatMatrix" in document:  # Zivid
            return rows.stating(formats=("matrix",), length_unit="mm")
        shape = as_number(document.get("rows")), as_number(document.get("cols"))
        if shape == (6, 1) and "dt" not in document:  # ViSP
            return rows.stating(formats=("xyz-rotvec",), length_unit="m", angle_unit="rad")
    return rows


def _holds_rotations(node: object) -> bool:
    if (array := as_array(node)) is None:
        return isinstance(node, dict) and any(map(_holds_rotations, node.values()))
    if not array.size or array.size % 9 or not (np.abs(array) < 2.0).all():
        return False
    matrices = array.reshape(-1, 3, 3)
    return bool(np.abs(matrices @ matrices.swapaxes(1, 2) - np.eye(3)).max() < ROUNDING_TOLERANCE)


def _side_rows(
    document: object, samples: list[Any], keys: dict[str, str], where: str, role: Role
) -> PoseRows:
    parts = []
    for index, sample in enumerate(samples, 1):
        place = f"{where}, sample {index}"
        part = _find_poses(sample.get(keys[role]), place) if isinstance(sample, dict) else None
        if part is None or len(part.numbers) != 1:
            raise InputError(f"{place} has no complete {keys[role]}. Correct or remove the sample.")
        parts.append(part)
    rows = join_rows(parts).stating(length_unit="m", inverted=False)
    if keys is _EASY_HANDEYE and role == "robot":
        # For a fixed camera, easy_handeye2 stores the robot's pose inverted.
        mount = stated_mount(document)
        return rows.stating(inverted=None if mount == "unknown" else mount == "eye-to-hand")
    is_matrix = not rows.stated.formats and rows.numbers.shape[1] == 16
    return rows.stating(formats=("matrix",)) if is_matrix else rows


def _find_poses(node: object, where: str) -> PoseRows | None:
    if (array := as_array(node)) is not None:
        return _array_rows(array, where)
    if isinstance(node, list):
        check_limit(len(node), MAX_POSES, "poses", where)
        if all(np.isscalar(item) for item in node):
            return None
        if len(node) == 2 and all(isinstance(item, list) for item in node):
            pair = _record({"position": node[0], "rotation": node[1]}, where)
            if pair is not None:
                return pair
        places = [f"{where}, entry {index + 1}" for index in range(len(node))]
        return _sequence([_find_poses(i, p) for i, p in zip(node, places, strict=True)], places)
    if isinstance(node, dict):
        rows = _mapping_rows(node, where)
        return rows and _with_context(rows, node)
    return None


def _sequence(parts: list[PoseRows | None], places: list[str]) -> PoseRows | None:
    found = [part for part in parts if part is not None]
    if not found:
        return None
    if len(found) < len(parts):
        place = next(place for place, part in zip(places, parts, strict=True) if part is None)
        raise InputError(
            f"{place} is not a complete pose, as the others are. Correct or remove it."
        )
    return join_rows(found)


def _data_frame_rows(node: dict[str, Any]) -> list[dict[str, Any]] | None:
    """The rows of a table in one of the forms of pandas' `to_json`."""
    titles, data = node.get("columns"), node.get("data")
    if isinstance(titles, list) and isinstance(data, list) and all(type(r) is list for r in data):
        return [dict(zip(map(str, titles), row, strict=False)) for row in data]
    columns = list(node.values())
    if len(node) < 6 or not all(
        isinstance(c, dict) and c.keys() == columns[0].keys() for c in columns
    ):
        return None
    is_by_column = all(map(str.isdigit, columns[0])) and not any(map(str.isdigit, node))
    return [{k: c[row] for k, c in node.items()} for row in columns[0]] if is_by_column else None


def _mapping_rows(node: dict[str, Any], where: str) -> PoseRows | None:
    if (table := _data_frame_rows(node)) and _record(table[0], where):
        return _find_poses(table, where)
    keys = [key for key, value in node.items() if isinstance(value, dict | list)]
    # An empty entry of a numbered series must be reported, or the later ones would shift.
    series = {re.sub(r"\d+", "*", key) for key in keys} - set(keys)
    keys += [k for k, value in node.items() if value is None and re.sub(r"\d+", "*", k) in series]
    # pose_1, pose_2, ... or image names. Programs often sort such keys as text.
    image_keys = [key for key in keys if IMAGE_NAME.fullmatch(key)]
    families = name_families(key for key in keys if not _NO_POSE.search(key.lower()))
    families = {"images": image_keys} if image_keys else families
    is_series = any(len(family) > 1 for family in families.values())
    if not is_series and (rows := _record(node, where) or _parallel_lists(node, where)):
        return rows
    found = {}
    for family in families.values():
        family.sort(key=natural_key)
        places = [f"{where}, {key}" for key in family]
        parts = [_find_poses(node[key], place) for key, place in zip(family, places, strict=True)]
        if (rows := _sequence(parts, places)) is None:
            continue
        if len(family) == len(rows.numbers) > 1:
            images = family if IMAGE_NAME.fullmatch(family[0]) else rows.image_names
            rows = replace(rows, names=family, image_names=images)
        units = stated_units(family)
        found[family[0]] = _with_units(rows, units.length_unit, units.angle_unit)
    # Prefer a list of poses to a single one beside it, such as the tool's.
    lists = {key: rows for key, rows in found.items() if len(rows.numbers) > 1} or found
    if len(lists) > 1:
        raise InputError(
            f"{where} has poses under several keys ({', '.join(map(quoted, list(lists)[:6]))}). "
            f"Choose with {WAY_OUT}, as in '{re.sub(r'[0-9]+$', '*', next(iter(lists)))}'."
        )
    return next(iter(lists.values()), None)


def _leaves(node: dict[str, Any], prefix: str = "", depth: int = 0) -> Iterator[tuple[str, Any]]:
    """Scalars and the entries of short lists, under dotted keys."""
    for key, value in node.items():
        array = as_array(value)
        if array is not None:
            if array.shape == (3, 3):
                yield from ((f"{prefix}{key}.{r}{c}", v) for (r, c), v in np.ndenumerate(array))
            elif array.size in (3, 4, 9):
                yield from ((f"{prefix}{key}.{i}", v) for i, v in enumerate(array.ravel()))
        elif isinstance(value, dict) and depth < 3:
            yield from _leaves(value, f"{prefix}{key}.", depth + 1)
        elif not isinstance(value, dict | list):
            yield prefix + key, value


def _record(node: dict[str, Any], where: str) -> PoseRows | None:
    """One pose whose parts have names."""
    leaves = dict(_leaves(node))
    titles = list(leaves)
    if (named := named_columns(titles, where)) is None:
        return None
    numbers = []
    for title in (titles[column] for column in named.pose):
        if (number := as_number(leaves[title])) is None:
            raise InputError(f"{where}: {title} is {quoted(leaves[title])}. Give a number.")
        numbers.append(number)
    return PoseRows(np.array([numbers]), [where], named.stated)


def _parallel_lists(node: dict[str, Any], where: str) -> PoseRows | None:
    """A list for each part, such as rvecs and tvecs, or x, y, z and so on."""
    lists = {k: v for k, v in node.items() if isinstance(v, list) and as_array(v) is not None}
    lengths = {len(value) for value in lists.values()}
    if len(lists) < 2 or len(lengths) != 1 or lengths == {0}:
        return None
    entries = [
        {re.sub(r"(?<=[a-z]{3})s$", "", key): value[index] for key, value in lists.items()}
        for index in range(lengths.pop())
    ]
    return _find_poses(entries, where) if _record(entries[0], where) else None


def _with_units(rows: PoseRows, length_unit: str | None, angle_unit: str | None) -> PoseRows:
    stated = rows.stated
    return rows.stating(
        length_unit=stated.length_unit or length_unit, angle_unit=stated.angle_unit or angle_unit
    )


def _with_context(rows: PoseRows, node: dict[str, Any]) -> PoseRows:
    """Add the units, time, image name and covariance that stand beside the poses."""
    leaves = dict(_leaves(node)) if len(node) < 100 else {}
    texts = {key: value for key, value in leaves.items() if isinstance(value, str)}
    units = [
        unit_named(value)
        for key, value in texts.items()
        if "unit" in key.lower() and not _NO_POSE.search(key.lower())
    ]
    length_unit, angle_unit = (
        next((u for u in units if u in known), None) for known in (METRES, RADIANS)
    )
    rows = _with_units(rows, length_unit, angle_unit)
    if len(rows.numbers) > 1:
        for key, value in node.items():
            if isinstance(value, list) and len(value) == len(rows.numbers):
                if all(isinstance(item, str) and IMAGE_NAME.fullmatch(item) for item in value):
                    rows = replace(rows, image_names=value)
                elif clock := time_columns((key,)):
                    times = np.array([as_number(item) for item in value], float)
                    rows = replace(rows, times=summed_times([(times, clock[0][1])]))
        return rows
    images = [v for k, v in texts.items() if IMAGE_NAME.fullmatch(v) or IMAGE_TITLE.fullmatch(k)]
    if len(images) == 1:
        rows = replace(rows, image_names=images)
    values = [as_number(value) for value in leaves.values()]
    parts = [(np.array([values[c]], float), unit) for c, unit in time_columns(tuple(leaves))]
    if parts and not {"o", "a", "t"} <= set(map(str.lower, leaves)):  # Kawasaki's T is an angle
        rows = replace(rows, times=summed_times(parts))
    # Beside a ROS pose, a covariance has ROS's order and frame, so it is left alone.
    covariance = as_array(node.get("covariance"))
    if (
        covariance is not None
        and covariance.size in (21, 36)
        and not isinstance(node.get("pose"), dict)
    ):
        rows = replace(rows, covariances=covariance.reshape(1, -1))
    return rows


def _has_a_pose_in_each_column(array: Array) -> bool:
    if len(array) == 6:
        return array.shape[1] > 18 and not fitting_layouts(PoseRows(array, []), share=0.5)
    return share_of_rigid_rows(array.T) > 0.5 > share_of_rigid_rows(array)


def _array_rows(array: Array, where: str) -> PoseRows | None:
    array = np.atleast_1d(np.squeeze(array))
    if array.size < 6:
        return None
    if array.ndim == 3:
        # MATLAB stacks matrices along the last axis.
        stacks = [a.reshape(len(a), -1) for a in (array, np.moveaxis(array, -1, 0))]
        stacks = [stack for stack in stacks if stack.shape[1] in _POSE_SIZES]
        if not stacks:
            return None
        numbers = max(stacks, key=share_of_rigid_rows)
    elif array.ndim == 2 and _has_a_pose_in_each_column(array):
        numbers = array.T
    elif array.ndim == 2 and array.shape[1] >= 6:
        numbers = array
    elif array.ndim <= 2 and array.size in _POSE_SIZES:
        numbers = array.reshape(1, -1)
    elif array.ndim <= 2 and (size := block_size(array.ravel())) in (7, 12, 16):
        if array.size % size or share_of_rigid_rows(array.reshape(-1, size)) <= 0.5:
            return None
        numbers = array.reshape(-1, size)
    else:
        return None
    check_limit(len(numbers), MAX_POSES, "poses", where)
    if len(numbers) == 1:
        return PoseRows(numbers, [where])
    return PoseRows(numbers, [f"{where}, entry {row + 1}" for row in range(len(numbers))])
