"""Controls that are given in Python: a Solution, a DataFrame, an array or a dict."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from pyomo_epi.base.errors import InputError, did_you_mean
from pyomo_epi.base.numbers import counted
from pyomo_epi.problem import system_of
from pyomo_epi.tables.layout import Layout, Role
from pyomo_epi.tables.schedule import Schedule
from pyomo_epi.tables.steps import on_grid_of
from pyomo_epi.tasks.solve.solution import Solution, arrays_of

_CLOCKS = ("t", "time")


def schedule_of(source: Any, layout: Layout) -> Schedule:
    columns = {str(name): values for name, values in _columns(source, layout).items()}
    own = {*layout.controls, *layout.states}
    for clock in _CLOCKS:
        if clock in columns and clock not in own:
            times = _numbers(clock, columns.pop(clock)).ravel()
            layout = on_grid_of(times, layout)
    schedule = Schedule(layout.horizon, duration=layout.duration, nodes=layout.nodes)
    for heading, column in columns.items():
        role = _role(heading, columns, layout, schedule.notes)
        if role is None:
            continue
        values = _by_step(heading, _numbers(heading, column), layout)
        if role.kind == "control":
            schedule.controls[role.name] = values[: layout.horizon]
            if len(values) > layout.horizon and np.isfinite(values[-1]):
                schedule.last_controls[role.name] = values[-1]
        else:
            (schedule.states if role.kind == "state" else schedule.costates)[role.name] = values
    for name in layout.required:
        if name not in schedule.controls:
            hint = did_you_mean(name, columns.keys() - schedule.controls.keys())
            raise InputError(f"controls: There are no values for the control '{name}'.{hint}")
    return schedule


def _role(
    heading: str, columns: Mapping[str, Any], layout: Layout, notes: list[str]
) -> Role | None:
    """In Python a control or a state is spelled as the model does, or with a look-alike letter."""
    first_costate = 0 if "lambda0" in columns else 1
    for role in layout.roles(heading, first_costate):
        if role.kind == "costate" or role.name == heading:
            return role
    likely = layout.likely_role(heading)
    if likely is None or (likely.kind != "costate" and likely.name in columns):
        return None
    notes.append(likely.read_from(heading))
    return likely


def _columns(source: Any, layout: Layout) -> Mapping[str, Any]:
    if isinstance(source, Solution):
        system, controls = system_of(source.problem), arrays_of(source).trajectory.controls
        times = {"t": system.times[:-1]} if system.dt else {}
        return times | dict(zip(system.control_names, controls.T, strict=False))
    if {"step", "variable", "value"} <= set(getattr(source, "columns", ())):
        return _untidied(source)
    if hasattr(source, "items") and getattr(source, "ndim", 2) != 1:
        return source
    table = np.atleast_1d(_numbers("controls", source))
    table = table.reshape(len(table), -1)
    if table.shape[1] != len(layout.controls):
        raise InputError(f"controls: Give a column for each of {', '.join(layout.controls)}.")
    return dict(zip(layout.controls, table.T, strict=True))


def _by_step(name: str, column: np.ndarray, layout: Layout) -> np.ndarray:
    if column.size == 1:
        return np.full(layout.horizon, column.item())
    if column.shape not in ((layout.horizon,), (layout.horizon + 1,)):
        raise InputError(
            f"controls: '{name}' has {counted(column.size, 'value')}, and the horizon is "
            f"{layout.horizon}. "
            f"{layout.advice}"
        )
    return column


def _numbers(name: str, values: Any) -> np.ndarray:
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"controls: '{name}' holds something that is not a number.") from None


def _untidied(frame: Any) -> Mapping[str, Any]:
    labels = frame.select_dtypes(exclude="datetime").columns
    indices = [c for c in labels if c not in ("step", "time", "variable", "value")]
    groups = frame.sort_values("step").groupby(["variable", *indices], dropna=False, observed=True)
    columns = {}
    for (name, *at), group in groups:
        labels = ",".join(str(label) for label in at if label == label)
        columns[f"{name}[{labels}]" if labels else name] = group["value"]
    return ({"t": frame["time"]} if "time" in frame else {}) | columns
