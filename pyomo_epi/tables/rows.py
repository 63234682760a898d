"""Which rows of a table count: those that `where` selects, and none that totals the others."""

from __future__ import annotations

import math
import re
from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas.api.typing import SeriesGroupBy

from pyomo_epi.base.errors import did_you_mean
from pyomo_epi.base.names import shown
from pyomo_epi.tables.entry import Entry
from pyomo_epi.tables.grid import Grid
from pyomo_epi.tables.header import column_named
from pyomo_epi.tables.names import heading_test, label_matcher
from pyomo_epi.tables.numerals import counts_rows

FILL_DOWN = "If the label above is meant, as in merged cells, repeat it in every row."
_CALLED_TOTAL = re.compile(
    r"((grand )?totaa?l[est]?|sum(a|me)?|(ins)?gesamt|итого|合計|合计):?", re.I
)
# Published totals add up the figures as they were before rounding.
_ROUNDING = 1e-3
# A row that is called a total may also count those of unknown age or place.
_ROUNDING_IF_NAMED = 0.05
# Two parts add up to the last row by chance, as in 100, 200, 300. Three seldom do.
_CONVINCING = 3


class Total(NamedTuple):
    row: int
    label: str
    is_evident: bool
    is_named: bool

    @property
    def skipped(self) -> str:
        return f"The row {shown(self.label)} adds up the others, and was skipped."


def selected(table: Grid, entry: Entry) -> Grid:
    for heading, wanted in entry.where:
        cells, codes = table.distinct(column_named(table, heading))
        matcher = label_matcher(wanted)
        found = [matcher.candidates(cell) for cell in cells]
        for value in (value for at, value in enumerate(wanted) if [at] not in found):
            cause = f"no row that is left has {shown(value)} under {shown(heading)}."
            raise table.error(cause + did_you_mean(value, cells))
        rows = np.flatnonzero(np.array(list(map(bool, found)))[codes])
        if "" in cells[1:] and cells.index("") in codes[rows[rows < len(codes) - 1] + 1]:
            note = f"Rows with a blank under {shown(heading)} were left out. {FILL_DOWN}"
            table = table if "" in wanted else table.noting(note)
        table = table.keeping(rows)
    return table


def rows_named(table: Grid, name: str) -> Grid:
    """Where an index runs across, each series is a row and not a column."""
    texts = table.frame.iloc[:, table.textual(table.columns)]
    is_name, cells = heading_test([name]), set(texts.to_numpy(na_value="").flat)
    if not (rows := texts.isin([*filter(is_name, cells)]).any(axis=1).to_numpy()).any():
        raise table.error(f"there is no column or row {shown(name)}.")
    return table.keeping(rows)


def find_total(table: Grid, column: int, is_stated: bool = False) -> Total | None:
    """The label in this column, if any, whose numbers are the sums of all the others'."""
    labels, codes = table.distinct(column)
    is_named = any(map(_CALLED_TOTAL.fullmatch, labels))
    tolerance = _ROUNDING_IF_NAMED if is_named or is_stated else _ROUNDING
    evidence: Counter[int] = Counter()
    dissent, seen = 0, set()
    for other in table.columns:
        is_index = counts_rows(table.top_cells(other)) and not is_named
        if other == column or is_index or not table.holds_numbers(other):
            continue
        sums = np.bincount(codes, np.nan_to_num(table.series(other), posinf=0, neginf=0))
        parts, top = int(np.count_nonzero(sums)) - 1, int(sums.argmax())
        if parts > 1 and math.isclose(sum(sums.tolist()) / 2, sums[top], rel_tol=tolerance / 2):
            # Columns in proportion, as 100, 200, 300 and 10, 20, 30 are, count once.
            shares = tuple((sums / (sums[top] or 1)).round(6))
            evidence[top] += 0 if shares in seen else min(parts - 1, _CONVINCING + 1)
            seen.add(shares)
        else:
            dissent += 1
    for code, score in evidence.most_common(1):
        is_at_an_end = code in (0, len(labels) - 1) and not labels[code].isdigit()
        score += 1 if is_at_an_end else 0
        row, other = int((codes == code).argmax()), int((codes != code).argmax())
        # The word may stand beside the label, as a name does beside its code.
        own = set(table.cells[row]) - set(table.cells[other])
        is_called = any(map(_CALLED_TOTAL.fullmatch, own))
        is_evident = is_called or score - dissent >= _CONVINCING
        if is_evident or score > max(1, dissent / 2):
            return Total(row, labels[code], is_evident, is_called)
    return None


def total_in(labels: pd.Series, groups: SeriesGroupBy) -> tuple[str, bool] | None:
    """A label that is called a total or has half of most groups' sums; and whether it is sure."""
    values, group = groups.obj, groups.ngroup()
    sizes = (values != 0).groupby(group).transform("sum")
    for label in filter(_CALLED_TOTAL.fullmatch, labels[sizes > 1].unique()):
        return label, True
    sums = groups.transform("sum")
    is_half = np.isclose(values, sums / 2, rtol=_ROUNDING / 2, atol=0) & (sizes > 2)
    for label, count in labels[is_half].value_counts().head(1).items():
        # Groups in proportion, as 100, 200, 300 and 10, 20, 30 are, count once.
        shares = (groups.transform("min") / sums)[is_half & (labels == label)].round(6)
        if count > group[sizes > 2].nunique() / 2:
            return str(label), shares.nunique() > 1
    return None


def refuse_total_row(table: Grid) -> None:
    """A last row that is called a total and adds up is not one more scenario or step."""
    for column, cell in enumerate(table.cells[-1]):
        if _CALLED_TOTAL.fullmatch(cell) and (total := find_total(table, column)):
            raise table.error(
                f"the row {shown(total.label)} adds up the others. Delete it.", total.row
            )
