"""A board as a PDF or SVG page at true scale."""

import io
import os
from pathlib import Path
from typing import NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path as Outline

from fgcalib.common.files import write_atomically
from fgcalib.errors import InputError
from fgcalib.targets import Board
from fgcalib.targets.artwork import Artwork
from fgcalib.targets.markers import SingleMarker

PAPERS = {
    "A4": (210.0, 297.0),
    "A3": (297.0, 420.0),
    "A2": (420.0, 594.0),
    "A1": (594.0, 841.0),
    "A0": (841.0, 1189.0),
    "letter": (215.9, 279.4),
    "legal": (215.9, 355.6),
    "tabloid": (279.4, 431.8),
}
"""In millimetres, as are all lengths in this module."""
RULER_LENGTH = 100
_EDGE = 6.0
"""Most printers leave this much of the paper blank."""
_FOOTER = 13.0
_MM_PER_INCH = 25.4


class Page(NamedTuple):
    name: str
    width: float
    height: float


def write_printable(board: Board, path: str | os.PathLike[str], paper: str | None = None) -> Page:
    """Write `board` to a .pdf or .svg file, on `paper` or the smallest A size that holds it."""
    suffix = Path(path).suffix.lower()
    if suffix not in (".pdf", ".svg"):
        raise InputError(f"{path}: a board is written as PDF or SVG. End the name in .pdf or .svg.")
    page = choose_page(board, paper)
    content = io.BytesIO()
    # The user's own matplotlib settings could crop or scale the page.
    with matplotlib.rc_context():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "fgcalib"})
        undated = {"CreationDate" if suffix == ".pdf" else "Date": None}
        draw_page(board, page).savefig(content, format=suffix[1:], metadata=undated)
    write_atomically(path, content.getvalue())
    return page


def choose_page(board: Board, paper: str | None = None) -> Page:
    """The page, upright or on its side. Past A0 it is cut to the board."""
    artwork = board.artwork()
    border = max(artwork.margin * 1e3, _EDGE)
    width, height = _ink_size(artwork) + 2.0 * border + [0.0, _FOOTER]
    fitting = {
        name: Page(name, across, down)
        for name, sides in PAPERS.items()
        for across, down in (sides[::-1], sides)
        if width <= across + 1e-6 and height <= down + 1e-6
    }
    smallest = next((page for name, page in fitting.items() if name.startswith("A")), None)
    if paper is None:
        return smallest or Page("custom", max(float(np.ceil(width)), 210.0), float(np.ceil(height)))
    name = next((name for name in PAPERS if name.lower() == paper.lower()), None)
    if name is None:
        raise InputError(f"Unknown paper {paper!r}. Use one of: {', '.join(PAPERS)}.")
    if name not in fitting:
        raise InputError(
            f"{board.spec} needs {width:.0f} × {height:.0f} mm with its margins, which {name} "
            f"does not hold. Use {smallest.name if smallest else 'no --paper'}, or a smaller board."
        )
    return fitting[name]


def draw_page(board: Board, page: Page) -> Figure:
    figure = Figure(figsize=(page.width / _MM_PER_INCH, page.height / _MM_PER_INCH))
    axes = figure.add_axes((0.0, 0.0, 1.0, 1.0), xlim=(0.0, page.width), ylim=(page.height, 0.0))
    axes.set_axis_off()
    artwork = board.artwork()
    middle = artwork.bounds.reshape(2, 2).mean(axis=0) * 1e3
    shift = np.array([page.width, page.height - _FOOTER]) / 2.0 - middle
    corners = artwork.rectangles[:, [0, 1, 2, 1, 2, 3, 0, 3]].reshape(-1, 4, 2) * 1e3 + shift
    discs = [Outline.circle(disc[:2] + shift, disc[2]) for disc in artwork.discs * 1e3]
    # One path with no stroke: separate shapes would show seams, and a stroke would enlarge them.
    _fill(axes, Outline.make_compound_path(Outline.make_compound_path_from_polys(corners), *discs))
    _draw_footer(axes, board, artwork, page.height - _EDGE)
    return figure


def _ink_size(artwork: Artwork) -> np.ndarray:
    return np.asarray((artwork.bounds[2:] - artwork.bounds[:2] - 2.0 * artwork.margin) * 1e3)


def _fill(axes: Axes, outline: Outline) -> None:
    axes.add_artist(PathPatch(outline, facecolor="black", edgecolor="none", snap=False))


def _draw_footer(axes: Axes, board: Board, artwork: Artwork, baseline: float) -> None:
    left, ticks = _EDGE + 2.0, []
    for mark in range(RULER_LENGTH + 1):
        top = baseline - (3.5 if mark % 10 == 0 else 2.5 if mark % 5 == 0 else 1.5)
        x0, x1 = left + mark - 0.08, left + mark + 0.08
        ticks.append([(x0, top), (x1, top), (x1, baseline), (x0, baseline)])
        if mark % 10 == 0:
            axes.text(left + mark, top - 0.6, str(mark), size=6, ha="center")
    _fill(axes, Outline.make_compound_path_from_polys(np.array(ticks)))
    unnumbered = isinstance(board, SingleMarker) and board.marker_id is None
    width, height = _ink_size(artwork)
    advice = f"Print at 100%. Ruler: {RULER_LENGTH} mm. Pattern: {width:.1f} × {height:.1f} mm."
    axes.text(left + RULER_LENGTH + 6.0, baseline - 3.6, board.spec + ":0" * unnumbered, size=7)
    axes.text(left + RULER_LENGTH + 6.0, baseline, advice, size=7)
