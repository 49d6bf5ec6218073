import json

import numpy as np
import pytest

from fgcalib.write.json import json_document


def test_a_document_is_indented_with_each_row_of_numbers_on_a_line():
    value = {"rows": np.eye(2), 3: [True, "a", np.float64(0.5)], "none": [{}, [], None]}
    assert json_document(value) == (
        '{\n "rows": [\n  [1.0, 0.0],\n  [0.0, 1.0]\n ],\n "3": [\n  true,\n  "a",\n  0.5\n ],\n'
        ' "none": [\n  {},\n  [],\n  null\n ]\n}\n'
    )
    assert json.loads(json_document({'"\n': "\\"})) == {'"\n': "\\"}


def test_a_document_holds_no_nan():
    with pytest.raises(ValueError, match="Out of range"):
        json_document({"row": [1.0, np.nan]})
