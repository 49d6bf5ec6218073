"""The report as headless Chromium lays it out and prints it."""

import json
import os
import re
import shutil
import subprocess

import pytest

from fgcalib.write.report import write_report
from support.reports import MARKUP, ReportPage, calibrated, with_markup

CHROMIUM = next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), ""
)
pytestmark = [pytest.mark.slow, pytest.mark.skipif(not CHROMIUM, reason="Chromium is not on PATH")]

FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    *["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0),
]

# A page of the test's own, which shows each report in a frame and measures it.
MEASURE = """<!doctype html><meta charset="utf-8"><body><script>
const found = {};
for (const [name, [html, width]] of Object.entries(REPORTS)) {
  const frame = document.body.appendChild(document.createElement("iframe"));
  frame.style = `width: ${width}px; height: 720px; border: 0`;
  const page = frame.contentDocument;
  page.write(html);
  page.close();
  const all = query => [...page.querySelectorAll(query)];
  found[name] = {
    answersEnd: page.getElementById("answers").getBoundingClientRect().bottom,
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    overflowingCards: all(".card").filter(card => card.scrollWidth > card.clientWidth).length,
    drawn: all("figure svg").map(svg => svg.getBBox().width),
    foreign: all("img, script").length,
    pose: page.getElementById("pose").innerText,
  };
}
document.body.innerHTML = "<p id=found></p>";
document.getElementById("found").textContent = JSON.stringify(found);
</script>"""


def chromium(page, *flags):
    command = [
        CHROMIUM,
        *FLAGS,
        f"--user-data-dir={page.parent / 'profile'}",
        *flags,
        page.as_uri(),
    ]
    return subprocess.run(command, capture_output=True, check=True, timeout=120).stdout.decode()


@pytest.fixture(scope="module")
def layouts(tmp_path_factory):
    folder, reports = tmp_path_factory.mktemp("layouts"), {}
    for name, run, width in (
        ("board", calibrated("board"), 1280),
        ("scara", calibrated("scara"), 1280),
        ("markup", with_markup(), 1280),
        ("phone", calibrated("board"), 420),
    ):
        write_report(*run, folder / "report.html")
        reports[name] = (folder / "report.html").read_text(encoding="utf-8"), width
    script = MEASURE.replace("REPORTS", json.dumps(reports).replace("<", "\\u003c"))
    (folder / "measure.html").write_text(script, encoding="utf-8")
    return json.loads(ReportPage(chromium(folder / "measure.html", "--dump-dom")).parts["found"])


@pytest.mark.parametrize("name", ["board", "scara", "markup"])
def test_the_answers_fit_the_first_screen(layouts, name):
    assert 200 < layouts[name]["answersEnd"] <= 720


@pytest.mark.parametrize("name", ["board", "scara", "markup", "phone"])
def test_nothing_overflows_and_every_plot_is_drawn(layouts, name):
    assert layouts[name]["overflow"] == layouts[name]["overflowingCards"] == 0
    assert len(layouts[name]["drawn"]) >= 10
    assert min(layouts[name]["drawn"]) > 100


def test_the_browser_shows_markup_as_text(layouts):
    assert layouts["markup"]["foreign"] == 0
    assert f"{MARKUP}camera0" in layouts["markup"]["pose"]


def test_it_prints_on_a_few_a4_pages(tmp_path):
    write_report(*calibrated("board"), tmp_path / "report.html")
    chromium(tmp_path / "report.html", f"--print-to-pdf={tmp_path / 'report.pdf'}")
    pages = re.findall(
        rb"/MediaBox \[0 0 ([\d.]+) ([\d.]+)\]", (tmp_path / "report.pdf").read_bytes()
    )
    assert 3 <= len(pages) <= 7
    assert [float(side) for side in pages[0]] == pytest.approx([595.3, 841.9], abs=1.0)
