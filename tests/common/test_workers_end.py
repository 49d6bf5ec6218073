"""Forked workers end with their parent."""

import os
import signal
import subprocess
import sys

import pytest

PROGRAM = """
import os, time
from fgcalib.common.workers import computed_aside
def job(_):
    print(os.getpid(), flush=True)
    time.sleep(30)
with computed_aside(job, 2, may_fork=True) as answers:
    list(answers)
"""


@pytest.mark.skipif(sys.platform != "linux" or os.cpu_count() < 2, reason="only then it forks")
@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL])
def test_no_worker_keeps_the_output_open(ending):
    with subprocess.Popen([sys.executable, "-c", PROGRAM], stdout=subprocess.PIPE) as parent:
        assert int(parent.stdout.readline()) != parent.pid
        parent.send_signal(ending)
        parent.communicate(timeout=10)
