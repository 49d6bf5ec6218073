"""Describes the Python API of the fgcalib that is installed.

Annotations are read from the source, because aliases have no names at run time, and imports under
TYPE_CHECKING do not happen.
"""

import ast
import dataclasses
import inspect
from functools import cache
from importlib import import_module
from importlib.util import resolve_name
from pathlib import Path

PACKAGES = ("fgcalib", "fgcalib.factors")
_SPECIAL = {"__call__", "__contains__", "__enter__", "__exit__", "__getitem__", "__iter__"}
_SPECIAL |= {"__len__", "__matmul__", "__str__"}


def lookup(path):
    module, _, name = path.rpartition(".")
    return getattr(import_module(module), name)


@cache
def _statements(module):
    """The statement that binds each name of a module. A stub file goes first."""
    file = Path(import_module(module).__file__)
    stub = file.with_suffix(".pyi")
    pending = ast.parse((stub if stub.exists() else file).read_text("utf-8")).body
    bound = {}
    for node in pending:
        if isinstance(node, ast.If):
            pending += node.body
        elif isinstance(node, ast.ImportFrom):
            bound |= {alias.asname or alias.name: node for alias in node.names}
        elif name := _name(node):
            bound[name] = node
    return bound


def _name(node):
    if isinstance(node, ast.Assign | ast.AnnAssign):
        return getattr(node.targets[0] if isinstance(node, ast.Assign) else node.target, "id", None)
    return getattr(node, "name", None)


def _imports(module, name):
    """The paths by which a module's name is imported, ending where fgcalib defines it."""
    node = _statements(module).get(name)
    if node is None:
        return []
    if not isinstance(node, ast.ImportFrom):
        return [f"{module}.{name}"]
    source = resolve_name("." * node.level + (node.module or ""), import_module(module).__package__)
    if source.split(".")[0] != "fgcalib":
        return []
    original = next(alias.name for alias in node.names if (alias.asname or alias.name) == name)
    further = _imports(source, original)
    return further and list(dict.fromkeys([f"{source}.{original}", *further]))


def _definition(path):
    module, _, name = path.rpartition(".")
    if not (paths := _imports(module, name)):
        return module, None
    module, _, name = paths[-1].rpartition(".")
    return module, _statements(module)[name]


def _is_type_variable(node):
    return isinstance(getattr(node, "value", None), ast.Call) and "TypeVar" in ast.unparse(node)


def _mentions(module, node):
    """The import paths (lists) and Literal values in an annotation, through its aliases."""
    kind = getattr(node.value, "id", None) if isinstance(node, ast.Subscript) else None
    if kind == "Literal":
        yield from (part.value for part in ast.walk(node.slice) if isinstance(part, ast.Constant))
    elif kind == "Annotated":
        yield from _mentions(module, node.slice.elts[0])
    elif isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield from _mentions(module, ast.parse(node.value))
    elif isinstance(node, ast.Name):
        if paths := _imports(module, node.id):
            home, definition = _definition(paths[-1])
            if not _is_type_variable(definition):
                yield paths
                if isinstance(definition, ast.Assign | ast.AnnAssign):
                    yield from _mentions(home, definition.value)
    elif node is not None:
        for child in ast.iter_child_nodes(node):
            yield from _mentions(module, child)


def _annotations(thing, path):
    """(place, module, annotation) for everything that a caller hands over or gets back."""
    if not (inspect.isclass(thing) or inspect.isfunction(thing)) or not _is_ours(thing):
        module, node = _definition(path)
        annotation = getattr(node, "annotation", None)
        is_alias = annotation is None or ast.unparse(annotation) == "TypeAlias"
        yield "value", module, getattr(node, "value", None) if is_alias else annotation
        return
    for part in filter(_is_ours, getattr(thing, "__mro__", [thing])):
        module, node = _definition(f"{part.__module__}.{part.__name__}")
        for base in getattr(node, "bases", ()):
            yield "base", module, base
        for member in node.body if inspect.isclass(part) else [node]:
            name = _name(member) or "_"
            if name.startswith("_") and name not in {"__init__", *_SPECIAL}:
                continue
            if isinstance(member, ast.AnnAssign):
                yield name, module, member.annotation
            elif isinstance(member, ast.FunctionDef):
                prefix = "" if member is node or name == "__init__" else f"{name}."
                yield f"{prefix}return", module, member.returns
                for argument in ast.walk(member.args):
                    if isinstance(argument, ast.arg):
                        yield prefix + argument.arg, module, argument.annotation


def _is_ours(thing):
    return getattr(thing, "__module__", "").split(".")[0] == "fgcalib"


def parameters(function):
    """As they are written in a signature, with its / and *."""
    signature = inspect.signature(function)
    listed = [p for p in signature.parameters.values() if p.name != "self"]
    words = []
    for previous, parameter in zip([None, *listed], listed, strict=False):
        before = previous and previous.kind
        if parameter.kind is parameter.KEYWORD_ONLY and (before or 0) < parameter.VAR_POSITIONAL:
            words.append("*")
        word = str(parameter.replace(annotation=parameter.empty, default=parameter.empty))
        if parameter.default is not parameter.empty:
            default = parameter.default
            word += "=<function>" if inspect.isfunction(default) else f"={default!r}"
        words.append(word)
    is_operator = function.__name__ in _SPECIAL - {"__call__", "__exit__"}
    if count := sum(is_operator or p.kind is p.POSITIONAL_ONLY for p in listed):
        words.insert(count, "/")
    return words


def _class(kind):
    ours = [part for part in kind.__mro__ if _is_ours(part)] or [kind]
    names = {name for part in ours for name in (*vars(part), *inspect.get_annotations(part))}
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    for part in filter(_is_ours, ours):
        for node in ast.walk(_definition(f"{part.__module__}.{part.__name__}")[1]):
            stored = isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)
            names |= {node.attr} if stored and ast.unparse(node.value) == "self" else set()
    public = sorted(name for name in names if not name.startswith("_") or name in _SPECIAL)
    methods = [name for name in public if inspect.isroutine(getattr(kind, name, None))]
    methods = [name for name in methods if callable(getattr(kind, name))]
    return {
        "call": parameters(kind),
        "attributes": [name for name in public if name not in methods],
        "methods": {name: {"call": parameters(getattr(kind, name))} for name in methods},
        "bases": [base.__name__ for base in kind.__mro__[1:] if issubclass(kind, Exception)],
        "exit_status": getattr(kind, "exit_status", None),
        "default_code": getattr(kind, "default_code", None),
        "unpacks_as": " ".join(getattr(kind, "_fields", ())),
    }


def describe_object(thing):
    """How a class or a function can be called and used."""
    if inspect.isclass(thing):
        return {key: value for key, value in _class(thing).items() if value or key == "call"}
    return {"call": parameters(thing)}


def describe(path):
    thing, literals = lookup(path), {}
    for place, module, annotation in _annotations(thing, path):
        for value in _mentions(module, annotation):
            if not isinstance(value, list) and value not in literals.setdefault(place, []):
                literals[place].append(value)
    described = {"literals": literals} if literals else {}
    if (inspect.isclass(thing) or inspect.isfunction(thing)) and _is_ours(thing):
        return describe_object(thing) | described
    return described | ({"keys": list(thing)} if hasattr(thing, "keys") else {})


def public_paths():
    """By where it is defined: the other import paths of each public name, and of each type used."""
    pending = [
        [f"{package}.{name}", *_imports(package, name)]
        for package in PACKAGES
        for name in import_module(package).__all__
    ]
    found = {}
    for *others, path in pending:
        if path not in found:
            for _, module, annotation in _annotations(lookup(path), path):
                pending += [m for m in _mentions(module, annotation) if isinstance(m, list)]
        found.setdefault(path, set()).update(other for other in others if _is_offered(other))
    return {path: sorted(found[path] - {path}) for path in sorted(found)}


def _is_offered(path):
    """Whether the path works at run time, which one under TYPE_CHECKING does not."""
    module, _, name = path.rpartition(".")
    return hasattr(import_module(module), name)
