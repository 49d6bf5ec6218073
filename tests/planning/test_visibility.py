import numpy as np

from fgcalib.data.intrinsics import Intrinsics
from fgcalib.targets.visibility import in_image


def test_a_point_that_the_distortion_folds_back_is_not_in_the_image():
    lens = Intrinsics("opencv5", 1920, 1200, 1050.0, 1050.0, 960.0, 600.0, (0, 0, 0, 0, -0.02))
    points = np.array([[0.8, 0.0, 1.0], [1.92, 0.0, 1.0]])
    assert (np.abs(lens.project(points) - (960, 600)) < (900, 500)).all()
    assert in_image(lens, points, 0.02)[1].tolist() == [True, False]
