"""A state or a control some time ago, from its history and its values at earlier nodes.

Between nodes a state is interpolated linearly and a control is averaged over the step. Both keep
second order for any lag (Bellen and Zennaro 2003, Numerical Methods for Delay Differential
Equations, chapter 4). The grid must be even, since a lag is counted in whole steps.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import reduce

import numpy as np

from pyomo_epi.ir.blocks import Delay
from pyomo_epi.ir.grid import TimeGrid
from pyomo_epi.ir.tape import TapeWriter, Value
from pyomo_epi.model.model import Model

_DIGITS = 9
"""A lag in steps is rounded to these decimals, so that 0.3/0.1 is three whole steps."""


@dataclass
class GridPast:
    """One tape's view of earlier steps. `delays` is shared by the tapes of a system."""

    model: Model
    grid: TimeGrid
    writer: TapeWriter
    steps: np.ndarray
    now: Mapping[str, Value]
    """The states and the controls at the start of the step."""
    offset: int
    """Where the delays begin in the tape's input `control`."""
    delays: list[Delay]
    _read: dict[Delay, Value] = field(default_factory=dict)

    def value(
        self, latest: Mapping[str, Value], fraction: np.ndarray | None, name: str, lag: float
    ) -> Value:
        """`latest` holds the states `fraction` of the way through the step.

        With no fraction, the value is that at the step's start, and is not integrated over it.
        """
        dt, is_state = self.grid.dt or 1, name in latest
        share = np.zeros((1, 1)) if fraction is None else fraction
        # A lag past the horizon reads only the history, however long it is.
        steps_back = round(min(lag, self.grid.end + 2 * dt) / dt, _DIGITS)
        back = np.round(steps_back - (share if is_state else np.zeros((1, 1))), _DIGITS)
        within = np.maximum(-back, 0) / np.where(share > 0, share, 1) if is_state else 0 * back
        back = np.maximum(back, 0)
        parts = [(within, latest[name])] if within.any() else []
        for whole in range(math.floor(back.min()), math.ceil(back.max()) + 1):
            weight = np.clip(1 - np.abs(back - whole), 0, 1) * (1 - within)
            parts += [(weight, self._earlier(name, whole))] if weight.any() else []
        value = self._mix(parts)
        # The share of each step at which the delayed time is still before t = 0.
        before = np.clip(steps_back - self.steps, 0, 1)[:, None]
        if fraction is None and is_state and self.grid.dt:
            before = np.ceil(before)
        history = self.model.history(name, (self.steps[:, None] + share) * dt - lag)
        if history is None or not before.any():
            return value
        return self._mix([(before, history), (1 - before, value)])

    def _mix(self, parts: list[tuple[np.ndarray, Value]]) -> Value:
        apply = self.writer.apply
        terms = (x if (weight == 1).all() else apply("*", weight, x) for weight, x in parts)
        return reduce(lambda total, term: apply("+", total, term), terms)

    def _earlier(self, name: str, steps: int) -> Value:
        now = self.now[name]
        if steps == 0 or isinstance(now, np.ndarray):
            return now
        kind, _, size, start = self.writer.operations[now.id]
        delay = Delay(kind, start, size, min(steps, self.grid.horizon))
        if delay not in self.delays:
            self.delays.append(delay)
        if delay not in self._read:
            place = sum(other.size for other in self.delays[: self.delays.index(delay)])
            self._read[delay] = self.writer.emit("control", (), size, self.offset + place)
        return self._read[delay]
