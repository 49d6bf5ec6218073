"""The views of a live run: in the online calibrator, in its journal, and as images."""

from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fgcalib.apply.correction import correct
from fgcalib.common.files import check_writable
from fgcalib.common.geometry import Array
from fgcalib.data.options import Options
from fgcalib.data.recording import Recording
from fgcalib.data.result import Result
from fgcalib.errors import InputError
from fgcalib.live.inbox import Inbox
from fgcalib.live.trigger import Shot
from fgcalib.online.announcements import BUMP_CODES
from fgcalib.online.calibrator import calibrator_for
from fgcalib.online.update import Update
from fgcalib.pipeline import calibrate
from fgcalib.read.journal import JournalEntry, RigSettings, open_journal
from fgcalib.read.journal_recording import read_journal
from fgcalib.robot.station import Station
from fgcalib.targets import Board
from fgcalib.write.capture import CaptureFolder
from fgcalib.write.output import write_output, write_result

_RECENT = 2000
_WATCHED_VIEWS = 1000


class TakenView(NamedTuple):
    station: Station
    pixels: Array
    is_used: bool


class ViewStore:
    def __init__(
        self, settings: RigSettings, options: Options, folder: Path, model_keys: Mapping[str, Any]
    ) -> None:
        check_writable(folder)
        self._settings, self._options, self._model_keys = settings, options, model_keys
        self.folder = CaptureFolder(folder, model_keys)
        self._is_open = self.folder.has_journal
        # A new journal waits for the first view, when the camera's intrinsics and names are known.
        self.online = calibrator_for(
            settings, options, self.folder.journal if self._is_open else None
        )
        self.prior = settings.prior
        board = self.online.rig.targets[0].board
        if board is None or type(board) is Board:
            raise InputError(
                "A live run needs a board or a marker, as in --target chessboard:9x6:25mm.",
                code="bad-target",
            )
        self.recent: deque[TakenView] = deque(maxlen=_RECENT)
        """Since the last bump."""
        self.last_entry: JournalEntry | None = None
        """Of a journal that was resumed."""
        if self._is_open:
            self._reread()

    @property
    def image_size(self) -> tuple[int, int] | None:
        """Once the views or the prior have settled it."""
        return self.online.rig.cameras[0].image_size if self._is_open or self.prior else None

    @property
    def is_full(self) -> bool:
        """A robot in production must not fill the disk."""
        return self.prior is not None and self.online.current.views >= _WATCHED_VIEWS

    def _reread(self) -> None:
        settings, entries = open_journal(self.folder.journal)
        self.prior, stations = settings.prior, {}
        self.recent.clear()
        for entry in entries:
            if not isinstance(entry, JournalEntry) or entry.time is not None:
                raise InputError(
                    f"{self.folder.journal} is of a stream that did not stop for its views. Go on "
                    "with `fgcalib stream`, or choose another folder.",
                    code="journal-mismatch",
                )
            stations[entry.view], self.last_entry = entry.robot, entry
            if entry.since_bump is not None:
                self.recent.clear()
            pixels = np.empty((0, 2)) if entry.pixels is None else entry.pixels
            self.recent.append(TakenView(entry.robot, pixels, entry.status != "rejected"))
        self.folder.mend(stations, self.online.rig)

    def check_frames(self, inbox: Inbox) -> None:
        """Poses of another frame would pass for a bump."""
        earlier = {**(self.prior.frame_names if self.prior else {}), **self.online.rig.frame_names}
        for role, name in dict(inbox.frame_names).items():
            if role != "camera" and earlier.get(role, name) != name:
                is_journal = role in self.online.rig.frame_names
                raise InputError(
                    f"The {role} frame is {name}, but that of "
                    f"{self.folder.journal if is_journal else 'the prior'} is {earlier[role]}. "
                    "Name that frame, or start a new calibration in another folder.",
                    code="journal-mismatch" if is_journal else "prior-mismatch",
                )

    def with_joints(self, station: Station) -> Station:
        """A prior with calibrated kinematics needs them, also where only poses come."""
        if station.joints is not None or not (self.online.rig.kinematics and self.prior):
            return station
        return replace(station, joints=correct(self.prior, station.base_from_tool).joints)

    def add(self, shot: Shot, inbox: Inbox) -> Update:
        """When this returns, the view is on the disk."""
        if not self._is_open:
            self._open(inbox, shot.sighting.size)
        station, number = shot.station, self.online.current.views
        self.folder.prepare(number, shot.sighting.image)
        update = self.online.add(
            station.base_from_tool,
            image=shot.sighting.image,
            joints=station.joints,
            links=station.links,
        )
        if update.views > number:
            if any(n.code in BUMP_CODES for n in update.warnings):
                self.recent.clear()
            self.recent.append(
                TakenView(station, shot.sighting.pixels, update.status != "rejected")
            )
            self.folder.keep(number, station, self.online.rig)
        return update

    def _open(self, inbox: Inbox, size: tuple[int, int]) -> None:
        settings = replace(self._settings, frame_names=dict(inbox.frame_names))
        settings = settings if settings.prior else replace(settings, image_size=size)
        supplied = inbox.intrinsics
        if supplied and not (settings.prior or settings.intrinsics or settings.lens):
            settings = replace(settings, intrinsics=supplied.intrinsics)
            for notice in supplied.notices:
                inbox.notices.flash(notice)
        self.online = calibrator_for(settings, self._options, self.folder.journal)
        self._is_open = True

    def undo(self) -> None:
        self.online.undo()
        self._reread()

    def calibrate(self) -> tuple[Result, list[Path]]:
        """The full calibration of the views, and the files that it wrote."""
        recording = self._recording()
        result, folder = calibrate(recording, self._options), self.folder.path
        return result, write_output(result, recording, folder, folder, report=True)

    def save(self, result: Result) -> list[Path]:
        return [write_result(result, self.folder.path, self.folder.path)]

    def _recording(self) -> Recording:
        """The journal has the points and knows of bumps. The images are for the report."""
        recording = read_journal(self.folder.journal)
        numbers = (int(view.name.removeprefix("view ")) for view in recording.views)
        views = [
            replace(view, image=self.folder.image(n)) if n in self.folder.stations else view
            for view, n in zip(recording.views, numbers, strict=True)
        ]
        return replace(recording, views=views, inputs=self._model_keys)
