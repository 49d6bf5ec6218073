"""Trackers and video from OpenIGTLink servers, such as PLUS and 3D Slicer. Nothing is sent."""

import struct
import threading
import time
from collections.abc import Mapping
from dataclasses import dataclass

from fgcalib.common.messages import listing
from fgcalib.errors import InputError, Notice
from fgcalib.live.inbox import CAMERA, Inbox
from fgcalib.live.sources.igtl_messages import POSE_KINDS, Message, image_of, poses_of, read_message
from fgcalib.live.sources.tcp import Address, Connection, keep_connected
from fgcalib.live.thresholds import SOURCES

PORT = 18944
_FLAGS = {CAMERA: "--image-topic", "tool": "--tool-frame", "reference": "--reference-frame"}
_NAME_BYTES = 20
_MOST_DEVICES = 100


def _as_sent(name: str | None) -> str | None:
    """A message's header holds 20 bytes of a name, and PLUS cuts a longer one there."""
    return name and name.encode()[:_NAME_BYTES].decode(errors="ignore")


class Devices:
    """Which device has which role. The connections to several servers share it."""

    def __init__(self, wanted: Mapping[str, str | None]) -> None:
        self._names = dict(wanted)
        self._seen: dict[str, bool] = {}
        """Whether each sends images."""
        self._news_at = float("inf")
        self._lock = threading.Lock()

    def role_of(self, device: str, *, is_video: bool) -> str | None:
        with self._lock:
            if device not in self._seen and len(self._seen) < _MOST_DEVICES:
                self._seen[device], self._news_at = is_video, time.monotonic()
            roles = (role for role, name in self._names.items() if _as_sent(name) == device)
            return next((role for role in roles if (role == CAMERA) == is_video), None)

    def settle(self, inbox: Inbox) -> None:
        """Choose a device that is the only candidate, and say which are missing."""
        with self._lock:
            if time.monotonic() - self._news_at < SOURCES.discovery_seconds:
                return
            for role, name in self._names.items():
                kind = "images" if role == CAMERA else "poses"
                found = [d for d, is_video in self._seen.items() if is_video == (role == CAMERA)]
                free = [
                    device for device in found if device not in map(_as_sent, self._names.values())
                ]
                if name is None and len(free) > 1:
                    raise InputError(
                        f"Several OpenIGTLink devices send {kind}. Name one with {_FLAGS[role]}: "
                        f"{listing(sorted(free), 30)}."
                    )
                self._names[role] = name = name or next(iter(free), None)
                missing = Notice(
                    "source-missing",
                    f"No OpenIGTLink device {f'named {name} ' if name else ''}sends {kind}. Those "
                    f"that do are: {listing(sorted(found)) or 'none'}. Check {_FLAGS[role]}, and "
                    "that the tracker sees it.",
                )
                inbox.notices.hold((role, "device"), None if _as_sent(name) in found else missing)


@dataclass(frozen=True)
class IgtlSource:
    address: Address
    devices: Devices

    def run(self, inbox: Inbox, stop: threading.Event) -> None:
        name = "the OpenIGTLink server"
        keep_connected(self.address, name, inbox, stop, lambda c: self._receive(c, inbox))

    def _receive(self, connection: Connection, inbox: Inbox) -> None:
        while True:
            message = read_message(connection)
            inbox.notices.hold(self.address, None)
            try:
                self._deliver(message, inbox)
            except (ValueError, struct.error) as error:
                # A server also sends volumes and scaled transforms, which are not our concern.
                is_video = message.kind == "IMAGE"
                if message.kind == "TDATA" or self.devices.role_of(
                    message.device, is_video=is_video
                ):
                    inbox.malformed(f"{message.device} at {self.address}", error)
            self.devices.settle(inbox)

    def _deliver(self, message: Message, inbox: Inbox) -> None:
        if message.kind == "IMAGE" and self.devices.role_of(message.device, is_video=True):
            inbox.origins[CAMERA] = f"{message.device} at {self.address}"
            inbox.put_image(image_of(message), message.stamp)
        for device, pose in poses_of(message) if message.kind in POSE_KINDS else ():
            if (link := self.devices.role_of(device, is_video=False)) is None:
                continue
            inbox.origins[link], inbox.frame_names[link] = f"{device} at {self.address}", device
            lost = f"The tracker does not see {device}. Turn its markers towards the tracker."
            inbox.notices.hold(link, Notice("tool-lost", lost) if pose is None else None)
            if pose is None:
                inbox.lose(link)
            else:
                inbox.put_pose(link, pose, message.stamp)
