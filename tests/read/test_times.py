"""The times of frames, their jitter, keyframes and videos."""

from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
import pytest

import fgcalib
from fgcalib.data.recording import Camera, Recording, Target, View
from fgcalib.errors import InputError
from fgcalib.read.jitter import steady_times
from fgcalib.read.keyframes import with_keyframes
from fgcalib.read.observations import read_observations
from fgcalib.read.times import read_times, times_of_names
from fgcalib.read.video import read_video

UNIX = 1_700_000_000
NAMES = ["a.png", "b.png"]


def written(folder, text, name="times.txt"):
    (folder / name).write_text(text, "utf-8")
    return folder / name


@pytest.mark.parametrize(
    ("text", "start"),
    [
        ("0.5\n0.75\n", 0.0),
        ("time [ms]\n500\n750\n", 0.0),
        ("0,0.5\n1,0.75\n", 0.0),
        (f"# timestamp filename\n{UNIX}.75 rgb/b.png\n{UNIX}.5 rgb/a.png\n", UNIX),
        (f"#timestamp [ns],filename\n{UNIX}500000000,a.png\n{UNIX}750000000,b.png\n", UNIX),
        ("2023-11-14 22:13:20.500000000\n2023-11-14 22:13:20.750000000\n", UNIX),
        (f"sec,nanosec\n{UNIX},500000000\n{UNIX},750000000\n", UNIX),
        ("time\n2023-11-14T22:13:20.5\n2023-11-14T23:13:20.75+01:00\n", UNIX),
        ("image,stamp\nb.png,2023-11-14 22:13:20.75\na.png,2023-11-14 22:13:20.5\n", UNIX),
        ("Run 3\n\nframe,time [ms]\n0,500\n1,750\n", 0.0),
        ("time\nms\n500\n750\n", 0.0),
        ("time (milliseconds)\n500.0001\n750\n", 0.0),
        ("frame,time [sec],exposure\n0,0.5,0.01\n1,0.75,0.01\n", 0.0),
        ("time [s],\n100.500,\n100.750,\n", 100.0),
        ("time\n0,5\n0,75\n", 0.0),
    ],
)
def test_forms_of_a_file_of_times(text, start, tmp_path):
    assert read_times(written(tmp_path, text), 2, NAMES) - start == pytest.approx(
        [0.5, 0.75], abs=1e-6
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("500\n750\n", "with their unit"),
        ("0.5,1.5\n0.75,1.75\n", "several columns"),
        ("0.5\n0.75\n1.0\n", "3 times, but there are 2 frames"),
        ("0.5 a.png\n0.75 c.png\n", "no row for b.png"),
        ("time\n0.5\nsoon\n", "line 3"),
        ("0.5 left/a.png\n0.6 right/a.png\n0.75 left/b.png\n", "line 2.*on line 1"),
        ('frame,time [ms]\n0,"12,500"\n1,"12,533"\n', "thousands"),
        ("2023-11-14 22:13:20\n2023-14-11 22:13:21\n", "line 2.*no date"),
    ],
)
def test_a_file_of_times_is_not_guessed_at(text, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read_times(written(tmp_path, text), 2, NAMES)


def test_a_counter_and_whole_times_are_no_decimal_numbers(tmp_path):
    rows = "".join(f"{n},{UNIX}{100 + 40 * n}\n" for n in range(4))
    assert read_times(written(tmp_path, rows), 4) - UNIX == pytest.approx(
        [0.1, 0.14, 0.18, 0.22], abs=1e-6
    )


@pytest.mark.parametrize(
    "form", ["{}.{:03}", "cam0_{}{:03}000000", "{}_{:03}000000", "left-{}{:03}"]
)
def test_names_that_are_times(form):
    times = times_of_names([Path(form.format(UNIX, part) + ".png") for part in (33, 66, 100)])
    assert times - UNIX == pytest.approx([0.033, 0.066, 0.1], abs=1e-6)


@pytest.mark.parametrize(
    "form", ["{}", "frame_{:06}", "20240101_12000{}", "v1.5_{:02}", "IMG_2024010112000{}"]
)
def test_names_that_only_count(form):
    assert times_of_names([Path(form.format(n) + ".png") for n in range(3)]) is None


def test_observations_with_times_in_nanoseconds(tmp_path):
    rows = [f"{UNIX}{part}00000000,{point},{part},{point}" for part in (2, 1) for point in range(3)]
    table = read_observations(written(tmp_path, "\n".join(["stamp,point,u,v", *rows])))
    assert table.times - UNIX == pytest.approx([0.1, 0.2], abs=1e-6)
    assert table.by_view[0][1].tolist() == [[1, 0], [1, 1], [1, 2]]


def test_jitter_is_removed_across_dropped_frames():
    rng = np.random.default_rng(0)
    true = UNIX + np.flatnonzero(rng.random(900) > 0.1) / 29.97
    stamps = np.sort(true + rng.normal(0.0, 0.004, len(true)))
    assert np.std(steady_times(stamps) - true) < 0.0007


def test_stamps_without_a_rate_are_left_alone():
    stamps = np.cumsum(np.random.default_rng(0).uniform(0.01, 0.09, 900))
    assert steady_times(stamps) == stamps.tolist()


def pattern(blur=0.0):
    image = np.kron(np.indices((6, 8)).sum(axis=0) % 2 * 200, np.ones((16, 16))).astype(np.uint8)
    return cv2.GaussianBlur(image, (0, 0), blur) if blur else image


def test_keyframes_are_the_sharpest_and_stay_chosen():
    views = [
        View(str(n), None, image=pattern(0 if n % 3 == 1 else 3), time=(n + 0.5) / 12)
        for n in range(12)
    ]
    recording = with_keyframes(Recording([Camera()], [Target()], [], views))
    assert [view.name for view in recording.views] == ["1", "4", "7", "10"]
    assert with_keyframes(recording).views == recording.views
    at_rest = [replace(view, station=0) for view in views]
    assert with_keyframes(replace(recording, views=at_rest)).views == at_rest


@pytest.fixture
def video(tmp_path):
    path = tmp_path / "50% ü.avi"
    writer = cv2.VideoWriter(
        str(tmp_path / "a.avi"), cv2.VideoWriter.fourcc(*"MJPG"), 10.0, (128, 96), False
    )
    for number in range(10):
        writer.write(pattern(0 if number in (1, 4, 6, 9) else 3) + 5 * number)
    writer.release()
    return str((tmp_path / "a.avi").rename(path))


def test_a_video_gives_its_sharpest_frames_with_their_times(video):
    frames = read_video(video)
    assert [frame.number for frame in frames] == [1, 4, 6, 9]
    assert [frame.time for frame in frames] == pytest.approx([0.1, 0.4, 0.6, 0.9])
    assert [frame.image().mean() for frame in frames] == pytest.approx([105, 120, 130, 145], abs=2)
    assert [frame.time for frame in read_video(video, 100.0 + np.arange(10))][-1] == 109.0


def test_a_video_beside_untimed_poses_pairs_in_order_or_is_refused(video, tmp_path):
    def read(count):
        poses = written(tmp_path, "".join(f"{n / 7} 0.5 0 0 0 0 1\n" for n in range(count)))
        return fgcalib.read_recording(video=video, poses=poses, target="chessboard:7x5:10mm")

    assert [view.station for view in read(10).views] == list(range(10))
    with pytest.raises(InputError, match="Add a time to each pose"):
        read(12)


@pytest.mark.parametrize("content", [b"", b"not a video", b"RIFF" + bytes(500)])
def test_what_is_no_video_is_named(content, tmp_path):
    (tmp_path / "a.mp4").write_bytes(content)
    with pytest.raises(InputError, match=r"a\.mp4 is no video"):
        read_video(str(tmp_path / "a.mp4"))
