"""What is asked of a file, along which axes, and what comes back."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pyomo_epi.tables.names import Matcher, label_matcher
from pyomo_epi.tables.numerals import is_number
from pyomo_epi.tables.stamps import Stamps, is_date


@dataclass(frozen=True)
class Entry:
    """The keys of docs/data-files.md, and the `name` that the data have in the model."""

    file: Path
    column: str | None = None
    sheet: str | None = None
    by: tuple[str, ...] = ()
    where: tuple[tuple[str, tuple[str, ...]], ...] = ()
    combine: str | None = None
    missing: float | str | None = None
    dates: str | None = None
    total: bool | None = None
    name: str = ""

    @property
    def headings(self) -> list[str]:
        return [*filter(None, [self.column]), *self.by, *(heading for heading, _ in self.where)]


@dataclass(frozen=True)
class Axis:
    """A set and its members in order; or time, and the steps that a file must give, if any."""

    name: str
    labels: Sequence = ()
    file: Path | None = None
    column: str = ""  # With `file`: where the set's own members were read.
    # For time: gives each of a file's times its position, or -1 if it is not needed.
    place: Callable[[Stamps], np.ndarray] | None = None
    prefers: Sequence[str] = ()  # Of several columns of times, those with these headings.
    days: float = 1  # In one unit of time.

    @property
    def is_time(self) -> bool:
        return self.place is not None

    @property
    def is_by_calendar(self) -> bool:
        """Whether rows go to their own times: in a model with a `start`, and as observations."""
        return "date" in self.prefers or not self.labels

    @cached_property
    def matcher(self) -> Matcher:
        return label_matcher(self.labels)

    def accepts(self, cell: str) -> bool:
        return (is_number(cell) or is_date(cell)) if self.is_time else cell in self.matcher

    def fits(self, count: int) -> bool:
        """Whether so many values without labels can be taken in order."""
        return count >= len(self.labels) if self.is_time else count == len(self.labels)


class Reading(NamedTuple):
    positions: np.ndarray  # [entries, axes]
    values: np.ndarray
    notes: list[str]  # What was assumed.
    sheet: str
    columns: dict[str, list[str]]  # Under "labels" and "values".
    rows_used: int
    rows_skipped: int
