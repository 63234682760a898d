"""The time grid: the times at which states are kept and controls may change."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

RESOLUTION = 1e-9
"""Times closer than this share of the whole span are one time. It is far above the rounding error
of 0.3/0.1, and a thirtieth of a second in a year."""


@dataclass(frozen=True, eq=False)
class TimeGrid:
    times: np.ndarray
    """The nodes 0..N. Those of difference equations are their step numbers."""
    dt: float | None
    """The longest step. None for difference equations."""
    substeps: int = 1
    """The integrator cuts each step into this many."""
    inner_points: bool = False
    """Whether limits are kept at every substep, and not only at the nodes."""
    refinement: int = 1
    """How many of these steps make one of those in which the model counts its holds."""

    @classmethod
    def even(cls, horizon: int, dt: float | None) -> TimeGrid:
        return cls(round_times(np.arange(horizon + 1) * (dt or 1.0), horizon * (dt or 1)), dt)

    @property
    def horizon(self) -> int:
        return len(self.times) - 1

    @property
    def end(self) -> float:
        return float(self.times[-1])

    @cached_property
    def is_even(self) -> bool:
        return bool(np.allclose(np.diff(self.times), self.dt or 1, 0, RESOLUTION * self.end))

    def lengths(self, steps: np.ndarray) -> np.ndarray:
        """[steps, 1], or [1, 1] if all are alike. Step N counts as long as the one before."""
        if self.is_even:
            return np.full((1, 1), self.dt or 1.0)
        return np.diff(self.times)[np.minimum(steps, self.horizon - 1), None]

    def time_at(self, positions: np.ndarray | float) -> np.ndarray:
        """A position is a step's number plus a fraction of that step."""
        return np.interp(positions, np.arange(len(self.times)), self.times)

    def position_of(self, times: np.ndarray) -> np.ndarray:
        """The inverse of `time_at`. It is a whole number for a time that is a node."""
        positions = np.interp(times, self.times, np.arange(len(self.times)))
        nearest = positions.round()
        is_node = np.abs(self.time_at(nearest) - times) <= RESOLUTION * self.end
        return np.where(is_node, nearest, positions)

    def with_nodes(self, times: np.ndarray) -> TimeGrid:
        added = times[self.position_of(times) % 1 != 0]
        if not len(added):
            return self
        nodes = np.union1d(self.times, added)
        return replace(self, times=nodes, dt=float(round_times(np.diff(nodes).max(), self.end)))

    def bisect(self) -> TimeGrid:
        """With each step cut in two, and each held control held as long as before."""
        times = round_times(self.time_at(np.arange(2 * self.horizon + 1) / 2), self.end)
        return replace(
            self, times=times, dt=self.dt and self.dt / 2, refinement=2 * self.refinement
        )

    def stretch(self, end: float) -> TimeGrid:
        """The same number of even steps, up to another final time."""
        return replace(self, times=np.linspace(0, end, self.horizon + 1), dt=end / self.horizon)


def round_times(times: np.ndarray, span: float, digits: int = 15) -> np.ndarray:
    """To these significant digits of the span, so that 3*0.1 is 0.3."""
    return np.round(times, min(digits - math.ceil(math.log10(span)), 300))
