"""The manual's examples run, its links lead somewhere, and it covers every code and key."""

import re
import runpy
import shlex
from pathlib import Path

import pytest
import yaml
from pydantic import TypeAdapter

from benchmarks import recordings
from fgcalib.read.recording.description import KEYS, Description
from support.public_data import public_recording
from support.runs import run

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)
NUMBER = re.compile(r"-?\d+\.\d+")
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


@pytest.mark.slow
@every_page
def test_examples_run(page, tmp_path, monkeypatch):
    """`bash` and `python` blocks run in order; `sh` and `py` ones need the reader's own files."""
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for language, code in BLOCK.findall(page.read_text(encoding="utf-8")):
        if language == "python":
            exec(compile(code, str(page), "exec"), names)
        elif language == "py":
            compile(code, str(page), "exec")
        elif language == "bash":
            for line in code.replace("\\\n", " ").splitlines():
                if line.startswith("fgcalib "):
                    run(*shlex.split(line, comments=True)[1:])
        elif language == "yaml" and "joints" not in (keys := yaml.safe_load(code)):
            TypeAdapter(Description).validate_python(
                {k: v for k, v in keys.items() if k not in ("format", "version")}
            )


@pytest.mark.slow
def test_the_tour_runs_on_its_recording_and_prints_what_it_shows(tmp_path, monkeypatch):
    public_recording("kuka_2")
    (tmp_path / "kuka_2").symlink_to((recordings.DATA / "kuka_2").resolve())
    monkeypatch.chdir(tmp_path)
    printed = ""
    for language, code in BLOCK.findall((ROOT / "docs" / "tour.md").read_text("utf-8")):
        if language == "sh":
            printed = "".join(run(*shlex.split(line)[1:]).output for line in code.splitlines())
        elif language == "py":
            exec(code, {})
        else:
            shown, real = (list(map(float, NUMBER.findall(text))) for text in (code, printed))
            assert real[: len(shown)] == pytest.approx(shown, abs=0.02)


@every_page
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(
        r"\]\(([^)#:]*)(?:#([^)]+))?\)", page.read_text(encoding="utf-8")
    ):
        linked = page.parent / path if path else page
        assert linked.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            ]


def test_every_code_has_a_troubleshooting_entry():
    source = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "fgcalib").rglob("*.py"))
    raised = set(re.findall(r'(?:Notice\(\s*|code ?= ?|rejecting\([^"()]*)"([a-z-]+)"', source))
    manual = (ROOT / "docs" / "troubleshooting.md").read_text(encoding="utf-8")
    entries = set(re.findall(r"(?:^\| |`, )`([a-z][a-z-]+)(?=`)", manual, re.MULTILINE))
    assert len(raised) > 50 and not raised - entries
    assert not {code for code in entries if f'"{code}"' not in source}


def test_every_key_of_a_recording_is_described():
    manual = (ROOT / "docs" / "recording.md").read_text(encoding="utf-8")
    assert not [key for key in KEYS if f"`{key}`" not in manual]


def test_the_glossary_defines_the_special_terms():
    glossary = (ROOT / "docs" / "glossary.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| (.*?) \| \S.* \|$", glossary, re.MULTILINE)
    defined = {term for cell in rows for term in re.findall(r"\*\*(.+?)\*\*", cell)}
    required = (
        "station, view, recording, rig, target, board, scene, landmark, mounting, base, tool, "
        "intrinsics, observation, residual, outlier, prior, covariance, σ, NEES, χ², noise level, "
        "error map, correction, fold, held-out, held fixed, marginalise, innovation, journal, bump"
    )
    assert not set(required.split(", ")) - defined


def test_the_user_pages_say_held_fixed_or_held_out():
    for page in set(PAGES) - {ROOT / "docs" / "architecture.md", ROOT / "docs" / "api.md"}:
        prose = re.sub(r"`[^`]*`", "", BLOCK.sub("", page.read_text(encoding="utf-8")))
        assert not re.findall(r"\bheld\b(?!-out|\s+fixed).*", prose, re.IGNORECASE), page


def test_the_api_reference_is_that_of_the_docstrings():
    made = runpy.run_path(str(ROOT / "docs" / "make_api.py"))["page"]()
    assert made == (ROOT / "docs" / "api.md").read_text("utf-8"), "Run python docs/make_api.py"
    assert all(f"### {name}\n" in made for name in ("PosePrior", "CameraResult", "view_factor"))


def test_the_flags_of_the_first_page_exist_and_the_five_come_first():
    flags = re.findall(r"^  (?:-o, )?(--[a-z-]+)", run("calibrate", "--help").output, re.MULTILINE)
    assert flags[:5] == ["--images", "--poses", "--target", "--mount", "--output"]
    named = re.findall(r"--[a-z][a-z-]+", (ROOT / "docs" / "start.md").read_text("utf-8"))
    assert set(named) - set(flags) == {"--ros"}  # of `live --ros2`
