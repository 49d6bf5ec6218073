import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fgcalib.common.geometry import exp_pose
from fgcalib.common.pose_formats import FORMATS, PoseConvention, checked_convention, format_named
from fgcalib.errors import InputError

ABOUT_X = np.array([[1, 0, 0], [0, 0, -1], [0, 1, 0]])
ABOUT_Y = np.array([[0, 0, 1], [0, 1, 0], [-1, 0, 0]])
ABOUT_Z = np.array([[0, -1, 0], [1, 0, 0], [0, 0, 1]])


@pytest.mark.parametrize(
    ("names", "numbers", "rotation"),
    [
        ("ur", [0.1, 0.2, 0.3, 0, 0, np.pi / 2], ABOUT_Z),
        ("kuka", [100, 200, 300, 90, 90, 0], ABOUT_Z @ ABOUT_Y),
        ("fanuc yaskawa mitsubishi xarm denso", [100, 200, 300, 90, 90, 0], ABOUT_Y @ ABOUT_X),
        ("staubli Stäubli", [100, 200, 300, 90, 90, 0], ABOUT_X @ ABOUT_Y),
        ("kawasaki doosan", [100, 200, 300, 0, 90, 90], ABOUT_Y @ ABOUT_Z),
        ("abb ABB", [100, 200, 300, 0.7071, 0.7071, 0, 0], ABOUT_X),
        ("xyz-quat", [0.1, 0.2, 0.3, 0.7071, 0, 0, 0.7071], ABOUT_X),
        ("franka", [0, 1, 0, 0, -1, 0, 0, 0, 0, 0, 1, 0, 0.1, 0.2, 0.3, 1], ABOUT_Z),
        ("matrix", [0, -1, 0, 0.1, 1, 0, 0, 0.2, 0, 0, 1, 0.3], ABOUT_Z),
        ("colmajor-xyz matrix-colmajor", [0, 1, 0, -1, 0, 0, 0, 0, 1, 0.1, 0.2, 0.3], ABOUT_Z),
        ("rpy-xyz", [np.pi / 2, np.pi / 2, 0, 0.1, 0.2, 0.3], ABOUT_Y @ ABOUT_X),
    ],
)
def test_formats_mean_what_their_vendors_say(names, numbers, rotation):
    for name in names.split():
        (pose,) = format_named(name).decode(np.array([numbers], float))
        np.testing.assert_allclose(pose[:3], np.c_[rotation, [0.1, 0.2, 0.3]], atol=1e-12)


@given(
    st.sampled_from(sorted(FORMATS)),
    st.lists(st.floats(-3.2, 3.2) | st.sampled_from([np.pi, np.pi / 2]), min_size=6, max_size=6),
    st.sampled_from([(None, None), ("mm", "deg"), ("in", "rad")]),
)
def test_decoding_undoes_encoding(name, tangent, units):
    form, pose = FORMATS[name], exp_pose(tangent)
    numbers = form.encode(pose, *units)[None]
    assert form.valid(numbers).all()
    np.testing.assert_allclose(form.decode(numbers, *units)[0], pose, atol=1e-6)


def test_unknown_names_are_refused_with_a_suggestion():
    with pytest.raises(InputError, match="Did you mean fanuc"):
        format_named("fanuk")
    with pytest.raises(InputError, match="length unit 'deg'"):
        checked_convention(PoseConvention(length_unit="deg"))
