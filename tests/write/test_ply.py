import numpy as np
import pycolmap

from fgcalib.data.result import Landmarks
from fgcalib.write.ply import write_ply

POINTS = np.array([[0.1, -2.5, 1e-7], [1 / 3, 4.0, 5.0]])


def test_colmap_reads_the_cloud_whatever_the_frame_is_called(tmp_path):
    cloud = Landmarks(target="t", frame="Tür\nend_header", ids=[0, 2**40 - 1], points=POINTS)
    write_ply(cloud, tmp_path / "cloud.ply")
    lines = (tmp_path / "cloud.ply").read_text("ascii").splitlines()
    rows = np.loadtxt(lines[lines.index("end_header") + 1 :])
    np.testing.assert_array_equal(rows, np.column_stack([POINTS, cloud.ids]))
    model = pycolmap.Reconstruction()
    model.import_PLY(tmp_path / "cloud.ply")
    found = [point.xyz for _, point in sorted(model.points3D.items())]
    np.testing.assert_allclose(found, POINTS, rtol=1e-6)
