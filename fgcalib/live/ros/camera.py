"""Images and camera_info from ROS 2."""

from functools import partial
from typing import Any

from fgcalib.errors import InputError, Notice
from fgcalib.live.inbox import CAMERA
from fgcalib.live.ros.tf import stamp_of
from fgcalib.live.ros.topics import Topics, absolute
from fgcalib.read.ros.camera_info import matching_intrinsics, usable_intrinsics
from fgcalib.read.ros.images import IMAGE_TYPES, grey_decoder
from fgcalib.read.ros.topics import frame_of

_MOST_CAMERAS = 32


class RosCamera:
    def __init__(self, topics: Topics, image_topic: str | None, info_topic: str | None) -> None:
        self._topics, self._inbox = topics, topics.inbox
        self._topic, self._info_topic = absolute(image_topic), absolute(info_topic)
        self._infos: dict[str, Any] = {}
        self._frame: str | None = None

    def _cameras(self) -> list[str]:
        """image_transport offers each camera in several forms. The raw one stands for them."""
        found = self._topics.published(IMAGE_TYPES)
        forms = ("compressed", "compressedDepth", "zstd")
        copies = {f"{name}/{form}" for name in found for form in forms}
        return [name for name in found if name not in copies]

    def connect(self) -> None:
        self._topic = self._topic or self._topics.only(self._cameras(), "images", "--image-topic")
        compressed = f"{self._topic}/compressed"
        if self._topics.is_mute(self._topic or "") and compressed in self._topics.published(
            IMAGE_TYPES
        ):
            self._topic = compressed  # usb_cam with MJPEG offers the raw topic, and sends only this
        self._topics.expect(CAMERA, self._topic, IMAGE_TYPES, "images")
        if self._info_topic:
            self._topics.expect("camera_info", self._info_topic, ("CameraInfo",), "camera_info")
        for name in list(self._topics.published(("CameraInfo",)))[:_MOST_CAMERAS]:
            if self._info_topic in (None, name):
                for message in self._topics.messages(name, ("CameraInfo",)):
                    self._infos[name] = message
        if self._topic and self._frame is not None:
            self._read_intrinsics(self._topic, self._frame)

    def receive(self) -> None:
        if self._topic is None:
            return
        for message in self._topics.messages(self._topic, IMAGE_TYPES, wakes=True):
            try:
                decode = partial(grey_decoder(message, "it"), message.data)
            except InputError as error:
                self._inbox.malformed(self._topic, str(error).removeprefix("it: "))
                continue
            self._inbox.origins[CAMERA], self._frame = self._topic, frame_of(message)
            self._inbox.frame_names |= {CAMERA: self._frame} if self._frame else {}
            self._inbox.put_image(decode, stamp_of(message))

    def _read_intrinsics(self, topic: str, frame: str) -> None:
        if self._info_topic is None:
            is_only = len(self._cameras()) == 1
            found = matching_intrinsics(self._infos, topic, frame, "ROS 2", is_only_camera=is_only)
        elif info := self._infos.get(self._info_topic):
            found = usable_intrinsics(info, topic, self._info_topic)
        else:
            return
        self._inbox.notices.hold("intrinsics", found if isinstance(found, Notice) else None)
        self._inbox.intrinsics = None if isinstance(found, Notice) else found
