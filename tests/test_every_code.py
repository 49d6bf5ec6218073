"""Each code of docs/troubleshooting.md is named in a test."""

import ast
from pathlib import Path

from released.interfaces import documented_codes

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
