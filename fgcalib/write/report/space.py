"""The rig in three dimensions: its frames, its stations and what the cameras saw."""

from dataclasses import dataclass, field

import numpy as np

from fgcalib.common.geometry import Array, invert, transform
from fgcalib.common.messages import millimetres
from fgcalib.data.recording import Recording
from fgcalib.data.result import CameraResult, Result, ViewResult
from fgcalib.write.report.plot import HALF, Plot, round_down, shortened, span
from fgcalib.write.report.reprojection import frame_pose

_MAX_STATIONS = 100
_MAX_ALONG_PATH = 30
_MAX_LANDMARKS = 1500
_ELEVATION = np.radians(24.0)


@dataclass
class _Sketch:
    """In the frame that hangs on no other."""

    lines: list[tuple[Array, str]] = field(default_factory=list)
    dots: list[tuple[Array, str]] = field(default_factory=list)
    frames: list[tuple[Array, str]] = field(default_factory=list)

    @property
    def points(self) -> Array:
        origins = np.array([pose[:3, 3] for pose, _ in self.frames]).reshape(-1, 3)
        return np.vstack(
            [origins, *(vertices.reshape(-1, 3) for vertices, _ in self.lines + self.dots)]
        )


def stations_of(result: Result) -> list[ViewResult]:
    """One used view of each station, in the stations' order."""
    by_station = {view.station: view for view in result.views if view.used}
    return [by_station[station] for station in sorted(by_station)]


def rig_plots(result: Result, recording: Recording | None) -> list[Plot]:
    """The whole rig with its base, and a closer look from another side."""
    if result.orientation_only:
        return []
    sketch = _sketch(result, recording)
    close = _draw(sketch, _broadside(sketch) + np.radians(145.0), "Closer, from the other side")
    sketch.frames.insert(0, (np.eye(4), result.tree.root))
    title = "With the robot's base" if result.tree.root == "base" else "With the outermost frame"
    whole = _draw(sketch, _broadside(sketch) - np.radians(25.0), title)
    return [whole, close]


def _broadside(sketch: _Sketch) -> float:
    """The azimuth from which the parts lie furthest apart, on the side that faces the base's -y."""
    parts = [vertices.reshape(-1, 3) for vertices, _ in sketch.lines + sketch.dots if len(vertices)]
    centres = [part.mean(axis=0) for part in parts] + [pose[:3, 3] for pose, _ in sketch.frames]
    x, y = np.linalg.eigh(np.cov(np.array(centres)[:, :2].T))[1][:, 0]
    return float(np.arctan2(y, x) % np.pi - np.pi)


def _frustum(camera: CameraResult, depth: float) -> Array:
    lens = camera.intrinsics
    half = np.array([lens.width / lens.fx, lens.height / lens.fy]) / 2 if lens else (0.45, 0.35)
    a, b, c, d = np.array([[-1, -1, 1], [1, -1, 1], [1, 1, 1], [-1, 1, 1]]) * (*half, 1.0)
    apex = np.zeros(3)
    return depth * np.array([a, b, c, d, a, apex, b, c, apex, d])


def _outline(points: Array) -> Array:
    (x0, y0, z), (x1, y1, _) = points.min(axis=0), points.max(axis=0)
    return np.array([[x0, y0, z], [x1, y0, z], [x1, y1, z], [x0, y1, z], [x0, y0, z]])


def _placed(result: Result, views: list[ViewResult], frame: str) -> Array:
    return np.array([frame_pose(result, view, result.tree.root, frame) for view in views])


def _sketch(result: Result, recording: Recording | None) -> _Sketch:
    stations, sketch, tree = stations_of(result), _Sketch(), result.tree
    if any(camera.clock_offset for camera in result.cameras):
        sketch.lines.append((_placed(result, stations, "tool")[None, :, :3, 3], "line"))
        stations = stations[:: -(-len(stations) // _MAX_ALONG_PATH)]
    shown = stations[:: -(-len(stations) // _MAX_STATIONS)]
    tools = _placed(result, shown, "tool")
    # The frames that move are named once, at the highest station.
    highest = [shown[int(np.argmax(tools[:, 2, 3]))]]
    named = _placed(result, highest, "tool")[0]
    size = max(result.working_distance, float(np.ptp(tools[:, :3, 3], axis=0).max())) or 1.0
    boards = {target.name: target.board for target in recording.targets} if recording else {}

    def poses_of(parent: str, pose: Array) -> tuple[Array, bool]:
        moves = tree.moves(tree.root, parent)
        return _placed(result, shown if moves else highest, parent) @ pose, moves

    for target in result.targets:
        poses, moves = poses_of(target.parent, target.parent_from_target)
        if (board := boards.get(target.name)) and len(board.points) > 1:
            style = "line orange faint" if moves else "board"
            sketch.lines.append((transform(poses, _outline(board.points)), style))
        else:
            sketch.dots.append((poses[:, :3, 3], "orange"))
        pose = _placed(result, highest, target.parent)[0] @ target.parent_from_target
        sketch.frames.append((pose, target.name))
    for cloud in result.landmarks:
        if cloud.frame in tree.frames:
            points = transform(_placed(result, highest, cloud.frame)[0], cloud.points)
            # A few far landmarks would shrink everything else to a dot.
            distances = np.linalg.norm(transform(invert(named), points), axis=1)
            points = points[distances <= 2.0 * np.median(distances)]
            sketch.dots.append((points[:: -(-len(points) // _MAX_LANDMARKS)], "small orange"))
    for camera in result.cameras:
        poses, moves = poses_of(camera.parent, camera.parent_from_camera)
        shape = _frustum(camera, size * (0.05 if moves else 0.1))
        sketch.lines.append((transform(poses, shape), f"line blue {'faint' if moves else ''}"))
        pose = _placed(result, highest, camera.parent)[0] @ camera.parent_from_camera
        sketch.frames.append((pose, camera.name))
    sketch.dots.append((tools[:, :3, 3], "grey"))
    for frame in (frame for frame in tree.frames if frame not in ("tool", tree.root)):
        sketch.dots.append((poses_of(frame, np.eye(4))[0][:, :3, 3], "small grey"))
        sketch.frames.append((_placed(result, highest, frame)[0], frame))
    dropped = {
        view.station: frame_pose(result, view, tree.root, "tool", reported=True)[:3, 3]
        for view in result.views
        if view.reason and view.reason.code not in ("thinned", "no-robot-pose", "tool-lost")
    }
    for view in stations_of(result):
        dropped.pop(view.station, None)
    sketch.dots.append((np.array(list(dropped.values())).reshape(-1, 3), "red"))
    sketch.frames.append((named, "tool"))
    return sketch


def _draw(sketch: _Sketch, azimuth: float, title: str) -> Plot:
    right = np.array([-np.sin(azimuth), np.cos(azimuth), 0.0])
    toward = np.array([np.cos(azimuth), np.sin(azimuth), np.tan(_ELEVATION)]) * np.cos(_ELEVATION)
    screen = np.column_stack([right, np.cross(toward, right)])
    points = sketch.points
    low, high = points.min(axis=0), points.max(axis=0)
    size = max(float((high - low).max()), 1e-3)
    step = round_down(size / 4.0)
    (x0, y0), (x1, y1) = np.floor(low[:2] / step) * step, np.ceil(high[:2] / step) * step
    xs, ys = np.arange(x0, x1 + step / 2, step), np.arange(y0, y1 + step / 2, step)
    floor = np.array(
        [[(x, y0, low[2]), (x, y1, low[2])] for x in xs]
        + [[(x0, y, low[2]), (x1, y, low[2])] for y in ys]
    )
    plot = Plot(HALF, 350, title, f"The grid's squares are {millimetres(step)} wide.")
    flat = points @ screen
    plot.fit(span(flat[:, 0], 0.02), span(flat[:, 1], 0.02), (60, 38, 60, 42), equal=True)
    plot.lines(floor @ screen, "grid")
    origins = np.array([pose[:3, 3] for pose, _ in sketch.frames])
    feet = np.column_stack([origins[:, :2], np.full(len(origins), low[2])])
    plot.lines(np.stack([origins, feet], axis=1) @ screen, "line dashed")
    for lines, style in sketch.lines:
        plot.lines(lines @ screen, style)
    for dots, style in sketch.dots:
        plot.dots(dots @ screen, style)
    for pose, _ in sketch.frames:
        for axis, letter in enumerate("xyz"):
            tip = pose[:3, 3] + pose[:3, axis] * 26.0 / plot.scale[0]
            plot.lines([[pose[:3, 3] @ screen, tip @ screen]], f"triad {letter}")
    _label(plot, origins @ screen, [name for _, name in sketch.frames])
    return plot


def _label(plot: Plot, places: Array, names: list[str]) -> None:
    """Each name goes beside its frame, on the side away from the others, and clear of theirs."""
    placed = plot.place(places)
    taken: list[tuple[float, float, float]] = []
    for (x, y), name in sorted(zip(placed.tolist(), map(shortened, names), strict=True)):
        width = 7.0 * len(name)
        left = x - 24.0 - width if x < placed[:, 0].mean() else x + 24.0
        left, row = float(np.clip(left, 2.0, plot.width - width - 2.0)), y - 16.0
        while any(
            left < b and a < left + width and abs(row - taken_row) < 14.0
            for a, b, taken_row in taken
        ):
            row += 14.0
        taken.append((left, left + width, row))
        end = left if left > x else left + width
        plot.add("line", "leader", x1=x, y1=y, x2=end, y2=row - 3.0)
        plot.add("text", "name middle", name, x=left + width / 2.0, y=row)
