import numpy as np
import openpyxl
import pytest

from fgcalib.errors import InputError
from fgcalib.read.formats.text import read_text
from fgcalib.read.observations import read_observations
from fgcalib.read.points import read_points
from fgcalib.read.robot.joints import read_joints
from support.pose_files import saved

CLEAN = "view,point,u,v\n0,1,1200.5,-2.25\n0,0,3.5,4\n2,7,5.125,6.5\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
AS_SAVED = {
    "clean": CLEAN,
    **{e: ("Größe\n" + CLEAN).encode(e) for e in ("utf-8-sig", "utf-16", "utf-32", "cp1252")},
    **{e: CLEAN.encode(e) for e in ("utf-16-le", "utf-16-be")},
    "shift-jis title": ("表ポーズ\n" + CLEAN).encode("cp932"),
    "windows": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old mac": CLEAN.replace("\n", "\r"),
    "semicolons": "sep=;\n" + SEMICOLONS,
    "thousands": SEMICOLONS.replace("1200", "1.200"),
    "tabs": SEMICOLONS.replace(";", "\t"),
    "spaces": SEMICOLONS.replace(";", "   "),
    "aligned with tabs": "0\t1\t1200.5\t-2.25\n0\t0\t3.5\t\t4\n2\t\t7\t5.125\t6.5\n",
    "quoted decimal commas": '"' + SEMICOLONS.replace(";", '","').replace("\n", '"\n"')[:-1],
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "blank rows": CLEAN.replace("\n", "\n\n,,,\n"),
    "comments": "# a, b, c, d\n" + CLEAN.replace("4\n", "4  # blurred\n% again\n"),
    "commented header": "# u v view point\n1200.5 -2.25 0 1\n3.5 4 0 0\n5.125 6.5 2 7\n",
    "title": "Corners of run 3, 2024\n\n" + CLEAN,
    "upper case and units": CLEAN.replace("view,point,u,v", "View, POINT, U [px], V [px]"),
    "no header": CLEAN.partition("\n")[2],
    "repeated header": CLEAN.replace("2,7", "view,point,u,v\n2,7"),
    "unicode minus": CLEAN.replace("-", "−"),
    "code fence": f"```csv\n{CLEAN}```\n",
    "other order": "v,note,u,point,view\n-2.25,a b,1200.5,1,0\n4,,3.5,0,0\n6.5,c,5.125,7,2\n",
}


def assert_clean_result(path):
    views = {k: (i.tolist(), p.tolist()) for k, (i, p) in read_observations(path).by_view.items()}
    assert views == {0: ([0, 1], [[3.5, 4], [1200.5, -2.25]]), 2: ([7], [[5.125, 6.5]])}


@pytest.mark.parametrize("kind", AS_SAVED)
def test_a_table_as_really_saved_reads_like_a_clean_one(tmp_path, kind):
    assert_clean_result(saved(tmp_path, AS_SAVED[kind], "Ecken ü 表.csv"))


def test_workbooks(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Corners"])
    book.active.append([None, "view", "point", "u", "v"])
    for row in ([0, 1, 1200.5, -2.25], [], [0, 0, "3.5", 4], [2, 7, 5.125, 6.5]):
        book.active.append([None, *row])
    book.create_sheet("Notes").append(["measured on Monday"])
    book.save(tmp_path / "a.xlsx")
    assert_clean_result(tmp_path / "a.xlsx")
    book.copy_worksheet(book.active)
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match="several sheets"):
        read_observations(tmp_path / "a.xlsx")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + "0,1,7,8\n", "line 5: point 1 of view 0 is already on line 2"),
        (CLEAN + "-1,1,7,8\n", "line 5: the view is -1"),
        (CLEAN + "1,1.5,7,8\n", "line 5: the point is 1.5"),
        (CLEAN + "1e9,1,7,8\n", "line 5: more than 100,000 views"),
        (CLEAN + "1,1,7\n", r"line 5: column 4 \(v\) has no value"),
        (CLEAN + "Total,8,7,8\n", "line 5: this row sums up"),
        (CLEAN.replace("1200.5", "nan"), r"line 2: column 3 \(u\) is 'nan'"),
        (CLEAN.replace("0,1,1200.5,-2.25", "n/a,n/a,n/a,n/a"), "line 2: column 1"),
        (CLEAN.replace("1200.5", "#DIV/0!").replace(",", "\t"), "line 2: column 3"),
        (CLEAN.replace("-2.25", "(2.25)"), "line 2: column 4"),
        (CLEAN.replace(".", ","), "line 2: the row has more values"),
        (SEMICOLONS.replace("1200,5", "1.200"), "decimal points .'1.200' on line 2"),
        ("point,view,a,b\n1,2,3,4\n", "Give it the columns view,point,u,v"),
        ("view,point,u,v\n", "no rows of numbers"),
        ("", "is empty"),
        (b"\x89PNG\r\n\x1a\n\x00\x00", "binary data"),
        (b"\xd0\xcf\x11\xe0\xa1", "Save it as .xlsx"),
    ],
)
def test_mistakes_are_named_with_their_line(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read_observations(saved(tmp_path, content))


def test_files_that_cannot_be_read(tmp_path):
    with (tmp_path / "huge").open("wb") as file:
        file.truncate(257 * 2**20)
    for name, message in (("huge", "the limit"), ("absent", "does not exist"), (".", "a folder")):
        with pytest.raises(InputError, match=message):
            read_text(tmp_path / name)


@pytest.mark.parametrize(
    "content",
    [
        "0 0 0\n0.1 0 0.02\n",
        "point,x,y,z\n1,0.1,0,0.02\n0,0,0,0\n",
        "1 0.1 0 0.02\n0 0 0 0\n",
        "Z [mm];X [mm];Y [mm]\n0;0;0\n20;100,0;0\n",
        "name,x_cm,y_cm,z_cm\nA,0,0,0\nB,10,0,2\n",
        "id,x [mm],y,z\n-,mm,mm,mm\n0,0,0,0\n1,100,0,20\n",
    ],
)
def test_points(tmp_path, content):
    np.testing.assert_allclose(read_points(saved(tmp_path, content)), [[0, 0, 0], [0.1, 0, 0.02]])


def test_point_ids_must_be_complete(tmp_path):
    with pytest.raises(InputError, match="there is no point 0"):
        read_points(saved(tmp_path, "point,x,y,z\n1,0,0,0\n2,1,0,0\n"))


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("j.txt", "10 -20.5 30\n11 -21 31\n15 -22 32\n"),
        ("j.txt", "1 10 -20.5 30\n2 11 -21 31\n3 15 -22 32\n"),
        ("j.txt", "[10, -20.5, 30]\n[11, -21, 31]\n[15, -22, 32]\n"),
        ("j.csv", "home,10,-20.5,30\nleft,11,-21,31\nright,15,-22,32\n"),
        ("j.csv", "pose_id,pan,lift,elbow\n4,10,-20.5,30\n7,11,-21,31\n9,15,-22,32\n"),
        ("j.csv", "J3,J1,J2,speed\n30,10,-20.5,1\n31,11,-21,1\n32,15,-22,1\n"),
        ("j.json", '{"joints": [[10, -20.5, 30], [11, -21, 31], [15, -22, 32]]}'),
    ],
)
def test_joints(tmp_path, name, content):
    joints = read_joints(saved(tmp_path, content, name))
    assert joints.numbers.tolist() == [[10, -20.5, 30], [11, -21, 31], [15, -22, 32]]


def test_an_unreadable_joint_column_is_not_dropped(tmp_path):
    with pytest.raises(InputError, match="line 1: column 2"):
        read_joints(saved(tmp_path, "10,20.5-,30\n11,21-,31\n"))
