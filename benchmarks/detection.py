"""Speed and accuracy of detection, beside OpenCV's usual recipe on the same rendered images."""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import cv2
import numpy as np

from fgcalib.common.geometry import Array, make_pose, rotation_matrix, transform
from fgcalib.data.intrinsics import Intrinsics
from fgcalib.detect import detect_images
from fgcalib.simulation.render import render_view
from fgcalib.targets import parse_target

CAMERA = Intrinsics("opencv5", 1920, 1080, 1400, 1400, 955, 545, (-0.15, 0.05, 0, 0, 0))
VIEWS = 30
REPEATS = 3


def render(spec: str, folder: Path) -> tuple[list[Path], list[Array]]:
    """PNG files of the board, tilted by up to 45°, and its points' true pixels."""
    board, rng = parse_target(spec), np.random.default_rng(0)
    files, truths = [], []
    for view in range(VIEWS):
        tilt = rotation_matrix([*rng.uniform(-0.55, 0.55, 2), 0.0])
        rotation = tilt @ rotation_matrix([0.0, 0.0, rng.uniform(-np.pi, np.pi)])
        distance = np.ptp(board.artwork().bounds) * rng.uniform(2.2, 3.2)
        centre = distance * np.array([rng.uniform(-0.3, 0.3), rng.uniform(-0.08, 0.08), 1.0])
        pose = make_pose(rotation, centre - rotation @ board.points.mean(axis=0))
        files.append(folder / f"{view}.png")
        cv2.imwrite(str(files[-1]), render_view(board, CAMERA, pose, rng, noise=2.0))
        truths.append(CAMERA.project(transform(pose, board.points)))
    return files, truths


def with_opencv(files: list[Path], size: tuple[int, int]) -> list[Array]:
    stop = (cv2.TERM_CRITERIA_EPS + cv2.TERM_CRITERIA_COUNT, 30, 0.001)
    results = []
    for file in files:
        grey = cv2.imread(str(file), cv2.IMREAD_GRAYSCALE)
        assert grey is not None
        found, corners = cv2.findChessboardCorners(grey, size)
        refined = cv2.cornerSubPix(grey, corners, (5, 5), (-1, -1), stop) if found else []
        results.append(np.array(refined, float).reshape(-1, 2))
    return results


def with_fgcalib(files: list[Path], spec: str) -> list[Array]:
    return [found.pixels for found in detect_images(files, parse_target(spec))]


def measure(
    truths: list[Array], job: Callable[..., list[Array]], *args: object
) -> tuple[float, str]:
    """The best wall time, and the images found with their error."""
    times = []
    for _ in range(REPEATS):
        start = time.perf_counter()
        results = job(*args)
        times.append(time.perf_counter() - start)
    errors = np.concatenate(
        [
            np.linalg.norm(pixels[:, None] - truth, axis=-1).min(axis=1)
            for pixels, truth in zip(results, truths, strict=True)
        ]
    )
    found = sum(len(pixels) > 0 for pixels in results)
    return min(times), f"{found} found, {np.sqrt(np.mean(errors**2)):.3f} px"


def run() -> str:
    chessboards = {"chessboard:9x6:25mm": (9, 6), "chessboard:24x17:15mm": (24, 17)}
    others = [
        "charuco:12x9:20mm:15mm:DICT_5X5_250",
        "acircles:4x11:40mm",
        "apriltag:36h11:48mm",
        "arucogrid:5x7:28mm:7mm:DICT_6X6_250",
        "aprilgrid:6x6:88mm:26.4mm",
    ]
    rows = []
    for spec in (*chessboards, *others):
        with tempfile.TemporaryDirectory() as folder:
            files, truths = render(spec, Path(folder))
            seconds, ours = measure(truths, with_fgcalib, files, spec)
            theirs = ratio = ""
            if spec in chessboards:
                baseline, theirs = measure(truths, with_opencv, files, chessboards[spec])
                ratio = f"{seconds / baseline:.2f}"
            rows.append(f"| `{spec}` | {ours} | {theirs} | {ratio} |")
    return "\n".join(
        [
            "## Detection",
            "",
            f"{VIEWS} rendered full-HD images of each board, tilted by up to 45°; the error is the RMS "
            "distance from the true points. OpenCV is findChessboardCorners with cornerSubPix.",
            "",
            "| Board | fgcalib | OpenCV | Time ÷ OpenCV's |",
            "|---|---|---|---|",
            *rows,
        ]
    )


if __name__ == "__main__":
    print(run())
