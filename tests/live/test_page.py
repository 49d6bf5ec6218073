"""The page in Chromium, and who may use it."""

import http.client
import json
import re
import shutil
from email.message import Message
from urllib.parse import urlsplit

import numpy as np
import pytest

import fgcalib
from fgcalib.errors import Notice
from fgcalib.live.notices import NoticeBoard
from fgcalib.live.page.access import Access
from fgcalib.live.page.server import serving
from support.codes import refusal
from support.live_runs import PATIENCE, LiveRun, absent, assert_right, tour
from support.live_sessions import SteeredRobot, running, until

pytestmark = pytest.mark.slow

MARKUP = "<img src=x onerror=document.title='broken'>"
TOKEN = "0123456789abcdef"
OFFLINE = ["--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
COLOURED = """([red, green, blue]) => {
  const { data } = picture_canvas.getContext("2d").getImageData(0, 0, 1280, 960);
  let count = 0;
  for (let i = 0; i < data.length; i += 4)
    count += data[i] == red && data[i + 1] == green && data[i + 2] == blue;
  return count;
}""".replace("picture_canvas", "document.querySelector('canvas')")


@pytest.fixture
def page():
    from playwright.sync_api import sync_playwright

    found = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if found is None:
        absent("Chromium is not on PATH.")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=found, args=OFFLINE)
        page = browser.new_page(viewport={"width": 1280, "height": 800}, has_touch=True)
        page.set_default_timeout(1000 * PATIENCE)
        yield page
        browser.close()


def test_a_person_calibrates_with_the_page(tmp_path, page):
    robot, errors, asked = SteeredRobot(tour()), [], set()
    page.on("pageerror", lambda error: errors.append(error))
    page.on("console", lambda line: line.type == "error" and errors.append(line.text))
    page.on("request", lambda request: asked.add(urlsplit(request.url).hostname))

    def shows(selector, text):
        page.locator(selector, has_text=re.compile(text)).first.wait_for()

    with (
        running(tmp_path, robot) as session,
        serving(session, Access("127.0.0.1", TOKEN), 0) as address,
    ):
        page.goto(address)
        assert TOKEN not in page.url
        shows("#hint", "Finding a camera")
        session.inbox.origins["tool"] = session.inbox.frame_names["tool"] = "<b>tool</b>"
        session.inbox.malformed(MARKUP, "it is cut")
        robot.visit(session, range(2))
        shows("#steps li", "° further about")
        page.tap("#finish")
        shows("#warnings li", "Finish failed")
        robot.visit(session, range(2, 7))
        shows("#steps li", "Move .* mm along")
        shows("#frame", "<b>tool</b>")
        shows("#sources", "<b>tool</b>")
        session.inbox.malformed(MARKUP, "it is cut")
        shows("#warnings li", re.escape(MARKUP))
        assert page.title() == "fgcalib live" and not page.locator("main img, main b b").count()
        position = 1e3 * session.status.update.cameras[0].parent_from_camera[:3, 3]
        cells = page.locator("#numbers tr:first-child td").all_inner_texts()
        assert np.allclose(np.array(cells, float), position, atol=0.006)
        for colour in ([25, 227, 174], [255, 210, 31]):  # the points, and the next outline
            page.wait_for_function(f"colour => ({COLOURED})(colour) > 2000", arg=colour)
        assert (
            page.locator("#turns .view").count() == 14
            and page.locator("#coverage .cell").count() > 10
        )
        page.screenshot(path=tmp_path / "desktop.png", full_page=True)
        page.set_viewport_size({"width": 768, "height": 1024})
        page.screenshot(path=tmp_path / "tablet.png", full_page=True)
        assert page.evaluate("document.documentElement.scrollWidth") <= 768
        box = page.locator("#finish").bounding_box()
        assert box["y"] + box["height"] < 1024 and box["height"] >= 44

        first = session.status.goals[0]
        page.tap("#skip")
        until(lambda: session.status.goals[0] is not first)
        page.tap("#undo")
        shows("#count", "^6$")
        shows("#hint", "Done here")  # it is not taken again by itself
        page.tap("#take")
        shows("#count", "^7$")
        page.tap("#finish")
        page.frame_locator("#report").locator("#verdict").wait_for()
        page.screenshot(path=tmp_path / "finished.png", full_page=True)
        with page.expect_download() as download:
            page.get_by_role("link", name="urdf").tap()
        result = fgcalib.load_result(tmp_path)
        assert download.value.path().read_text() == fgcalib.export(result, "urdf")
        assert_right(result, tour().truth)
        page.tap("#continue")
        robot.visit(session, [7])
        assert not errors and asked <= {"127.0.0.1", None}
    page.context.set_offline(True)
    shows("#headline", "No connection")
    assert len(fgcalib.load_result(tmp_path).views) == 8


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    with (
        running(tmp_path_factory.mktemp("run"), SteeredRobot(tour())) as session,
        serving(session, Access("127.0.0.1"), 0) as free,
        serving(session, Access("127.0.0.1", TOKEN), 0) as guarded,
    ):
        yield urlsplit(free).port, urlsplit(guarded).port


def status_of(port, method, path, **headers):
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=PATIENCE)
    connection.request(method, path, headers={k.replace("_", "-"): v for k, v in headers.items()})
    status = connection.getresponse().status
    connection.close()
    return status


def test_another_site_cannot_use_the_page(served):
    port, as_json = served[0], {"Content_Type": "application/json"}
    assert status_of(port, "GET", "/state", Host=f"localhost:{port}") == 200
    assert status_of(port, "POST", "/skip", Origin=f"http://127.0.0.1:{port}", **as_json) == 202
    for headers in (
        {"Host": f"rebound.invalid:{port}"},
        {"Host": "127.0.0.1.rebound.invalid"},
        {"Host": "["},
        {"Origin": "http://other.invalid"},
        {"Origin": "null"},
        {"Origin": f"http://127.0.0.1:{port + 1}"},
        {"Sec_Fetch_Site": "cross-site"},
    ):
        assert status_of(port, "GET", "/state", **headers) == 403, headers
        assert status_of(port, "POST", "/quit", **headers, **as_json) == 403, headers
    assert status_of(port, "POST", "/quit", Content_Type="text/plain") == 403
    for path in ("/quit", "/files/journal.jsonl", "/files/../../pyproject.toml", "/access.py"):
        assert status_of(port, "GET", path) == 404


def test_a_token_is_needed_for_everything(served):
    port = served[1]
    for path in ("/", "/state", "/live.js", f"/?token={TOKEN[:-1]}", "/?token=%C3%A9"):
        assert status_of(port, "GET", path) == 403
    assert status_of(port, "POST", "/quit", Content_Type="application/json") == 403
    assert status_of(port, "GET", f"/?token={TOKEN}") == 303
    assert status_of(port, "GET", "/state", Cookie=f"a=b; fgcalib-token={TOKEN}") == 200


def test_another_address_needs_a_token_and_its_own_name():
    assert "token" in refusal("bad-input", 2, Access, "0.0.0.0")
    assert "16" in refusal("bad-input", 2, Access, "0.0.0.0", "short")
    for host, is_ours in (
        ("192.0.2.7:8642", True),
        ("192.0.2.8:8642", False),
        ("other.invalid", False),
    ):
        (headers := Message())["Host"] = host
        assert (
            Access("0.0.0.0", TOKEN).refusal(headers, "192.0.2.7", changes=False) is None
        ) == is_ours


def test_notices_are_few_and_hold_no_control_codes():
    board = NoticeBoard()
    board.hold("camera", Notice("source-lost", "gone\x1b[2J\n"))
    for number in range(1000):
        board.flash(Notice("malformed-message", "x" * 10**4), number)
    assert len(json.dumps([vars(notice) for notice in board.current()])) < 40_000
    assert board.current()[0].message == "gone?[2J?"


def test_the_demo_follows_the_guidance_to_the_truth(tmp_path):
    with LiveRun("--live", "-o", tmp_path, command="demo") as run:
        run.until(lambda: run.taken >= 7)
        assert run.interrupt() == 0
    assert "° further about" in run.output and "The truth lies inside" in run.output
    assert (tmp_path / "live" / "report.html").exists()
