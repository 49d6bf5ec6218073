"""The quick ways to validate give what the plain way gives."""

import os
import subprocess
import sys
from dataclasses import replace

import pytest

import fgcalib
from benchmarks.coverage import simulated
from fgcalib.estimate import validation
from fgcalib.simulation.files import write_simulation

RIG = "systematic", "eye-in-hand"


def errors(result):
    found = result.validation
    return [e.metres for e in (found.plain_model, found.without_correction, found.with_correction)]


@pytest.mark.slow
def test_folds_of_the_linear_system_predict_as_refitted_ones_do(monkeypatch):
    recording = simulated(RIG, 65, 0).recording
    refitted = errors(fgcalib.calibrate(recording))
    limits = replace(validation.MODEL_CHOICE, max_refitted_stations=60)
    monkeypatch.setattr(validation, "MODEL_CHOICE", limits)
    stepped = errors(fgcalib.calibrate(recording))
    assert stepped != refitted and stepped == pytest.approx(refitted, rel=0.1)


@pytest.mark.slow
def test_folds_in_forked_workers_give_the_same(tmp_path):
    write_simulation(simulated(RIG, 20, 0), tmp_path)
    command = [sys.executable, "-m", "fgcalib", "calibrate", tmp_path, "-o", tmp_path / "out"]
    one_thread = os.environ | {"OPENBLAS_NUM_THREADS": "1"}  # or it would not fork
    subprocess.run(command, check=True, capture_output=True, env=one_thread)
    here = fgcalib.calibrate(fgcalib.read_recording(tmp_path))
    assert errors(fgcalib.load_result(tmp_path / "out")) == pytest.approx(errors(here), rel=1e-4)
