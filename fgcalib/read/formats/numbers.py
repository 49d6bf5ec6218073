"""Numbers and column titles as people and spreadsheets spell them."""

import re
import unicodedata

import numpy as np

from fgcalib.common.geometry import Array, Mask
from fgcalib.common.units import unit_named

NUMBER = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"

_PLAIN = re.compile(rf"{NUMBER}|[-+]?(?:nan|inf|infinity)", re.IGNORECASE | re.ASCII)
_PLAIN_FORMS = {
    **dict.fromkeys(map(ord, "\u2212\u2010\u2011\u2012\u2013"), "-"),
    **{code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)},
    **dict(zip(map(ord, "\u3000\u3001\u3010\u3011"), " ,[]", strict=True)),
}
_GROUPED = re.compile(
    r"[-+]?[1-9]\d{0,2}([,.'\u2019\u00a0\u202f])\d{3}(?:\1\d{3})*(?!\1)(?:\.|[.,]\d+)"
)
_UNIT_IN_BRACKETS = re.compile(r"[(\[]\s*(?:in )?([^()\[\]]*?)\s*[)\]]\s*$")
SECONDS = {"s": 1.0, "sec": 1.0, "ms": 1e-3, "us": 1e-6, "\u03bcs": 1e-6, "ns": 1e-9}


def plain_punctuation(text: str) -> str:
    """With ASCII for typographic minus signs, and for the full-width forms of East Asian text."""
    return text if text.isascii() else text.translate(_PLAIN_FORMS)


def parse_number(cell: str) -> float | None:
    """The value of a cell, with a decimal point or comma; None if it is not a number."""
    if _PLAIN.fullmatch(cell):
        return float(cell)
    cell = plain_punctuation(cell).strip().removeprefix("'")
    if grouped := _GROUPED.fullmatch(cell):
        cell = cell.replace(grouped[1], "")
    cell = re.sub(r"(?<=\d)[dD](?=[-+]\d)", "e", cell.replace(",", "."))
    return float(cell) if _PLAIN.fullmatch(cell) else None


def as_array(node: object) -> Array | None:
    """The numbers of a document's nested list or {rows, cols, data} matrix, if it is one."""
    if isinstance(node, dict):
        fields = {str(key).lower(): value for key, value in node.items()}
        data = as_array(fields.get("data"))
        rows, columns = as_number(fields.get("rows")), as_number(fields.get("cols"))
        if data is None or rows is None or columns is None:
            return data if set(fields) <= {"data", "rows", "cols", "dt"} else None
        fits = (
            0 < rows <= data.size and rows % 1 == columns % 1 == 0 and rows * columns == data.size
        )
        return data.reshape(int(rows), -1) if fits else data
    if not isinstance(node, list):
        return None
    try:
        array = np.array(node, float)
    except (ValueError, TypeError, OverflowError):
        return None
    return array if array.ndim <= 4 else None


def as_number(node: object) -> float | None:
    """A document's number, also one in quotes."""
    if isinstance(node, str):
        return parse_number(node.strip())
    if isinstance(node, float) or (type(node) is int and abs(node) < 1e300):
        return float(node)
    return None


def split_title(title: str) -> tuple[list[str], str | None]:
    """The lower-case words of a column title or key, and the unit that it names."""
    title = unicodedata.normalize("NFKC", title[:200]).strip()
    title = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", title).lower().replace("°", " deg")
    unit = None
    if (bracket := _UNIT_IN_BRACKETS.search(title)) and not bracket[1].isdigit():
        title, unit = title[: bracket.start()], bracket[1].strip(" -") or None
    words = re.findall(r"[^\W\d_]+|[0-9]+", title)
    if unit is None and len(words) > 1 and (unit_named(words[-1]) or words[-1] in SECONDS):
        unit = words.pop()
        words = words[:-1] if words[-1] == "in" and len(words) > 1 else words
    return words, unit and (unit_named(unit) or unit)


def are_covariances(matrices: Array) -> Mask:
    """Which of (..., P, P) are symmetric and positive semi-definite, to within rounding."""
    finite = np.asarray((np.abs(matrices) < 1e30).all(axis=(-2, -1)))
    matrices = np.where(finite[..., None, None], matrices, 0.0)
    scale = np.sqrt(np.maximum(np.abs(np.diagonal(matrices, axis1=-2, axis2=-1)), 1e-100))
    correlations = matrices / (scale[..., None] * scale[..., None, :])
    symmetric = np.abs(correlations - correlations.swapaxes(-1, -2)).max(axis=(-2, -1)) < 1e-3
    return np.asarray(finite & symmetric & (np.linalg.eigvalsh(correlations)[..., 0] > -1e-3))
