"""How a text table is laid out: its comments, separator, header and first row of data."""

import csv
import re
from dataclasses import dataclass
from itertools import takewhile
from statistics import median_high

from fgcalib.common.units import unit_named
from fgcalib.errors import InputError
from fgcalib.read.formats.numbers import SECONDS, parse_number, plain_punctuation, split_title
from fgcalib.read.formats.text import FilePath
from fgcalib.read.limits import MAX_COLUMNS, check_limit

_COMMENT = ("#", "%", "//", "!", '"#')
# These look like comments, but stand for a missing value.
_SPREADSHEET_ERROR = r"#(?:N/A|NV\b|[A-Z/0]+[!?]|#+[,;\t]-?\d)"
_TRAILING_COMMENT = re.compile(rf"\s(?!{_SPREADSHEET_ERROR})(?:#|%|//)(?:\s|[^\W\d]).*")
_MISSING = re.compile(rf"{_SPREADSHEET_ERROR}|(?i:n/?a|none|null|error|missing)")
_DECORATED = re.compile(r"\([\d.,]+\)|[-+]?[\d.,]*\d\s?(?:-|mm|cm|m|deg|°|rad|px)")
_BRACKETS = re.compile(r"\b(?:np\.)?(?:array|float64|float32)\(|\bp\[|[\[\](){}]")
_BRACKETED_NUMBER = re.compile(r"[\[({]\s*[-+]?\.?\d[^\[\](){}\n]*[\s,;]+[-+]?\.?\d|\[-?\d+\.\d*\]")
# What a log puts before a row, such as `Pose 3:`, `P3 =` or the `posx` of `posx(...)`.
_LABEL = re.compile(
    r"^\s*[^\W\d][\w \[\]]{0,40}(?:[:=]\s*[a-z]*|(?=\())(?=[\[(]?(?:\s*[-+.\deE]+[,;\s]){5})"
)
_NUMBER = r"[-+]?\d+(?:\.\d*)?"
_LABELLED = re.compile(
    rf"(?<![\w.])([A-Za-z]|[A-Za-z]\w*(?=[=:]))[=:]?({_NUMBER}(?:,{_NUMBER})*)(?![\w.])"
)
_WORD = re.compile(r'"[^"]*"|\S+(?:\s+[(\[][^\d\s)\]]*[)\]])?')


def clean_lines(text: str) -> list[str]:
    """Every line, without a label before its numbers, brackets, or a comment after them."""
    lines = plain_punctuation(text).split("\n")
    if re.match(r'"?sep=.', lines[0], re.IGNORECASE):
        lines[0] = ""
    # The footer of a pandas print.
    lines[-3:] = [re.sub(r"^\[\d+ rows x \d+ columns\]$", "", line) for line in lines[-3:]]
    labelled = [bool(_LABEL.match(line[:1000])) for line in lines[:30] if re.search(r"\d", line)]
    if 2 * sum(labelled) > len(labelled):
        lines = [_LABEL.sub("", line) for line in lines]
    head = "\n".join(line[:1000] for line in lines[:30] if not is_comment(line))
    # A number alone in round brackets is negative in a spreadsheet, and must not lose its sign.
    if _BRACKETED_NUMBER.search(head) and not re.search(r"(?<!\w)\(\d+[.,]?\d*\)", head):
        # An empty list is a missing row, which must not pass for a blank line.
        lines = [
            "null" if re.fullmatch(r"\s*\[\s*\],?\s*", x) else _without_brackets(x) for x in lines
        ]
    if any(mark in text for mark in ("#", "%", "//")):
        lines = [x if is_comment(x) else _TRAILING_COMMENT.sub("", x) for x in lines]
    return lines


def stands_for_number(cell: str, *, missing: bool = True) -> bool:
    """True also for an unreadable number, so that its row or column is refused, not skipped."""
    if parse_number(cell) is not None or _DECORATED.fullmatch(cell):
        return True
    return missing and bool(_MISSING.fullmatch(cell))


def is_comment(line: str) -> bool:
    line = line.lstrip()
    return line.startswith(_COMMENT) and not re.match(_SPREADSHEET_ERROR, line)


def _without_brackets(line: str) -> str:
    """Remove the brackets of lists that Python or MATLAB printed."""
    if not _BRACKETS.search(line) or not re.search(r"\d\.?\s*[,;\s\])}]", line):
        return line
    line = _BRACKETS.sub(" ", line).replace('"', " ")
    return line.replace(";", " ") if "." in line else line


@dataclass(frozen=True)
class Splitter:
    separator: str
    """A space stands for any white space."""

    def __call__(self, line: str) -> list[str]:
        if self.separator == " ":
            cells = [word.strip('"').rstrip(",;") for word in _WORD.findall(line)]
        elif '"' in line and len(line) < csv.field_size_limit():
            cells = next(csv.reader([line], delimiter=self.separator, skipinitialspace=True))
        else:
            cells = line.rstrip().rstrip(";").split(self.separator)
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        return cells


def with_labels_as_header(lines: list[str]) -> tuple[list[str], list[str] | None]:
    """For rows such as ``u=1 v=2`` or ``G1 X1 Y2``: their numbers, and their labels as titles."""
    written = [line for line in lines if line.strip() and not is_comment(line)]
    if len(written) < 2 or not _LABELLED.search(written[0][:1000]):
        return lines, None
    found = {line: _LABELLED.findall(line[:1000]) for line in written}
    kinds = {tuple((label, text.count(",")) for label, text in row) for row in found.values()}
    is_all = not any(re.search(r"\d", _LABELLED.sub("", line)) for line in written)
    labels = kinds.pop()
    if kinds or not is_all or not 2 <= len(labels) == len(dict(labels)):
        return lines, None
    titles = [
        title
        for label, commas in labels
        for title in (
            [label]
            if not commas
            else "xyz"
            if commas == 2
            else [f"{label} {n}" for n in range(commas + 1)]
        )
    ]
    return [",".join(text for _, text in found.get(line, ())) for line in lines], titles


def find_separator(sample: list[str]) -> str:
    """The separator that splits the most text into numbers."""
    has_titles = re.fullmatch(
        r"\s*[^\W\d][\w\[\]() ]*,\s*[^\W\d][\w\[\]() ]*\s*", "".join(sample[:1])
    )
    if has_titles and all(line.count(",") == 1 for line in sample):
        return ","  # whole numbers would pass for one column with decimal commas
    if all(re.fullmatch(r"\s*[-+]?\d+(,\d+([eE][-+]?\d+)?)?\s*|[^,]*", line) for line in sample):
        candidates = ";\t| "  # any comma is a decimal comma
    else:
        candidates = ";\t,| "

    def score(separator: str) -> tuple[int, bool]:
        rows = [Splitter(separator)(line[:20_000]) for line in sample]
        numbers = [cell for row in rows for cell in row if stands_for_number(cell)]
        # Tabs that only line the columns up leave empty cells, in different places.
        gaps = {tuple(i for i, cell in enumerate(row) if not cell) for row in rows}
        aligned = separator == "\t" and len(gaps) > 2
        return sum(c.isdigit() for cell in numbers for c in cell), not aligned

    scores = {separator: score(separator) for separator in candidates}
    best = max(scores, key=lambda separator: scores[separator])
    if best == " ":
        # Spaces also find the numbers within names and titles; that alone must not decide.
        for separator in candidates[:-1]:
            divides = 2 * sum(separator in line.strip() for line in sample) > len(sample)
            mixed = separator == "\t" and any(re.search(r"\d +-?\d+\.", x) for x in sample)
            digits, is_regular = scores[separator]
            if divides and is_regular and not mixed and digits > 0.7 * scores[" "][0]:
                return separator
    return best


def _count_numbers(cells: list[str]) -> int:
    return sum(map(stands_for_number, cells[: MAX_COLUMNS + 1]))


def _has_header(lines: list[str], split: Splitter, width: int) -> bool:
    """Whether a title for each column comes before any number."""
    above = takewhile(lambda cells: not _count_numbers(cells), map(split, lines))
    return any(len(set(cells) - {""}) == width for cells in above)


def first_data_row(sample: list[str], lines: list[str], split: Splitter, path: FilePath) -> int:
    """Titles are skipped. A damaged first row is not: skipping it would shift all other rows."""
    rows = [cells for cells in map(split, sample) if _count_numbers(cells)]
    if rows:
        numbers = median_high(map(_count_numbers, rows))
        width = median_high(map(len, rows))
        texts = min(len(cells) - _count_numbers(cells) for cells in rows[len(rows) // 2 :])
        for index, cells in enumerate(map(split, lines)):
            count = _count_numbers(cells)
            if len(cells) == 1 < numbers and _has_header(lines[index + 1 :][:4], split, width):
                continue  # such as the frame rate
            titles = [cell for cell in cells if cell]
            if len(titles) >= 6 and titles == [str(i) for i in range(len(titles))]:
                continue  # the header that pandas writes for unnamed columns
            words = [cell for cell in titles if not stands_for_number(cell)]
            repeats = max(map(words.count, words[:100]), default=0)
            if (
                repeats >= max(3, len(words) - texts)
                and len(cells) == width
                and not _is_unit_row(words)
            ):
                return index  # one word for each value, such as LOST
            if count and (
                len(cells) - count <= texts
                or (2 * count >= numbers and len(cells) == width)
                or count >= max(3, len(cells) - count)
            ):
                return index
    raise InputError(f"{path} holds no rows of numbers. Check that this is the right file.")


def find_header(
    preamble: list[str], first_row: list[str], split: Splitter, path: FilePath
) -> tuple[list[str] | None, str | None]:
    """The last line above the data that has a title for each column. It may be a comment."""
    units: list[str] = []
    # Prefer a plain line to a comment, which may have the right number of words by chance.
    for line in sorted(preamble[:-100:-1], key=is_comment):
        bare = line.strip(" ").lstrip("#%/! ")
        for cells in (split(bare), Splitter(",")(bare), Splitter(" ")(bare)):
            if len(cells) == len(first_row) - 1 and re.fullmatch("[01]", first_row[0]):
                cells = ["", *cells] if len(cells) > 3 else cells  # R leaves row names untitled
            fits = len(cells) == len(first_row)
            if not is_comment(line) and split.separator != " " and cells == split(bare):
                fits = len(cells) >= len(first_row) or len(cells) > 2
            if not fits or len(cells) < 2:
                continue
            check_limit(len(cells), MAX_COLUMNS, "columns", path)
            if _is_unit_row(cells):
                units = [cell.strip("[]() ") for cell in cells]
                break
            units += [""] * len(cells)
            return list(map(with_unit, cells, units)), line
    return None, None


def with_unit(title: str, unit: str) -> str:
    return f"{title} [{unit}]" if unit and not split_title(title)[1] else title


def _is_unit_row(cells: list[str]) -> bool:
    words = [word for cell in cells if (word := cell.strip("[]() -").lower())]
    known = [word for word in words if unit_named(word) or word in ("px", *SECONDS)]
    return 2 * len(known) > len(words) or not words
