"""A program written against a release keeps working: its API, flags, codes and output fields."""

from importlib import import_module

import pytest

import fgcalib
from released import RELEASES, interfaces, python_api, snapshot
from released.compatibility import differences

pytestmark = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


@pytest.fixture(scope="module")
def behaviour(tmp_path_factory):
    return interfaces.behaviour(tmp_path_factory.mktemp("commands"))


def test_public_names(release):
    present = {name: import_module(name).__all__ for name in python_api.PACKAGES}
    assert differences(snapshot(release)["all"], present) == []


def test_functions_classes_and_type_aliases(release):
    released = snapshot(release)["python"]
    assert differences(released, {path: python_api.describe(path) for path in released}) == []


def test_commands_and_flags(release):
    assert differences(snapshot(release)["commands"], interfaces.commands()) == []


def test_codes(release):
    documented = interfaces.documented_codes()
    assert differences(snapshot(release)["codes"], documented) == []
    strings, raised = interfaces.codes_in_source()
    assert raised - set(documented) == set()
    assert set(documented) - strings == set()


def test_keys_of_a_recording(release):
    assert differences(snapshot(release)["recording keys"], interfaces.recording_keys()) == []


def test_export_formats(release):
    result = fgcalib.calibrate(
        fgcalib.simulate(fgcalib.Scenario(views=8)).recording, fgcalib.Options(quick=True)
    )
    released = snapshot(release)["export formats"]
    assert interfaces.export_formats(result, [*released, "absent"]) == released


@pytest.mark.slow
def test_exit_statuses(release, behaviour):
    assert differences(snapshot(release)["exit statuses"], behaviour[0]) == []


def test_output_fields(release, behaviour):
    assert differences(snapshot(release)["output fields"], behaviour[1]) == []
