"""Plots of the residuals: by view, and over the image."""

from collections.abc import Mapping, Sequence

import numpy as np

from fgcalib.common.geometry import Array, Indices, rotation_angle
from fgcalib.data.result import CameraResult, Result, ViewResult
from fgcalib.write.report.plot import HALF, THIRD, Plot, magnification, shortened
from fgcalib.write.report.reprojection import Reprojection

_COLUMNS = 12
_MAX_BARS = 400
_MAX_DOTS = 1500


def by_view(
    result: Result,
    title: str,
    unit: str,
    bars: Mapping[int, float],
    *,
    rings: Mapping[int, float] | None = None,
    caption: str = "",
) -> Plot:
    """A bar for each view, by its index; with very many views, the worst of each group."""
    count, rings = len(result.views), rings or {}
    stride = 1 if len(bars) <= _MAX_BARS else -(-count // _MAX_BARS)
    top = 1.2 * max([*bars.values(), *rings.values()]) or 1.0
    plot = Plot(HALF, 220, title, caption)
    plot.axes((-0.9, count - 0.1), (0.0, top), ("view, in input order from 0", unit), whole=True)
    worst = {index // stride: index for index in sorted(bars, key=bars.__getitem__)}
    shown = sorted(worst.values())
    half = 0.36 * (float(np.median(np.diff(shown))) if len(shown) > 1 else 1.0)
    for index in shown:
        tooltip = f"{result.views[index].label}: {bars[index]:.3g} {unit}"
        left, right = max(index - half, -0.9), min(index + half, count - 0.1)
        plot.box((left, 0.0), (right, bars[index]), "bar", tooltip=tooltip)
    plot.dots(np.array([(i, rings[i]) for i in shown if i in rings]).reshape(-1, 2), "orange")
    dropped = [
        (index, 0.0)
        for index, view in enumerate(result.views)
        if view.reason and view.reason.code != "thinned"
    ]
    plot.dots(np.array(dropped[:: len(dropped) // _MAX_BARS + 1]).reshape(-1, 2), "red")
    plot.legend = [("orange", "held out")] * bool(rings) + [("red", "left out")] * bool(dropped)
    index = max(bars, key=bars.__getitem__)
    side = "start" if index < count / 4 else "end" if index > 3 * count / 4 else "middle"
    height = max(bars[index], rings.get(index, 0.0))
    plot.text((index, height), shortened(_short_label(result.views[index])), f"name {side}", dy=-8)
    return plot


def residual_plots(result: Result, pose_residuals: Mapping[int, Array]) -> list[Plot]:
    views, plots = dict(enumerate(result.views)), []
    if fitted := {i: view.rms for i, view in views.items() if view.rms is not None}:
        reported = {i: views[i].reported_rms or 0.0 for i in fitted}
        held_out = {i: rms for i, view in views.items() if (rms := view.held_out_rms)}
        caption = "This includes the robot's error. A tall bar is a wrongly reported pose."
        if result.validation and result.validation.with_correction:
            caption += " Held-out views are predicted with the correction."
        title = "With the robot's poses as reported"
        if any(link.odometry for link in result.links):
            caption = (
                "This includes the odometry's drift. Held-out views go on from the stop before."
            )
        plots += (
            []
            if result.orientation_only
            else [by_view(result, title, "px RMS", reported, rings=held_out, caption=caption)]
        )
        caption = "The images' error alone. A tall bar is blur, glare or a camera that shifted."
        plots.append(by_view(result, "With fitted robot poses", "px RMS", fitted, caption=caption))
    if pose_residuals:
        caption = "Between the sensor's measurement and what the robot's reported pose predicts."
        plots += pose_error_plots(result, pose_residuals, "residual", caption)
    return plots


def pose_error_plots(
    result: Result, errors: Mapping[int, Array], noun: str, caption: str
) -> list[Plot]:
    shifts = {index: 1e3 * float(np.linalg.norm(error[:3, 3])) for index, error in errors.items()}
    angles = np.degrees(rotation_angle(np.array(list(errors.values())))).tolist()
    plots = [
        by_view(result, f"Position {noun}", "mm", shifts, caption=caption),
        by_view(result, f"Orientation {noun}", "degrees", dict(zip(errors, angles, strict=True))),
    ]
    return plots[result.orientation_only :]


def image_plots(camera: CameraResult, views: Sequence[Reprojection]) -> list[Plot]:
    """Where one camera saw points, and their residuals."""
    camera_views = [seen for seen in views if seen.view.camera == camera.name and seen.kept.any()]
    if not camera_views:
        return []
    size = np.array(camera_views[0].size, float)
    shape = np.maximum(np.rint(_COLUMNS * size / size.max()), 1).astype(int)
    pixels = np.vstack([seen.detected[seen.kept] for seen in camera_views])
    residuals = np.vstack([seen.fitted[seen.kept] for seen in camera_views]) - pixels
    cells = np.clip(((pixels + 0.5) / size * shape).astype(np.intp), 0, shape - 1)
    filled, cell_of, counts = np.unique(
        cells[:, 0] * shape[1] + cells[:, 1], return_inverse=True, return_counts=True
    )
    cell = size / shape
    corners = np.column_stack(np.divmod(filled, shape[1])) * cell

    share = len(filled) / shape.prod()
    caption = f"Points fall in {share:.0%} of the cells. Darker cells hold more."
    coverage = _image_plot(size, "Coverage", caption)
    for corner, count in zip(corners, counts.tolist(), strict=True):
        opacity = f"{0.15 + 0.8 * np.sqrt(count / counts.max()):.2f}"
        coverage.box(corner, corner + cell, "cell", opacity=opacity, tooltip=f"{count} points")

    means = _means(residuals, cell_of, counts)
    # Scaled by the single residuals, so that means which are only noise stay short.
    factor = magnification(residuals, 1.6 * cell[0])
    caption = (
        f"Each cell's mean, ×{factor:g}. A pattern suggests a wrong lens model or a loose camera."
    )
    field = _image_plot(size, "Residuals over the image", caption)
    field.dots(corners + cell / 2.0, "small grey")
    field.arrows(corners + cell / 2.0, factor * means, "blue")
    return [coverage, field, _scatter(residuals)]


def _means(residuals: Array, cell_of: Indices, counts: Indices) -> Array:
    return np.column_stack([np.bincount(cell_of, axis) / counts for axis in residuals.T])


def _image_plot(size: Array, title: str, caption: str) -> Plot:
    plot = Plot(THIRD, 240, title, caption)
    plot.scale = np.full(2, (np.array([THIRD - 2, 238]) / size).min())
    plot.offset = (np.array([THIRD, 240]) - size * plot.scale) / 2.0
    plot.box((0.0, 0.0), size, "sensor")
    return plot


def _scatter(residuals: Array) -> Plot:
    lengths = np.linalg.norm(residuals, axis=1)
    reach, most = 1.1 * float(np.quantile(lengths, 0.995)) or 1.0, float(np.quantile(lengths, 0.95))
    caption = (
        f"The ring holds 95% of them, at {most:.2g} px. The largest is {lengths.max():.2g} px."
    )
    plot = Plot(THIRD, 240, "All residuals", caption)
    plot.axes((-reach, reach), (-reach, reach), ("right, px", "up, px"), equal=True)
    shown = np.random.default_rng(0).permutation(residuals[lengths <= reach])[:_MAX_DOTS]
    plot.dots(shown * (1.0, -1.0), "small blue" if len(shown) > 200 else "blue")
    plot.circle((0.0, 0.0), most * plot.scale[0], "line ring")
    return plot


def _short_label(view: ViewResult) -> str:
    """A row's file and line would crowd the plot. The tooltip has them."""
    return view.place.partition(" (")[0] if view.place else view.name
