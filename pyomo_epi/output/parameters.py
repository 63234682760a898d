"""The table of a model's parameters and initial values, which every result has."""

from __future__ import annotations

from typing import Any

import numpy as np

from pyomo_epi.base.names import in_words
from pyomo_epi.output.labels import given_label
from pyomo_epi.output.sheets import Range, Sheet, named, sheet
from pyomo_epi.problem import Problem, model_of, system_of


def parameter_sheet(problem: Problem) -> Sheet:
    """What differs between members or over time is given by its range."""
    model, system = model_of(problem), system_of(problem)
    found: list[tuple[str, str, np.ndarray, list[str]]] = []
    for entry in model.section("parameters"):
        table = model.tables[entry.name]
        values = np.asarray(table.value, float)
        has_zeros = table.is_sparse and table.size < np.prod([len(over) for over in table.sets])
        if has_zeros or not values.size:
            values = np.append(values, 0)
        over = [index.over for index in entry.indices] + ["time"] * entry.is_series
        found.append((entry.name, "{}", values, over))
    for block in (one for one in system.states if one.size):
        over = [one.name for one in block.sets]
        found.append((block.name, "{}(0)", system.initial[block.span], over))
    rows: list[list[Any]] = []
    for name, pattern, values, over in found:
        low, high = values.min(), values.max()
        label = given_label(problem, name) or ""
        rows.append(
            [
                named(name, pattern=pattern, is_symbol=True),
                label and label + ", at the start" * (pattern != "{}"),
                low if low == high else Range(low, high),
                "" if low == high else in_words(dict.fromkeys(over)),
            ]
        )
    header = ["parameter", "description", "value", "varies with"]
    used = [at for at in range(len(header)) if any(row[at] != "" for row in rows)]
    header, *rows = ([row[at] for at in used] for row in (header, *rows))
    return sheet("Parameters and initial values", header, rows, file="parameters")
