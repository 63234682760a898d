"""A model's steps in time, and its `start` and `time_unit`."""

from __future__ import annotations

from dataclasses import dataclass, field
from datetime import datetime

from pyomo_epi.base.calendar import DAYS_IN, Dating, date_text
from pyomo_epi.base.errors import InputError, did_you_mean
from pyomo_epi.language.document import Document


@dataclass(frozen=True)
class Timeline:
    """The steps 0..N on which a series must have values. `dt` is None in a model with [next]."""

    horizon: int
    dt: float | None = None
    dating: Dating = field(default_factory=Dating)
    is_open: bool = False
    """The model leaves the step to us, so a series must have times of its own."""

    def __post_init__(self) -> None:
        start, days = self.dating.start, self.end * DAYS_IN[self.dating.unit or "day"]
        # Figures draw a margin of a twentieth around the dates, which must be dates too.
        if start and 1.1 * days + 366 > (datetime.max - start).days:
            raise InputError("start: The model runs past the year 9999. Check 'time_unit'.")

    @property
    def step(self) -> float:
        return self.dt or 1.0

    @property
    def end(self) -> float:
        return self.horizon * self.step

    def name_of(self, step: float) -> str:
        """A step as a message calls it: by its date, its time or its number."""
        if calendar := self.dating.calendar:
            return date_text(calendar.moment_at(step * self.step))
        return f"t = {step * self.dt:g}" if self.dt else f"step {step:g}"


def read_dating(document: Document) -> Dating:
    start, unit = document.entries.get("start"), document.entries.get("time_unit")
    if unit is not None:
        unit = str(unit).strip().lower().removesuffix("s")
        if unit not in DAYS_IN:
            raise document.error(("time_unit",), f"Unknown unit.{did_you_mean(unit, DAYS_IN)}")
    if start is None:
        return Dating(None, unit)
    try:
        return Dating(datetime.fromisoformat(str(start).strip()).replace(tzinfo=None), unit)
    except ValueError:
        message = "Give the date of t = 0 as year-month-day: start = 2021-01-04."
        raise document.error(("start",), message) from None
