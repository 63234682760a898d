"""Joint samples, such as those of a fit: a table whose rows are drawn whole."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pyomo_epi.base.errors import InputError
from pyomo_epi.problem import Problem

SAMPLES_FILE = "samples.csv"


def sample_entries(problem: Problem, given: Any) -> dict[str, Any]:
    """A law or a column of values for each name.

    `given` is that already, or a file, a fit or its folder, a DataFrame, or a list of any of these.
    """
    entries: dict[str, Any] = {}
    for part in given if isinstance(given, list | tuple) else [given]:
        for name, values in _columns(problem, part).items():
            if name in entries:
                raise InputError(f"sample: '{name}' is given its values in two places. Keep one.")
            entries[name] = values.tolist() if hasattr(values, "tolist") else values
    return entries


def _columns(problem: Problem, given: Any) -> Mapping[str, Any]:
    if isinstance(given, str | os.PathLike):
        return _read(problem, Path(given) / SAMPLES_FILE if Path(given).is_dir() else Path(given))
    if hasattr(given, "items"):
        return dict(given.items())
    if hasattr(given, "samples"):
        return dict(given.samples.items())
    raise InputError("sample: Give {name: law}, a fit, or a table with a sample in each row.")


def _read(problem: Problem, path: Path) -> dict[str, list[float]]:
    from pyomo_epi.tables.lists import read_records

    records = read_records(path, list(problem.parameters))
    if not records:
        raise InputError(f"{path}: There are no samples here.")
    names = dict.fromkeys(name for record in records for name in record.cells)
    for record, name in ((record, name) for record in records for name in names):
        if not isinstance(record.cells.get(name), float):
            raise InputError(f"{record.place}: A sample needs a number for '{name}'.")
    return {name: [float(record.cells[name]) for record in records] for name in names}


def check_rows(columns: Mapping[str, Sequence[float]], used: int, spared: int, place: str) -> None:
    """`spared` more rows must be left over, to try a plan on."""
    counts = {len(values) for values in columns.values()}
    if len(counts) > 1:
        raise InputError(f"{place}: Columns of joint samples must be equally long.")
    for count in counts:
        if count < used + spared:
            fresh = f", and {spared} more to try the plans on" if spared else ""
            raise InputError(
                f"{place}: There are {count:,} joint samples, but the study needs {used:,}{fresh}. "
                "Ask the study for fewer, or the fit for more, with --samples."
            )


def rows_of(
    columns: Mapping[str, Sequence[float]], count: int, seed: int, stream: int
) -> dict[str, list[float]]:
    """The two streams take the shuffled rows from opposite ends, and so share none."""
    drawn = {}
    for name, values in columns.items():
        order = np.random.default_rng(seed).permutation(len(values))
        drawn[name] = [values[row] for row in (order[::-1] if stream else order)[:count]]
    return drawn
