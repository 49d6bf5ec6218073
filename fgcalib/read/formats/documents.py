"""YAML, JSON and XML as plain dicts, lists and scalars. Keys are always strings."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any
from xml.etree import ElementTree

import yaml

from fgcalib.errors import InputError
from fgcalib.read.formats.numbers import NUMBER, parse_number, plain_punctuation
from fgcalib.read.formats.text import FilePath, line_at, quoted, read_text
from fgcalib.read.limits import MAX_DOCUMENT_VALUES, MAX_NESTING, MAX_POSES, check_limit

if TYPE_CHECKING or not hasattr(yaml, "CSafeLoader"):
    from yaml import SafeLoader
else:
    from yaml import CSafeLoader as SafeLoader

_CONSTANTS: dict[str, object] = {
    **dict.fromkeys(("", "~", "null")),
    "true": True,
    "false": False,
    ".nan": float("nan"),
    ".inf": float("inf"),
    "-.inf": float("-inf"),
}
_INTEGER = re.compile(r"[-+]?[0-9]{1,30}")
_FLOAT = re.compile(NUMBER, re.ASCII)
_SPACE = re.compile(r"\s*")


def load_document(path: FilePath) -> object:
    """The content of a YAML, JSON or XML file; None if it is empty."""
    documents = parse_documents(read_text(path), path)
    if len(documents) > 1:
        raise InputError(f"{path} holds {len(documents)} documents. Keep one, without any '---'.")
    return documents[0] if documents else None


def parse_documents(text: str, path: FilePath) -> list[object]:
    """Every document of a stream, such as a topic dump or JSON lines."""
    is_json = Path(path).suffix.lower() in (".json", ".jsonl")
    if is_json:
        text = re.sub(r"(?m)^[ \t]*//.*", "", text)
    start = text.lstrip()[:1]
    if start == "<":
        return [_parse_xml(text, path)]
    if start not in ("[", "{"):
        return _parse_yaml(text, path)
    try:
        return _parse_json(text, path)
    except json.JSONDecodeError as error:
        problem = InputError(
            f"{path}, line {error.lineno}, column {error.colno}: not valid JSON ({error.msg}). "
            "Check the commas, quotes and brackets there, and that the file is complete."
        )
        # YAML would take `[1 2]`, a forgotten comma, for a string.
        if is_json and "delimiter" in error.msg:
            raise problem from None
    # Single quotes and trailing commas are not JSON, but they are YAML.
    try:
        return _parse_yaml(text.replace("\t", " "), path)
    except InputError as error:
        raise (problem if is_json else error) from None


def _parse_json(text: str, path: FilePath) -> list[object]:
    def mapping(pairs: list[tuple[str, object]]) -> dict[str, object]:
        result: dict[str, object] = {}
        for key, value in pairs:
            if key in result:
                # The JSON decoder keeps no positions; the YAML parser can name the line.
                _parse_yaml(text.replace("\t", " "), path)
                raise InputError(f"{path}: the key {quoted(key)} appears twice. Keep one.")
            result[key] = value
        return result

    decoder = json.JSONDecoder(object_pairs_hook=mapping, parse_int=_integer)
    documents: list[object] = []
    position, text = 0, text.rstrip()
    while position < len(text):
        space = _SPACE.match(text, position)
        try:
            document, position = decoder.raw_decode(text, space.end() if space else position)
        except RecursionError:
            check_limit(MAX_NESTING + 1, MAX_NESTING, "levels of nesting", path)
        documents.append(document)
        check_limit(len(document) if isinstance(document, list) else 0, MAX_POSES, "entries", path)
    level, depth = documents, 0
    while containers := [node for node in level if isinstance(node, dict | list)]:
        depth += 1
        check_limit(depth, MAX_NESTING, "levels of nesting", path)
        level = [v for node in containers for v in (node.values() if type(node) is dict else node)]
    return documents


def _integer(text: str) -> float:
    return int(text) if len(text) <= 30 else float(text)


def _scalar(text: str) -> object:
    """By the rules of YAML 1.2: ``1e-3`` is a number; ``no`` and ``12:30`` are text."""
    number = plain_punctuation(text)
    if _FLOAT.fullmatch(number):
        return int(number) if _INTEGER.fullmatch(number) else float(number)
    return _CONSTANTS.get(text.lower(), text)


class _Loader(SafeLoader):
    """Builds plain values straight from the parser, and checks the limits as it goes.

    PyYAML's composer is not used: it refuses an anchor that is defined again, loses the lines of
    aliases, and in C it has no limit on recursion.
    """

    def __init__(self, text: str, path: FilePath) -> None:
        super().__init__(text)
        self.path, self.line_number, self.size = path, 0, 0
        self.anchored: dict[str, tuple[Any, int, int]] = {}  # value, size and depth

    @property
    def where(self) -> str:
        return f"{self.path}, line {self.line_number}"

    def values(self, level: int, in_mapping: bool = False) -> Iterator[tuple[Any, int]]:
        """Each value and its depth, up to the end of the open list, mapping or stream."""
        event: Any
        for index, event in enumerate(iter(self.get_event, None)):
            self.line_number = event.start_mark.line + 1
            if isinstance(event, yaml.CollectionEndEvent):
                return
            if isinstance(event, yaml.NodeEvent):
                yield self.value(event, level, is_key=in_mapping and index % 2 == 0)

    def value(self, event: Any, level: int, is_key: bool) -> tuple[Any, int]:
        tag, size_before = getattr(event, "tag", None) or "", self.size
        if "python/" in tag and not tag.endswith("python/tuple"):
            raise InputError(
                f"{self.where}: this is a Python object, which is not safe to load. "
                "Write plain lists and numbers instead, for example with .tolist()."
            )
        if isinstance(event, yaml.ScalarEvent):
            self.count(1, level)
            is_text = is_key or event.style or tag.endswith(":str")
            value, depth = event.value if is_text else _scalar(event.value), 0
        elif isinstance(event, yaml.CollectionStartEvent):
            self.count(1, level + 1)
            value, depth = self.collection(level + 1, isinstance(event, yaml.MappingStartEvent))
        elif event.anchor in self.anchored:
            value, size, depth = self.anchored[event.anchor]
            self.count(size, level + depth)
        else:
            raise InputError(
                f"{self.where}: *{event.anchor} refers to no finished anchor. "
                "Put text that starts with * in quotes."
            )
        if event.anchor:
            self.anchored[event.anchor] = value, self.size - size_before, depth
        return value, depth

    def count(self, size: int, level: int) -> None:
        self.size += size
        if level > MAX_NESTING or self.size > MAX_DOCUMENT_VALUES:
            check_limit(level, MAX_NESTING, "levels of nesting", self.where)
            check_limit(self.size, MAX_DOCUMENT_VALUES, "values with aliases expanded", self.where)

    def collection(self, level: int, is_mapping: bool) -> tuple[Any, int]:
        values, deepest = self.values(level, is_mapping), 0
        if not is_mapping:
            items = list(values)
            return [value for value, _ in items], 1 + max((depth for _, depth in items), default=0)
        mapping: dict[str, Any] = {}
        for key, key_depth in values:
            if key_depth:
                raise InputError(f"{self.where}: a key must be plain text. Check the brackets.")
            if str(key) in mapping:
                raise InputError(f"{self.where}: the key {quoted(key)} appears twice. Keep one.")
            mapping[str(key)], depth = next(values)
            deepest = max(deepest, depth)
        bases = mapping.pop("<<", [])
        for base in bases if isinstance(bases, list) else [bases]:
            if not isinstance(base, dict):
                raise InputError(f"{self.where}: '<<' takes a mapping, such as *defaults.")
            mapping = base | mapping
        return mapping, 1 + deepest


def _parse_yaml(text: str, path: FilePath) -> list[object]:
    # Each of these marks comes with a value, and counting them takes no time.
    check_limit(sum(map(text.count, (",", "- ", ": "))), MAX_DOCUMENT_VALUES, "values", path)
    # OpenCV's `%YAML:1.0` is no valid directive, and old versions leave out the `---` after it.
    text = re.sub(r"(?m)^%YAML[: ].*$", "", text)
    # Text copied from a web page has no-break spaces in its indentation and after its colons.
    if "\xa0" in text:
        text = re.sub("(?m)(?:^|[:,-])[ \xa0]+", lambda m: m[0].replace("\xa0", " "), text)
    try:
        return [document for document, _ in _Loader(text, path).values(0) if document is not None]
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line if error.problem_mark else 0
        if "nesting" in str(error.problem):  # libyaml looks ahead, and may meet its own limit first
            check_limit(MAX_NESTING + 1, MAX_NESTING, "levels of nesting", path)
        content = "".join(text.split("\n")[line : line + 1])
        fix = "Check the indentation, colons, quotes and brackets there and just above."
        if "\t" in content:
            fix = "Indent with spaces, not tabs."
        elif "\\" in content and '"' in content:
            fix = "Write a path with backslashes in single quotes."
        raise InputError(
            f"{path}, line {line + 1}: not valid YAML ({error.problem}). {fix}"
        ) from None
    except (yaml.YAMLError, ValueError) as error:
        raise InputError(f"{path}: not valid YAML ({error}). Save it again as UTF-8.") from None


def _parse_xml(text: str, path: FilePath) -> object:
    if (position := text.find("<!ENTITY")) >= 0:
        raise InputError(
            f"{path}, line {line_at(text, position)}: XML entities are not read. Write them out."
        )
    try:
        # The text is decoded already, so a declared encoding no longer applies.
        root = ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*>", "", text))
    except ElementTree.ParseError as error:
        raise InputError(f"{path}: not valid XML ({error}). Check the tags there.") from None
    return _xml_value(root, path, 1)


def _xml_value(element: ElementTree.Element, path: FilePath, depth: int) -> object:
    """Repeated tags become a list, as do OpenCV's `<_>` items and numbers between spaces."""
    check_limit(depth, MAX_NESTING, "levels of nesting", path)
    children: dict[str, list[object]] = {}
    for child in element:
        tag = child.tag.rpartition("}")[2]
        children.setdefault(tag, []).append(_xml_value(child, path, depth + 1))
    if list(children) == ["_"]:
        return children["_"]
    if children:
        return {tag: values[0] if len(values) == 1 else values for tag, values in children.items()}
    text = (element.text or "").strip()
    numbers = [parse_number(word) for word in text.split()]
    return numbers if len(numbers) > 1 and None not in numbers else _scalar(text)
