"""Released import paths work wherever the code has moved, and a wheel holds every package."""

import json
import pkgutil
import subprocess
import sys
import tomllib
from importlib import import_module

import pytest

from fgcalib._moved import MOVED
from released import RELEASES, snapshot
from released.interfaces import ROOT
from released.python_api import lookup

SAME = [
    [path, *snapshot(release)["also importable as"].get(path, [])]
    for release in RELEASES
    for path in snapshot(release)["python"]
]
"""Groups of paths that gave one object."""
PATHS = sorted({path for group in SAME for path in group})
MODULES = {path.rpartition(".")[0] for path in PATHS}

FORMS = {
    "from module import name": "from {module} import {name} as found",
    "import module": "import {module}; found = {module}.{name}",
    "import module as": "import {module} as module; found = module.{name}",
    "from package import module": "from {package} import {last}; found = {last}.{name}",
    # As released, this needed the module to be loaded, which using a public name did.
    "attribute": "import fgcalib; [getattr(fgcalib, name) for name in fgcalib.__all__]; "
    "import fgcalib.factors; found = {module}.{name}",
}


def statement(form, path):
    module, _, name = path.rpartition(".")
    package, _, last = module.rpartition(".")
    template = FORMS[form if package else "import module"]
    return template.format(module=module, name=name, package=package, last=last)


def fresh(program):
    done = subprocess.run(
        [sys.executable, "-c", program], cwd=ROOT, capture_output=True, text=True, timeout=120
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("paths", SAME, ids=lambda paths: paths[0])
def test_every_path_gives_the_one_object(paths):
    thing = lookup(paths[0])
    assert all(lookup(path) is thing for path in paths)
    if isinstance(thing, type):
        assert lookup(f"{thing.__module__}.{thing.__name__}") is thing


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_import_works_in_a_fresh_process(form):
    groups = [[statement(form, path) for path in paths] for paths in SAME]
    fresh(f"""
import sys

def found(statement):
    exec(statement, names := {{}})
    return names["found"]

for group in {groups!r}:
    assert len({{id(found(statement)) for statement in group}}) == 1, group
modules = {{module for name, module in sys.modules.items() if name.startswith("fgcalib")}}
assert len({{module.__file__ for module in modules}}) == len(modules), "A module ran twice."
""")


@pytest.mark.parametrize("name", ["absent", "result.absent", "detect.absent", "absent.result"])
def test_an_unknown_module_is_not_found(name):
    with pytest.raises(ModuleNotFoundError):
        import_module(f"fgcalib.{name}")
    with pytest.raises(AttributeError):
        pkgutil.resolve_name(f"fgcalib:{name}")


def test_importing_fgcalib_loads_nothing_heavy():
    loaded = json.loads(fresh("import json, sys, fgcalib; print(json.dumps(list(sys.modules)))"))
    assert "fgcalib" in loaded
    assert {"numpy", "gtsam", "cv2"} & set(loaded) == set()


def test_only_released_modules_that_are_gone_are_listed_as_moved():
    assert {f"fgcalib.{name}" for name in MOVED} - MODULES == set()
    for name in MOVED:
        place = ROOT.joinpath("fgcalib", *name.split("."))
        assert not place.with_suffix(".py").exists() and not (place / "__init__.py").exists()


def test_the_listed_packages_are_the_folders():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["setuptools"]
    folders = {
        ".".join([package, *file.parent.relative_to(ROOT / folder).parts])
        for package, folder in settings["package-dir"].items()
        for file in (ROOT / folder).rglob("*.py")
    }
    assert sorted(settings["packages"]) == sorted(folders)
