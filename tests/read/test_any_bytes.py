"""Whatever a file holds, a reader gives finite values or raises InputError."""

import json
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fgcalib.errors import InputError
from fgcalib.read.formats.documents import load_document
from fgcalib.read.intrinsics import read_intrinsics
from fgcalib.read.observations import read_observations
from fgcalib.read.points import read_points
from fgcalib.read.poses import PoseConvention, holds_target_poses, read_poses
from fgcalib.read.robot.joints import read_joints
from support.pose_files import filled, saved
from support.pose_samples import FILES, ONE_EACH, PROGRAMS

SAMPLES = {
    **FILES,
    **PROGRAMS,
    **{name: filled(template, rows[:1]) for name, (template, rows) in ONE_EACH.items()},
    "observations.csv": "view,point,u,v\n0,0,1.5,2.5\n0,1,3.5,4.5\n1,0,5.5,6.5\n",
    "points.csv": "point;x [mm];y [mm];z [mm]\n0;0;0;0\n1;1,5;2,5;0\n",
    "camera.yaml": "image_width: 640\nimage_height: 480\ndistortion_model: plumb_bob\n"
    "camera_matrix: {rows: 3, cols: 3, data: [600, 0, 320, 0, 600, 240, 0, 0, 1]}\n"
    "D: [0.1, 0, 0, 0, 0]\n",
    "camera.xml": "<r><px>600</px><py>600</py><u0>320</u0><v0>240</v0><kud>0.1</kud></r>",
}
PIECES = [
    b"",
    b"nan",
    b"1e999",
    b"1e300",
    b"9" * 400,
    "−²".encode(),
    *(bytes([c]) for c in b'\n\t ,;:"#[]{}-0\0\xff'),
]
KEYS = st.sampled_from(
    [
        "x",
        "y",
        "z",
        "qx",
        "qy",
        "qz",
        "qw",
        "t",
        "K",
        "D",
        "fx",
        "fy",
        "cx",
        "cy",
        "k1",
        "data",
        "rows",
        "cols",
        "width",
        "height",
        "size",
        "model",
        "covariance",
        "position",
        "rotation",
        "pose",
        "poses",
        "samples",
        "robot",
        "tracking",
        "unit",
        "image",
    ]
)
DOCUMENTS = st.recursive(
    st.none()
    | st.booleans()
    | st.floats()
    | st.integers()
    | st.text(max_size=3)
    | st.sampled_from([[0.0, 0.0, 0.0, 1.0], [1.0, 2.0, 3.0], [9, 0, 1, 0, 9, 1, 0, 0, 1]]),
    lambda inner: st.lists(inner, max_size=7) | st.dictionaries(KEYS, inner, max_size=7),
    max_leaves=20,
)


def try_every_reader(path):
    for reader in (
        lambda: read_poses(path, PoseConvention(None, "m", "deg", False))[0].poses,
        lambda: read_poses(path, PoseConvention("matrix"), role="target")[0].poses,
        lambda: read_intrinsics(path).intrinsics.parameters,
        lambda: np.vstack([pixels for _, pixels in read_observations(path).by_view.values()]),
        lambda: read_points(path),
        lambda: read_joints(path).numbers,
    ):
        with suppress(InputError):
            values = reader()
            assert values.size
            assert np.isfinite(values).all()
    for reader in (load_document, holds_target_poses):
        with suppress(InputError):
            reader(path)


def mutated(name, edits):
    content = SAMPLES[name]
    content = content.encode() if isinstance(content, str) else content
    for place, length, piece in edits:
        start = place % (len(content) + 1)
        content = content[:start] + piece + content[start + length :]
    return content


@given(st.binary() | st.text().map(str.encode), st.sampled_from(["txt", "json", "yaml"]))
def test_arbitrary_bytes(tmp_path, content, suffix):
    try_every_reader(saved(tmp_path, content, f"file.{suffix}"))


@given(DOCUMENTS)
def test_arbitrary_documents(tmp_path, document):
    try_every_reader(saved(tmp_path, json.dumps(document), "file.json"))


@pytest.mark.slow
@settings(max_examples=150)
@given(
    st.sampled_from(sorted(SAMPLES)),
    st.lists(
        st.tuples(
            st.integers(0, 5000), st.sampled_from([0, 1, 1, 9, 5000]), st.sampled_from(PIECES)
        ),
        min_size=1,
        max_size=4,
    ),
)
def test_mutated_files(tmp_path, name, edits):
    try_every_reader(saved(tmp_path, mutated(name, edits), name))
