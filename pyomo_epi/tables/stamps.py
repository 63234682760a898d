"""Read a column of steps, times or dates."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from datetime import datetime, time, timedelta
from typing import Any, NamedTuple

import numpy as np

from pyomo_epi.base.names import listed, shown
from pyomo_epi.tables.grid import Grid
from pyomo_epi.tables.names import as_label
from pyomo_epi.tables.numerals import is_numeric

LETTERS = ("i", "k", "n")
COUNTERS = ("step", "timestep", "time_step", *LETTERS)
# In order of preference, where a table has several.
STEP_HEADINGS = ("t", "time", "tspan", "day", "week", "month", "year", *COUNTERS, "date")
# As a share of one step: enough for times that were rounded when printed.
TIME_TOLERANCE = 0.05
# Gaps that differ by less than this factor are even. Months differ in length by a tenth.
EVEN = 1.25
# Spreadsheets count days from 1900, and this one is in 1954: no count of steps starts there.
_FIRST_SERIAL_DATE = 20_000
# MATLAB's datenum counts them from the year 0.
_MATLAB_AT_SPREADSHEET_ZERO = 693_960
_DAY_NUMBER = re.compile(r"([2-9]|7\d)\d{4}(\.0)?")

YEAR = re.compile(r"(19|20)\d\d")
DIGIT_DATE = re.compile(r"(19|20)\d{6}")
_DATE = re.compile(
    r"(?!\d+\.\d+$)X?(?P<day>\d{4}[-/.]\d\d?([-/.]\d\d?)?|\d{4}(?:-?W|M)\d\d|\d{4}年\d\d?月(?:\d\d?日)?"
    r"|\d\d?([-/.])\d\d?\3(\d\d){1,2}"
    r"|(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-zA-Z]{0,6}[- ]\d{4}"
    r"|\d\d?[- ][^\W\d]{3,9}[- ]\d{2,4}|[^\W\d]{3,9} \d\d?,? \d{4})"
    r"([ T](?P<hour>\d\d?:\d\d\S*).*)?"
)
# Leaves three letters of a month's name, and one space between the parts of a date.
_SPELLING = re.compile(r"(?:([a-zA-Z]{3})[a-zA-Z]*|[-/., M年月日])[-/., ]*")
_FORMATS = {
    "": ("%Y %m %d", "%Y %m", "%d %b %Y", "%d %b %y", "%b %d %Y", "%b %Y", "iso"),
    "day-first": ("%d %m %Y", "%d %m %y"),
    "month-first": ("%m %d %Y", "%m %d %y"),
}
_PARTS = {"day": ["year", "month", "day"], "week": ["year", "week"], "month": ["year", "month"]}


class Stamps(NamedTuple):
    """The distinct times in a column, earliest first."""

    values: np.ndarray  # For dates, the days since the first.
    place: Callable[[int], str]
    cells: list[str]
    word: str | None = None  # Of STEP_HEADINGS; "row" if there is no column and the rows count.
    dates: list[datetime] | None = None
    note: str | None = None

    @property
    def is_a_year(self) -> bool:
        """Whether the numbers are years or a spreadsheet's days, and so may begin anywhere."""
        return self.word in ("year", "date") or self.values[0] > _FIRST_SERIAL_DATE


def step_heading(heading: str) -> str | None:
    """The entry of STEP_HEADINGS that a heading such as 'Time (days)' stands for."""
    word = re.sub(r"(?<=\w{3})s$", "", re.split(r"[(\[]", heading)[0].replace(" ", "").casefold())
    return word if word in STEP_HEADINGS else None


def clock_columns(table: Grid, columns: Iterable[int], preferred: Iterable[str] = ()) -> list[int]:
    """Those of the columns that hold steps, times or dates, the `preferred` headings first."""
    ranks, order = {}, [*preferred, *STEP_HEADINGS]
    for column in columns:
        word, cells = step_heading(table.heading(column)), table.top_cells(column)
        if any(map(is_date, cells[:2])):  # The first row may be a total.
            ranks[column] = order.index("date"), word != "date"
        elif word and table.holds_numbers(column):
            # A column called n or I more often holds people than steps.
            is_first = not ranks and not table.header[column].isupper()
            if word not in LETTERS or (is_first and holds_a_count(table, column)):
                ranks[column] = order.index(word), False
    return sorted(ranks, key=ranks.__getitem__)


def holds_a_count(table: Grid, column: int) -> bool:
    values = set(table.series(column).tolist())
    return any(values == set(range(first, first + len(values))) for first in (0, 1))


def is_date(cell: str) -> bool:
    return _DATE.fullmatch(cell) is not None


def is_even(values: Any) -> bool:
    """Whether these are evenly spaced, in any order."""
    with np.errstate(all="ignore"):
        gaps = np.diff(np.sort(values))
        return not gaps.size or bool(0 < gaps.max() <= EVEN * gaps.min() < np.inf)


def with_whole_dates(table: Grid, column: int) -> Grid:
    """The table with a date in this column, if it holds weeks, months or days of a given year."""
    kinds = [step_heading(re.sub(r"(?i)^iso_?", "", name)) for name in table.header]
    columns = {kind: at for at, kind in enumerate(kinds)}
    words = _PARTS.get(str(kinds[column]), []) if kinds else []
    is_of_month = words and "month" in columns and set(table.series(column)) <= set(range(1, 32))
    if is_of_month and words[-1] == "day" and "year" not in columns:
        cause = "these may be days of the month. Add a column 'year', or else head them 't'."
        raise table.error(cause, 0, column)
    parts = [columns[word] for word in words] if words and {*words} <= {*columns} else [column]
    is_weekly = "week" in table.heading(column).casefold()
    if len(parts) == 1 and not is_weekly:
        return table
    cells = ["-".join(as_label(cell).zfill(2) for cell in row) for row in table.cells[:, parts]]
    cells = [re.sub(r"^(\d{4})-(\d\d)$", r"\1-W\2", one) for one in cells] if is_weekly else cells
    if cells[0] == table.cells[0, column] or not all(map(is_date, cells)):
        return table
    frame, said = table.frame.copy(), listed(map(shown, table.headings(parts)))
    frame.iloc[:, column] = cells
    return replace(table, frame=frame).noting(f"The dates, such as {cells[0]}, come from {said}.")


def read_stamps(
    table: Grid, column: int, order: str | None = None, days: float = 1
) -> tuple[Stamps, np.ndarray]:
    """The stamps, and each row's position among them.

    Dates such as 03/01/21 are read in the given `order`, or else so as to lie about `days` apart.
    """
    word, (cells, codes) = step_heading(table.heading(column)), table.distinct(column)
    rows = np.unique(codes, return_index=True)[1]
    dates, note = None, None
    if is_date(cells[0]):
        for row, cell in (pair for pair in zip(rows, cells, strict=True) if not is_date(pair[1])):
            raise table.error(f"{shown(cell)} is not a date. Correct or delete it.", row, column)
        dates, note = _dates(table, column, order, days)
        word = word if dates else "step"
    elif cells[0] and not is_numeric(cells[0]):
        cause = f"{shown(cells[0])} is not a time or a date. Write dates as 2021-01-31."
        raise table.error(cause, 0, column)
    elif word == "date" and all(_DAY_NUMBER.fullmatch(cell) for cell in cells):
        days_on = (int(float(cell)) % _MATLAB_AT_SPREADSHEET_ZERO for cell in cells)
        dates = [datetime(1899, 12, 30) + timedelta(count) for count in days_on]
    elif word == "date" or DIGIT_DATE.fullmatch(cells[0]):
        with contextlib.suppress(ValueError):
            dates = [datetime.fromisoformat(cell) for cell in cells]
    elif word is None and all(map(YEAR.fullmatch, cells)):
        word = "year"
    values = _days(dates) if dates else codes[rows] if note else table.numbers(rows, column)
    values, firsts, at = np.unique(values, return_index=True, return_inverse=True)
    cells, dates = [cells[one] for one in firsts], dates and [dates[one] for one in firsts]
    stamps = Stamps(
        values, lambda n: table.place(rows[firsts[n]], column), cells, word, dates, note
    )
    return stamps, at[codes]


def _days(dates: list[datetime]) -> np.ndarray:
    return (np.array(dates) - min(dates)).astype("timedelta64[s]") / np.timedelta64(1, "D")


def _dates(table: Grid, column: int, order: str | None, days: float) -> tuple[list, str | None]:
    every = _readings(table.distinct(column)[0])
    found = {kind: dates for kind, dates in every if not order or kind in ("", order)}
    if not found:
        return [], "The dates fit no one format, so each was taken as a step, in the file's order."
    if len(set(map(tuple, found.values()))) == 1:
        return next(iter(found.values())), None
    spans = {kind: np.unique(_days(dates)) for kind, dates in found.items()}
    if not (even := [kind for kind, span in spans.items() if len(span) > 1 and is_even(span)]):
        cause = "the dates may begin with the day or with the month."
        raise table.error(
            cause, 0, column, offers={f"If they are {k}": {"dates": k} for k in found}
        )
    kind = min(even, key=lambda kind: abs(np.log(spans[kind][1] / days)))
    return found[kind], f"The dates were read as {kind}, which spaces them evenly."


def _readings(cells: list[str]) -> Iterator[tuple[str, list[datetime]]]:
    """The dates under each format that fits them all."""
    parts = [match for match in map(_DATE.fullmatch, cells) if match]
    for kind, form in ((kind, form) for kind, forms in _FORMATS.items() for form in forms):
        with contextlib.suppress(ValueError):
            dates = [
                datetime.fromisoformat(part["day"])
                if form == "iso"
                else datetime.strptime(_SPELLING.sub(r"\1 ", part["day"]).strip(), form)
                for part in parts
            ]
            # One report a day is a daily series, whatever the hour at which it was made.
            if len(set(dates)) < len(dates):
                hours = (re.sub(r"^(?=\d:)", "0", part["hour"] or "00") for part in parts)
                timed = zip(dates, map(time.fromisoformat, hours), strict=True)
                dates = [datetime.combine(date, hour, None) for date, hour in timed]
            yield kind, dates
