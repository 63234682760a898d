"""Find the constraints that are linear in the controls, and linearise them along a trajectory.

`u + v <= 1` is the same everywhere. `u*S <= 125` is linear in that step's control, with a
coefficient that moves with the state, so the sweep linearises it afresh in each round.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pyomo_epi.dynamics.guesses import between_bounds
from pyomo_epi.dynamics.passes import Dynamics, Trajectory
from pyomo_epi.ir.blocks import Constraint
from pyomo_epi.solvers.sweep.admissible import AdmissibleSet, LinearRows

_CURVED = {"path": 1e-9, "total": 0.1}
"""How much a coefficient may change with the controls. Within a Runge-Kutta step they move the
states a little, so the integral of u*S is not quite linear."""


class _Pattern(NamedTuple):
    block: Constraint
    controls: np.ndarray
    """[entries, terms]: the controls in each entry of the constraint, padded with -1."""
    hold: int
    """How many steps' rows share their decisions. Only one of them can be kept exactly."""


class LinearLimits:
    """The limits that the sweep keeps exactly: as many as can be, with no decision in two."""

    def __init__(self, dynamics: Dynamics, at: Trajectory) -> None:
        self.dynamics, self.system = dynamics, dynamics.system
        self._patterns = list(self._disjoint(at))

    def at(self, trajectory: Trajectory) -> AdmissibleSet:
        families = [self._linearised(pattern, trajectory) for pattern in self._patterns]
        usable = [one for one in families if np.isfinite(one.coefficients).all()]
        return AdmissibleSet(self.system, usable)

    def _disjoint(self, at: Trajectory) -> Iterator[_Pattern]:
        system = self.system
        blocks = [b for b in system.constraints if b.kind in _CURVED and b.stage is not None]
        blocks = [block for block in blocks if block.points == 1]
        holds = np.array([b.hold for b in system.all_controls for _ in range(b.size)], dtype=int)
        taken = np.zeros(len(holds), dtype=bool)
        # A limit on each step goes first: a total left to the penalty costs only one multiplier.
        for block in sorted(blocks, key=lambda one: one.kind == "total"):
            if (controls := self._controls_in(block, at)) is None:
                continue
            used, hold = controls[controls >= 0], 1
            if block.kind == "total" or controls.shape[1] > 1:
                hold, *others = set(holds[used]) if block.kind == "path" else (1,)
                if taken[used].any() or others:
                    continue
                taken[used] = True
            yield _Pattern(block, controls, int(hold))

    def _controls_in(self, block: Constraint, at: Trajectory) -> np.ndarray | None:
        """None unless each entry is linear in controls of its own.

        With entry e weighted by e + 1, a control's slope grows by that factor if it is in e alone.
        """
        system, numbers = self.system, np.arange(1.0, block.size + 1)
        low, high = (between_bounds(system, share)[system.slots] for share in (0.3, 0.7))
        is_used = (system.lower < system.upper)[system.slots].any(axis=0)
        slopes = self._slopes(block, at, low, 1) * is_used
        largest = np.abs(slopes).max(axis=0, initial=0)
        if not largest.any():
            return None
        change = np.abs(self._slopes(block, at, high, 1) * is_used - slopes)
        if not (change <= _CURVED[block.kind] * largest).all():
            return None
        used, owners = np.flatnonzero(largest), np.zeros(np.count_nonzero(largest), dtype=int)
        if block.size > 1:
            step = np.abs(slopes[:, used]).argmax(axis=0)
            once, twice = (
                self._slopes(block, at, low, weights)[step, used] / slopes[step, used]
                for weights in (numbers, numbers**2)
            )
            owners = once.round().astype(int) - 1
            if not np.allclose([once, twice], [owners + 1, (owners + 1) ** 2], rtol=1e-9, atol=0):
                return None
        counts = np.bincount(owners, minlength=block.size)
        controls = np.full((block.size, counts.max()), -1)
        controls[np.arange(counts.max()) < counts[:, None]] = used[
            np.argsort(owners, kind="stable")
        ]
        return controls

    def _slopes(
        self, block: Constraint, at: Trajectory, controls: np.ndarray, weights: np.ndarray | float
    ) -> np.ndarray:
        """[steps, controls]: of the weighted entries, with the states held."""
        seeds = np.zeros_like(at.outputs)
        seeds[:, block.outputs] = weights
        states = at.states[:-1]
        return self.dynamics.each_derivative(np.zeros_like(states), states, controls, seeds)[1]

    def _linearised(self, pattern: _Pattern, at: Trajectory) -> LinearRows:
        system, (block, controls, hold) = self.system, pattern
        if block.kind == "path":
            slopes = self._slopes(block, at, at.controls, 1)[:, controls] * (controls >= 0)
            columns = system.slots[:, controls].reshape(-1, controls.shape[1])
            coefficients = slopes.reshape(columns.shape)
        else:
            columns, coefficients = self._total(block, controls, at)
        rows = block.start + np.arange(len(columns))
        offset = at.rows[rows] - (coefficients * at.decisions[columns]).sum(axis=1)
        kept = self._tightest(rows.reshape(-1, block.size), hold, at) if hold > 1 else slice(None)
        return LinearRows(rows[kept], columns[kept], coefficients[kept], offset[kept])

    def _tightest(self, rows: np.ndarray, hold: int, at: Trajectory) -> np.ndarray:
        """The places in `rows` of the tightest in each period. As a rule it implies the others."""
        system, values = self.system, at.rows[rows]
        over = np.maximum(values - system.row_upper[rows], system.row_lower[rows] - values)
        steps = [
            first + over[first : first + hold].argmax(axis=0) for first in range(0, len(rows), hold)
        ]
        return (np.array(steps) * rows.shape[1] + np.arange(rows.shape[1])).ravel()

    def _total(
        self, block: Constraint, controls: np.ndarray, at: Trajectory
    ) -> tuple[np.ndarray, np.ndarray]:
        """A dose today leaves fewer to dose later, so the slopes come from the adjoint."""
        seeds = np.zeros_like(at.rows)
        seeds[block.rows] = 1
        slopes = self.dynamics.adjoint(at, seeds, cost_weight=0).gradient
        by_step = self.system.slots[:, controls]
        is_new = np.diff(by_step, axis=0, prepend=-1) != 0
        terms = (by_step, slopes[by_step] * (is_new & (controls >= 0)))
        columns, coefficients = (one.swapaxes(0, 1).reshape(block.size, -1) for one in terms)
        return columns, coefficients
