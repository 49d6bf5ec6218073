"""Which codes the product gave during the tests.

With FGCALIB_CODES set to a folder, each process of a test run notes them there. Run this file after
all tests: it fails if docs/troubleshooting.md has a code that nothing provoked.
"""

import os
import sys
from pathlib import Path

from fgcalib.errors import CalibrationError, Notice

VARIABLE = "FGCALIB_CODES"


def write_down(folder, codes):
    with Path(folder, str(os.getpid())).open("a", encoding="utf-8") as file:
        print(*codes, file=file)


def shown_by_another_process(codes):
    if codes and (folder := os.environ.get(VARIABLE)):
        write_down(folder, codes)
    return codes


def note_codes(folder):
    """Of the notices and errors that fgcalib makes or looks at. Those of a test do not count."""
    given = set()

    def note(code):
        frame = sys._getframe(2)
        while frame.f_code.co_name == "__init__":
            frame = frame.f_back
        if code not in given and frame.f_globals.get("__name__", "").startswith("fgcalib"):
            given.add(code)
            write_down(folder, [code])

    def get(self):
        note(self.__dict__["code"])
        return self.__dict__["code"]

    def put(self, code):
        note(code)
        self.__dict__["code"] = code

    Notice.code = CalibrationError.code = property(get, put)


def never_given(folder, codes):
    given = {code for file in Path(folder).iterdir() for code in file.read_text("utf-8").split()}
    return sorted(set(codes) - given)


if __name__ == "__main__":
    from released.interfaces import documented_codes

    if missing := never_given(os.environ[VARIABLE], documented_codes()):
        sys.exit(f"No test provoked these codes: {', '.join(missing)}")
