import pytest

from fgcalib.errors import InputError
from fgcalib.read.formats.documents import load_document
from support.pose_files import saved

ALIAS_BOMB = "a0: &a0 [1, 1]\n" + "".join(
    f"a{i}: &a{i} [{', '.join([f'*a{i - 1}'] * 9)}]\n" for i in range(1, 12)
)


@pytest.mark.parametrize(
    ("name", "content", "expected"),
    [
        (
            "a.yaml",
            "a: 1e-3\nb: 010\nc: 12:30\nd: '5'",
            {"a": 1e-3, "b": 10, "c": "12:30", "d": "5"},
        ),
        ("a.yaml", "y: no\n1: True\nn:\n", {"y": "no", "1": True, "n": None}),
        ("a.yml", "%YAML:1.0\nk: !!opencv-matrix\n  data: [ 1., 0. ]", {"k": {"data": [1, 0]}}),
        ("a.yml", "%YAML 1.2\n---\nk:\xa0−2", {"k": -2}),
        ("a.yaml", "a: &d {x: 1}\nb: {<<: *d, y: 2}", {"a": {"x": 1}, "b": {"x": 1, "y": 2}}),
        ("a.yaml", "[&x 1, *x, &x 2, *x, !!str 3, !!python/tuple [4]]", [1, 1, 2, 2, "3", [4]]),
        ("a.yaml", "z: 3\n<<: [{x: 1}, {x: 2, y: 2, z: 2}]", {"x": 1, "y": 2, "z": 3}),
        ("a.yaml", "# nothing\n", None),
        ("a.json", '// note\n{\n\t"a": [1, 2.5]\n}', {"a": [1, 2.5]}),
        ("a.json", "{'a': [1, 2,],}", {"a": [1, 2]}),
        ("a.xml", "<r><a>1. 2.</a><b>x</b><b>3</b></r>", {"a": [1, 2], "b": ["x", 3]}),
    ],
)
def test_documents(tmp_path, name, content, expected):
    assert load_document(saved(tmp_path, content, name)) == expected


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.yaml", "a: 1\nb: 2\na: 3", "line 3: the key 'a' appears twice"),
        ("a.json", '{"a": 1,\n"a": 3}', "line 2: the key 'a' appears twice"),
        ("a.yaml", "a:\n\tb: 1", "line 2.*not tabs"),
        ("a.yaml", 'a: "C:\\Users\\me"', "single quotes"),
        ("a.json", '{"a":\n[1 2]}', "line 2, column 4"),
        ("a.yaml", "a: !!python/object/apply:numpy.array [[1]]", "Python object"),
        ("a.yaml", ALIAS_BOMB, "aliases expanded"),
        ("a.yaml", "a: &a [*a]", "no finished anchor"),
        ("a.yaml", "a: 1\nb: *.png", "line 2"),
        ("a.yaml", "a: 1\nb: *c", r"line 2: \*c refers to no finished anchor"),
        ("a.yaml", "a: 1\n[b]: 2", "line 2: a key must be plain text"),
        ("a.yaml", "a: {<<: 1}", "line 1: '<<' takes a mapping"),
        ("a.yaml", f"a: &a {'[' * 63}{']' * 63}\nb: [*a]", "line 2.*levels of nesting"),
        ("a.yaml", "- " * 100_000, "line 1.*levels of nesting"),
        ("a.yaml", "a: " + "[" * 100_000, "levels of nesting"),
        ("a.json", "[" * 100_000, "levels of nesting"),
        ("a.json", "[" * 70 + "]" * 70, "levels of nesting"),
        ("a.xml", "<a>" * 70 + "</a>" * 70, "levels of nesting"),
        ("a.xml", '<!DOCTYPE r [<!ENTITY e "x">]><r>&e;</r>', "entities"),
        ("a.yaml", "a: 1\n---\na: 2", "2 documents"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(tmp_path, name, content, message):
    with pytest.raises(InputError, match=message):
        load_document(saved(tmp_path, content, name))
