"""Checking a document against a schema, with messages in the document's own terms."""

from collections.abc import Collection
from difflib import get_close_matches
from typing import Any, TypeVar

from pydantic import TypeAdapter, ValidationError

from fgcalib.errors import InputError
from fgcalib.read.formats.text import quoted

_Type = TypeVar("_Type")
_SHOWN = 4


def validated(
    schema: TypeAdapter[_Type],
    document: object,
    where: object,
    fix: str,
    keys: Collection[str] = (),
) -> _Type:
    """`keys` are the valid ones, to suggest for a misspelt one."""
    try:
        return schema.validate_python(document)
    except ValidationError as error:
        problems = {_place(problem): _cause(problem, keys) for problem in reversed(error.errors())}
        shown = [f"{place}: {cause}" for place, cause in reversed(problems.items())][:_SHOWN]
        raise InputError(f"{where}: {'; '.join(shown)}. {fix}") from None
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def _place(problem: Any) -> str:
    # pydantic adds the member of a union that it tried, such as 'str' or 'list[str]'.
    steps = [s for s in problem["loc"] if s not in ("str", "float") and "[" not in str(s)]
    path = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in steps)
    return path.lstrip(".") or "the document"


def _cause(problem: Any, keys: Collection[str]) -> str:
    if problem["type"] in ("extra_forbidden", "unexpected_keyword_argument"):
        close = get_close_matches(str(problem["loc"][-1]), keys, 1)
        return "unknown key" + (f" (did you mean {close[0]}?)" if close else "")
    if problem["type"] == "missing":
        return "missing"
    cause = problem["msg"].removeprefix("Value error, ")
    found = problem["input"]
    shown = f", but is {quoted(found)}" if isinstance(found, str | int | float) else ""
    return str(cause[:1].lower() + cause[1:] + shown)


def check_version(document: object, name: str, newest: int, where: object) -> None:
    """Refuse a document that is not of the named format, or is from a later release."""
    if not isinstance(document, dict) or document.get("format") != name:
        raise InputError(f'{where}: this is not an {name} file: it lacks "format": "{name}".')
    version = document.get("version")
    if not isinstance(version, int | float) or version < 1:
        raise InputError(f"{where}: its version must be a number from 1, but is {quoted(version)}.")
    if version > newest:
        raise InputError(
            f"{where}: its format version is {quoted(version)}, and this fgcalib reads versions "
            f"up to {newest}. Upgrade fgcalib.",
            code="newer-format",
        )
