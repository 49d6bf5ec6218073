"""Choosing among the published topics, and decoding their messages."""

import time
from collections.abc import Iterator, Sequence
from math import inf
from typing import Any

from rosbags.serde import SerdeError

from fgcalib.common.messages import listing
from fgcalib.errors import InputError, Notice
from fgcalib.live.inbox import Inbox
from fgcalib.live.ros.dds import TYPES, Participant
from fgcalib.live.thresholds import SOURCES


def absolute(topic: str | None) -> str | None:
    return topic and "/" + topic.strip().strip("/")


class Topics:
    def __init__(self, participant: Participant, inbox: Inbox) -> None:
        self.participant, self.inbox = participant, inbox
        self._start = time.monotonic()
        self._awaited: dict[str, float] = {}
        """By topic: since when it has been read. It is infinite once a message has come."""

    def published(self, types: tuple[str, ...]) -> dict[str, str]:
        return self.participant.topics(types)

    @property
    def is_settled(self) -> bool:
        """Whether every running node has probably been found."""
        return time.monotonic() - self.participant.news_at > SOURCES.discovery_seconds

    def only(self, candidates: Sequence[str], what: str, flags: str) -> str | None:
        """The one candidate. None while there is none, or while another may still appear."""
        if self.is_settled and len(candidates) > 1:
            raise InputError(
                f"ROS 2 has several sources of {what}. Name one with {flags}: "
                f"{listing(candidates, 30)}."
            )
        return candidates[0] if self.is_settled and candidates else None

    def expect(self, role: str, name: str | None, types: tuple[str, ...], what: str) -> None:
        """Say so for as long as nobody publishes this topic, or any if it has no name yet."""
        present, notice = self.published(types), None
        is_missing = name not in present if name else not present
        if is_missing and time.monotonic() - self._start > SOURCES.discovery_seconds:
            fix = (
                f"Those that have {what} are: {listing(present)}."
                if present
                else f"Start the driver, with ROS_DOMAIN_ID={self.participant.domain_id}."
            )
            subject = f"{what} on {name}" if name else what
            notice = Notice("source-missing", f"No ROS 2 node publishes {subject}. {fix}")
        elif name and name in present and self.is_mute(name):
            message = (
                f"{name} is published, but no message of it has come. Check it with `ros2 topic hz "
                f"{name}`, and that no firewall is in the way."
            )
            notice = Notice("source-silent", message)
        self.inbox.notices.hold(role, notice)

    def is_mute(self, name: str) -> bool:
        return time.monotonic() - self._awaited.get(name, inf) > SOURCES.first_message_seconds

    def messages(
        self, name: str, types: tuple[str, ...], depth: int = 1, *, wakes: bool = False
    ) -> Iterator[Any]:
        if name not in self._awaited and name in self.published(types):
            self._awaited[name] = time.monotonic()
        for kind, content in self.participant.take(name, depth, wakes=wakes):
            self._awaited[name] = inf
            try:
                if kind.rpartition("/")[2] in types:
                    yield TYPES.deserialize_cdr(memoryview(content), kind)
            except SerdeError as error:
                self.inbox.malformed(name, error)
