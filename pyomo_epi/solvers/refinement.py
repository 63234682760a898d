"""Estimate the optimum at half the step from the optimum at the whole step, with no second solve.

By the envelope theorem the optimal cost changes, to first order, as the Lagrangian does under the
same controls and multipliers (Fiacco 1983, Introduction to Sensitivity and Stability Analysis in
Nonlinear Programming). What remains is the new freedom of a control to differ between the halves of
a step. Raising one half and lowering the other hardly moves the later states, so each step takes
its own Newton correction from H_u and H_uu.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_epi.dynamics.passes import Adjoint, Dynamics, Trajectory
from pyomo_epi.ir.system import System


class _Midpoints(NamedTuple):
    """The priced rows that halving adds in the middle of steps, and the old rows beside each."""

    steps: np.ndarray
    rows: np.ndarray
    before: np.ndarray
    after: np.ndarray
    """The same as `before` for a constraint that holds a control, which jumps at the step's end."""
    prices: np.ndarray


class _Lagrangian:
    """That of the halved problem, as an exact penalty function.

    A new row takes half of the price beside it. Its true share lies between none and all, so the
    gap between it and its neighbours is charged at that half too.
    """

    def __init__(self, coarse: System, halved: System, multipliers: np.ndarray) -> None:
        self.multipliers = np.zeros(len(halved.row_lower))
        none = np.zeros(0, dtype=int)
        parts = [_Midpoints(none, none, none, none, np.zeros(0))]
        for old, new in zip(coarse.constraints, halved.constraints, strict=True):
            prices = multipliers[old.rows].reshape(old.lower.shape)
            rows = np.arange(new.rows.start, new.rows.stop).reshape(new.lower.shape)
            if rows.shape == prices.shape:
                self.multipliers[rows] = prices
            else:
                self.multipliers[rows[::2]] = prices
                parts.append(_midpoints(halved, rows, prices))
        self.new = new_rows = _Midpoints(*map(np.concatenate, zip(*parts, strict=True)))
        self.multipliers[new_rows.rows] = new_rows.prices
        for neighbours in (new_rows.before, new_rows.after):
            self.multipliers[neighbours] -= new_rows.prices / 2
        limits = np.where(self.multipliers > 0, halved.row_upper, halved.row_lower)
        self.multipliers[np.isinf(limits)] = 0
        self._limits = np.where(self.multipliers != 0, limits, 0)

    def gaps(self, at: Trajectory) -> np.ndarray:
        """For each new row, what its gap from its neighbours is worth."""
        excess, new = at.rows - self._limits, self.new
        return new.prices * (excess[new.rows] - (excess[new.before] + excess[new.after]) / 2)

    def value(self, at: Trajectory) -> float:
        priced = self.multipliers @ (at.rows - self._limits)
        return float(at.cost + priced + np.abs(self.gaps(at)).sum()) if at.is_finite else np.inf


def _midpoints(halved: System, rows: np.ndarray, prices: np.ndarray) -> _Midpoints:
    middle, before = rows[1::2], rows[:-1:2]
    if len(prices) == len(middle):
        after, shares = before, prices / 2
    else:
        # A lone price marks a touch at one moment, and stays there.
        after, shares = rows[2::2], np.median([prices[:-1], 0 * prices[1:], prices[1:]], 0) / 2
    limits = np.where(shares > 0, halved.row_upper[middle], halved.row_lower[middle])
    kept = (shares != 0) & np.isfinite(limits)
    return _Midpoints(np.nonzero(kept)[0], middle[kept], before[kept], after[kept], shares[kept])


class _Tilt:
    """A move that raises the first half of each step's controls and lowers the second half."""

    def __init__(self, system: System, at: Trajectory, adjoint: Adjoint) -> None:
        self._decisions = at.decisions
        self._first, self._second = first, second = system.slots[::2], system.slots[1::2]
        up, down = system.upper - at.decisions, at.decisions - system.lower
        is_split = first != second
        self._least = np.where(is_split, -np.minimum(down[first], up[second]), 0)
        self._most = np.where(is_split, np.minimum(up[first], down[second]), 0)
        self._slope = adjoint.gradient[first] - adjoint.gradient[second]
        self._curvature = np.maximum(adjoint.curvature[first] + adjoint.curvature[second], 0)
        with np.errstate(all="ignore"):
            newton = np.clip(-self._slope / self._curvature, self._least, self._most)
        self._newton = np.nan_to_num(newton, posinf=0, neginf=0)

    def allowed(self, shares: np.ndarray) -> np.ndarray:
        """Each step's share of its Newton move, cut to what the bounds allow."""
        is_moved = self._newton != 0
        ends = np.array([self._least, self._most]) / np.where(is_moved, self._newton, 1)
        low = ends.min(axis=0).max(axis=1, where=is_moved, initial=-np.inf)
        return np.clip(shares, low, ends.max(axis=0).min(axis=1, where=is_moved, initial=np.inf))

    def cost(self, shares: np.ndarray) -> np.ndarray:
        move = shares[:, None] * self._newton
        return np.where(move != 0, move * (self._slope + self._curvature * move / 2), 0).sum(axis=1)

    def decisions(self, shares: np.ndarray) -> np.ndarray:
        moved = self._decisions.copy()
        moved[self._first] += shares[:, None] * self._newton
        moved[self._second] -= shares[:, None] * self._newton
        return moved


def repeat_decisions(halved: System, coarse: Trajectory) -> np.ndarray:
    """The same controls on a grid whose steps are cut in two."""
    return halved.decisions_from(np.repeat(coarse.controls, 2, axis=0))


def estimate_finer_optimum(
    coarse: System, multipliers: np.ndarray, halved: Dynamics, same_controls: Trajectory
) -> float:
    lagrangian = _Lagrangian(coarse, halved.system, multipliers)
    # A bound that moves in time is looser over half a step, and a control on it goes with it.
    system, decisions = halved.system, same_controls.decisions
    for old, new in ((coarse.lower, system.lower), (coarse.upper, system.upper)):
        before = system.decisions_from(np.repeat(old[coarse.slots], 2, axis=0))
        decisions = np.where(decisions == before, new, decisions)
    if (decisions != same_controls.decisions).any():
        same_controls = min(same_controls, halved.simulate(decisions), key=lagrangian.value)
    adjoint = halved.adjoint(same_controls, lagrangian.multipliers)
    tilt = _Tilt(halved.system, same_controls, adjoint)
    tilted = halved.simulate(tilt.decisions(np.ones(coarse.horizon)))
    if len(lagrangian.new.rows) and tilted.is_finite:
        gaps = lagrangian.gaps(same_controls)
        changes = lagrangian.gaps(tilted) - gaps
        shares = _best_shares(tilt, lagrangian.new.steps, gaps, changes, coarse.horizon)
        tilted = halved.simulate(tilt.decisions(shares))
    return min(lagrangian.value(same_controls), lagrangian.value(tilted))


def _best_shares(
    tilt: _Tilt, steps: np.ndarray, gaps: np.ndarray, changes: np.ndarray, horizon: int
) -> np.ndarray:
    """For each step, the best of no move, the Newton move, and the move that closes its gaps."""

    def by_step(values: np.ndarray) -> np.ndarray:
        return np.bincount(steps, values, horizon)

    closing = -by_step(gaps * changes) / np.maximum(by_step(changes**2), np.finfo(float).tiny)
    choices = np.array([np.zeros(horizon), np.ones(horizon), tilt.allowed(closing)])
    merits = [tilt.cost(one) + by_step(np.abs(gaps + one[steps] * changes)) for one in choices]
    return np.choose(np.argmin(merits, axis=0), choices)
