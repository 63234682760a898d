"""Put the times of a file's rows on a model's own time, and its values on the model's steps.

Each row holds for a period, so a series is a step function of time. Times are counted here in the
model's steps, so that those on its grid are whole numbers.
"""

from __future__ import annotations

from collections.abc import Callable
from datetime import datetime
from typing import NamedTuple

import numpy as np
import pandas as pd

from pyomo_epi.base.calendar import DAYS_IN, Calendar, date_text
from pyomo_epi.base.errors import InputError
from pyomo_epi.language.timeline import Timeline
from pyomo_epi.tables.grid import Offers, Unclear
from pyomo_epi.tables.stamps import COUNTERS, EVEN, TIME_TOLERANCE, Stamps, is_date

Missing = float | str | None
_LARGEST_TIME = 2.0**53
"""Past this, floats no longer hold every whole number."""
_ZERO: Offers = {"If a step with no row counts as 0": {"missing": 0}}
_FILLS = _ZERO | {"If it keeps the value before it": {"missing": "previous"}}


class Placement:
    """Called with a file's times, it gives the period that each belongs to, or -1 for none."""

    def __init__(self, timeline: Timeline, missing: Missing) -> None:
        self.timeline, self.missing = timeline, missing
        self.notes: list[str] = []
        self.is_time = False
        """Whether the rows keep their times under another dt, and are not one for each step."""
        self.dates: list[datetime] = []
        """Those of the rows that are used."""
        self.own_calendar: tuple[datetime, float] | None = None
        """In a model with no `start`: the date taken for t = 0, and the days in a step."""
        self.starts = self.ends = np.zeros(0)

    def __call__(self, stamps: Stamps) -> np.ndarray:
        starts, ends, spacing = self._periods(self._times(stamps))
        # With [next] a step has no inside: a row belongs to the step in which it falls.
        is_within = spacing <= EVEN or isinstance(self.missing, float)
        if self.timeline.dt is None and is_within:
            if spacing < 1 / EVEN:
                self._require_cover(starts, ends, stamps)
            starts = np.floor(starts)
            ends = starts + 1
        self._require_cover(starts, ends, stamps)
        is_used = (starts <= self.timeline.horizon) & ((ends > 0) | (self.missing == "previous"))
        if not is_used.any():
            raise InputError(f"{stamps.place(0)}: {self._outside(stamps)}")
        self.dates = [date for date, used in zip(stamps.dates or (), is_used, strict=False) if used]
        self.starts, first, period = np.unique(starts[is_used], True, True)
        self.ends = ends[is_used][first]
        periods = np.full(len(starts), -1)
        periods[is_used] = period
        return periods

    def _times(self, stamps: Stamps) -> np.ndarray:
        dating, word = self.timeline.dating, stamps.word
        if word == "year" and dating.start and (abs(stamps.values - 2000) < 1000).all():
            stamps = stamps._replace(dates=[datetime(int(year), 1, 1) for year in stamps.values])
        if dating.start and not stamps.dates and any(map(is_date, stamps.cells)):
            raise InputError(
                f"{stamps.place(0)}: the dates cannot be read. Write them as 2021-01-31."
            )
        times = self._of_dates(stamps, stamps.dates) if stamps.dates else self._of_numbers(stamps)
        # Times that were rounded in print go back on the grid, but only if all of them lie near it.
        is_near = abs(times - times.round()) <= TIME_TOLERANCE * np.diff(times).min(initial=1)
        return times.round() if is_near.all() else on_grid(times)

    def _of_dates(self, stamps: Stamps, dates: list[datetime]) -> np.ndarray:
        timeline, calendar = self.timeline, self.timeline.dating.calendar
        if not calendar:
            opening = f"The model has no 'start', so {date_text(dates[0])} was taken as t = 0"
            # A date for each step of length 1 shows the unit of time, as it does with [next].
            is_fit = (
                timeline.dt == 1
                and len(dates) - timeline.horizon in (0, 1)
                and not timeline.is_open
            )
            is_by_step = not timeline.dt or (
                is_fit and np.diff(stamps.values).min(initial=np.inf) > EVEN
            )
            if is_by_step and not timeline.dating.unit and self.missing is None:
                gaps = np.diff(stamps.values)
                days = float(np.quantile(gaps, 0.5, method="lower")) if gaps.size else 1
                self.own_calendar = dates[0], days
                self.notes.append(f"{opening}, and {_lasting(days, 'day')} as one step.")
                return np.cumsum([0, *np.where(abs(np.log(gaps / days)) < np.log(EVEN), 1, 2)])
            calendar = Calendar(dates[0], timeline.dating.unit or "day")
            self.own_calendar = dates[0], DAYS_IN[calendar.unit] * timeline.step
            self.notes.append(f'{opening}, with time_unit = "{calendar.unit}".')
        self.is_time = True
        return np.array([calendar.time_of(date) for date in dates]) / timeline.step

    def _of_numbers(self, stamps: Stamps) -> np.ndarray:
        timeline, values, word = self.timeline, stamps.values, stamps.word
        for at in np.flatnonzero(abs(values) > _LARGEST_TIME).tolist():
            raise InputError(f"{stamps.place(at)}: '{stamps.cells[at]}' is too large for a time.")
        is_dated = bool(timeline.dating.start or timeline.dating.unit)
        is_a_count = len(values) >= timeline.horizon and (values % 1 == 0).all()
        is_by_step = word in (*COUNTERS, "row") or (word is None and is_a_count)
        self.is_time = not is_by_step and (is_dated or timeline.dt is not None)
        if is_by_step and word not in COUNTERS and timeline.step != 1:
            self.notes.append(
                f"Each row was taken as one step of {timeline.step:g}. "
                "To give times, add a column headed 'time'."
            )
        values = values - self._origin(stamps)
        if word in DAYS_IN and is_dated:
            values = values * DAYS_IN[word] / DAYS_IN[timeline.dating.unit or "day"]
        elif word in DAYS_IN and word != "day" and self.is_time:
            self.notes.append(
                f"A {word} was taken as the unit of time. 'time_unit' states another."
            )
        return values / timeline.step if self.is_time else values

    def _origin(self, stamps: Stamps) -> float:
        first = float(stamps.values[0])
        is_from_one = first == 1 or (self.is_time and first == self.timeline.step)
        is_a_date = stamps.is_a_year
        if first <= 0 or not (is_a_date or is_from_one):
            return 0
        if is_a_date or self.missing is None:
            self.notes.append(f"The times begin at {first:g}, which was taken as t = 0.")
            return first
        self.notes.append(
            f"The times begin at {first:g}, and were taken as written: t = 0 has no row."
        )
        return 0

    def _periods(self, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """Where each row begins and ends, and the least distance between two rows."""
        unit = 1 / self.timeline.step if self.is_time else 1
        gaps = np.diff(starts)
        spacing = float(gaps.min()) if gaps.size else unit
        if not self.is_time or isinstance(self.missing, float):
            spacing = min(spacing, unit)
        length = gaps[gaps <= EVEN * spacing].max(initial=spacing)
        ends = np.where(
            np.append(gaps, np.inf) <= length, np.append(starts[1:], 0), starts + length
        )
        if spacing > EVEN * max(unit, 1) and self.missing is None:
            dating = self.timeline.dating
            units = dating.unit or ("day" if dating.start or self.own_calendar else "time unit")
            least = "" if np.isclose(spacing, length) else f"{spacing / unit:g} to "
            self.notes.append(
                f"Each value was held for {least}{_lasting(length / unit, units)}, until the next "
                "row. If it is a total for that period, divide it in the model."
            )
        return starts, on_grid(ends), spacing

    def _require_cover(self, starts: np.ndarray, ends: np.ndarray, stamps: Stamps) -> None:
        horizon, cells = self.timeline.horizon, stamps.cells
        if self.missing is not None:
            return
        if starts[0] > 0:
            cause = f"the series begins at '{cells[0]}', after {self.timeline.name_of(0)}."
            is_coarse = stamps.dates and np.diff(stamps.values).min(initial=np.inf) > 1
            if is_coarse and starts[0] <= ends[0] - starts[0]:
                cause += " If each date ends its row's period, write the date that begins it."
            raise Unclear(f"{stamps.place(0)}: {cause}", _ZERO)
        for at in np.flatnonzero(
            (ends[:-1] < starts[1:]) & (ends[:-1] < horizon) & (starts[1:] > 0)
        ):
            cause = f"the series goes from '{cells[at]}' to '{cells[at + 1]}', and leaves a gap."
            raise Unclear(f"{stamps.place(int(at) + 1)}: {cause}", _FILLS)
        if ends[-1] < horizon:
            last = f" It ends at '{cells[-1]}'." if cells else ""
            raise Unclear(
                f"{stamps.place(len(starts) - 1)}: the table gives {max(ends[-1], 0):g} steps, but "
                f"the model needs {horizon}.{last} Add rows, or shorten the horizon.",
                _FILLS,
            )

    def _outside(self, stamps: Stamps) -> str:
        first, last = stamps.cells[0], stamps.cells[-1]
        span = " to ".join(self.timeline.name_of(step) for step in (0, self.timeline.horizon))
        return f"the series runs from '{first}' to '{last}', and the model from {span}."

    def filled(self, table: np.ndarray, name_of: Callable[[int], str]) -> StepFunction:
        """From the values of each period [periods, series], which are NaN where there is no row."""
        horizon = self.timeline.horizon
        times = np.unique(np.clip([0, horizon, *self.starts, *self.ends], 0, horizon))
        period = np.searchsorted(self.starts, times, "right") - 1
        is_covered = (period >= 0) & ((times < self.ends[period]) | (self.missing == "previous"))
        table = _carried_forward(table) if self.missing == "previous" else table
        values = np.where(is_covered[:, None], table[period], np.nan)
        if isinstance(self.missing, float):
            return StepFunction(times, np.nan_to_num(values, nan=self.missing))
        values[-2:] = _carried_forward(values[-2:])  # Step N may be left out.
        for at, series in np.argwhere(np.isnan(values))[:1]:
            cause = f"{name_of(int(series))} has no value at {self.timeline.name_of(times[at])}."
            raise Unclear(cause, _FILLS if at else _ZERO)
        return StepFunction(times, values)


class StepFunction(NamedTuple):
    """Values [times, series] that each hold from their time to the next. The last is at step N."""

    times: np.ndarray
    values: np.ndarray

    def on_steps(self, horizon: int) -> tuple[np.ndarray, bool]:
        """The mean over each step, which keeps the integral; and whether any step mixes values."""
        times, values, steps = self.times, self.values, np.arange(horizon + 1)
        at = np.searchsorted(times, steps, "right") - 1
        table = values[at]
        changes = times[1:][np.diff(values, axis=0).any(axis=1)]
        mixed = np.unique(changes[(changes % 1 != 0) & (changes < horizon)].astype(int))
        if mixed.size:
            areas = np.cumsum(np.diff(times)[:, None] * values[:-1], axis=0)
            integral = np.vstack([0 * values[:1], areas])[at] + (steps - times[at])[:, None] * table
            table[mixed] = np.diff(integral, axis=0)[mixed]
        return table, bool(mixed.size)


def on_grid(steps: np.ndarray) -> np.ndarray:
    """Without the rounding error that would make 0.3/0.1 fall just short of step 3."""
    return np.where(np.isclose(steps, steps.round(), rtol=1e-10, atol=1e-9), steps.round(), steps)


def _carried_forward(table: np.ndarray) -> np.ndarray:
    return pd.DataFrame(table).ffill().to_numpy(copy=True)


def _lasting(count: float, unit: str) -> str:
    return f"{count:g} {unit}" + ("" if count == 1 else "s")
