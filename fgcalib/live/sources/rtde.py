"""A Universal Robots arm's pose, from its Real-Time Data Exchange.

This client can only ask for outputs. It has no code to set an input, which a general library has.
"""

import struct
import threading
from dataclasses import dataclass

import numpy as np

from fgcalib.common.geometry import make_pose, rotation_matrix
from fgcalib.errors import InputError
from fgcalib.live.inbox import Inbox
from fgcalib.live.sources.tcp import Address, Connection, ProtocolError, keep_connected
from fgcalib.robot.kinematics import Kinematics

PORT = 30004
_HEADER = struct.Struct(">HB")  # the whole size, and the kind
_VERSION, _OUTPUTS, _START, _DATA = b"VOSU"
_SAMPLE = struct.Struct(">B7d")  # the recipe, the time, and a pose or the joints
_SWITCHED_OFF = " From PolyScope 5.10, RTDE must be enabled under Settings, Security, Services."
_HERTZ = 62.5  # divides the control rate of every series
_LARGEST = 1e3  # metres and radians
_MOST_SKIPPED = 100  # text messages before an answer


@dataclass(frozen=True)
class RtdeSource:
    address: Address
    kinematics: Kinematics | None = None
    """With it, the joint values are read instead of the TCP's pose."""

    def __post_init__(self) -> None:
        if self.kinematics and (count := len(self.kinematics.joints)) != 6:
            raise InputError(f"A UR arm has 6 joints, but the robot model has {count}. Correct it.")

    def run(self, inbox: Inbox, stop: threading.Event) -> None:
        inbox.origins["tool"] = f"the UR arm at {self.address}"
        keep_connected(
            self.address,
            "the UR arm",
            inbox,
            stop,
            lambda c: self._receive(c, inbox),
            _SWITCHED_OFF,
        )

    def _receive(self, connection: Connection, inbox: Inbox) -> None:
        if _ask(connection, _VERSION, struct.pack(">H", 2)) != b"\1":
            raise ProtocolError("the controller refuses version 2 of RTDE. Update its software")
        names = b"timestamp," + (b"actual_q" if self.kinematics else b"actual_TCP_pose")
        recipe = _ask(connection, _OUTPUTS, struct.pack(">d", _HERTZ) + names)
        if recipe[1:] != b"DOUBLE,VECTOR6D" or _ask(connection, _START, b"") != b"\1":
            raise ProtocolError(f"the controller does not send {names.decode()}")
        inbox.notices.hold(self.address, None)
        while True:
            kind, content = _packet(connection)
            if kind != _DATA:
                continue
            values = np.array(_SAMPLE.unpack(content)[1:] if len(content) == _SAMPLE.size else [])
            if not (len(values) and np.isfinite(values[0]) and (abs(values[1:]) < _LARGEST).all()):
                inbox.malformed(inbox.origins["tool"], "it holds no time and six numbers")
            elif self.kinematics:
                inbox.put_pose("tool", self.kinematics.forward(values[1:]), values[0], values[1:])
            elif values[1:].any():  # an arm without power may send zeros
                pose = make_pose(rotation_matrix(values[4:]), values[1:4])
                inbox.put_pose("tool", pose, values[0])


def _ask(connection: Connection, kind: int, content: bytes) -> bytes:
    connection.send(_HEADER.pack(_HEADER.size + len(content), kind) + content)
    for _ in range(_MOST_SKIPPED):
        answered, answer = _packet(connection)
        if answered == kind:
            return answer
    raise ProtocolError("this is not RTDE. Check the port")


def _packet(connection: Connection) -> tuple[int, bytes]:
    size, kind = _HEADER.unpack(connection.read(_HEADER.size))
    if size < _HEADER.size or not chr(kind).isalpha():
        raise ProtocolError("this is not RTDE. Check the port")
    return kind, bytes(connection.read(size - _HEADER.size))
