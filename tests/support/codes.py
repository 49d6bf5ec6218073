"""Provoking errors and warnings, and reading their messages."""

from dataclasses import replace
from functools import cache

import pytest

import fgcalib


@cache
def simulated(seed=0, **fields):
    return fgcalib.simulate(fgcalib.Scenario(**{"views": 12} | fields), seed)


def with_cameras(recording, **changes):
    return replace(recording, cameras=[replace(camera, **changes) for camera in recording.cameras])


def with_target(recording, **changes):
    return replace(recording, targets=[replace(recording.targets[0], **changes)])


def refusal(code, status, function, *arguments, **keywords):
    """The message of the error that the call must raise."""
    with pytest.raises(fgcalib.CalibrationError) as caught:
        function(*arguments, **keywords)
    assert (caught.value.code, caught.value.exit_status) == (code, status), str(caught.value)
    return str(caught.value)


def warning(code, flawed, sound):
    """The message of a warning that the first answer must give, and the second must not."""
    assert code not in [notice.code for notice in sound.warnings]
    messages = [notice.message for notice in flawed.warnings if notice.code == code]
    assert len(messages) == 1, flawed.warnings
    return messages[0]
