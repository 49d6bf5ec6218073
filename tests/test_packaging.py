import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

import fgcalib
from support.codes import refusal, simulated

PROJECT = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]


@pytest.mark.parametrize(
    ("system", "machine", "has_wheel"),
    [
        ("linux", "x86_64", True),
        ("darwin", "arm64", True),
        ("linux", "aarch64", False),
        ("darwin", "x86_64", False),
    ],
)
def test_pycolmap_is_required_only_where_it_has_a_wheel(system, machine, has_wheel):
    (pycolmap,) = (r for r in map(Requirement, PROJECT["dependencies"]) if r.name == "pycolmap")
    assert (
        pycolmap.marker.evaluate({"sys_platform": system, "platform_machine": machine}) == has_wheel
    )


def test_without_pycolmap_only_scenes_are_refused(monkeypatch):
    monkeypatch.setitem(sys.modules, "pycolmap", None)
    assert fgcalib.calibrate(simulated().recording).validation
    scene = simulated(sensor="scene").recording
    assert "x86-64 Linux" in refusal("missing-extra", 2, fgcalib.calibrate, scene)
