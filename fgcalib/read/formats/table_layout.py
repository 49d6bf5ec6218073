"""How a text table is laid out: its comments, separator, header and first row of data."""

import csv
import re
from dataclasses import dataclass
from itertools import pairwise, takewhile, zip_longest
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
_WHOLE_PAIR = re.compile(r"\s*([-+]?\d{1,20}),\s*[-+]?\d+\s*")
_TWO_TITLES = re.compile(r"\s*[^\W\d][\w\[\]() ]*,\s*[^\W\d][\w\[\]() ]*\s*")
_HEAD_LINES = 4  # that may follow a line with numbers, up to the titles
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


def _is_two_columns(sample: list[str]) -> bool:
    """Whole numbers would pass for one column with decimal commas, but for titles or a counter."""
    head = list(takewhile(lambda line: not re.match(r"\s*[-+]?\d", line), sample))
    rows = sample[len(head) :]
    if not rows or any(line.count(",") != 1 for line in rows):
        return False
    if any(map(_TWO_TITLES.fullmatch, head)):
        return True
    firsts = [int(pair[1]) for pair in map(_WHOLE_PAIR.fullmatch, rows) if pair]
    steps = {later - earlier for earlier, later in pairwise(firsts)}
    return len(firsts) == len(rows) > 2 and len(steps) == 1 and min(steps) > 0


def find_separator(sample: list[str]) -> str:
    """The separator that splits the most text into numbers."""
    if _is_two_columns(sample):
        return ","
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
    """Whether a row of titles comes before any number."""
    above = takewhile(lambda cells: not _count_numbers(cells), map(split, lines))
    # Titles may repeat, but a lost pose's row has only a few different words.
    return any(len(set(cells) - {""}) >= min(width, 6) for cells in above)


def first_data_row(sample: list[str], lines: list[str], split: Splitter, path: FilePath) -> int:
    """Titles are skipped. A damaged first row is not: skipping it would shift all other rows."""
    rows = [cells for cells in map(split, sample) if _count_numbers(cells)]
    if rows:
        numbers = median_high(map(_count_numbers, rows))
        width = median_high(map(len, rows))
        texts = min(len(cells) - _count_numbers(cells) for cells in rows[len(rows) // 2 :])
        for index, cells in enumerate(map(split, lines)):
            count = _count_numbers(cells)
            following = lines[index + 1 :][:_HEAD_LINES]
            is_aside = len(cells) == 1 or cells[:1] == [""]
            if is_aside and count < numbers and _has_header(following, split, width):
                continue  # such as the frame rate, or the bodies' numbers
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
    candidates = sorted(preamble[:-100:-1], key=is_comment)
    for line, above in pairwise([*candidates, ""]):
        bare = line.strip(" ").lstrip("#%/! ")
        for cells in (split(bare), Splitter(",")(bare), Splitter(" ")(bare)):
            lacks_first = len(cells) == len(first_row) - 1 and not bare.endswith((",", ";"))
            if lacks_first and re.fullmatch("[01]", first_row[0]):
                cells = ["", *cells] if len(cells) > 3 else cells  # R leaves row names untitled
            fits = len(cells) == len(first_row)
            if not is_comment(line) and split.separator != " " and cells == split(bare):
                fits = len(cells) >= len(first_row) or len(cells) > 2
            if not fits or len(cells) < min(2, len(first_row)):
                continue
            check_limit(len(cells), MAX_COLUMNS, "columns", path)
            if _is_unit_row(cells):
                units = [cell.strip("[]() ") for cell in cells]
                break
            titles = _with_groups(cells, split(above))
            return list(map(with_unit, titles, units + [""] * len(titles))), line
    return None, None


def _with_groups(titles: list[str], groups: list[str]) -> list[str]:
    """Titles that repeat are told apart by the row above, as in `Rotation` over `X`."""
    repeated = {n for n, title in enumerate(titles) if title and titles.count(title) > 1}
    if not repeated <= {n for n, group in enumerate(groups) if group} or _is_unit_row(groups):
        return titles
    named = {groups[n] for n in repeated}
    if len(named) < 2:
        return titles
    pairs = zip_longest(titles, groups, fillvalue="")
    return [f"{group} {title}" if group in named else title or group for title, group in pairs]


def with_unit(title: str, unit: str) -> str:
    return f"{title} [{unit}]" if unit and not split_title(title)[1] else title


def _is_unit_row(cells: list[str]) -> bool:
    words = [word for cell in cells if (word := cell.strip("[]() -").lower())]
    known = [word for word in words if unit_named(word) or word in ("px", *SECONDS)]
    return 2 * len(known) > len(words) or not words
