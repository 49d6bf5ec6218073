import io
import shutil
import subprocess
from xml.etree import ElementTree

import cv2
import matplotlib
import numpy as np
import pytest

from fgcalib.detect import detect_image
from fgcalib.errors import InputError
from fgcalib.read.images import load_image
from fgcalib.targets import parse_target
from fgcalib.write.printable import choose_page, draw_page, write_printable
from support.board_views import SPECS, errors

DPI = 127  # 5 pixels a millimetre.


def assert_true_scale(image, board):
    truth = board.points[:, :2] * 5000.0
    detection = detect_image(image, board)
    assert len(detection.pixels) == len(truth)
    pixel_errors = errors(
        detection, board, truth + detection.pixels.mean(axis=0) - truth.mean(axis=0)
    )
    assert np.abs(pixel_errors).max() < 0.6


@pytest.mark.parametrize("spec", SPECS)
def test_the_page_shows_the_board_at_true_scale(spec):
    board, content = parse_target(spec), io.BytesIO()
    draw_page(board, choose_page(board)).savefig(content, format="png", dpi=DPI)
    assert_true_scale(cv2.imdecode(np.frombuffer(content.getvalue(), np.uint8), 0), board)


@pytest.mark.skipif(not shutil.which("pdftoppm"), reason="needs pdftoppm")
@pytest.mark.parametrize("spec", [SPECS[2], SPECS[5]])
def test_the_pdf_and_its_ruler_are_at_true_scale(tmp_path, spec):
    board = parse_target(spec)
    write_printable(board, tmp_path / "a.pdf")
    command = ["pdftoppm", "-r", str(DPI), "-gray", "-singlefile", "a.pdf", "a"]
    subprocess.run(command, cwd=tmp_path, check=True)
    image = load_image(tmp_path / "a.pgm")
    assert_true_scale(image, board)
    ticks = np.flatnonzero(image[-34, :555] < 200)
    assert np.ptp(ticks) == pytest.approx(500, abs=1)


def test_the_svg_has_the_papers_size_and_the_spec_whatever_the_users_settings(tmp_path):
    with matplotlib.rc_context({"savefig.bbox": "tight"}):
        write_printable(parse_target("apriltag:36h11:48mm"), tmp_path / "a.SVG", "Letter")
    root = ElementTree.parse(tmp_path / "a.SVG").getroot()
    assert (root.get("width"), root.get("height")) == ("612pt", "792pt")
    assert "apriltag:36h11:48mm:0" in root.itertext()


@pytest.mark.parametrize(
    ("spec", "page"),
    [
        ("chessboard:9x6:25mm", ("A4", 297, 210)),
        ("chessboard:6x9:30mm", ("A3", 297, 420)),
        ("chessboard:9x6:200mm", ("custom", 2160, 1573)),
    ],
)
def test_the_smallest_paper_is_chosen(spec, page):
    chosen = choose_page(parse_target(spec))
    assert chosen.name == page[0]
    assert chosen[1:] == pytest.approx(page[1:], abs=1)


@pytest.mark.parametrize(
    ("name", "paper", "cause"),
    [("a.png", None, "PDF or SVG"), ("a.pdf", "A4", "Use A3"), ("a.pdf", "B9", "Unknown paper")],
)
def test_nothing_is_written_for_a_bad_request(tmp_path, name, paper, cause):
    with pytest.raises(InputError, match=cause):
        write_printable(parse_target("chessboard:9x6:30mm"), tmp_path / name, paper)
    assert not list(tmp_path.iterdir())
