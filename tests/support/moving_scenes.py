"""Timed tracks of a scene, seen from a car, a wheeled base or a hand, with known truth."""

import numpy as np

from fgcalib.common.geometry import exp_pose, invert, transform
from fgcalib.data.intrinsics import Intrinsics
from fgcalib.data.recording import Camera, Recording, Target, View
from fgcalib.robot.station import Station
from fgcalib.robot.trajectory import Trajectory
from fgcalib.simulation.mobile import FORWARD, Wheels
from fgcalib.simulation.sights import pose

LENS = Intrinsics("opencv5", 640, 480, 450.0, 450.0, 322.0, 238.0, (0.0,) * 5)


def tracked(times, true, reported, camera, points, rng, *, rate, offset=0.03, **more):
    """The recording, and the true pose of its camera.

    A track ends after `life` frames. One point in fifty is a false match.
    """
    life, far, most = more.pop("life", 10**6), more.pop("far", np.inf), more.pop("most", 40)
    path, views = Trajectory(times, true @ camera), []
    births = rng.integers(life, size=len(points))
    for number, time in enumerate(np.arange(times[0] + 0.3, times[-1] - 0.3, 1.0 / rate)):
        seen = transform(invert(path.at(np.array(time))), points)
        rows = np.flatnonzero((seen[:, 2] > 0.2) & (seen[:, 2] < far))
        pixels = LENS.project(seen[rows]) + rng.normal(0.0, 0.3, (len(rows), 2))
        pixels += rng.normal(0.0, 20.0, pixels.shape) * (rng.random((len(rows), 1)) < 0.02)
        kept = np.flatnonzero(((pixels > 0) & (pixels < (639, 479))).all(axis=1))[:most]
        ids = rows[kept] + len(points) * ((number + births[rows[kept]]) // life)
        if len(ids):
            views.append(
                View(f"view {number}", None, 0, 0, None, ids, pixels[kept], time=time - offset)
            )
    stations = [Station(report, time=time) for report, time in zip(reported, times, strict=True)]
    cameras = [Camera(image_size=(640, 480), intrinsics=LENS)]
    return Recording(cameras, [Target()], stations, views, **more), camera


def _headings(x, y):
    return np.unwrap(np.arctan2(np.gradient(y), np.gradient(x)))


def car(seed=0, seconds=12.0, rate=10.0, life=12, wander=1.0, **more):
    """It winds along a hilly road at about 8 m/s, far from its map's origin. Its INS wanders."""
    rng, times = np.random.default_rng(seed), np.arange(0.0, seconds, 0.05)
    x = 8.0 * times + 4.0 * np.sin(0.7 * times)
    y, z = 12.0 * np.sin(x / 18.0 + seed), 0.7 * np.sin(x / 15.0)
    true = pose(np.column_stack([x + 4e3, y, z]), np.outer(np.degrees(_headings(x, y)), (0, 0, 1)))
    tilts = np.column_stack([0.03 * np.sin(1.3 * times), -np.gradient(z, x), 0.0 * x])
    true = true @ exp_pose(np.hstack([tilts, 0.0 * tilts]))
    waves = np.sin(times[:, None] * rng.uniform(0.2, 1.0, 6) + rng.uniform(0.0, 6.0, 6))
    errors = (wander * waves + 0.5 * rng.normal(size=waves.shape)) * np.repeat([3e-4, 0.01], 3)
    count = int(80 * seconds)
    points = rng.uniform((4e3, -35.0, -2.0), (4e3 + x[-1] + 40.0, 35.0, 8.0), (count, 3))
    camera = pose([1.1, -0.3, 0.7], rng.normal(0.0, 3.0, 3)) @ FORWARD
    reported = true @ exp_pose(errors)
    return tracked(
        times, true, reported, camera, points, rng, rate=rate, life=life, far=40.0, **more
    )


def base(seed=0, seconds=15.0, rate=2.0, **more):
    """A differential drive in a room. Its odometry drifts, and the camera's height is given."""
    rng, times = np.random.default_rng(seed), np.arange(0.0, seconds, 0.02)
    along = 0.2 * times + 0.25 * np.sin(0.4 * times + rng.uniform(0, 6)) + rng.uniform(0, 6)
    x, y = 1.9 * np.sin(along), 1.2 * np.sin(2.0 * along)
    true, reported = Wheels().roll(np.column_stack([x, y, _headings(x, y)]), rng)
    points = rng.uniform(-1.0, 1.0, (500, 3))
    points[:, :2] /= np.abs(points[:, :2]).max(axis=1, keepdims=True) * rng.uniform(
        1, 1.2, (500, 1)
    )
    points = points * (4.0, 3.5, 1.0) + (0.0, 0.0, 1.0)
    camera = pose([0.2, 0.05, 0.5], rng.normal(0.0, 4.0, 3)) @ FORWARD
    more |= {"robot_odometry": True, "axis_offset": 0.5}
    return tracked(times, true, reported, camera, points, rng, rate=rate, **more)


def waving(times, seed=0):
    """scene_from_camera, 0.9 m before the scene's origin."""
    rates = np.random.default_rng(seed).uniform(0.5, 1.4, 6)
    waves = np.sin(np.asarray(times)[..., None] * rates + np.arange(6) + seed)
    return exp_pose(waves * (0.3, 0.3, 0.6, 0.3, 0.25, 0.2)) @ pose([0.0, 0.0, -0.9])


def hand(seed=0, seconds=15.0, rate=2.0, points=16, **more):
    """A tracked camera that is waved over a few points on a floor, and sees five or so at once."""
    rng, times = np.random.default_rng(seed), np.arange(0.0, seconds, 0.02)
    camera = pose([0.03, 0.1, 0.04], rng.uniform(-100.0, 100.0, 3))
    true = waving(times, seed) @ invert(camera)
    reported = true @ exp_pose(rng.normal(size=(len(times), 6)) * np.repeat([1e-3, 5e-4], 3))
    floor = rng.uniform(-0.8, 0.8, (points, 3)) * (1.0, 1.0, 0.01)
    return tracked(times, true, reported, camera, floor, rng, rate=rate, **more)
