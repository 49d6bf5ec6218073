"""docs/architecture.md describes the layers that import-linter enforces."""

import re
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]
PAGE = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")


def first_column(heading):
    section = PAGE.split(f"## {heading}\n")[1].split("\n## ")[0]
    return [re.findall(r"`(.*?)`", cell) for cell in re.findall(r"^\| (`.*?) \|", section, re.M)]


def test_the_packages_are_listed_in_the_order_of_the_layers():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    layers = settings["tool"]["importlinter"]["contracts"][0]["layers"]
    assert first_column("Packages") == [layer.split(" | ") for layer in reversed(layers)]


def test_every_file_of_thresholds_is_listed():
    package = ROOT / "fgcalib"
    found = [*package.rglob("thresholds.py"), *package.rglob("significance.py")]
    assert {package / name for (name,) in first_column("Thresholds")} == set(found)
