"""Put the times of a table of controls on the model's steps, or on the file's own."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_epi.base.errors import InputError
from pyomo_epi.base.names import shown
from pyomo_epi.tables.grid import Grid
from pyomo_epi.tables.layout import Layout
from pyomo_epi.tables.stamps import COUNTERS, EVEN, TIME_TOLERANCE, Stamps, is_date


def is_step_like(table: Grid, column: int, dt: float | None = None) -> bool:
    """Whether a column is evidently no quantity: dates, a count, or multiples of dt.

    Gaps and one repeat are let through, to be reported.
    """
    with np.errstate(all="ignore"):
        for steps in (table.series(column) / spacing for spacing in (1, dt or 1)):
            whole = steps.round()
            is_a_count = len(set(whole)) >= max(3, len(whole) - 1) and whole.max() <= 2 * len(whole)
            if is_a_count and whole.min() in (0, 1) and np.allclose(whole, steps):
                return True
    return is_date(table.cells[0, column])


def read_steps(layout: Layout, notes: list[str], stamps: Stamps) -> np.ndarray:
    """The step of each time, if none is missing.

    Times go up by 1 or by dt; by any even amount if there is no dt and the heading allows it.
    """
    times, dt, calendar = stamps.values, layout.dt, stamps.dates and layout.calendar
    if layout.nodes is not None:
        in_time = np.array([calendar.time_of(d) for d in stamps.dates or ()]) if calendar else times
        if layout.find_nodes(in_time) is not None:
            return np.arange(len(times))
    with np.errstate(all="ignore"):
        gaps = np.diff(times) if len(times) > 1 else np.ones(1)
        spacing = usual = float(np.quantile(gaps, 0.5, method="lower"))
        if calendar:
            times, spacing = np.array([calendar.time_of(d) for d in stamps.dates or ()]), dt or 1
        elif stamps.dates:
            is_usual = abs(np.log(gaps / usual)) < np.log(EVEN)
            times = usual * np.cumsum([0, *np.where(is_usual, 1, 2)])
        elif dt or stamps.word in COUNTERS:
            spacing = dt if dt and abs(usual - dt) < abs(usual - 1) else 1
        elif np.ptp(gaps) <= 2 * TIME_TOLERANCE * usual:
            spacing = float(gaps.mean())
        start, offsets = times[0] / spacing, (times - times[0]) / spacing - np.arange(len(times))
    for at in np.flatnonzero(~(abs(offsets[1 : len(stamps.cells)]) <= TIME_TOLERANCE))[:1].tolist():
        raise InputError(
            f"{stamps.place(at + 1)}: the steps go from {shown(stamps.cells[at])} to "
            f"{shown(stamps.cells[at + 1])}, but should go up by {spacing:g}. Give one row for "
            "every step."
        )
    is_shifted = not abs(start) <= TIME_TOLERANCE
    if is_shifted and (calendar or not (abs(start - 1) <= TIME_TOLERANCE or stamps.is_a_year)):
        mend = "Begin at the model's 'start'." if calendar else "Number them from 0 or from 1."
        raise InputError(f"{stamps.place(0)}: the steps begin at {shown(stamps.cells[0])}. {mend}")
    if calendar and stamps.note:
        notes.append(stamps.note)
    elif stamps.note or (stamps.dates and not calendar):
        notes.append("The dates were taken as steps 0, 1, 2, ...")
    elif is_shifted:
        notes.append(f"The steps begin at {times[0]:g}, which was taken as the model's step 0.")
    elif not np.isclose(spacing, [1, dt or 1]).any():
        notes.append(f"One step was taken to last {spacing:g}.")
    return np.arange(len(times))


def on_grid_of(times: np.ndarray, layout: Layout) -> Layout:
    """The layout with these times as its steps, if they divide its final time evenly.

    They may end at the final time or one step before it, and they give that time if it is free.
    A mere count of the steps is no time.
    """
    times = np.unique(times[np.isfinite(times)])
    counts = np.arange(len(times))
    if layout.is_end_free and len(times) > 1 and times[0] == 0:
        step = times[-1] / counts[-1]
        is_even = (np.abs(np.diff(times) - step) <= 2 * TIME_TOLERANCE * step).all()
        end = float(times[-1] + step if is_even and len(times) == layout.horizon else times[-1])
        layout = replace(layout, dt=end / layout.horizon, duration=end)
    is_a_count = len(times) - layout.horizon in (0, 1) and np.array_equal(times, counts)
    if not layout.dt or len(times) < 3 or is_a_count:
        return layout
    if (nodes := layout.find_nodes(times)) is not None:
        return replace(layout, horizon=len(nodes) - 1, dt=nodes[-1] / (len(nodes) - 1), nodes=nodes)
    for horizon in (len(times) - 1, len(times)):
        dt = layout.horizon * layout.dt / horizon
        is_other = horizon != layout.horizon or layout.nodes is not None
        if is_other and (np.abs(times - counts * dt) <= TIME_TOLERANCE * dt).all():
            return replace(layout, horizon=horizon, dt=dt, nodes=None)
    return layout


def is_uneven_grid(times: np.ndarray, layout: Layout) -> bool:
    """Whether these rise from 0 to the final time in uneven steps, as an adaptive solver's do.

    An even grid with rows missing, or with a few times mistyped, is a fault and no such grid.
    """
    gaps = np.diff(times)
    if not layout.dt or len(times) < 3 or not (gaps > 0).all():
        return False
    if layout.nodes is not None and layout.find_nodes(times) is not None:
        return False
    end, usual = layout.horizon * layout.dt, np.quantile(gaps, 0.5, method="lower")
    if times[0] != 0 or abs(times[-1] - end) > TIME_TOLERANCE * gaps[-1]:
        return False
    if np.allclose(times, np.linspace(0, end, len(times)), rtol=0, atol=TIME_TOLERANCE * usual):
        return False  # Rounded in print, as thirds are.
    is_on_even_grid = np.abs(times / usual - np.round(times / usual)) <= TIME_TOLERANCE
    return bool(is_on_even_grid.mean() < 0.9 and (~is_on_even_grid).sum() > 2)
