"""The time that a result covers, as facts for its summary and as a sentence."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from pyomo_epi.base.calendar import date_text
from pyomo_epi.base.names import in_words
from pyomo_epi.base.numbers import counted
from pyomo_epi.ir.system import System

_MOST_PERIODS = 3
"""More than this are hard to take in from a sentence. The JSON has them all."""


def span_facts(system: System) -> dict[str, Any]:
    """A model with [next] has no `dt`, and its `duration` is its number of steps.

    `initial` holds the initial values that were free.
    """
    initial = {
        name: value
        for state, _ in system.free_initial
        for name, value in zip(state.names, system.initial[state.span].tolist(), strict=True)
    }
    span = {"horizon": system.horizon, "dt": system.dt, "duration": system.grid.end}
    return {**span, **date_facts(system), "initial": initial}


def date_facts(system: System) -> dict[str, str]:
    """The first and the last date of a model that has a `start`."""
    if not system.calendar:
        return {}
    start, end = (date_of(system, step) for step in (0, system.horizon))
    return {"start": start, "end": end, "time_unit": system.calendar.unit}


def date_of(system: System, step: float) -> str:
    assert system.calendar is not None
    return date_text(system.calendar.moment_at(float(system.grid.time_at(step))))


def periods_facts(
    system: System, steps: np.ndarray, among: np.ndarray | None = None
) -> dict[str, list[list[Any]]]:
    """The first and last of each unbroken run of these steps, and their times and dates if any.

    `among` are the steps that could have been chosen, if not all could. A place inside a
    step has a fraction.
    """
    places = steps if among is None else np.searchsorted(among, steps)
    runs = np.split(steps, np.flatnonzero(np.diff(places) > 1) + 1)
    periods = [
        [end if end % 1 else int(end) for end in run[[0, -1]].tolist()] for run in runs if len(run)
    ]
    facts: dict[str, list[list[Any]]] = {"steps": periods}
    if system.dt:
        facts["times"] = [
            [float(f"{system.grid.time_at(step):.12g}") for step in ends] for ends in periods
        ]
    if system.calendar:
        facts["dates"] = [[date_of(system, step) for step in ends] for ends in periods]
    return facts


def periods_text(system: System, periods: Sequence[Sequence[float]], is_brief: bool = False) -> str:
    """As in `from t = 12 to 40 and at t = 55`. A table's cell is brief: `t = 12 to 40, t = 55`."""
    if len(periods) > _MOST_PERIODS:
        whole = periods_text(system, [(periods[0][0], periods[-1][1])], is_brief)
        return f"{whole}, with gaps" if is_brief else f"in {len(periods)} separate periods {whole}"
    texts = []
    for first, last in periods:
        ends = dict.fromkeys((first, last))
        unit = "t = " if system.dt else "steps " if is_brief and first < last else "step "
        text = unit + " to ".join(f"{system.grid.time_at(step):.6g}" for step in ends)
        if calendar := system.calendar:
            length = None if calendar.unit == "hour" else len("2021-01-04")
            dates = " to ".join(dict.fromkeys(date_of(system, step)[:length] for step in ends))
            text = dates if is_brief else f"{text} ({dates})"
        texts.append(text if is_brief else f"{'from' if first < last else 'at'} {text}")
    return ", ".join(texts) if is_brief else in_words(texts)


def span_sentence(system: System) -> str:
    steps = counted(system.horizon, "step")
    dates = date_facts(system)
    dated = (
        " That is from {start} to {end}, with t in {time_unit}s.".format(**dates) if dates else ""
    )
    if system.dt is None:
        return f"The model runs for {steps}.{dated}"
    end = f"{'the free final time ' if system.free_duration else ''}{system.grid.end:.10g}"
    length = f"{'' if system.grid.is_even else 'up to '}{system.dt:.6g}"
    return f"Time runs from 0 to {end}, in {steps} of {length}.{dated}"
