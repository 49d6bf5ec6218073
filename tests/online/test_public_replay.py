import pytest

import fgcalib
from benchmarks import recordings
from fgcalib.estimate.prepare import detect_targets
from fgcalib.online.replay import prepared
from support.public_data import public_recording
from support.streams import assert_agree, codes

pytestmark = pytest.mark.slow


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


def test_a_recording_whose_board_jumps_and_whose_lens_settles_late():
    """The first few views reject some that later ones take back. The board jumps at view 16."""
    public_recording("ur3e_88_views")
    recording = recordings.detected("ur3e_88_views")
    online, views = prepared(recording)
    early = [online.add(**view) for view in views[:16]]
    assert all(view.used for view in online.result().views)
    later = [online.add(**view) for view in views[16:]]
    assert "target-moved" in codes(*later) and "target-moved" not in codes(*early)
    last, batch = online.result(), fgcalib.calibrate(recording, fgcalib.Options(quick=True))
    assert sum(not view.used for view in last.views) <= 1
    assert last.reprojection_rms.corrected_poses < 1.1 * batch.reprojection_rms.corrected_poses
    assert fgcalib.diff(batch, last)[0].agrees
