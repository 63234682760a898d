"""Numbers as people and programs spell them."""

from __future__ import annotations

import re
from collections.abc import Iterable
from unicodedata import category, normalize

from pyomo_epi.base.names import shown

_SIGNS = str.maketrans({"−": "-", "–": "-", "’": "'"})
_EXPONENT = r"(?:[eEdD](?P<exponent>[+-]?\d{1,4}))?(?P<percent> ?%)?"
_SPELLINGS = {
    decimal: re.compile(
        rf"(?P<sign>[+-]?)(?=[{decimal}]?\d)"
        rf"(?P<whole>\d*|[1-9]\d{{0,2}}(?:[{thousands} ']\d{{3}})+)"
        rf"(?:[{decimal}](?P<fraction>\d*))?{_EXPONENT}",
        re.ASCII,
    )
    for decimal, thousands in (".,", ",.")
}
# The last few are how statistical offices mark a figure that is not available.
_NO_VALUE = re.compile(
    r"[+-]?(nan|inf|infinity|∞)|n/?a|null|<na>|#n/a|#[a-z/0]+[!?]|:|\.\.\.?|…|\[[xcz]\]", re.I
)
# Finds, among cells joined by newlines, one like 1.234, whose point may group thousands.
POINT_BEFORE_THREE_DIGITS = re.compile(r"\.(?<=\d\.)\d{3}$", re.M)


def readings(cell: str) -> dict[str, float]:
    """The cell's value under each decimal mark, '.' or ',', that makes it a number."""
    spelled = cell
    if not cell.isascii():  # Raised digits stay as they are, or 10² would become 102.
        plain = (c if category(c) == "No" else normalize("NFKC", c) for c in cell)
        spelled = "".join(plain).translate(_SIGNS)
    values = {}
    for mark, spelling in _SPELLINGS.items():
        if parts := spelling.fullmatch(spelled.removeprefix("'")):
            whole = re.sub(r"\D", "", parts["whole"])
            exponent = int(parts["exponent"] or 0) - (2 if parts["percent"] else 0)
            values[mark] = float(f"{parts['sign']}{whole}.{parts['fraction'] or 0}e{exponent}")
    return values


def is_number(cell: str) -> bool:
    return bool(readings(cell))


def marks_no_value(cell: str) -> bool:
    """Whether the cell is NaN, infinity, n/a or a spreadsheet error."""
    return _NO_VALUE.fullmatch(cell) is not None


def is_numeric(cell: str) -> bool:
    """Whether the cell is a number or stands in for one, and so is no name."""
    return is_number(cell) or marks_no_value(cell)


def has_numbers(cells: Iterable[str]) -> bool:
    return any(map(is_numeric, cells))


def evident_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks of those numbers that can be read in only one way."""
    # The digits are made alike so that a million numbers leave a few spellings to parse.
    alike = str.maketrans("23456789", "11111111")
    found = map(readings, set("\n".join(cells).translate(alike).split("\n")))
    return {mark for values in found if len(values) == 1 for mark in values}


def counts_rows(cells: list[str]) -> bool:
    """Whether the cells run 0, 1, 2, ... or 1, 2, 3, ..."""
    return any(all(readings(c).get(".") == n for n, c in enumerate(cells, at)) for at in (0, 1))


def fault(cell: str) -> str:
    """Why the cell gave no finite number, and what to do about it."""
    values = sorted(set(readings(cell).values()), key=abs)
    if not cell:
        return "the cell is blank. Fill in a number."
    if len(values) == 2:
        mend = f"Write {values[0]:.4f} or {values[1]:.0f}."
        return f"{shown(cell)} is ambiguous: it may mean {values[0]:g} or {values[1]:g}. {mend}"
    if cell.startswith("="):
        return f"the formula {shown(cell)} has no saved result. Save the file from Excel."
    if is_numeric(cell):
        return f"{shown(cell)} is not a finite number. Put a number in its place."
    return f"{shown(cell)} is not a number. Correct it, or delete the row if it is a note."
