"""The times of observations, which are taken as written and need not fall on the model's steps."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pyomo_epi.base.calendar import DAYS_IN, Calendar, date_text
from pyomo_epi.base.errors import InputError
from pyomo_epi.tables.entry import Axis, Entry, Reading
from pyomo_epi.tables.stamps import Stamps
from pyomo_epi.tables.values import read_values


def read_observations(
    entry: Entry,
    sets: Sequence[Axis] = (),
    calendar: Calendar | None = None,
    unit: str | None = None,
) -> tuple[np.ndarray, Reading]:
    """The time of each value in `entry.column`, as written, and the values with their members.

    Times may be irregular and may repeat. Blanks are left out. Dates count from the calendar's
    start, or else from the first. `unit` is the model's unit of time if it states one: dates, and
    numbers under a heading such as 'week', are turned into it. The positions end with one that is
    not of a set.
    """
    times: list[float] = []
    notes, unit = [], calendar.unit if calendar else unit

    def place(stamps: Stamps) -> np.ndarray:
        if stamps.word == "row" or (stamps.note and not stamps.dates):
            mend = "Head one 'time', or give dates as 2021-01-31."
            raise InputError(f"{entry.file}: no column holds times that can be read. {mend}")
        word = stamps.word
        if stamps.dates:
            if not calendar:
                first = date_text(stamps.dates[0])
                notes.append(f"The model has no 'start': {first} was taken as t = 0.")
            clock = calendar or Calendar(stamps.dates[0], unit or "day")
            times.extend(map(clock.time_of, stamps.dates))
        elif word in DAYS_IN and unit and word != unit:
            notes.append(f"The data's {word}s were turned into {unit}s, the model's unit of time.")
            times.extend(stamps.values * DAYS_IN[word] / DAYS_IN[unit])
        else:
            if word in DAYS_IN and word != (unit or "day"):
                notes.append(
                    f"The data count {word}s, so the model's rates were taken to be per {word}. "
                    f'State its unit, as in time_unit = "{word}" or time_unit = "day".'
                )
            times.extend(stamps.values)
        return np.arange(len(times))

    prefers, days = (["date"], DAYS_IN[calendar.unit]) if calendar else ([], 1)
    entry = replace(entry, combine=entry.combine or "keep", missing=math.nan)
    reading = read_values(entry, [*sets, Axis("t", place=place, prefers=prefers, days=days)])
    return np.array(times)[reading.positions[:, -1]], reading._replace(notes=reading.notes + notes)
