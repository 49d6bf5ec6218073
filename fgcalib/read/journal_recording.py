"""A stream's journal as a recording, for a batch run."""

from dataclasses import replace

from fgcalib.common.messages import counted
from fgcalib.data.frame_tree import moving_models
from fgcalib.data.recording import Recording
from fgcalib.errors import InputError, Notice
from fgcalib.read.formats.text import FilePath
from fgcalib.read.journal import BumpEntry, JournalEntry, ReportEntry, open_journal
from fgcalib.read.limits import MAX_VIEWS, check_limit
from fgcalib.robot.repeats import station_numbers
from fgcalib.robot.report_log import ReportLog


def read_journal(path: FilePath) -> Recording:
    """The views since the last bump, without those that repeat a robot pose."""
    settings, entries = open_journal(path)
    kept: list[JournalEntry] = []
    latest: dict[int, JournalEntry] = {}
    reports: list[ReportEntry] = []
    count, notices = 0, []
    for entry in entries:
        if isinstance(entry, BumpEntry):
            kept = [earlier for earlier in kept if earlier.view >= entry.moved_before]
            notices = [_after_bump(entry.moved_before)]
            continue
        settings = entry.updated_settings(settings)
        if isinstance(entry, ReportEntry):
            reports.append(entry)
        elif entry.since_bump is not None:
            latest[entry.view], count = entry, entry.view + 1
            kept = [latest[number] for number in entry.since_bump if number in latest]
            latest = {kept_entry.view: kept_entry for kept_entry in kept}
            notices = [_after_bump(min(latest, default=count))]
        elif not entry.skipped:
            latest[entry.view], count = entry, entry.view + 1
            kept += [] if entry.repeated else [entry]
        check_limit(len(kept), MAX_VIEWS, "views", path, "Use the online result.")
    if not kept:
        raise InputError(f"{path}: the journal holds no views yet.")
    is_timed = kept[0].time is not None
    if (repeats := count - kept[0].view - len(kept)) and not is_timed:
        message = f"{counted(repeats, 'view')} left out: the robot had been at the pose before."
        notices.append(Notice("repeated-pose", message))
    if settings.prior or settings.continued:
        message = "The stream began from an earlier result. This one uses only the views."
        notices.append(Notice("prior-not-used", message))
    rig = replace(settings.rig(), warnings=notices)
    return _timed(path, rig, kept, reports) if is_timed else _at_rest(rig, kept)


def _after_bump(view: int) -> Notice:
    message = (
        f"The camera or the target moved before view {view}, so the earlier views are left out. "
        "The result is for the rig as it stands now."
    )
    return Notice("views-before-bump", message)


def _at_rest(rig: Recording, kept: list[JournalEntry]) -> Recording:
    numbers = station_numbers((e.robot.reports, (e.camera_index, e.target_index)) for e in kept)
    stations = dict(zip(numbers[::-1], kept[::-1], strict=True))
    return replace(
        rig,
        stations=[stations[number].robot for number in sorted(stations)],
        views=list(map(JournalEntry.as_view, kept, numbers)),
    )


def _timed(
    path: FilePath, rig: Recording, kept: list[JournalEntry], reports: list[ReportEntry]
) -> Recording:
    log = ReportLog(moving_models(rig))
    for entry in reports:
        for child, report in entry.reports.items():
            log.add(child, report)
    if log.silent:
        raise InputError(f"{path}: the journal holds no pose of the {log.silent[0]} yet.")
    return replace(rig, stations=log.stations(), views=[entry.as_view(None) for entry in kept])
