"""The dates of a model's time."""

from __future__ import annotations

import math
from dataclasses import dataclass
from datetime import datetime, timedelta

# Months and years have their mean Gregorian lengths here, which serve only to compare units.
DAYS_IN = {"hour": 1 / 24, "day": 1.0, "week": 7.0, "month": 365.2425 / 12, "year": 365.2425}
_MONTHS_IN = {"month": 1, "year": 12}


@dataclass(frozen=True)
class Calendar:
    """The date of t = 0, and how long one unit of t lasts. Months and years follow the calendar."""

    start: datetime
    unit: str = "day"

    def time_of(self, moment: datetime) -> float:
        if self.unit not in _MONTHS_IN:
            return (moment - self.start) / timedelta(days=DAYS_IN[self.unit])
        months = 12 * (moment.year - self.start.year) + moment.month - self.start.month
        if self._months_on(months) > moment:
            months -= 1
        first, last = self._months_on(months), self._months_on(months + 1)
        return (months + (moment - first) / (last - first)) / _MONTHS_IN[self.unit]

    def moment_at(self, time: float) -> datetime:
        """The inverse of `time_of`, to the second."""
        if self.unit in _MONTHS_IN:
            months = time * _MONTHS_IN[self.unit]
            first, last = (self._months_on(math.floor(months) + more) for more in (0, 1))
            span = (last - first) * (months % 1)
        else:
            first, span = self.start, timedelta(days=time * DAYS_IN[self.unit])
        return first + timedelta(seconds=round(span.total_seconds()))

    def _months_on(self, count: int) -> datetime:
        """The same day so many months after the start, or the last day of a shorter month."""
        year, month = divmod(12 * self.start.year + self.start.month - 1 + count, 12)
        first = self.start.replace(year=year, month=month + 1, day=1)
        last = (first + timedelta(days=31)).replace(day=1) - timedelta(days=1)
        return first.replace(day=min(self.start.day, last.day))


@dataclass(frozen=True)
class Dating:
    """What the model says of its dates. None where it says nothing."""

    start: datetime | None = None
    unit: str | None = None

    @property
    def calendar(self) -> Calendar | None:
        return Calendar(self.start, self.unit or "day") if self.start else None


def when(time: float, is_continuous: bool, calendar: Calendar | None) -> str:
    """A time as messages name it: `at step 3`, or `at t = 1.5` in an ODE, and its date."""
    date = f" ({date_text(calendar.moment_at(time))})" if calendar else ""
    return (f"at t = {time:.6g}" if is_continuous else f"at step {time:.0f}") + date


def date_text(moment: datetime) -> str:
    """ISO 8601, without the time of day if that is midnight."""
    return moment.isoformat(" ").removesuffix(" 00:00:00")
