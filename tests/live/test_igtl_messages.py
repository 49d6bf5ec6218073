import struct
from contextlib import suppress

import numpy as np
import pyigtl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fgcalib import InputError
from fgcalib.common.geometry import exp_pose
from fgcalib.live.sources.igtl import Devices
from fgcalib.live.sources.igtl_messages import POSE_KINDS, image_of, poses_of, read_message
from fgcalib.live.sources.tcp import Address, ProtocolError
from support.live_peers import igtl_image, igtl_pose

POSE = exp_pose([0.3, -1.0, 0.5, 0.1, 0.2, -1.5])
PIXELS = np.arange(20 * 30, dtype=np.uint8).reshape(20, 30)


class Bytes:
    def __init__(self, content):
        self._content = bytearray(content)

    def read(self, size):
        if size > len(self._content):
            raise ConnectionResetError
        head, self._content = self._content[:size], self._content[size:]
        return head


def read(content):
    return read_message(Bytes(content))


def packed(kind, body, size=None):
    return struct.pack(">H12s20sIIQQ", 1, kind, b"Tool", 5, 2**31, size or len(body), 0) + body


def test_each_kind_of_pose_is_read_in_metres():
    columns = (POSE[:3] * [1, 1, 1, 1000]).T.astype(">f4").tobytes()
    tracked = (
        struct.pack(">20sBx", b"Tip", 3) + columns + struct.pack(">20sBx", b"Tool", 2) + columns
    )
    for content in (
        igtl_pose("Tool", POSE).pack(),
        igtl_pose("Tool", POSE, a="b").pack(),
        packed(b"TDATA", tracked),
    ):
        ((name, pose),) = poses_of(read(content))
        assert name == "Tool" and np.allclose(pose, POSE, atol=1e-6)
    message = read(packed(b"POSITION", struct.pack(">7f", 10, 20, 30, 1, 0, 0, 0)))
    assert message.stamp == 5.5
    assert np.allclose(
        next(poses_of(message))[1][:3], [[1, 0, 0, 0.01], [0, -1, 0, 0.02], [0, 0, -1, 0.03]]
    )


@pytest.mark.parametrize(
    "pose", [np.eye(4), np.zeros((4, 4)), np.full((4, 4), np.nan), np.full((4, 4), -3.7e28)]
)
def test_a_lost_tool_has_no_pose(pose):
    assert list(poses_of(read(igtl_pose("Tool", pose).pack()))) == [("Tool", None)]


def test_a_scaled_transform_a_volume_and_a_huge_size_are_refused():
    with pytest.raises(ValueError, match="rigid"):
        list(poses_of(read(igtl_pose("Tool", POSE * 0.5).pack())))
    with pytest.raises(ValueError, match="not a frame"):
        image_of(read(pyigtl.ImageMessage(np.zeros((9, 9, 9), np.uint8)).pack()))
    with pytest.raises(ProtocolError, match="limit"):
        read(packed(b"IMAGE", b"", 2**60))


def test_images_keep_their_rows_and_red_comes_first():
    for message in igtl_image("Video", PIXELS), pyigtl.ImageMessage(PIXELS):
        assert np.array_equal(image_of(read(message.pack()))(), PIXELS)
    red = np.full((20, 30, 3), (255, 0, 0), np.uint8)
    assert image_of(read(igtl_image("Video", red).pack()))()[0, 0] == 76


@given(st.booleans(), st.lists(st.tuples(st.integers(0, 140), st.integers(0, 255)), max_size=5))
def test_damaged_bytes_raise_only_what_the_source_expects(is_image, changes):
    message = igtl_image("Video", PIXELS) if is_image else igtl_pose("Tool", POSE, key="value")
    content = bytearray(message.pack())
    for place, value in changes:
        content[place % len(content)] = value
    with suppress(ProtocolError, ConnectionResetError, ValueError, struct.error, InputError):
        message = read(content)
        if message.kind == "IMAGE":
            assert image_of(message)().ndim == 2
        for _, pose in poses_of(message) if message.kind in POSE_KINDS else ():
            assert pose is None or np.isclose(np.linalg.det(pose), 1.0)


def test_addresses():
    assert Address.parse("[::1]:7", 1, "--igtl") == ("::1", 7)
    assert str(Address.parse("localhost", 18944, "--igtl")) == "localhost:18944"


def test_a_name_that_plus_cuts_still_finds_its_device():
    devices = Devices({"tool": "LaparoscopeMarkerToTracker"})
    assert devices.role_of("LaparoscopeMarkerToT", is_video=False) == "tool"
    assert devices.role_of("LaparoscopeMarker", is_video=False) is None
