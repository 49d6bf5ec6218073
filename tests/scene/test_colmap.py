from dataclasses import replace
from pathlib import Path

import numpy as np
import pycolmap
import pytest

import fgcalib
from fgcalib.data.intrinsics import Intrinsics
from fgcalib.data.recording import SceneSource, View
from fgcalib.errors import InputError
from fgcalib.estimate.prepare import detect_targets
from fgcalib.scene.colmap_model import names_in_model, read_colmap_model
from support.scenes import QUICK, nees, tracked_scene, write_colmap_model

PINHOLE = Intrinsics("pinhole", 320, 240, 350, 350, 161, 118)
RECORDING, TRUTH = tracked_scene(views=8, points=20, intrinsics=PINHOLE, pixel_noise=0.03)


@pytest.fixture(params=["txt", "bin"])
def model(request, tmp_path):
    write_colmap_model(tmp_path / "txt" / "sparse" / "0", RECORDING, TRUTH)
    (tmp_path / "bin").mkdir()
    pycolmap.Reconstruction(tmp_path / "txt" / "sparse" / "0").write_binary(tmp_path / "bin")
    return tmp_path / request.param


def with_images(folder, shape=(240, 320), prefix=""):
    views = [View(f"{prefix}{n + 1}.png", n, image=np.zeros(shape, np.uint8)) for n in range(8)]
    return replace(RECORDING, views=views, scene=SceneSource(colmap_model=str(folder)))


def test_a_model_calibrates_with_its_pixels_centred_on_integers(model):
    detected = detect_targets(with_images(model))
    np.testing.assert_allclose(detected.views[2].pixels, RECORDING.views[2].pixels, atol=1e-9)
    np.testing.assert_allclose(detected.cameras[0].intrinsics.parameters, PINHOLE.parameters, 1e-4)
    assert nees(fgcalib.calibrate(detected, QUICK), TRUTH) < 22.5


@pytest.mark.parametrize("other", [{"shape": (480, 640)}, {"prefix": "im"}])
def test_a_model_of_other_images_is_refused(model, other):
    with pytest.raises(InputError, match="images that it was made of"):
        detect_targets(with_images(model, **other))


@pytest.mark.parametrize("part", ["cameras", "images", "points3D"])
@pytest.mark.parametrize("share", [0.0, 0.3, 0.8])
def test_a_file_that_was_cut_short_is_refused(model, part, share):
    (file,) = model.rglob(f"{part}.*")
    file.write_bytes(file.read_bytes()[: int(share * file.stat().st_size)])
    with pytest.raises(InputError) as caught:
        read_colmap_model(model)
    assert caught.value.code == "bad-colmap-model"


def test_a_folder_without_a_model_is_refused(tmp_path):
    with pytest.raises(InputError, match="holds no COLMAP model"):
        read_colmap_model(tmp_path / "absent")


def test_images_pair_by_the_longest_ending_of_their_paths():
    names = ["left/1.jpg", "right\\1.jpg", "right\\2.jpg"]
    assert names_in_model(Path("/data/Right/1.png"), names) == ["right\\1.jpg"]
    assert names_in_model("2.png", names) == ["right\\2.jpg"]
    assert names_in_model("1.png", names) == names[:2]
    assert names_in_model("3.png", names) == []
