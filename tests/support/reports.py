"""Small calibrations for the report's tests, and a way to read a report."""

from dataclasses import replace
from functools import cache
from html.parser import HTMLParser

import fgcalib
from fgcalib.simulation import Scenario, simulate
from fgcalib.write.report import write_report

MARKUP = '<img src=x onerror="a()">&amp;</svg></title>\'{{ 7*7 }}'

RIGS = {
    "board": (Scenario(views=10), fgcalib.Options(error_map=False)),
    "fixed cameras": (Scenario(views=8, mount="eye-to-hand", cameras=2), None),
    "scara": (Scenario(views=10, robot="scara", sensor="poses"), None),
    "poses": (Scenario(views=10, sensor="poses"), None),
    "odometry": (Scenario(views=10, sensor="odometry"), None),
    "trajectory": (Scenario(views=5, sensor="trajectory"), None),
    "scene": (Scenario(views=6, sensor="scene"), None),
    "kinematics": (Scenario(views=12, robot="ur5e"), None),
    "trusted": (Scenario(views=8), fgcalib.Options(quick=True, trust_robot=True)),
}


@cache
def calibrated(rig):
    scenario, options = RIGS[rig]
    recording = simulate(scenario).recording
    return fgcalib.calibrate(recording, options or fgcalib.Options(quick=True)), recording


@cache
def with_markup():
    """Markup in every name, and a view that is left out."""
    recording = simulate(Scenario(views=9, cameras=2)).recording
    views = [replace(view, name=f"{MARKUP}{n}.png") for n, view in enumerate(recording.views)]
    views[3] = replace(views[3], pixels=views[5].pixels, point_ids=views[5].point_ids)
    recording = replace(
        recording,
        cameras=[
            replace(camera, name=f"{MARKUP}camera{n}") for n, camera in enumerate(recording.cameras)
        ],
        targets=[replace(recording.targets[0], name=f"{MARKUP}target")],
        views=views,
        inputs={"poses": f"{MARKUP}poses.txt", "cameras": [{MARKUP: MARKUP}]},
    )
    return fgcalib.calibrate(recording, fgcalib.Options(quick=True)), recording


class ReportPage(HTMLParser):
    """`elements` are (tag, attributes), and `parts` the text from each id to the next."""

    def __init__(self, html):
        super().__init__()
        self.elements, self.parts, self._id = [], {"head": ""}, "head"
        self.feed(html)
        self.parts = {name: " ".join(text.split()) for name, text in self.parts.items()}
        self.text = " ".join(text for name, text in self.parts.items() if name != "head")

    def handle_starttag(self, tag, attrs):
        self.elements.append((tag, dict(attrs)))
        self._id = dict(attrs).get("id", self._id)
        self.parts[self._id] = self.parts.get(self._id, "") + " " * (tag not in ("b", "code"))

    def handle_data(self, data):
        self.parts[self._id] += data

    def find(self, tag):
        return [attributes for name, attributes in self.elements if name == tag]


def page_of(result, recording, folder):
    write_report(result, recording, folder / "report.html")
    return ReportPage((folder / "report.html").read_text(encoding="utf-8"))
