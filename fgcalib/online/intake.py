"""From what a caller hands over to a checked report, or a checked view with points."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fgcalib.common.geometry import Array, Indices
from fgcalib.common.messages import listing
from fgcalib.data.checks import checked_array, checked_covariance, checked_pose
from fgcalib.data.frame_tree import FrameTree, moving_models
from fgcalib.data.image import Image
from fgcalib.data.recording import Recording, View
from fgcalib.detect.depths import view_with_depths
from fgcalib.detect.detection import detect_image
from fgcalib.detect.markers import find_single_markers
from fgcalib.errors import InputError
from fgcalib.links.checks import checked_station, pose_of_joints
from fgcalib.online.rig import checked_rig
from fgcalib.online.selection import KeyframeChoice
from fgcalib.read.formats.text import quoted
from fgcalib.read.images import load_image
from fgcalib.read.journal import JournalEntry, ReportEntry, RigSettings
from fgcalib.read.keyframes import sharpness
from fgcalib.robot.station import Station
from fgcalib.scene.features import MOST_FEATURES, FeatureTracker
from fgcalib.sensors.checks import check_streamed_view, checked_view
from fgcalib.sensors.image_size import check_inside
from fgcalib.targets.markers import SingleMarker

_LEAST_INTERVAL = 0.009  # seconds between a link's reports. Closer ones only fill the journal.
_LATEST_TIME = 1e11  # seconds: a Unix time in milliseconds is later
_SHORT_LINK_VIEWS = 200  # a link that first reports after so many is a mistake
_SEEN_KEYS = ("image", "pixels", "positions", "camera_from_target", "measurement")
_MIXED = {
    True: "This stream's views have times, so send each pose on a line of its own, with its time.",
    False: "This stream's views came with their poses, so this one needs its pose too. To pair "
    "views with poses by their times, start a new stream.",
}


class Intake:
    """What a stream has been told so far. Its state follows from the journal's lines alone."""

    def __init__(self, settings: RigSettings, given: Recording | None) -> None:
        """The `given` rig has the user's own sensors and factors."""
        self.settings, self.given, self.rig = settings, given, checked_rig(settings, given)
        self.views = settings.first_view
        self.is_timed: bool | None = True if settings.first_view else None
        """None before the first line."""
        self.start_again()

    def start_again(self) -> None:
        """Forget the lines so far, as a journal does that begins here."""
        self.settings = replace(self.settings, first_view=self.views)
        self.lines = self.keyframes = 0
        self._choices = [KeyframeChoice() for _ in self.rig.cameras]
        self._reported: dict[str, float] = {}

    def take(
        self, given: Mapping[str, Any], trackers: dict[int, FeatureTracker]
    ) -> JournalEntry | ReportEntry | None:
        """Of the arguments of `add`. None for reports that are not needed.

        Raises `InputError` for what is no view or report of this rig.
        """
        is_seen = any(given[key] is not None for key in _SEEN_KEYS)
        has_joints = given["joints"] is not None and self.rig.kinematics
        has_pose = given["base_from_tool"] is not None or has_joints
        is_timed = given["time"] is not None and not (is_seen and has_pose)
        # Reports alone do not settle it. They may be views at rest whose detection is missing.
        if self.is_timed not in (None, is_timed) and self.views:
            raise InputError(_MIXED[not is_timed])
        if not is_timed:
            return self._seen(self._at_rest(given), given)
        time = _seconds(given["time"])
        return self._timed(time, given, trackers) if is_seen else self._report(time, given)

    def _blank(self, given: Mapping[str, Any]) -> JournalEntry:
        return JournalEntry(
            view=self.views,
            camera_index=_index("camera", [c.name for c in self.rig.cameras], given["camera"]),
            target_index=_index("target", [t.name for t in self.rig.targets], given["target"]),
        )

    def _at_rest(self, given: Mapping[str, Any]) -> JournalEntry:
        robot = _robot(self.rig, given["base_from_tool"], given["joints"])
        return replace(
            self._blank(given),
            base_from_tool=robot.base_from_tool,
            joints=robot.joints,
            links=_links(given) or None,
            link_joints=_by_child(given["link_joints"], "link_joints") or None,
            pose_covariances=_by_child(given["pose_covariances"], "pose_covariances") or None,
        )

    def _report(self, time: float, given: Mapping[str, Any]) -> ReportEntry | None:
        poses = {"tool": given["base_from_tool"], **_links(given)}
        joints = {"tool": given["joints"], **_by_child(given["link_joints"], "link_joints")}
        covariances = _by_child(given["pose_covariances"], "pose_covariances")
        entry = _checked_report(self.rig, time, poses, joints, covariances)
        known = moving_models(
            self._rig_after(entry)[1] if self.views < _SHORT_LINK_VIEWS else self.rig
        )
        if unknown := {*entry.poses, *covariances} - known.keys():
            raise InputError(f"The rig has no reported link to {min(unknown)!r}.")
        is_new = (abs(time - self._reported.get(c, np.inf)) > _LEAST_INTERVAL for c in entry.poses)
        return entry if any(is_new) else None

    def _timed(
        self, time: float, given: Mapping[str, Any], trackers: dict[int, FeatureTracker]
    ) -> JournalEntry:
        if _links(given) or given["link_joints"] or given["pose_covariances"]:
            raise InputError(_MIXED[True])
        entry = replace(self._blank(given), time=time)
        choice, skipped = self._choices[entry.camera_index], replace(entry, skipped=True)
        is_wanted = choice.is_chosen(time) or choice.is_due(time)
        image, tracker = given["image"], None
        if image is None:
            entry = self.checked(self._seen(entry, given), keeps=False)[0]
            quality = float(len(entry.points if entry.points is not None else ()))
        else:
            self._check_kind(entry, given)
            if self.rig.targets[entry.target_index].board is None:
                tracker = trackers.setdefault(entry.camera_index, FeatureTracker())
            if is_wanted or (tracker and choice.is_latest(time)):
                image = _loaded(self.rig, entry, image)
                quality = sharpness(image) if is_wanted else 0.0
                if tracker and not choice.is_chosen(time):
                    tracker.follow(image)
        if not is_wanted:
            return skipped
        if not choice.is_chosen(time):
            if not choice.is_good(time, quality):
                return replace(skipped, quality=quality)
            entry = replace(entry, quality=quality)
        entry = replace(entry, jitter=choice.jitter(time))
        if tracker:
            ids, pixels = tracker.features(entry.view * MOST_FEATURES)
            return _with_points(self.rig, entry, image, ids, pixels)
        return entry if image is None else self._seen(entry, {**given, "image": image})

    def _check_kind(self, entry: JournalEntry, given: Mapping[str, Any]) -> None:
        camera, listed = self.rig.cameras[entry.camera_index], self.settings.listed()
        declared, is_alone = listed.cameras[entry.camera_index], len(self.rig.cameras) == 1
        check_streamed_view(
            replace(camera, measures_points=declared.measures_points),
            given,
            sees_points=listed.targets[entry.target_index].sees_points,
            has_pixels=bool(
                declared.image_size or declared.intrinsics or (self.views and is_alone)
            ),
        )

    def _seen(self, entry: JournalEntry, given: Mapping[str, Any]) -> JournalEntry:
        """With what the sensor measured."""
        rig = self.rig
        if rig.cameras[entry.camera_index].sensor is not None or given["measurement"] is not None:
            others = {key: given[key] for key in ("pixels", "positions", "camera_from_target")}
            return replace(entry, measurement=given["measurement"], **others)
        self._check_kind(entry, given)
        if given["image"] is not None:
            return _with_depths(_detected(entry, rig, given["image"]), rig, given["depth_image"])
        pixels, ids = given["pixels"], given["points"]
        if isinstance(pixels, np.ndarray) and pixels.shape[1:] == (1, 2):  # as OpenCV returns them
            pixels = pixels[:, 0]
        ids = ids.ravel() if isinstance(ids, np.ndarray) else ids
        return replace(
            entry,
            points=ids,
            pixels=pixels,
            camera_from_target=given["camera_from_target"],
            covariance=given["covariance"],
            positions=given["positions"],
            depths=given["depths"],
        )

    def _rig_after(self, entry: JournalEntry | ReportEntry) -> tuple[RigSettings, Recording]:
        settings = entry.updated_settings(self.settings)
        return settings, self.rig if settings is self.settings else checked_rig(
            settings, self.given
        )

    def checked(self, entry: JournalEntry, *, keeps: bool = True) -> tuple[JournalEntry, View]:
        """The entry with arrays, and its view. It `keeps` what that tells of the rig."""
        settings, rig = self._rig_after(entry)
        found = _checked(rig, entry)
        if keeps:
            self.settings, self.rig = settings, rig
        return found

    def note(self, entry: JournalEntry | ReportEntry) -> None:
        """Count a line that the journal gets."""
        self.lines, self.is_timed = self.lines + 1, entry.time is not None
        if isinstance(entry, ReportEntry):
            self.settings, self.rig = self._rig_after(entry)
            self._reported |= dict.fromkeys(entry.poses, entry.time)
            return
        self.views, self.keyframes = self.views + 1, self.keyframes + (not entry.skipped)
        if entry.time is not None:
            self._choices[entry.camera_index].note(entry)


def _seconds(time: Any) -> float:
    with suppress(TypeError, ValueError, OverflowError):
        if abs(float(time)) < _LATEST_TIME and not isinstance(time, bool):
            return float(time)
    raise InputError(
        f"time must be a number of seconds, not {quoted(time)}. Divide milliseconds by 1e3, and "
        "nanoseconds by 1e9."
    )


def _checked_report(
    rig: Recording,
    time: float,
    poses: Mapping[str, Any],
    joints: Mapping[str, Any],
    covariances: Mapping[str, Any],
) -> ReportEntry:
    models, checked, values = moving_models(rig), dict[str, Array](), dict[str, Array]()
    for child in {**poses, **joints}:
        pose = poses.get(child)
        what = "base_from_tool" if child == "tool" else f"the pose of {child}"
        if (model := models.get(child)) and joints.get(child) is not None:
            values[child] = checked_array(joints[child], (len(model.joints),), f"joints of {child}")
            checked[child] = pose_of_joints(model, values[child], pose, what)
        elif pose is not None and model:
            raise InputError(f"The link to {child} has a robot model, so it needs its joints.")
        elif pose is not None:
            checked[child] = checked_pose(pose, what)
    if not checked:
        raise InputError(
            "A line with a time needs a pose, or else an image, pixels or another view."
        )
    given = {child: checked_covariance(matrix, 6, child) for child, matrix in covariances.items()}
    return ReportEntry(time=time, poses=checked, joints=values, covariances=given)


def _by_child(value: object, what: str) -> dict[str, Any]:
    if value is not None and not (
        isinstance(value, Mapping) and all(isinstance(k, str) for k in value)
    ):
        raise InputError(f"{what} must give an array for each link, by the name of its child.")
    return dict(value or {})


def _links(given: Mapping[str, Any]) -> dict[str, Any]:
    short = {"reference": given["base_from_reference"], "platform": given["world_from_base"]}
    return _by_child(given["links"], "links") | {c: p for c, p in short.items() if p is not None}


def _with_depths(entry: JournalEntry, rig: Recording, source: Any) -> JournalEntry:
    if source is None or entry.pixels is None or not len(entry.pixels):
        return entry
    camera = rig.cameras[entry.camera_index]
    cameras = [replace(camera, image_size=entry.image_size or camera.image_size)] * len(rig.cameras)
    view = replace(
        entry.as_view(0), depth_image=Path(source) if isinstance(source, str) else source
    )
    return replace(entry, depths=view_with_depths(replace(rig, cameras=cameras), view).depths)


def _robot(rig: Recording, base_from_tool: object, joints: object) -> Station:
    if rig.kinematics is None:
        return Station(checked_pose(base_from_tool, "base_from_tool"))
    if joints is None:
        raise InputError("This stream has a robot model, so each view needs its joints.")
    values = checked_array(joints, (len(rig.kinematics.joints),), "joints")
    return Station(pose_of_joints(rig.kinematics, values, base_from_tool, "base_from_tool"), values)


def _index(kind: str, names: list[str], name: object) -> int:
    """With a single camera or target the name is not read, since it may be the caller's own."""
    if len(names) > 1 and not (isinstance(name, str) and name in names):
        raise InputError(f"The view needs its {kind}, one of: {listing(names)}.")
    return names.index(str(name)) if len(names) > 1 else 0


def _checked(rig: Recording, entry: JournalEntry) -> tuple[JournalEntry, View]:
    is_still = entry.time is None
    robot = entry.robot if is_still else Station(np.eye(4))
    if is_still and (rig.links or robot.links or robot.covariances or robot.link_joints):
        robot = checked_station(FrameTree.of(rig), robot, f"view {entry.view}")
    view = checked_view(replace(rig, stations=[robot]), entry.as_view(0 if is_still else None))
    view = view if view.depths is None else view_with_depths(rig, view)
    has_depths = view.depths is not None and view.positions is None
    if view.pixels is not None and len(view.pixels):
        if rig.cameras[entry.camera_index].image_size is None:
            raise InputError("Pixels need the image's size, as in --image-size 1280x1024.")
        check_inside(view.pixels, rig.cameras[entry.camera_index])
    if rig.kinematics and is_still:
        checked_array(entry.joints, (len(rig.kinematics.joints),), "joints")
    ids: Any = view.point_ids
    entry = replace(
        entry,
        points=ids,
        pixels=view.pixels if view.positions is None else None,
        positions=view.positions,
        depths=np.nan_to_num(np.asarray(view.depths)) if has_depths else None,
        links=robot.links or None,
        link_joints=robot.link_joints or None,
        pose_covariances=robot.covariances or None,
        camera_from_target=view.camera_from_target,
        covariance=view.covariance,
        measurement=view.measurement,
    )
    return entry, view


def _loaded(rig: Recording, entry: JournalEntry, source: Any) -> Image:
    image = load_image(Path(source) if isinstance(source, str) else source)
    size, expected = (image.shape[1], image.shape[0]), rig.cameras[entry.camera_index].image_size
    if expected not in (None, size):
        raise InputError(
            "The image is {}x{}, but the camera's are {}x{}.".format(*size, *expected or ()),
            code="wrong-image-size",
        )
    return image


def _with_points(
    rig: Recording, entry: JournalEntry, image: Image, ids: Indices, pixels: Array
) -> JournalEntry:
    is_first = rig.cameras[entry.camera_index].image_size is None and len(ids)
    points: Any = ids
    size = (image.shape[1], image.shape[0]) if is_first else None
    return replace(entry, points=points, pixels=pixels, image_size=size)


def _detected(entry: JournalEntry, rig: Recording, source: Any) -> JournalEntry:
    if (board := rig.targets[entry.target_index].board) is None:
        raise InputError(
            "Without a target, features are followed from one frame of a video to the next. Send "
            "every frame with its time, or send tracked points and pixels."
        )
    image = _loaded(rig, entry, source)
    if isinstance(board, SingleMarker) and board.marker_id is None:
        entry = replace(entry, target=_pinned(image, board))
    found = detect_image(image, board)
    entry = replace(entry, problem=found.problem)
    return _with_points(rig, entry, image, found.point_ids, found.pixels)


def _pinned(image: Image, board: SingleMarker) -> str | None:
    """The target with the id of the marker in this image, so that no other takes its place."""
    found = list(find_single_markers(image, board))
    return f"{board.spec}:{found[0]}" if len(found) == 1 else None
