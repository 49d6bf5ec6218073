import fgcalib
from benchmarks import recordings
from fgcalib.estimate.prepare import detect_targets
from fgcalib.online.replay import prepared
from support.public_data import public_recording
from support.streams import assert_agree, codes


def test_kuka_2_ends_where_the_batch_run_does():
    folder = public_recording("kuka_2")
    poses, target = folder / "RobotPosesVec.txt", "chessboard:24x17:15mm"
    recording = detect_targets(fgcalib.read_recording(images=folder, poses=poses, target=target))
    online, views = prepared(recording)
    updates = [online.add(**view) for view in views]
    assert "rejected" not in {update.status for update in updates}
    assert not [code for code in codes(*updates) if code.endswith("-moved")]
    batch = fgcalib.calibrate(recording, fgcalib.Options(quick=True))
    assert_agree(updates[-1].cameras[0], batch.camera)


def test_views_that_the_first_few_rejected_are_taken_back():
    public_recording("ur3e_88_views")
    recording = recordings.detected("ur3e_88_views")
    online, views = prepared(recording)
    for view in views:
        online.add(**view)
    last, batch = online.result(), fgcalib.calibrate(recording, fgcalib.Options(quick=True))
    # Later, the board jumps, and a view at a jump may be lost.
    differs = [
        ours.used != theirs.used for ours, theirs in zip(last.views, batch.views, strict=True)
    ]
    assert not any(differs[:40]) and sum(differs) <= 1
    assert_agree(last.camera, batch.camera)
