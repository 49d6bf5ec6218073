"""Running a test in a network namespace with only loopback, since DDS binds every interface."""

import fcntl
import functools
import os
import socket
import struct
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

from support.live_runs import absent

_INSIDE = "FGCALIB_ISOLATED"
_SET_FLAGS, _UP_AND_RUNNING = 0x8914, 0x41
UNSHARE = ["unshare", "-n" if os.geteuid() == 0 else "-rn"]


def start_loopback():
    routed = {line.split()[0] for line in Path("/proc/self/net/route").read_text().splitlines()[1:]}
    assert not routed - {"lo"}, "this is no empty namespace"
    with socket.socket() as control:
        fcntl.ioctl(control, _SET_FLAGS, struct.pack("16sH22x", b"lo", _UP_AND_RUNNING))


def isolated(test):
    @functools.wraps(test)
    def inside_namespace(*arguments, **keywords):
        if os.environ.get(_INSIDE):
            start_loopback()
            test(*arguments, **keywords)
            return
        if not find_spec("cyclonedds"):
            absent("cyclonedds is not installed. It is in the extra `live`.")
        try:
            subprocess.run([*UNSHARE, "true"], check=True, capture_output=True)
        except (OSError, subprocess.CalledProcessError):
            absent("`unshare -n` makes no network namespace here, and DDS must not leave loopback.")
        name = os.environ["PYTEST_CURRENT_TEST"].rpartition(" ")[0]
        kept = {
            k: v
            for k, v in os.environ.items()
            if not k.startswith(("PYTEST_", "ROS_", "CYCLONEDDS_"))
        }
        outcome = subprocess.run(
            [
                *UNSHARE,
                sys.executable,
                "-m",
                "pytest",
                "-q",
                "--tb=short",
                "-m",
                "slow or not slow",
                "-p",
                "no:cacheprovider",
                name,
            ],
            cwd=Path(__file__).parents[2],
            env=kept | {_INSIDE: "1"},
            capture_output=True,
            text=True,
            timeout=400,
        )
        if "1 skipped" in outcome.stdout:
            absent(f"Something is missing for {name}. Run it with {_INSIDE}=1 under `unshare -n`.")
        assert outcome.returncode == 0 and "1 passed" in outcome.stdout, (
            outcome.stdout + outcome.stderr
        )

    return inside_namespace
