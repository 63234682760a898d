"""Cells of text that remember where they came from: what every file format is read into."""

from __future__ import annotations

import contextlib
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pyomo_epi.base.errors import InputError
from pyomo_epi.base.names import shown
from pyomo_epi.tables import numerals
from pyomo_epi.tables.limits import MAX_CELLS, SAMPLE_ROWS, check_size

Row = tuple[str, ...]
Offers = dict[str, dict]


class Unclear(InputError):
    """Each of the `offers` says what a reading would mean, and gives the keys that state it."""

    def __init__(self, message: str, offers: Offers | None = None) -> None:
        super().__init__(message)
        self.offers = offers or {}


def filled_width(row: Sequence[str]) -> int:
    """The number of cells up to the last that is not blank."""
    return next((width for width in range(len(row), 0, -1) if row[width - 1]), 0)


@dataclass(frozen=True, eq=False)
class Grid:
    """The rows that are not blank. The frame's index keeps their numbers in the file."""

    source: str
    frame: pd.DataFrame  # A cell is None if its row, or its MATLAB vector, has ended before it.
    separator: str | None = None  # None for a format whose cells are not text.
    line_unit: str = "row"
    name: str = ""  # Of the sheet or the MATLAB variable.
    comment: Row = ()  # The comment above the first row, where NumPy puts a header.
    is_variable: bool = False  # The cells are one MATLAB array.
    is_labelled: bool = False  # That array has been given its labels, as `by` states if it does.
    is_workspace: bool = False  # The columns are unrelated MATLAB vectors.
    is_transposed: bool = False
    header: Row = ()
    notes: tuple[str, ...] = ()
    whole: Grid | None = None  # Before rows were left out: they too show the decimal mark.

    @classmethod
    def of(cls, source: str, rows: Mapping[int, Sequence[str]], **details: Any) -> Grid:
        width = max(map(len, rows.values()), default=0)
        check_size(source, len(rows) * width, MAX_CELLS, "cells")
        padded = [[*row, *[None] * (width - len(row))] for row in rows.values()]
        return cls(source, pd.DataFrame(padded, [*rows], dtype=object), **details)

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def columns(self) -> range:
        return range(self.frame.shape[1])

    @cached_property
    def cells(self) -> np.ndarray:
        return self.frame.to_numpy(object, na_value="")

    @cached_property
    def exists(self) -> np.ndarray:
        return self.frame.notna().to_numpy()

    @cached_property
    def top_rows(self) -> list[Row]:
        return list(map(tuple, self.cells[:SAMPLE_ROWS]))

    def top_cells(self, column: int) -> list[str]:
        """The first cells of a column that are not blank."""
        return list(filter(None, self.cells[:SAMPLE_ROWS, column]))

    def holds_numbers(self, column: int) -> bool:
        return any(map(numerals.is_number, self.top_cells(column)))

    def is_row_index(self, column: int) -> bool:
        """Whether this is the column of row numbers that pandas and R write first."""
        is_first = column == 0 and len(self.header) > 1
        is_unnamed = is_first and re.fullmatch(r"|Unnamed: 0|index", self.header[0], re.I)
        return bool(is_unnamed) and all(cell.isdigit() for cell in self.top_cells(0))

    def numeric(self, columns: Iterable[int]) -> list[int]:
        """Those of the columns that could hold values."""
        return [j for j in columns if self.holds_numbers(j) and not self.is_row_index(j)]

    def textual(self, columns: Iterable[int]) -> list[int]:
        """Those of the columns that hold no numbers."""
        return [j for j in columns if not self.holds_numbers(j)]

    def headings(self, columns: Iterable[int]) -> list[str]:
        return [self.header[column] for column in columns if self.header]

    def heading(self, column: int) -> str:
        return self.header[column] if self.header else ""

    def distinct(self, column: int) -> tuple[list[str], np.ndarray]:
        """A column's distinct cells in file order, and each row's position among them."""
        codes, cells = pd.factorize(self.cells[:, column])
        return cells.tolist(), codes

    def keeping(self, rows: Any) -> Grid:
        """With only these rows: a slice, a mask, or positions in order."""
        frame = self.frame.iloc[rows]
        if len(frame) == len(self):
            return self  # Its cells have already been taken out of the frame.
        return replace(self, frame=frame, whole=self.whole or self)

    def transposed(self) -> Grid:
        frame = self.frame.iloc[:, : max(map(filled_width, self.cells))].T
        return replace(self, frame=frame, comment=(), is_transposed=True)

    def noting(self, note: str) -> Grid:
        return replace(self, notes=(*self.notes, note))

    def line(self, row: int, column: int = 0) -> str:
        lines, entries = self.frame.axes
        if self.is_transposed and not self.is_workspace:
            return f"{self.line_unit} {entries[column]}, entry {lines[row] + 1}"
        return f"{self.line_unit} {lines[row]}"

    def place(self, row: int, column: int | None = None) -> str:
        heading = "" if column is None else self.heading(column)
        under = heading and f", under {shown(heading)}"
        return f"{self.source}, {self.line(row, column or 0)}{under}"

    def error(self, cause: str, *at: int, offers: Offers | None = None) -> Unclear:
        """A refusal of the table, or of the row, or row and column, that `at` gives."""
        return Unclear(f"{self.place(*at) if at else self.source}: {cause}", offers)

    def series(self, column: int) -> np.ndarray:
        return self.parsed(self.cells[:, column])

    def numbers(self, rows: np.ndarray, column: int) -> np.ndarray:
        """The numbers in these rows, or an error for the first that holds no finite number."""
        values = self.parsed(self.cells[rows, column])
        for row in rows[~np.isfinite(values)]:
            raise self.error(numerals.fault(self.cells[row, column]), row, column)
        return values

    def parsed(self, cells: Any) -> np.ndarray:
        """Some of the grid's cells as numbers, with NaN for any that is none."""
        joined = "\n".join(cells)
        # Python reads 1_0 as ten, and 1.234 as a fraction whatever the rest of the file says.
        may_group = numerals.POINT_BEFORE_THREE_DIGITS.search(joined) and not self._point_is_decimal
        if "_" not in joined and not may_group:
            with contextlib.suppress(ValueError):
                return np.array([float(cell or "nan") for cell in cells])
        value_of = {cell: self._value(cell) for cell in set(cells)}
        return np.array([value_of[cell] for cell in cells])

    def _value(self, cell: str) -> float:
        values = numerals.readings(cell)
        if len(set(values.values())) < 2:
            return next(iter(values.values()), math.nan)
        if "." in cell and self._point_is_decimal:
            return values["."]
        # A workbook's true numbers say nothing about the habits of whoever typed its text.
        marks = (self.whole or self)._decimal_marks if self.separator else set()
        return values[min(marks)] if len(marks) == 1 else math.nan

    def doubtful_point(self, cells: Iterable[str]) -> str | None:
        """One such as 1.200, if neither the separator nor any other number shows what it means."""
        found = numerals.POINT_BEFORE_THREE_DIGITS.search(joined := "\n".join(cells))
        if not found or self.separator in (None, ",", ";") or (self.whole or self)._decimal_marks:
            return None
        return joined[: found.end()].rpartition("\n")[2]

    @cached_property
    def _decimal_marks(self) -> set[str]:
        return numerals.evident_marks(self.cells.flat)

    @cached_property
    def _point_is_decimal(self) -> bool:
        whole = self.whole or self
        # Semicolons are the habit of countries where a point groups thousands.
        if self.separator == ";":
            return whole._decimal_marks == {"."}
        has_comma = self.separator and "," in "".join(whole.cells.flat)
        return not has_comma or "," not in whole._decimal_marks
