"""A creep that may be none is no reason to record again."""

from dataclasses import replace

import numpy as np
import pytest

from fgcalib.assess.changes import change_warnings
from fgcalib.data.result import Change, Quantity
from support.runs import solved


@pytest.mark.parametrize(("sigma", "codes"), [(0.002, ["moved-during-recording"]), (0.016, [])])
def test_a_creep_is_warned_of_only_if_it_is_clear(sigma, codes):
    result = solved()[1]
    creep = Change(
        frame="target",
        kind="creep",
        from_view=0,
        to_view=5,
        earlier_from_later=np.eye(4),
        translation=Quantity(0.02, sigma),
        rotation=Quantity(0.0, 0.001),
    )
    assert [n.code for n in change_warnings(replace(result, changes=[creep]))] == codes
