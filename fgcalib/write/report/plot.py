"""Plots as lists of SVG elements, which templates/parts.html escapes and draws."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from fgcalib.common.geometry import Array

Range: TypeAlias = tuple[float, float]

HALF, THIRD = 490, 320
"""Widths at which text in a plot has the same size in each column layout."""


class Mark(NamedTuple):
    tag: str
    attributes: Mapping[str, object]
    text: str = ""
    tooltip: str = ""


@dataclass
class Plot:
    """A canvas. Its methods take data coordinates, which `scale` and `offset` place."""

    width: float
    height: float
    title: str = ""
    caption: str = ""
    legend: Sequence[tuple[str, str]] = ()
    """Each entry's style and label."""
    scale: Array = field(default_factory=lambda: np.ones(2))
    offset: Array = field(default_factory=lambda: np.zeros(2))
    marks: list[Mark] = field(default_factory=list)

    def place(self, points: ArrayLike) -> Array:
        placed: Array = np.asarray(points, float) * self.scale + self.offset
        return placed

    def add(self, tag: str, style: str, text: str = "", tooltip: str = "", **at: object) -> None:
        rounded = {k: round(float(v), 2) if isinstance(v, float) else v for k, v in at.items()}
        self.marks.append(Mark(tag, {"class": style, **rounded}, text, tooltip))

    def lines(self, lines: ArrayLike, style: str) -> None:
        """Polylines (N, K, 2) as one element. Any with a NaN is left out."""
        placed = self.place(lines)
        placed = placed[np.isfinite(placed).all(axis=(1, 2))].clip(-1e5, 1e5)
        if len(placed):
            pattern = "M" + " ".join(["%.1f"] * 2 * placed.shape[1])
            self.add("path", style, d=pattern * len(placed) % tuple(placed.ravel().tolist()))

    def dots(self, points: Array, style: str) -> None:
        """Drawn as lines of zero length with round caps."""
        self.lines(np.stack([points, points], axis=1), f"dots {style}")

    def arrows(self, starts: Array, steps: Array, style: str) -> None:
        ends = starts + steps
        lengths = np.linalg.norm(steps * self.scale, axis=1, keepdims=True)
        back = steps * np.minimum(0.4, 4.5 / np.maximum(lengths, 1e-9))
        across = back[:, ::-1] * (0.45, -0.45)
        shape = [starts, ends, ends - back + across, ends, ends - back - across]
        self.lines(np.stack(shape, axis=1), f"line {style}")

    def box(self, corner: ArrayLike, other: ArrayLike, style: str, **more: str) -> None:
        (x, y), (right, bottom) = np.sort([self.place(corner), self.place(other)], axis=0)
        self.add("rect", style, x=x, y=y, width=right - x, height=bottom - y, **more)

    def circle(self, centre: ArrayLike, radius: float, style: str, tooltip: str = "") -> None:
        """The radius is in the canvas's units."""
        x, y = self.place(centre)
        self.add("circle", style, tooltip=tooltip, cx=x, cy=y, r=radius)

    def text(self, at: ArrayLike, text: str, style: str, dx: float = 0, dy: float = 0) -> None:
        x, y = self.place(at)
        self.add("text", style, text, x=x + dx, y=y + dy)

    def fit(self, x: Range, y: Range, margins: Sequence[float], *, equal: bool = False) -> None:
        """Map these ranges, y upwards, inside the left, top, right and bottom margins."""
        left, top, right, bottom = margins
        room = np.array([self.width - left - right, self.height - top - bottom])
        scale = room / np.maximum([x[1] - x[0], y[1] - y[0]], 1e-12)
        self.scale = (np.full(2, scale.min()) if equal else scale) * (1.0, -1.0)
        self.offset = (left, top) + room / 2.0 - self.scale * (sum(x) / 2.0, sum(y) / 2.0)

    def axes(
        self, x: Range, y: Range, labels: Sequence[str], *, equal: bool = False, whole: bool = False
    ) -> None:
        """A grid with numbers. `equal` keeps shapes, and `whole` numbers x in integers."""
        left, top, right, bottom = margins = 52, 8, 12, 40
        self.fit(x, y, margins, equal=equal)
        corners = np.array([[left, self.height - bottom], [self.width - right, top]])
        (x0, y0), (x1, y1) = (corners - self.offset) / self.scale
        for tick in ticks(x0, x1, (self.width - left) / 45):
            if not whole or tick == round(tick):
                self.lines([[(tick, y0), (tick, y1)]], "grid")
                self.text((tick, y0), _numeral(tick), "middle", dy=16)
        for tick in ticks(y0, y1, (self.height - bottom) / (36 if equal else 28)):
            self.lines([[(x0, tick), (x1, tick)]], "grid")
            self.text((x0, tick), _numeral(tick), "end", dx=-6, dy=4)
        self.box((x0, y0), (x1, y1), "frame")
        self.text(((x0 + x1) / 2, y0), labels[0], "middle", dy=34)
        turn = f"translate(12 {(self.height - bottom + top) / 2:.0f}) rotate(-90)"
        self.add("text", "middle", labels[1], transform=turn)


def _numeral(value: float) -> str:
    return np.format_float_positional(value + 0.0, trim="-").replace("-", "−")


def round_down(value: float) -> float:
    """The largest of 1, 2, 5, 10, 20 ... (or their fractions) that is not above `value`."""
    value = max(value, 1e-12)
    power = 10.0 ** np.floor(np.log10(value))
    return float(power * max(step for step in (1, 2, 5) if step * power <= value * 1.000001))


def ticks(low: float, high: float, most: float) -> list[float]:
    step = round_down(2.5 * (high - low) / most)
    counts = np.arange(np.ceil(low / step - 1e-9), np.floor(high / step + 1e-9) + 1)
    return [float(f"{count * step:.10g}") for count in counts]


def span(values: ArrayLike, margin: float = 0.1) -> Range:
    low, high = float(np.min(values)), float(np.max(values))
    extra = margin * (high - low) or 0.05 * abs(high) or 1.0
    return low - extra, high + extra


def magnification(errors: Array, length: float) -> float:
    """A round factor that draws the larger of these errors (N, 2 or 3) at about `length`."""
    typical = float(np.quantile(np.linalg.norm(errors, axis=1), 0.9))
    return float(np.clip(round_down(length / max(typical, 1e-12)), 1.0, 1e5))


def shortened(name: str, limit: int = 22) -> str:
    return name if len(name) <= limit else f"…{name[1 - limit :]}"
