"""The checker objects to what breaks a caller, and to nothing else."""

from copy import deepcopy
from dataclasses import field, make_dataclass

import click
import pytest

from released import RELEASES, snapshot
from released.compatibility import differences
from released.interfaces import describe_command, field_paths
from released.python_api import describe_object


def assert_verdict(released, present, compatible):
    found = differences(released, present)
    assert (found == []) if compatible else (found and all("differs" in line for line in found))


FUNCTIONS = {
    "same": (True, lambda path, /, a, b=1, *, c=2, **keys: 0),
    "new optional": (True, lambda path, /, a, b=1, d=0, *, e=0, c=2, **keys: 0),
    "made optional": (True, lambda path, /, a=0, b=1, *, c=2, **keys: 0),
    "made positional": (True, lambda path, /, a, b=1, c=2, **keys: 0),
    "unusable names changed": (True, lambda file, /, a, b=1, *, c=2, **rest: 0),
    "removed": (False, lambda path, /, a, *, c=2, **keys: 0),
    "renamed": (False, lambda path, /, z, b=1, *, c=2, **keys: 0),
    "reordered": (False, lambda path, /, b=1, a=0, *, c=2, **keys: 0),
    "inserted": (False, lambda path, /, a, d=0, b=1, *, c=2, **keys: 0),
    "made required": (False, lambda path, /, a, b, *, c=2, **keys: 0),
    "new required": (False, lambda path, /, a, b=1, *, d, c=2, **keys: 0),
    "made keyword-only": (False, lambda path, /, a, *, b=1, c=2, **keys: 0),
    "made positional-only": (False, lambda path, a, /, b=1, *, c=2, **keys: 0),
    "other default": (False, lambda path, /, a, b=1, *, c=3, **keys: 0),
    "no more keys": (False, lambda path, /, a, b=1, *, c=2: 0),
}


@pytest.mark.parametrize("change", FUNCTIONS)
def test_a_changed_function(change):
    compatible, function = FUNCTIONS[change]
    assert_verdict(describe_object(FUNCTIONS["same"][1]), describe_object(function), compatible)


def described_class(fields=("a", "b"), **members):
    members = {"save": lambda self, path: 0, "best": property(lambda self: 0)} | members
    namespace = {name: member for name, member in members.items() if member}
    return describe_object(make_dataclass("Thing", fields, namespace=namespace))


@pytest.mark.parametrize(
    ("compatible", "change"),
    [
        (True, {"fields": ["a", "b", ("c", int, field(default=0))]}),
        (True, {"load": lambda self: 0}),
        (False, {"fields": ["a"]}),
        (False, {"fields": ["b", "a"]}),
        (False, {"fields": ["a", "b", "c"]}),
        (False, {"save": None}),
        (False, {"save": lambda self, file: 0}),
        (False, {"best": None}),
        (False, {"best": lambda self: 0}),
    ],
)
def test_a_changed_class(compatible, change):
    assert_verdict(described_class(), described_class(**change), compatible)


def described_command(**changes):
    parameters = {
        "first": click.Argument(["first"]),
        "second": click.Argument(["second"]),
        "output": click.Option(["-o", "--output"]),
        "mode": click.Option(["--mode"], type=click.Choice(["a", "b"]), default="a"),
        "views": click.Option(["--views"], type=click.IntRange(1, 9)),
    } | changes
    return describe_command(click.Command("command", params=[*filter(None, parameters.values())]))


@pytest.mark.parametrize(
    ("compatible", "change"),
    [
        (True, {"new": click.Option(["--new"])}),
        (True, {"new": click.Argument(["new"], required=False)}),
        (True, {"output": click.Option(["-o", "--output", "--to"])}),
        (True, {"mode": click.Option(["--mode"], type=click.Choice([*"abc"]), default="a")}),
        (True, {"views": click.Option(["--views"], type=click.IntRange(0))}),
        (False, {"output": None}),
        (False, {"output": click.Option(["--output"])}),
        (False, {"output": click.Option(["-o", "--to"])}),
        (False, {"output": click.Option(["-o", "--output"], required=True)}),
        (False, {"output": click.Option(["-o", "--output"], is_flag=True)}),
        (False, {"output": click.Option(["-o", "--output"], default="out")}),
        (False, {"new": click.Option(["--new"], required=True)}),
        (False, {"new": click.Argument(["new"])}),
        (False, {"first": click.Argument(["second"]), "second": click.Argument(["first"])}),
        (False, {"mode": click.Option(["--mode"], type=click.Choice(["a"]), default="a")}),
        (False, {"mode": click.Option(["--mode"], type=click.Choice(["a", "b"]), default="b")}),
        (False, {"views": click.Option(["--views"], type=click.IntRange(2, 9))}),
    ],
)
def test_a_changed_command(compatible, change):
    assert_verdict(described_command(), described_command(**change), compatible)


@pytest.mark.parametrize(
    "place",
    [
        ("all", "fgcalib", 0),
        ("python", "fgcalib.errors.InputError", "bases", 0),
        ("python", "fgcalib.recording.Mount", "literals", "value", 0),
        ("python", "fgcalib.read.images.ImageSource"),
        ("commands", "verify"),
        ("codes", "out-of-step"),
        ("codes", "out-of-step", 0),
        ("exit statuses", "calibrate"),
        ("export formats", 0),
        ("recording keys", "cameras.camera_prior.pose"),
        ("output fields", "stream", 0),
    ],
    ids=str,
)
def test_a_loss_differs_and_a_gain_does_not(place):
    whole = snapshot(RELEASES[0])
    reduced = inner = deepcopy(whole)
    for key in place[:-1]:
        inner = inner[key]
    del inner[place[-1]]
    assert_verdict(whole, reduced, compatible=False)
    # That key is required, so it could not have been added later.
    assert_verdict(reduced, whole, compatible=place[0] != "recording keys")


def test_another_exit_status_differs():
    assert_verdict({"verify": 3}, {"verify": 2}, compatible=False)


def test_field_paths_reach_into_lists():
    document = {"views": [{"reason": None}, {"reason": {"code": "x"}}], "pose": [[1.0]]}
    assert field_paths(document) == {"pose", "views", "views[].reason", "views[].reason.code"}
