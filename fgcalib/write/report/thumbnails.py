"""Small pictures of the worst views and of those that were left out."""

import base64
import io
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain, zip_longest
from pathlib import Path

import numpy as np
import PIL.Image
import PIL.ImageOps

from fgcalib.common.geometry import Array
from fgcalib.data.image import ImageSource
from fgcalib.errors import InputError
from fgcalib.read.images import load_image
from fgcalib.write.report.plot import Plot, magnification
from fgcalib.write.report.reprojection import Reprojection

_PER_ROW = 3
_MAX_LEFT_OUT = 6
_MAX_POINTS = 120
_WIDTH, _HEIGHT = 320, 230
_SHARPNESS = 1.5  # image pixels per unit of the plot


@dataclass(frozen=True, eq=False)
class Thumbnail:
    seen: Reprojection
    expected: Array | None
    """The reprojection to draw."""
    factor: float = 1.0
    """By how much the lines to it are magnified."""

    @property
    def window(self) -> tuple[Array, Array]:
        """The centre and the size, in pixels, of the part to show."""
        size, points = np.array(self.seen.size, float), self.seen.detected
        shape = np.array([_WIDTH, _HEIGHT])
        whole = (size / shape).max() * shape
        if not len(points):
            return size / 2.0, whole
        margin = 2.5 if self.expected is None else 1.35
        extent = np.clip(
            (margin * np.ptp(points, axis=0) / shape).max() * shape, whole / 5.0, whole
        )
        centre, slack = (points.min(axis=0) + points.max(axis=0)) / 2, np.maximum(size - extent, 0)
        return centre.clip((size - slack) / 2.0, (size + slack) / 2.0), extent


def choose(views: Sequence[Reprojection]) -> dict[str, list[Thumbnail]]:
    """The worst by each measure, worst first, and some of each kind that was left out."""
    used = [reprojection for reprojection in views if reprojection.kept.any()]
    by_reported = sorted(used, key=lambda reprojection: -(reprojection.view.reported_rms or 0.0))[
        :_PER_ROW
    ]
    by_fitted = sorted(used, key=lambda reprojection: -(reprojection.view.rms or 0.0))[:_PER_ROW]
    by_code: dict[str, list[Reprojection]] = {}
    for reprojection in views:
        has_content = reprojection.image is not None or len(reprojection.detected)
        if (reason := reprojection.view.reason) and reason.code != "thinned" and has_content:
            by_code.setdefault(reason.code, []).append(reprojection)
    left_out = [
        reprojection for reprojection in chain(*zip_longest(*by_code.values())) if reprojection
    ]
    return {
        "reported": _magnified(
            [Thumbnail(reprojection, reprojection.reported) for reprojection in by_reported]
        ),
        "fitted": _magnified(
            [Thumbnail(reprojection, reprojection.fitted) for reprojection in by_fitted]
        ),
        "left_out": [Thumbnail(reprojection, None) for reprojection in left_out[:_MAX_LEFT_OUT]],
    }


def _magnified(row: list[Thumbnail]) -> list[Thumbnail]:
    """All by one factor, so that they can be compared."""
    factors = [
        magnification(
            (thumbnail.expected - thumbnail.seen.detected)[thumbnail.seen.kept],
            thumbnail.window[1][0] / 12.0,
        )
        for thumbnail in row
        if thumbnail.expected is not None
    ]
    return [replace(thumbnail, factor=min(factors)) for thumbnail in row]


def draw(thumbnail: Thumbnail) -> Plot:
    seen, (centre, extent) = thumbnail.seen, thumbnail.window
    zoom = _WIDTH / extent[0]
    corner = centre - extent / 2.0
    plot = Plot(_WIDTH, _HEIGHT, seen.view.name, scale=np.full(2, zoom))
    plot.offset = (0.5 - corner) * zoom  # pixel centres are at integers
    plot.box((-0.5, -0.5), np.array(seen.size) - 0.5, "blank")
    remarks = [_remark(seen)]
    if seen.image is not None:
        try:
            _add_picture(plot, seen.image, seen.size, corner, extent)
        except (InputError, OSError):
            remarks.append("The image can no longer be read.")
    shown = np.flatnonzero(seen.kept if seen.view.used else np.ones(len(seen.detected)))
    if len(shown) > _MAX_POINTS:
        shown = np.random.default_rng(0).choice(shown, _MAX_POINTS, replace=False)
    points = seen.detected[shown]
    if thumbnail.expected is not None:
        residuals = thumbnail.expected[shown] - points
        factor = thumbnail.factor
        plot.lines(np.stack([points, points + factor * residuals], axis=1), "line reprojected")
        remarks.append(f"Lines ×{factor:g}.")
        for outlier in seen.detected[~seen.kept][:_MAX_POINTS]:
            plot.circle(outlier, 4, "outlier")
    else:
        plot.dots(seen.reported[shown], "reprojected")
    plot.dots(points, "detected")
    plot.caption = " ".join(remarks)
    return plot


def _remark(seen: Reprojection) -> str:
    view = seen.view
    if view.reason:
        return f"Left out: {view.reason.message.rstrip('.')}."
    return f"{view.reported_rms:.3f} px as reported, {view.rms:.3f} px fitted."


def _add_picture(
    plot: Plot, source: ImageSource, size: tuple[int, int], corner: Array, extent: Array
) -> None:
    low, high = np.maximum(corner, 0.0), np.minimum(corner + extent, size)
    zoom = min(_SHARPNESS * _WIDTH / extent[0], 1.0)
    picture = _reduced(source, zoom)
    shrunk = np.array(picture.size) / size
    box = tuple(np.minimum([low * shrunk, high * shrunk], picture.size).ravel().tolist())
    width, height = np.maximum((high - low) * zoom, 1.0).astype(int).tolist()
    encoded = io.BytesIO()
    picture = picture.resize((width, height), PIL.Image.Resampling.BILINEAR, box, 2.0)
    PIL.ImageOps.autocontrast(picture).save(encoded, "JPEG", quality=70)
    address = f"data:image/jpeg;base64,{base64.b64encode(encoded.getvalue()).decode()}"
    (x, y), (right, bottom) = plot.place([low - 0.5, high - 0.5])
    place = {"x": x, "y": y, "width": right - x, "height": bottom - y}
    plot.add("image", "photo", href=address, preserveAspectRatio="none", **place)


def _reduced(source: ImageSource, zoom: float) -> PIL.Image.Image:
    """A JPEG can be decoded at a fraction of its size, in a fraction of the time."""
    if isinstance(source, Path) and source.suffix.lower() in (".jpg", ".jpeg"):
        with PIL.Image.open(source) as picture:
            picture.draft("L", (int(picture.width * zoom) or 1, int(picture.height * zoom) or 1))
            return picture.convert("L")
    return PIL.Image.fromarray(load_image(source))
