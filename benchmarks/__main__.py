"""Regenerate docs/benchmarks.md: all sections, or only those named."""

import os
import platform
import re
import sys
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

from fgcalib.common.files import write_atomically

PAGE = Path(__file__).parents[1] / "docs" / "benchmarks.md"
SECTIONS = (
    "public",
    "held_out",
    "coverage",
    "changes",
    "directions",
    "paper_simulation",
    "rigs",
    "frames",
    "moving",
    "moving_online",
    "moving_real",
    "kinematics",
    "mistakes",
    "pose_rigs",
    "kinhec_tier",
    "online",
    "live",
    "plan",
    "targetless",
    "detection",
    "speed",
    "ulrich_hillemann",
    "ali",
    "li",
)


def header():
    packages = ", ".join(
        f"{name} {version(name)}" for name in ("gtsam", "opencv-python-headless", "pycolmap")
    )
    return (
        "# Benchmarks\n\n"
        "`python -m benchmarks` regenerates this page, and `python -m benchmarks NAME` one section. "
        "It needs\n[the public recordings](../datasets/README.md). Ratios depend less on the machine "
        "than\ntimes do. The [glossary](glossary.md) explains NEES, χ² and σ.\n\n"
        f"Measured on {os.cpu_count()} {platform.machine()} cores with Python "
        f"{platform.python_version()}, {packages}.\n"
    )


def store(name, text):
    parts = re.split(r"\n<!-- (\w+) -->\n", PAGE.read_text("utf-8") if PAGE.exists() else "")
    sections = dict(zip(parts[1::2], parts[2::2], strict=True)) | {name: text.strip() + "\n"}
    body = "".join(f"\n<!-- {key} -->\n{sections[key]}" for key in SECTIONS if key in sections)
    write_atomically(PAGE, header() + body)


if __name__ == "__main__":
    for section in sys.argv[1:] or SECTIONS:
        if section not in SECTIONS:
            sys.exit(f"There is no section {section}. Choose from: {', '.join(SECTIONS)}.")
        print(section, flush=True)
        store(section, import_module(f"benchmarks.{section}").run())
