"""The approximations that spare importing scipy."""

import pytest
from scipy import stats

from fgcalib.common.statistics import student_limit


@pytest.mark.parametrize("freedom", [5, 10, 40, 1000])
@pytest.mark.parametrize("false_alarm", [0.05, 0.001])
def test_students_limit(freedom, false_alarm):
    exact = stats.t.isf(false_alarm / 2, freedom)
    assert student_limit(freedom, false_alarm) == pytest.approx(exact, rel=0.05)
