"""From a recording as it was given to one that is checked and has points for every image."""

from fgcalib.common.progress import Progress, silent
from fgcalib.data.recording import Recording
from fgcalib.detect.boards import detect_boards
from fgcalib.read.checks import checked_recording
from fgcalib.read.keyframes import with_keyframes
from fgcalib.sensors.image_size import with_image_sizes
from fgcalib.targets.marker_map import with_mapped_markers


def detect_targets(recording: Recording, progress: Progress = silent) -> Recording:
    """The recording with the points found in its images. Of timed images, only keyframes stay.

    `calibrate` does this itself. Call it first to calibrate one recording in several ways.
    """
    recording = detect_boards(with_keyframes(checked_recording(recording)), progress)
    if any(map(recording.is_scene, recording.views)):
        from fgcalib.scene.reconstruct import reconstruct_scenes

        recording = reconstruct_scenes(recording, progress)
    recording = with_mapped_markers(with_image_sizes(recording))
    if any(view.depths is not None or view.depth_image is not None for view in recording.views):
        from fgcalib.detect.depths import with_depths

        recording = with_depths(recording)
    return recording
