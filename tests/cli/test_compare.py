import csv
import json

import numpy as np
import pytest
from click.testing import CliRunner

from fgcalib.cli import main
from support.compared import pose_pairs


@pytest.fixture
def compare(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    robot, seen, _ = pose_pairs()
    np.savetxt("robot.txt", robot.reshape(-1, 16))
    np.savetxt("seen.txt", seen.reshape(-1, 16))
    flags = ["compare", "--poses", "robot.txt", "--target-poses", "seen.txt"]
    return lambda *more: CliRunner().invoke(main, [*flags, *more])


def test_the_table_the_json_and_the_csv_agree(compare, tmp_path):
    methods = "--method", "opencv/Park", "--method", "peng"
    printed = compare(*methods, "-o", "out/table.json")
    assert printed.exit_code == 0 and compare(*methods, "-o", "table.CSV").exit_code == 0
    park, peng = json.loads((tmp_path / "out/table.json").read_text())["methods"]
    rows = list(csv.DictReader((tmp_path / "table.CSV").read_text().splitlines()))
    line = next(row for row in printed.stdout.splitlines() if row.startswith("opencv/Park"))

    position = np.array(park["parent_from_camera"])[:3, 3]
    assert position == pytest.approx(pose_pairs()[2].parent_from_cameras[0][:3, 3], abs=0.02)
    assert [float(rows[0][axis]) for axis in "xyz"] == pytest.approx(position)
    assert list(map(float, line.split()[1:4])) == pytest.approx(1e3 * position, abs=0.006)
    assert float(rows[0]["held_out.metres"]) == pytest.approx(park["held_out"]["metres"])
    assert peng["parent_from_camera"] is None and rows[1]["x"] == ""
    assert peng["problem"] in printed.stdout and peng["problem"] in rows[1]["problem"]


def test_a_table_of_failures_only(compare):
    printed = compare("--method", "peng")
    assert printed.exit_code == 0 and "no result: it needs pixels" in printed.stdout


@pytest.mark.parametrize(
    ("flags", "advice"),
    [(("-o", "table.xlsx"), ".json or .csv"), (("--method", "zhang"), "opencv/Tsai")],
)
def test_mistakes_are_refused_before_the_run(compare, flags, advice):
    printed = compare(*flags)
    assert printed.exit_code == 2 and advice in printed.stderr and not printed.stdout
