"""A map of markers: each one that the views show becomes a target of its own."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fgcalib.common.geometry import Indices
from fgcalib.common.messages import counted, listing
from fgcalib.data.recording import Recording, Target, View
from fgcalib.errors import InputError, Notice
from fgcalib.targets.markers import MarkerField
from fgcalib.targets.thresholds import TARGETS

_CORNERS = 4


def with_mapped_markers(recording: Recording) -> Recording:
    """Of a detected recording. A field's place among the targets goes to its most seen marker."""
    for index, target in enumerate(recording.targets):
        if isinstance(target.board, MarkerField):
            recording = _mapped(recording, index, target.board)
    return recording


def whole_markers(view: View) -> list[int]:
    """The ids of those with all their corners in a field's view."""
    ids = np.empty(0, np.intp) if view.point_ids is None else view.point_ids
    markers, corners = np.unique(ids // _CORNERS, return_counts=True)
    return list(markers[corners == _CORNERS].tolist())


def _mapped(recording: Recording, index: int, field: MarkerField) -> Recording:
    declared = recording.targets[index]
    seen = Counter(
        n for view in recording.views if view.target == index for n in whole_markers(view)
    )
    markers = [n for n, count in seen.most_common() if count >= TARGETS.min_marker_views]
    if not markers:
        raise InputError(
            f"{declared.name}: no marker of {field.spec} is whole in {TARGETS.min_marker_views} "
            "views. Check the family, and that point 4n + c is corner c of marker n.",
            code="target-not-found",
        )
    markers[1:] = sorted(markers[1:])
    first, *others = (marker_target(recording.targets, index, marker) for marker in markers)
    targets = [*recording.targets, *(replace(other, printed_with=first.name) for other in others)]
    targets[index] = first
    numbers = dict(zip(markers, [index, *range(len(recording.targets), len(targets))], strict=True))
    views = [
        part
        for view in recording.views
        for part in (_split(view, numbers, targets) if view.target == index else [view])
    ]
    recording = replace(recording, targets=targets, views=views)
    if strays := sorted(seen.keys() - set(markers)):
        message = (
            f"{counted(len(strays), 'marker')} left out: {listing(map(str, strays))}. Each is in "
            f"fewer than {TARGETS.min_marker_views} views, so its id may be misread."
        )
        return recording.with_warnings(Notice("stray-marker", message))
    return recording


def marker_target(declared: Sequence[Target], index: int, marker: int) -> Target:
    """One marker of the field that is the target of this index."""
    field = declared[index]
    assert isinstance(field.board, MarkerField)
    check_unplaced(field)
    is_alone = sum(isinstance(t.board, MarkerField) for t in declared) == 1 and not index
    prefix = "marker" if is_alone and field.name == "target" else f"{field.name}_"
    return replace(field, name=f"{prefix}{marker}", board=field.board.single(marker))


def marker_view(view: View, marker: int, index: int, targets: Sequence[Target]) -> View:
    """What a field's view shows of the marker that is the target of this index."""
    ids = np.asarray(view.point_ids)
    rows = np.flatnonzero(ids // _CORNERS == marker)
    part = _with_points(view, rows[np.argsort(ids[rows])])
    name = f"{view.name} ({targets[index].name})"
    return replace(part, name=name, target=index, point_ids=np.arange(_CORNERS))


def check_unplaced(target: Target) -> None:
    if target.prior or target.surveyed_points or target.point_sigma:
        raise InputError(
            f"{target.name}: markers at unknown places take no prior, surveyed points or "
            "point_sigma. Declare such a marker as a target of its own, with its id."
        )


def _split(view: View, numbers: dict[int, int], targets: list[Target]) -> list[View]:
    """A view of each mapped marker. On the move, frames without any are ordinary."""
    markers = filter(numbers.__contains__, whole_markers(view))
    parts = [marker_view(view, marker, numbers[marker], targets) for marker in markers]
    if parts or view.station is None:
        return parts
    problem = view.problem or "it shows no marker of the map"
    return [replace(_with_points(view, slice(0)), problem=problem)]


def _with_points(view: View, rows: Indices | slice) -> View:
    given = {key: getattr(view, key) for key in ("point_ids", "pixels", "depths", "positions")}
    return replace(view, **{key: each[rows] for key, each in given.items() if each is not None})
