"""One way to read a table: which columns hold the values, and which the labels of each index."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import product

from pyomo_epi.tables.entry import Axis, Entry
from pyomo_epi.tables.grid import Grid
from pyomo_epi.tables.header import column_named, columns_named
from pyomo_epi.tables.names import given_twice
from pyomo_epi.tables.numerals import counts_rows
from pyomo_epi.tables.stamps import clock_columns


@dataclass(eq=False)
class Plan:
    """Every layout is this: labels down some columns, and at most one axis across the values."""

    table: Grid
    axes: Sequence[Axis]  # Time, if there is any, comes last.
    entry: Entry
    values: list[int]
    across: int | None = None
    is_labelled: bool = False  # The headings of the values are the labels of that axis.
    notes: list[str] = field(default_factory=list)  # What was assumed.
    keys: dict[int, int] = field(init=False)  # By axis. Those with none go by order.
    named: set[int] = field(init=False)  # The axes whose column was stated, or told by its heading.

    def __post_init__(self) -> None:
        """Find each axis's column: as stated, else by heading, else by content from the left."""
        down = [number for number in range(len(self.axes)) if number != self.across]
        self.keys = self._stated_keys(down)
        self.notes += self.table.notes
        self.named = set(self.keys)
        for is_by_heading, number in product((True, False), down):
            if number not in self.keys and len(self.spare) > (0 if self.values else 1):
                for column in (self._by_heading if is_by_heading else self._by_content)(number)[:1]:
                    self.keys[number] = column
                    self.named |= {number} if is_by_heading else set()
        self.keys = dict(sorted(self.keys.items()))

    @property
    def by(self) -> list[str]:
        return self.table.headings(self.keys.values())

    @property
    def spare(self) -> list[int]:
        return sorted(set(self.table.columns) - {*self.keys.values(), *self.values})

    def labels(self, number: int) -> tuple[Grid, int] | None:
        """A table, and its column that has the axis's label for each row or column of values."""
        table = self.table
        if number != self.across or not self.is_labelled:
            return (table, self.keys[number]) if number in self.keys else None
        top = {column + 1: [table.header[column]] for column in self.values}
        corner = table.header[:1] if self.axes[number].is_time and self.values[0] else ()
        details = {"separator": table.separator, "line_unit": "column", "header": corner}
        return Grid.of(f"{table.source}, header", top, **details), 0

    def members_in(self, column: int, axis: Axis) -> int:
        return sum(map(axis.accepts, self.table.distinct(column)[0]))

    def count_along(self, number: int) -> int:
        """How many values an axis with no labels gets, or 0 if the order does not tell them."""
        if number == self.across:
            return len(self.values)
        is_shaped = len(self.axes) == len(self.values) == 1
        is_shaped |= self.across is not None and len(self.axes) - len(self.keys) <= 2
        return len(self.table) if is_shaped else 0

    def _stated_keys(self, down: list[int]) -> dict[int, int]:
        """`by` follows the order of the sets. Time may stand anywhere in it, or be left out."""
        table, axes = self.table, self.axes
        columns = [column_named(table, heading) for heading in self.entry.by]
        if len(set(columns)) < len(columns) or len(columns) > len(down):
            names = ", ".join(axes[number].name for number in down) or "none"
            raise table.error(f"'by' takes one column for each index down the rows: {names}.")
        if down and axes[down[-1]].is_time:
            of_sets = [j for number in down[:-1] for j in columns_named(table, axes[number].name)]
            for clock in clock_columns(table, (j for j in columns if j not in of_sets), ["date"]):
                sets = (column for column in columns if column != clock)
                return dict(zip(down, sets, strict=False)) | {down[-1]: clock}
        return dict(zip(down, columns, strict=False))

    def _by_heading(self, number: int) -> list[int]:
        table, axis, free = self.table, self.axes[number], self.spare
        if axis.is_time:
            return clock_columns(table, free, axis.prefers)
        own = [j for j in columns_named(table, axis.column) if self.members_in(j, axis)]
        named = [j for j in (axis.column and own) or columns_named(table, axis.name) if j in free]
        unplaced = (one for n, one in enumerate(self.axes) if n not in (*self.keys, self.across))
        sharing = sum(one.name == axis.name for one in unplaced)
        if len(named) > sharing:
            raise given_twice(table.source, axis.name, table.headings(named))
        return named if len(named) == sharing else []

    def _by_content(self, number: int) -> list[int]:
        table, axis, free, is_alone = self.table, self.axes[number], self.spare, len(self.axes) == 1

        def is_fit(column: int) -> bool:
            cells = table.top_cells(column)
            if axis.is_time and is_alone and (table.header or len(free) > 2):
                return counts_rows(cells) and not table.is_workspace
            found = sum(map(axis.accepts, cells))
            is_index = table.is_row_index(column) and counts_rows(cells)
            return found == len(cells) if is_index else 2 * found > len(cells)

        indexes, numeric = list(filter(table.is_row_index, free)), table.numeric(free)
        texts = sorted(set(free) - {*indexes, *numeric})
        # Labels stand left of values: small counts further right may fit by chance.
        plausible = sorted(texts + numeric[:1])
        # Row numbers are labels only if no other column is: they would fit a set numbered from 0.
        is_index_needed = is_alone and len(numeric) == 1 and not texts and not self.values
        fitting = [*filter(is_fit, indexes + plausible if is_index_needed else plausible + indexes)]
        if fitting or axis.is_time:
            return fitting
        # The likeliest column is taken even so, for a message about the first label that is wrong.
        members = {column: self.members_in(column, axis) for column in plausible}
        likely = [j for j in plausible if members[j] >= (1 if j in texts else len(axis.labels))]
        if not table.is_workspace:
            likely += plausible if len(numeric) == len(table.columns) == 2 else texts
        return sorted(likely, key=lambda column: -members[column])
