"""Split text into cells, finding the separator from the text itself."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterable
from itertools import islice
from statistics import mode
from typing import Any

from pyomo_epi.base.errors import InputError
from pyomo_epi.tables.grid import Grid
from pyomo_epi.tables.limits import MAX_CELLS, MAX_COLUMNS, MAX_ROWS, SAMPLE_ROWS, check_size
from pyomo_epi.tables.numerals import counts_rows, is_numeric

# A control character that decoded text never holds, so that each line is one cell.
_ONE_COLUMN = "\x1f"
# A hundred numbers or so, which show the separator as well as a whole line of a wide matrix would.
_SAMPLE_CHARACTERS = 2000
_SEPARATOR_LINE = re.compile(r'\s*"?sep=([^\w"\n])"?[,;\t]*$', re.I | re.M)
# '#1' is a label and '#N/A' a failed formula: dropping their rows would lose data unnoticed.
_COMMENT = re.compile(r'\s*(?:"?#(?!\d|N/A|[A-Z/0]+[!?])|%|```)[#% ]*(.*)')
_DECIMAL_COMMA_NUMBER = re.compile(r"([+-]?\d+)(?:,(\d+)(?:[eE][+-]?\d+)?)?")


def split_text(text: str, source: str) -> Grid:
    check_size(source, text.count("\n"), MAX_ROWS, "rows")
    lines = text.split("\n")
    declared = _SEPARATOR_LINE.match(text)
    if declared:
        lines[text.count("\n", 0, declared.end())] = ""
    comment = _blank_comments(lines) if any(mark in text for mark in "#%`") else ""
    sample = [line[:_SAMPLE_CHARACTERS] for line in islice(filter(str.strip, lines), SAMPLE_ROWS)]
    try:
        separator = declared[1] if declared else _find_separator(sample)
        if separator != " ":
            check_size(source, text.count(separator), MAX_CELLS, "cells")
        rows = _split_lines(lines, separator, source)
        comment_separator = next((mark for mark in "\t;," if mark in comment), " ")
        names = tuple(map(str.strip, next(_reader([comment], comment_separator))))
    except csv.Error as error:
        raise InputError(f"{source}: this is not a table ({error}).") from None
    if separator == _ONE_COLUMN and rows:
        # pandas writes a missing value as "". Without its row, the later ones would move up.
        blanks = {at: ("",) for at in range(min(rows), max(rows)) if lines[at - 1] == '""'}
        rows = dict(sorted((rows | blanks).items()))
    grid = Grid.of(source, rows, separator=separator, line_unit="line", comment=names)
    are_pairs = all(re.fullmatch(r"\d+,[1-9]\d*", line) for line in sample[1:] or [""])
    if are_pairs and separator == _ONE_COLUMN:
        return grid.noting("The commas were taken for decimal marks, and not for separators.")
    return grid


def _blank_comments(lines: list[str]) -> str:
    """Empty the comment lines in place, and return the last of those above the table."""
    last_above, is_above = "", True
    for index, line in enumerate(lines):
        if comment := _COMMENT.match(line):
            lines[index] = ""
            if is_above and comment[1] and "```" not in line:
                last_above = comment[1]
        elif is_above and line.strip():
            is_above = False
    return last_above


def _reader(lines: Iterable[str], separator: str, strict: bool = False) -> Any:
    if separator == " ":
        lines = (line.replace("\t", " ").strip(" ") for line in lines)
    lines = (line + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _split_lines(lines: list[str], separator: str, source: str, strict: bool = False) -> dict:
    """The rows that are not blank, by the line on which each begins."""
    reader, rows, start, cells = _reader(lines, separator, strict), {}, 1, 0
    try:
        for row in reader:
            if reader.line_num > start and not strict:
                # A cell spans lines. Read strictly, or a stray quote would swallow the rows below.
                return _split_lines(lines, separator, source, strict=True)
            check_size(source, len(row), MAX_COLUMNS, "columns")
            check_size(source, cells := cells + len(row), MAX_CELLS, "cells")
            if any(row := tuple(map(str.strip, row))):
                rows[start] = row
            start = reader.line_num + 1
    except csv.Error:
        if not strict:
            raise
        cause = "a quotation mark is not closed. Close or delete it."
        raise InputError(f"{source}, line {start}: {cause}") from None
    return rows


def _find_separator(lines: list[str]) -> str:
    for separator in "\t;|,":
        rows = list(_reader(lines, separator))
        is_split = [len(row) > 1 for row in rows]
        # The last two rows decide for a short table under a long title.
        if not any(is_split) or not (2 * sum(is_split) >= len(rows) or all(is_split[-2:])):
            continue
        if separator == "\t" and all(cell.endswith((",", ";")) for cell in rows[-1][:-1] or [""]):
            continue
        if separator != "," or not _commas_are_decimal(lines):
            return separator
    return " " if _has_spaced_columns(lines) else _ONE_COLUMN


def _commas_are_decimal(lines: list[str]) -> bool:
    if any(re.search(r"(?<!\d),|,(?!\d)|[.,]\d*,|,\d*\.", line) for line in lines):
        return False
    if len(lines[-1].split()) > 1:
        return True
    matches = [_DECIMAL_COMMA_NUMBER.fullmatch(line.strip()) for line in lines]
    numbers = [match for match in matches if match]
    wholes = [number[1] for number in numbers]
    fractions = [number[2] or "" for number in numbers]
    if any("," in line for line, match in zip(lines, matches, strict=True) if not match):
        return False
    if any(re.match(r"0\d", fraction) for fraction in fractions):
        return True
    if len(wholes) > 2 and counts_rows(wholes):
        return False
    has_one_name_above = matches[0] is None
    all_below_one = len(wholes) > 2 and set(wholes) == {"0"} and max(map(len, fractions)) > 1
    return has_one_name_above or "" in fractions or all_below_one


def _has_spaced_columns(lines: list[str]) -> bool:
    """Whether spaces part columns, and not the words of labels such as 'Zone 1' or '0 to 4'."""
    if lines and re.match(r'"[^"]*" +\S', lines[-1]):
        return True
    rows = [row for row in _reader(lines, " ") if row]
    kinds = ["".join("n" if is_numeric(cell) else "t" for cell in row) for row in rows]
    body = [kind for kind in kinds if "n" in kind]
    if not body:
        return False
    usual = mode(reversed(body))
    if len(usual) == 1:
        return False
    if usual.count("n") == 1:
        first_words = [row[0] for row, kind in zip(rows, kinds, strict=True) if kind == "tn"]
        if len(first_words) > 1 and len(set(first_words)) == 1:
            return False
    has_header = "t" * len(usual) in kinds
    is_under_one_name = kinds[0] == "t" and usual.count("n") == 1
    return has_header or ("nt" not in usual and not is_under_one_name)
