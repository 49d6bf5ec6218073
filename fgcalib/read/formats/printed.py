"""Values as programs print them: Python's lists and calls, or numbers after a label.

Nothing is evaluated. A call such as ``array(...)`` only stands for its contents.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

from fgcalib.errors import InputError
from fgcalib.read.formats.numbers import NUMBER, plain_punctuation
from fgcalib.read.formats.table_layout import is_comment, stands_for_number
from fgcalib.read.formats.text import FilePath
from fgcalib.read.limits import MAX_DOCUMENT_VALUES, MAX_NESTING, check_limit

_TOKEN = re.compile(
    r"(?P<cut>\.\.\.)|(?P<text>'[^'\n\[]*'|\"[^\"\n\[]*\"|<[^<>\n]*>)"
    rf"|(?P<number>(?:{NUMBER}|-?(?i:nan|inf))(?![\w.]))"
    r"|(?P<word>\w[\w.]*(?:\[\d+\](?= *[:=]))?)|(?P<mark>[\[\](){}:=\n])"
)
_KEY = re.compile(r"(?!WARN|ERROR|INFO)[\"']?\w[\w.-]*[\"']?:(?: |$)")
_CLOSING = {"[": "]", "(": ")", "{": "}"}


class IncompletePrintError(InputError):
    """Values were left out when it was printed, so no other reading of the text can be right."""


class Entry(NamedTuple):
    line: int
    label: str
    """The words before the value, on its line or else on the last line that has any."""
    value: object
    is_bare: bool = False
    """Whether it is a number or a run of numbers without brackets."""


class _Token(NamedTuple):
    kind: str
    text: str
    line: int
    is_call: bool
    """Whether a round bracket follows at once."""


def _tokens(text: str, path: FilePath) -> Iterator[_Token]:
    line = 1
    for count, match in enumerate(_TOKEN.finditer(text)):
        check_limit(count, MAX_DOCUMENT_VALUES, "values", path)
        if match.lastgroup == "cut":
            raise IncompletePrintError(
                f"{path}, line {line}: the print was shortened with '...'. Save all values, for "
                "example with numpy.savetxt."
            )
        yield _Token(
            match.lastgroup or "", match[0], line, text[match.end() : match.end() + 1] == "("
        )
        line += match[0] == "\n"


def printed_entries(text: str, path: FilePath) -> list[Entry]:
    """Each value with its label."""
    lines = plain_punctuation(text).split("\n")
    tokens = _tokens("\n".join("" if is_comment(line) else line for line in lines), path)
    entries: list[Entry] = []
    words: list[str] = []
    above = ""
    for token in tokens:
        value: object = None
        is_bare = token.kind == "number" or bool(re.fullmatch(f"['\"]{NUMBER}['\"]", token.text))
        if is_bare:
            value = float(token.text.strip("'\""))
        elif token.text in _CLOSING:
            value = _bracketed(token, tokens, path, 1)
        elif token.text == "\n":
            if len(words) == 1 and stands_for_number(words[0]):  # such as None
                raise IncompletePrintError(
                    f"{path}, line {token.line}: a value is missing. Correct or remove the line."
                )
            above, words = " ".join(words) or above, []
        elif token.kind != "mark" and not (token.is_call and _is_constructor(token.text)):
            words.append(token.text.strip("'\""))
        if token.text == "[" and value == {} and not words:
            raise IncompletePrintError(f"{path}, line {token.line}: this list is empty. Remove it.")
        if isinstance(value, list) and value and all(isinstance(item, str) for item in value):
            words.append(f"[{' '.join(value)}]")  # a unit, or the name of a section
        elif value is not None:
            label = " ".join(words) or above
            if is_bare and not label and entries and entries[-1].is_bare:
                run = entries[-1].value
                run = run if isinstance(run, list) else [run]
                run.append(value)
                entries[-1] = entries[-1]._replace(value=run)
            else:
                entries.append(Entry(token.line, label, value, is_bare))
            words, above = [], ""
    return entries


def _is_constructor(word: str) -> bool:
    return "." in word or word.lower() in ("array", "tensor", "matrix")


def _bracketed(opening: _Token, tokens: Iterator[_Token], path: FilePath, depth: int) -> object:
    """A list, or a mapping if all its values have names. Round brackets around one value go."""
    check_limit(depth, MAX_NESTING, "levels of nesting", path)
    items: list[object] = []
    named: dict[str, object] = {}
    key = None
    for token in tokens:
        if token.text == _CLOSING[opening.text]:
            is_wrapper = opening.text == "(" and len(items) == 1 and not isinstance(items[0], str)
            return items[0] if is_wrapper else items or named
        if token.text in ":=" and items:
            name = items.pop()
            key = f"{name:g}" if isinstance(name, float) else str(name)
            continue
        if token.text in _CLOSING:
            value = _bracketed(token, tokens, path, depth + 1)
        elif token.text in _CLOSING.values():
            break
        elif token.kind == "mark" or (token.kind == "word" and token.is_call):
            continue
        else:
            value = float(token.text) if token.kind == "number" else token.text.strip("'\"")
        if key is None:
            items.append(value)
        else:
            named[key], key = value, None
    raise InputError(
        f"{path}, line {opening.line}: this {opening.text} is never closed. Complete it."
    )


def records_of(entries: list[Entry]) -> list[dict[str, object]]:
    """By label. A label that comes again begins the next record."""
    records: list[dict[str, object]] = []
    for entry in entries:
        if not records or entry.label in records[-1]:
            records.append({})
        records[-1][entry.label] = entry.value
    return records


def without_terminal_lines(text: str) -> str:
    """Only the lines that are a message's, with ``---`` between two messages."""
    lines, first = [], None
    is_separated = bool(re.search(r"(?m)---\s*$", text))
    for written in text.split("\n"):
        line = written.removeprefix("^C")
        if key := _KEY.match(line):
            # Python prints one message after the other, with nothing between them.
            lines += ["---"] * (key[0].strip() == first and not is_separated)
            first = first or key[0].strip()
        elif not (first and line.startswith((" ", "- "))):
            line = "---" * line.rstrip().endswith("---")
        lines.append(line)
    return "\n".join(lines)
