"""Errors about the output path."""

from support.codes import refusal, simulated
from support.runs import quickly, run


def test_an_output_folder_that_is_a_file(tmp_path):
    run("simulate", "-o", tmp_path / "cell", "--views", 6)
    (notes := tmp_path / "notes.txt").write_text("my notes")
    said = run("calibrate", tmp_path / "cell", "-o", notes, status=2).stderr
    assert "[cannot-write]" in said and "notes.txt" in said
    result = quickly(simulated().recording)
    assert "notes.txt" in refusal("cannot-write", 2, result.save, notes / "result.json")
    assert notes.read_text() == "my notes"
