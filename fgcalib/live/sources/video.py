"""Any camera that OpenCV opens."""

import re
import threading
import time
from functools import partial
from pathlib import Path

import cv2

from fgcalib.errors import Notice
from fgcalib.live.inbox import CAMERA, Inbox
from fgcalib.read.images import load_image

_NUMBER = re.compile(r"[0-9]{1,4}")
_RETRY_SECONDS = 1.0
_TIMEOUTS = (cv2.CAP_PROP_OPEN_TIMEOUT_MSEC, 5000, cv2.CAP_PROP_READ_TIMEOUT_MSEC, 5000)


class VideoSource:
    def __init__(self, device: str, size: tuple[int, int] | None = None) -> None:
        """`device` is a number, a path or a URL."""
        self.device, self.size = device, size
        # It repeats on each try. OpenCV before 4.13 has this function at its top level.
        getattr(cv2.utils, "logging", cv2).setLogLevel(0)
        # macOS asks for the permission to use a camera only from the main thread.
        self._first = self._open() if _NUMBER.fullmatch(device) else None

    def run(self, inbox: Inbox, stop: threading.Event) -> None:
        # A URL may hold a password, and the page may be shown to others.
        name = "the camera " + re.sub(r"//.*@|\?.*", "//", self.device).removesuffix("//")
        while not stop.is_set():
            capture, self._first = self._first or self._open(), None
            try:
                if was_open := capture.isOpened():
                    inbox.origins[CAMERA] = name
                self._receive(capture, inbox, stop)
            finally:
                capture.release()
            if not stop.is_set():
                message = (
                    f"{'No more images come from' if was_open else 'OpenCV cannot open'} {name}. "
                    "Check --video, the cable, and that no other program uses it."
                )
                inbox.notices.hold(CAMERA, Notice("source-lost", message))
            stop.wait(_RETRY_SECONDS)

    def _open(self) -> cv2.VideoCapture:
        if "://" in self.device:
            return cv2.VideoCapture(self.device, cv2.CAP_ANY, _TIMEOUTS)
        is_number = _NUMBER.fullmatch(self.device)
        capture = cv2.VideoCapture(int(self.device)) if is_number else cv2.VideoCapture(self.device)
        if self.size:
            capture.set(cv2.CAP_PROP_FRAME_WIDTH, self.size[0])
            capture.set(cv2.CAP_PROP_FRAME_HEIGHT, self.size[1])
        return capture

    def _receive(self, capture: cv2.VideoCapture, inbox: Inbox, stop: threading.Event) -> None:
        """Read without a pause, or the driver's queue would hold old frames. A file is paced."""
        is_file = "://" not in self.device and Path(self.device).is_file()
        period = 1.0 / max(capture.get(cv2.CAP_PROP_FPS), 1.0) if is_file else 0.0
        due = time.monotonic()
        while not stop.wait(max(due - time.monotonic(), 0.0)):
            is_read, frame = capture.read()
            if not is_read:
                return
            inbox.notices.hold(CAMERA, None)
            inbox.put_image(partial(load_image, frame), None)
            due += period
            if self.size not in (None, size := (frame.shape[1], frame.shape[0])):
                message = "The camera gives {}x{}, and not the size of --video-size.".format(*size)
                inbox.notices.hold("video size", Notice("wrong-image-size", message))
