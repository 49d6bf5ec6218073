"""Each code of docs/troubleshooting.md is named in a test. `.ci/run` checks that each was given."""

import ast
import subprocess
import sys
from pathlib import Path

from released.interfaces import documented_codes

from support.given_codes import never_given

TESTS = Path(__file__).parent


def test_every_code_is_named_in_a_test():
    """As a whole string. Comments, prose and the snapshots of releases do not count."""
    files = set(TESTS.rglob("test_*.py")) - set(TESTS.glob("released/*.py"))
    named = {
        node.value.strip("[]")
        for file in files
        for node in ast.walk(ast.parse(file.read_text("utf-8")))
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
    }
    codes = set(documented_codes())
    assert len(codes) > 100
    assert sorted(codes - named) == []


def test_only_a_code_that_fgcalib_gives_counts_as_given(tmp_path):
    program = f"""
import fgcalib.errors
from support.given_codes import note_codes
note_codes({str(tmp_path)!r})
fgcalib.errors.Notice("stale-pose", "a test made this one").code
try:
    fgcalib.calibrate(fgcalib.simulate(fgcalib.Scenario(views=2, sensor="poses")).recording)
except fgcalib.UndeterminedError:
    pass
"""
    subprocess.run([sys.executable, "-c", program], cwd=TESTS, check=True)
    assert never_given(tmp_path, ["too-few-views", "stale-pose"]) == ["stale-pose"]
