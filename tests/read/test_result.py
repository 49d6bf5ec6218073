"""result.json: the contract, round trips, and every released version."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fgcalib
from fgcalib.write.json import plain
from support.runs import solved

FIXTURES = Path(__file__).parents[1] / "fixtures"


@cache
def document():
    return {"format": "fgcalib-result", "version": 2, **plain(solved(views=5)[1])}


def test_the_contracts_fields(tmp_path):
    solved(views=12)[1].save(tmp_path / "result.json")
    saved = json.loads((tmp_path / "result.json").read_text())
    assert (saved["format"], saved["version"], saved["mount"]) == (
        "fgcalib-result",
        2,
        "eye-in-hand",
    )
    camera, target, view = saved["cameras"][0], saved["targets"][0], saved["views"][0]
    assert (camera["name"], camera["parent"], target["parent"]) == ("camera", "tool", "base")
    poses = camera["parent_from_camera"], target["parent_from_target"], view["base_from_tool"]
    assert np.shape(poses) == (3, 4, 4)
    assert np.shape([camera["covariance"], target["covariance"]]) == (2, 6, 6)
    assert set(camera["intrinsics"]) == {
        "model",
        "width",
        "height",
        "fx",
        "fy",
        "cx",
        "cy",
        "distortion",
    }
    assert set(saved["noise"]) == {
        "pixel",
        "robot_rotation",
        "robot_translation",
        "robot_covariance",
    }
    assert set(saved["reprojection_rms"]) == {"corrected_poses", "reported_poses"}
    assert (view["name"], view["used"], saved["warnings"]) == ("view 0", True, [])


@pytest.mark.parametrize(
    "fields", [{}, {"cameras": 2}, {"robot": "scara"}, {"sensor": "odometry"}], ids=str
)
def test_a_result_comes_back_whole(tmp_path, fields):
    result = solved(views=12, **fields)[1]
    result.save(tmp_path / "result.json")
    loaded = fgcalib.load_result(tmp_path)
    assert plain(loaded) == plain(result) and str(loaded) == str(result)


@pytest.mark.parametrize(("version", "name"), [(1, "error_map"), (1, "kinematics"), (2, "slip")])
def test_each_version_opens_and_corrects_as_it_did(version, name):
    result = fgcalib.load_result(FIXTURES / f"result_v{version}_{name}.json")
    expected = json.loads((FIXTURES / f"result_v{version}_answers.json").read_text())[name]
    assert len(result.changes) == expected.get("changes", 0)
    assert (result.camera.repeatability is None) == (version == 1)
    corrected = fgcalib.correct(result, expected["reported_base_from_tool"])
    np.testing.assert_allclose(corrected.base_from_tool, expected["base_from_tool"], atol=1e-9)
    np.testing.assert_allclose(corrected.covariance, expected["covariance"], atol=1e-13)
    np.testing.assert_allclose(
        result.joint_covariance(["camera:camera"]), result.camera.covariance, atol=1e-18
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 3}, "Upgrade fgcalib"),
        ({"format": "other"}, "not an fgcalib-result"),
        ({"noise": {"pixel": 1}}, r"noise\.robot_rotation: missing"),
        ({"cameras": []}, "damaged"),
    ],
)
def test_a_damaged_result_is_refused_with_the_place(tmp_path, change, message):
    (tmp_path / "result.json").write_text(json.dumps(document() | change))
    with pytest.raises(fgcalib.InputError, match=message):
        fgcalib.load_result(tmp_path / "result.json")


junk = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats(allow_nan=False, allow_infinity=False)
    | st.text(max_size=5),
    lambda inner: (
        st.lists(inner, max_size=4)
        | st.dictionaries(st.sampled_from(["shape", "zlib_base64", "name"]), inner)
    ),
    max_leaves=6,
)


@given(data=st.data(), value=junk)
def test_any_damage_raises_only_input_errors(tmp_path, data, value):
    damaged = node = json.loads(json.dumps(document()))
    while True:
        key = data.draw(st.sampled_from(list(node) if isinstance(node, dict) else range(len(node))))
        if not (isinstance(node[key], dict | list) and node[key] and data.draw(st.integers(0, 3))):
            break
        node = node[key]
    node[key] = value
    (tmp_path / "result.json").write_text(json.dumps(damaged))
    try:
        assert fgcalib.load_result(tmp_path / "result.json").camera.covariance.shape == (6, 6)
    except fgcalib.InputError as error:
        assert "result.json" in str(error)
