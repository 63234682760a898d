"""What was read for each entry that is data: where it came from, and enough to recognise it."""

from __future__ import annotations

from typing import Any

import numpy as np

from pyomo_epi.base.calendar import date_text
from pyomo_epi.base.numbers import format_number
from pyomo_epi.language.files import Origin
from pyomo_epi.model.declarations import Declaration
from pyomo_epi.output.sheets import Sheet
from pyomo_epi.problem import Problem, files_of, model_of, system_of

FIRST = 5
"""Enough values to recognise a table by, and few enough for one line."""


def entries_of(problem: Problem) -> list[dict[str, Any]]:
    model, found = model_of(problem), []
    order = {name: number for number, name in enumerate(model.names)}
    for name, field in sorted(files_of(problem).loaded, key=lambda key: order[key[0]]):
        loaded = files_of(problem).loaded[name, field]
        entry = model.names[name]
        facts: dict[str, Any] = {
            "name": name if field in ("value", "members") else f"{name}.{field}"
        }
        facts |= _source(loaded.origin) if loaded.origin else {"file": None}
        if loaded.entries:
            found.append(facts | _numbers(problem, entry, *loaded.entries))
        elif loaded.origin:
            labels = problem.sets[name]
            found.append(facts | {"size": len(labels), "first_values": labels[:FIRST], "sum": None})
    return found


def _source(origin: Origin) -> dict[str, Any]:
    reading, dates = origin.reading, [date_text(date) for date in origin.dates]
    return {
        "file": str(origin.file),
        "sheet": reading.sheet or None,
        "columns": {"labels": [], "values": [], **reading.columns},
        "rows_used": reading.rows_used,
        "rows_skipped": reading.rows_skipped,
        "dates": [dates[0], dates[-1]] if dates else None,
    }


def _numbers(
    problem: Problem, entry: Declaration, positions: np.ndarray, table: np.ndarray
) -> dict[str, Any]:
    """A series is summed over the steps 0..N-1, which are those that drive the model."""
    model = model_of(problem)
    sets = [model.sets[index.over] for index in entry.indices]
    values = table[:-1] if entry.is_series else table
    first = np.lexsort(positions.T[::-1]) if sets else np.arange(1)
    first = first[: 1 if entry.is_series else FIRST]
    labels = [
        ",".join(over.labels[at] for over, at in zip(sets, positions[one], strict=True))
        for one in first
    ]
    grid = system_of(problem).grid
    dt = grid.end / len(values) if entry.is_series and grid.dt else None
    return {
        "size": values.size,
        "first_labels": list(filter(None, labels)),
        "first_values": values[:FIRST, first].ravel().tolist(),
        "sum": values.sum(),
        "integral": dt and dt * values.sum(),
        "is_series": entry.is_series,
    }


def entry_sheet(facts: dict[str, Any]) -> Sheet:
    rows = {"from": facts["file"] or "the model file"}
    if facts["file"]:
        rows["sheet or variable"] = facts["sheet"]
        rows |= {f"{role} in": _span(names) for role, names in facts["columns"].items()}
        rows["rows"] = f"{facts['rows_used']:,} used, {facts['rows_skipped']:,} skipped"
        rows["dates"] = " to ".join(facts["dates"] or ())
    values = [v if isinstance(v, str) else format_number(v) for v in facts["first_values"]]
    labels = facts.get("first_labels", [])
    if facts.get("is_series"):
        rows[" of ".join(["first steps", *labels])] = "; ".join(values)
    else:
        named = (f"{label}: {value}" for label, value in zip(labels, values, strict=False))
        rows["first values"] = "; ".join(named if labels else values)
    for key in ("sum", "integral"):
        rows[key] = facts.get(key) is not None and format_number(facts[key], 10)
    (first, *others) = [[key, text] for key, text in rows.items() if text]
    return Sheet(facts["name"], first, others)


def _span(names: list[str]) -> str:
    if len(names) > FIRST:
        return f"{names[0]} to {names[-1]} ({len(names):,} columns)"
    return ", ".join(name or "a column with no heading" for name in names)
