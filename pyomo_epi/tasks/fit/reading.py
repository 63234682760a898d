"""The observed columns of a file or a table, through the readers of model data."""

from __future__ import annotations

import contextlib
import os
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pyomo_epi.base.errors import InputError
from pyomo_epi.language import data_entries
from pyomo_epi.language.file_values import axis_of
from pyomo_epi.language.files import Files
from pyomo_epi.model.declarations import Data
from pyomo_epi.problem import Problem, files_of, model_of, system_of
from pyomo_epi.tables.entry import Axis, Entry, Reading
from pyomo_epi.tables.source import load_grid
from pyomo_epi.tasks.fit.observations import Series
from pyomo_epi.tasks.fit.times import read_observations

_KEYS = ("file", "sheet", "by", "where", "combine", "dates")


class Reports(NamedTuple):
    """The values of one member of one series, in order of time."""

    times: np.ndarray
    values: np.ndarray


Found = tuple[dict[str, Reports], list[str]]
"""By the name of each member, such as `cases[north]`; and what was assumed in reading them."""


def reports_in(data: Any, problem: Problem, series: Sequence[Series]) -> Found:
    """`data` is a path, an entry such as {"file": ..., "where": ...}, or columns in memory."""
    data = data_entries.typed(data, "data")
    if isinstance(data, str | os.PathLike):
        data = {"file": data}
    if not (isinstance(data, Mapping) and isinstance(data.get("file"), str | os.PathLike)):
        return _in_memory(data, problem, series)
    stated = Data({**data, "file": os.fspath(data["file"])}, "data")
    data_entries.refuse_unknown(stated, _KEYS)
    return Files().read(stated, "", partial(_in_file, problem, series))


def _in_memory(data: Any, problem: Problem, series: Sequence[Series]) -> Found:
    if not isinstance(data, pd.DataFrame | Mapping):
        raise InputError("data: Give a file, a DataFrame, or a dict of columns.")
    try:
        frame = pd.DataFrame(data)
    except ValueError as error:
        raise InputError(f"data: These columns make no table: {error}.") from None
    if isinstance(frame.index, pd.DatetimeIndex):
        frame = frame.rename_axis(frame.index.name or "date")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table.csv"
        frame.to_csv(path, index=any(frame.index.names))
        try:
            return _in_file(problem, series, Entry(path))
        except InputError as error:
            raise InputError(str(error).replace(str(path), "data")) from None


def _in_file(problem: Problem, series: Sequence[Series], entry: Entry) -> Found:
    reports: dict[str, Reports] = {}
    notes = []
    for one in series:
        for found, assumed in _layouts(problem, one, entry, is_alone=len(series) == 1):
            reports |= found
            notes += assumed
    return reports, list(dict.fromkeys(notes))


def _layouts(problem: Problem, series: Series, entry: Entry, is_alone: bool) -> list[Found]:
    """A column with labels beside it; else one for each member; else a table of nothing else."""
    axes = [axis_of(over, files_of(problem)) for over in series.block.sets]
    unit = model_of(problem).dating.unit
    read = partial(read_observations, calendar=system_of(problem).calendar, unit=unit)
    # `by` is for the labels of the series that have an index.
    entry, names = entry if axes or is_alone else replace(entry, by=()), series.names
    try:
        return [_by_member(names, axes, *read(replace(entry, column=series.column), axes))]
    except InputError:
        grid = load_grid(entry, {series.column, *names}.__contains__, axes)
        cells = {cell.strip() for row in grid.top_rows for cell in row}
        if axes and (headed := [name for name in names if name in cells]):
            return [_by_member([name], [], *read(replace(entry, column=name))) for name in headed]
        if is_alone and series.column not in cells:
            with contextlib.suppress(InputError):
                times, reading = read(entry, axes)
                # One column under another name is more likely a slip than the series meant.
                if len(reading.columns["values"]) > 1:
                    return [_by_member(names, axes, times, reading)]
        raise


def _by_member(
    names: Sequence[str], axes: Sequence[Axis], times: np.ndarray, reading: Reading
) -> Found:
    members = np.zeros(len(times), dtype=int)
    for axis, positions in zip(axes, reading.positions.T, strict=False):
        members = members * len(axis.labels) + positions
    rows = pd.DataFrame({"member": members, "t": times, "value": reading.values})
    groups = rows.sort_values("t", kind="stable").groupby("member")
    found = {names[at]: Reports(own.t.to_numpy(), own.value.to_numpy()) for at, own in groups}
    return found, reading.notes
