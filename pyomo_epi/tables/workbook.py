"""Read the sheets of an .xlsx workbook."""

from __future__ import annotations

import io
import warnings
import zipfile
from itertools import zip_longest
from typing import Any

from pyomo_epi.base.errors import InputError, did_you_mean
from pyomo_epi.base.names import shown
from pyomo_epi.tables.grid import Grid, filled_width
from pyomo_epi.tables.limits import MAX_CELLS, MAX_ROWS, MAX_UNPACKED_BYTES, check_size
from pyomo_epi.tables.names import label_matcher
from pyomo_epi.tables.numerals import evident_marks, readings


def read_sheets(content: bytes, source: str, name: str | None) -> list[Grid]:
    """The sheet of that name, or else the visible sheets."""
    try:
        # openpyxl warns of styles and extensions that it drops; only values matter here.
        with zipfile.ZipFile(io.BytesIO(content)) as book, warnings.catch_warnings(action="ignore"):
            unpacked = sum(part.file_size for part in book.infolist())
            check_size(source, unpacked, MAX_UNPACKED_BYTES, "bytes when unpacked")
            has_formulas = any(b"</f>" in book.read(part) for part in book.infolist())
            results = _sheets(content, source, name, data_only=True)
            formulas = _sheets(content, source, name, data_only=False) if has_formulas else []
            return [_read_sheet(*pair, source) for pair in zip_longest(results, formulas)]
    except InputError:
        raise
    except Exception as error:  # The zip, XML and workbook layers each raise kinds of their own.
        cause = "the file is damaged or is not an .xlsx workbook."
        raise InputError(f"{source}: {cause} Save the table again as .xlsx or CSV.") from error


def _sheets(content: bytes, source: str, name: str | None, data_only: bool) -> list[Any]:
    from openpyxl import load_workbook

    book = load_workbook(io.BytesIO(content), read_only=True, data_only=data_only, keep_links=False)
    titles = [sheet.title for sheet in book.worksheets]
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # The size that a file declares is often wrong.
    if name is None:
        return [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    if (found := label_matcher(titles).find(name, source)) is None:
        raise InputError(f"{source}: there is no sheet {shown(name)}.{did_you_mean(name, titles)}")
    return [book.worksheets[found]]


def _read_sheet(sheet: Any, formulas: Any, source: str) -> Grid:
    source, count = f"{source}, sheet '{sheet.title}'", 0
    rows: dict[int, list[str]] = {}
    texts: dict[str, int] = {}
    typed_rows = zip_longest(sheet.rows, formulas.values if formulas else (), fillvalue=())
    for line, (cells, typed) in enumerate(typed_rows, start=1):
        check_size(source, line, MAX_ROWS, "rows")
        check_size(source, count := count + len(cells), MAX_CELLS, "cells")
        # A formula that was never calculated stays, so as not to pass for a blank.
        pairs = zip_longest(cells, typed)
        values = [own if (c.value, c.data_type) == (None, "n") else c.value for c, own in pairs]
        texts.update((value.strip(), line) for value in values if isinstance(value, str))
        row = ["" if one is None else str(one).removesuffix(" 00:00:00").strip() for one in values]
        if any(row):
            rows[line] = row[: filled_width(row)]
    # Beside decimal commas, the text 1.300 must not pass for the true number 1.3.
    doubtful = [text for text in texts if "." in text and len({*readings(text).values()}) == 2]
    if doubtful and "," in evident_marks(texts):
        raise InputError(
            f"{source}, row {texts[doubtful[0]]}: the text {shown(doubtful[0])} is ambiguous, "
            "since other cells have decimal commas. Convert the cells to numbers."
        )
    grid = Grid.of(source, rows)
    return Grid(source, grid.frame.where(grid.exists, ""), name=sheet.title)
