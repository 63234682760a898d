"""Numbers for an indexed name, from a data file."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pyomo_epi.base.calendar import DAYS_IN
from pyomo_epi.base.errors import InputError
from pyomo_epi.base.limits import MAX_VALUES
from pyomo_epi.ir.sets import IndexSet
from pyomo_epi.language import data_entries
from pyomo_epi.language.files import Files, Origin
from pyomo_epi.language.series import Placement, StepFunction
from pyomo_epi.language.timeline import Timeline
from pyomo_epi.model.declarations import Data
from pyomo_epi.tables.entry import Axis, Entry
from pyomo_epi.tables.stamps import COUNTERS
from pyomo_epi.tables.values import read_values


class FileValues(NamedTuple):
    positions: np.ndarray
    """[entries, sets]"""
    values: np.ndarray | StepFunction
    """[1 or steps, entries]; or for a series whose times do not follow the steps, a function."""
    notes: list[str]
    origin: Origin


def from_file(
    data: Data, name: str, sets: Sequence[IndexSet], timeline: Timeline | None, files: Files
) -> FileValues:
    data_entries.refuse_unknown(data, data_entries.VALUE_KEYS)
    axes = tuple(axis_of(over, files) for over in sets)

    def read(entry: Entry) -> FileValues:
        return _series(entry, axes, timeline) if timeline else _constant(entry, axes)

    return files.read(data, name, read, axes, timeline)


def axis_of(over: IndexSet, files: Files) -> Axis:
    """A set, with the column that its members, or else its parent's, were read from."""
    loaded = files.loaded.get((over.name, "members"))
    origin = loaded.origin if loaded else None
    if origin is None and over.parent is not None:
        parent = axis_of(over.parent, files)
        return Axis(over.name, over.labels, parent.file, parent.column)
    if origin is None:
        return Axis(over.name, over.labels)
    return Axis(over.name, over.labels, origin.file, "".join(origin.reading.columns["labels"]))


def _constant(entry: Entry, axes: Sequence[Axis]) -> FileValues:
    if isinstance(entry.missing, str):
        raise InputError(f'missing = "{entry.missing}" is for a time series. Give a number.')
    reading = read_values(entry, axes)
    positions, column = _listed(reading.positions, axes, entry)
    values = np.full((1, len(positions)), entry.missing or 0.0)
    values[0, column] = reading.values
    return FileValues(positions, values, reading.notes, Origin(entry.file, reading))


def _series(entry: Entry, axes: Sequence[Axis], timeline: Timeline) -> FileValues:
    placement, dating = Placement(timeline, entry.missing), timeline.dating
    prefers = ["date"] if dating.start else [] if timeline.dt else ["t", *COUNTERS]
    days = DAYS_IN[dating.unit or "day"]
    time = Axis("t", range(timeline.horizon), place=placement, prefers=prefers, days=days)
    reading = read_values(entry, [*axes, time])
    positions, column = _listed(reading.positions[:, :-1], axes, entry)
    _check_size(max(timeline.horizon + 1, len(placement.starts)) * len(positions))
    table = np.full((len(placement.starts), len(positions)), np.nan)
    table[reading.positions[:, -1], column] = reading.values

    def name_of(series: int) -> str:
        labels = (f"'{axis.labels[at]}'" for axis, at in zip(axes, positions[series], strict=True))
        return f"{entry.file}: {', '.join(labels) or 'the series'}"

    function = placement.filled(table, name_of)
    is_free = placement.is_time or len(function.times) != timeline.horizon + 1
    origin = Origin(entry.file, reading, tuple(placement.dates), placement.own_calendar)
    notes = [*reading.notes, *placement.notes]
    return FileValues(positions, function if is_free else function.values, notes, origin)


def _listed(found: np.ndarray, axes: Sequence[Axis], entry: Entry) -> tuple[np.ndarray, np.ndarray]:
    """The combinations of members that get values, and the place among them of each one found.

    Over several sets those that would be zero are left out.
    """
    shape = [len(axis.labels) for axis in axes]
    size, is_sparse = math.prod(shape), len(axes) > 1 and not entry.missing
    if is_sparse and size > MAX_VALUES:
        positions, column = np.unique(found, axis=0, return_inverse=True)
        return positions, column.ravel()
    _check_size(size)
    # One number for each combination sorts many times faster than a row of them.
    flat = found @ np.array([math.prod(shape[at + 1 :]) for at in range(len(shape))], np.int64)
    if is_sparse:
        _, first, column = np.unique(flat, return_index=True, return_inverse=True)
        return found[first], column
    return np.indices(shape).reshape(len(shape), size).T, flat


def _check_size(count: int) -> None:
    if count > MAX_VALUES:
        raise InputError(f"The data are past the limit of {MAX_VALUES:,} values.")
