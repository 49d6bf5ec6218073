"""Keeps released import paths working: ``from fgcalib.result import Result``."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "correction": "apply.correction",
    "detect.views": "estimate.prepare",
    "differences": "apply.differences",
    "error_map": "robot.error_map",
    "frames": "apply.frames",
    "geometry": "common.geometry",
    "intrinsics": "data.intrinsics",
    "kinematics": "robot.kinematics",
    "options": "data.options",
    "posterior": "data.posterior",
    "prior": "apply.prior",
    "progress": "common.progress",
    "recording": "data.recording",
    "result": "data.result",
    "schema": "common.schema",
    "verification": "apply.verification",
}
"""Each released module that defined a public name or type, and the module that has them now."""


class _MovedModules:
    """Finds and loads the present module under its released name, so each class exists once.

    It does not inherit from `importlib.abc`, whose import would slow every start.
    """

    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        package, _, name = fullname.partition(".")
        if package != "fgcalib" or name not in MOVED:
            return None
        return ModuleSpec(fullname, self)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """The default module will do, since `exec_module` replaces it."""

    def exec_module(self, module: ModuleType) -> None:
        present = MOVED[module.__name__.removeprefix("fgcalib.")]
        sys.modules[module.__name__] = import_module(f"fgcalib.{present}")


def install() -> None:
    sys.meta_path.append(_MovedModules())
