"""Recognise the usual faults of a hand-written sweep, from its costates or its controls."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pyomo_epi.analysis.departures import Finding
from pyomo_epi.analysis.given import Given
from pyomo_epi.analysis.result import figure
from pyomo_epi.analysis.rounding import rounding_error
from pyomo_epi.pmp.damped import DampedSweep, hamiltonian_minimisers
from pyomo_epi.pmp.dynamics import Adjoint, Trajectory
from pyomo_epi.pmp.monitor import Monitor
from pyomo_epi.pmp.setting import Setting

DOUBLED, FLIPPED, SHIFTED, EARLY = "doubled_costate", "flipped_sign", "off_by_one", "stopped_early"
_TRUE = "true"
_RECURSIONS = {
    _TRUE: (_TRUE, ""),
    "doubled": (
        DOUBLED,
        "the doubled costate, λ_i = λ_{i+1} + ∂H/∂x. That comes of using Δλ = -∂H/∂x with an H "
        "that holds the whole next state; with that H the recursion is λ_i = ∂H/∂x",
    ),
    "flipped": (FLIPPED, "a flipped sign: the costate is the negative of the true one"),
    "late": (SHIFTED, "an index off by one: λ_i stands where λ_{i+1} belongs"),
    "early": (SHIFTED, "an index off by one: λ_{i+1} stands where λ_i belongs"),
}
_COSTATE_TOLERANCE = 1e-3
_CLOSE_FIT = 0.15
"""A mistake is named if it leaves less than this share of what the true equations leave."""
_REPLAYED_DAMPINGS = (0.5, 0.9, 0.8, 0.7, 0.95, 0.3, 0.1, 0.0)
_REPLAYED_SWEEPS = 40
_REPLAYED_WORK = 3e5


class Suspects:
    """The true costate recursion and its usual corruptions, along one trajectory."""

    def __init__(self, setting: Setting, at: Trajectory, multipliers: np.ndarray) -> None:
        self.setting, self.at, self.multipliers = setting, at, multipliers
        self.system, self.dynamics = setting.system, setting.dynamics
        # A mistaken sweep finds mistaken multipliers, so each suspect gets to fit its own.
        self.fitted = np.flatnonzero(self.system.rows_of_kind("final", "total"))[:10]

    def _adjoint(self, recursion: str, multipliers: np.ndarray) -> Adjoint:
        adjoint = self.dynamics.adjoint(self.at, multipliers, doubled=recursion == "doubled")
        costates = adjoint.costates
        if recursion in (_TRUE, "doubled"):
            return adjoint
        costates = {
            "flipped": -costates,
            "late": np.vstack([costates[:1], costates[:-1]]),
            "early": np.vstack([costates[1:], costates[-1:]]),
        }[recursion]
        weights = self.dynamics.weights(self.at, multipliers)[0]
        _, slope, curvature = self.dynamics.each_derivative(
            costates[1:], self.at.states[:-1], self.at.controls, weights
        )
        return Adjoint(costates, slope, *map(self.system.by_decision, (slope, curvature)))

    def _linear_parts(self, recursion: str) -> tuple[np.ndarray, Adjoint, list[Adjoint]]:
        """The adjoint with the fitted multipliers at zero, and with each of them at its unit."""
        base = self.multipliers.copy()
        base[self.fitted] = 0
        rows = np.arange(len(base))
        units = [base + self._unit(row) * (rows == row) for row in self.fitted]
        return base, self._adjoint(recursion, base), [self._adjoint(recursion, u) for u in units]

    def _unit(self, row: int) -> float:
        return self.setting.scales.cost / self.setting.scales.rows[row]

    def costate_misfit(self, recursion: str, given: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How far given costates (NaN where absent) are from a recursion's, and what it gives."""
        known = np.isfinite(given)
        errors = np.zeros_like(given)
        errors[known] = rounding_error(given[known])
        size = np.abs(np.where(known, given, 0))
        # Against the largest value from each step on, since a doubled costate spans many decades.
        size = np.maximum.accumulate(size[::-1])[::-1]
        typical = self.setting.scales.cost_at(self.at) / np.abs(self.at.states).max()
        size = np.maximum(size, np.maximum(0.01 * size.max(axis=1, keepdims=True), 1e-6 * typical))
        _, base, units = self._linear_parts(recursion)
        expected = base.costates
        if units:
            basis = np.array([unit.costates - base.costates for unit in units])
            shares = _least_squares((basis / size)[:, known].T, ((given - expected) / size)[known])
            expected = expected + np.tensordot(shares, basis, 1)
        misfit = np.maximum(np.abs(given - expected) - errors, 0) / size
        return np.where(known, np.nan_to_num(misfit, nan=np.inf), 0), expected

    def control_misfit(self, recursion: str) -> float:
        """How far one more sweep with this recursion would move the controls."""
        system, decisions = self.system, self.at.decisions
        multipliers, adjoint, units = self._linear_parts(recursion)
        inside = (system.lower < decisions) & (decisions < system.upper)
        if units and inside.any():
            basis = np.array([unit.gradient - adjoint.gradient for unit in units])[:, inside]
            size = np.maximum(np.abs(basis).max(axis=0), np.finfo(float).tiny)
            shares = _least_squares((basis / size).T, -adjoint.gradient[inside] / size)
            multipliers[self.fitted] = shares * [self._unit(row) for row in self.fitted]
        else:
            multipliers = self.multipliers
        adjoint = self._adjoint(recursion, multipliers)
        moved = hamiltonian_minimisers(self.dynamics, self.at, adjoint, multipliers) - decisions
        return float(np.abs(moved).sum())


def _least_squares(matrix: np.ndarray, target: np.ndarray) -> np.ndarray:
    if not (np.isfinite(matrix).all() and np.isfinite(target).all()):
        return np.zeros(matrix.shape[1])
    return np.linalg.lstsq(matrix, target)[0]


def costate_findings(suspects: Suspects, given: Given) -> Iterator[Finding]:
    system = suspects.system
    readings = []
    # N values may be steps 0..N-1 or 1..N, and either is a fair way to save them.
    for first in (0, 1) if any(len(v) == system.horizon for v in given.costates.values()) else (0,):
        table = np.full_like(suspects.at.states, np.nan)
        for position, values in given.costates.items():
            start = first * (len(values) == system.horizon)
            table[start : start + len(values), position] = system.sign * values
        readings.append((table, *suspects.costate_misfit(_TRUE, table)))
    table, misfit, expected = min(readings, key=lambda reading: reading[1].mean())
    if misfit.max() <= _COSTATE_TOLERANCE:
        return
    step, position = np.argwhere(misfit[::-1] > _COSTATE_TOLERANCE)[0]
    step, name = system.horizon - int(step), system.state_names[position]
    equation = "transversality condition" if step == system.horizon else "adjoint equation"
    yield Finding(
        "costates",
        f"Going back from step {system.horizon}, the costates first leave the true adjoint at step "
        f"{step}, in the {equation} of {name}: the file has "
        f"{figure(system.sign * table[step, position])} where it gives "
        f"{figure(system.sign * expected[step, position])}.",
        step,
        name,
    )
    # The end rows of a shifted table hold whatever filled the gap, so they do not count.
    left = {
        recursion: min(suspects.costate_misfit(recursion, t)[0][1:-1].sum() for t, _, _ in readings)
        for recursion in _RECURSIONS
    }
    if recursion := _culprit(left):
        kind, words = _RECURSIONS[recursion]
        yield Finding(kind, f"The costates show {words}.")


def _culprit(left: dict[str, float]) -> str | None:
    recursion = min(left, key=lambda name: left[name])
    return recursion if left[recursion] < _CLOSE_FIT * left[_TRUE] else None


def control_findings(suspects: Suspects, optimum: Trajectory) -> Iterator[Finding]:
    """Which mistaken sweep, if any, settles on these controls."""
    at = suspects.at
    if np.array_equal(at.decisions, suspects.setting.first_guess.decisions):
        yield Finding(
            "no_control",
            "The controls never leave their resting values. A sweep does that if it was never "
            "run, and often if its costate has a flipped sign.",
        )
    error = np.abs(at.controls - optimum.controls)
    for later, earlier, way in ((at, optimum, "late"), (optimum, at, "early")):
        if (
            np.abs(later.controls[1:] - earlier.controls[:-1]).sum()
            < _CLOSE_FIT * error[1:-1].sum()
        ):
            yield Finding(
                SHIFTED, f"The controls are the optimum's, one step {way}: an index off by one."
            )
            return
    if recursion := _culprit({name: suspects.control_misfit(name) for name in _RECURSIONS}):
        kind, words = _RECURSIONS[recursion]
        yield Finding(kind, f"The controls are what a sweep settles on with {words}.")


def early_stop(
    suspects: Suspects, optimum: Trajectory, has_true_costates: bool
) -> Iterator[Finding]:
    if evidence := _unfinished(suspects, optimum, has_true_costates):
        yield Finding(EARLY, f"This looks like a sweep stopped early: {evidence}.")


def _unfinished(suspects: Suspects, optimum: Trajectory, has_true_costates: bool) -> str | None:
    setting, at = suspects.setting, suspects.at
    error = at.decisions - optimum.decisions
    if setting.system.horizon * setting.system.stage.work <= _REPLAYED_WORK:
        zero = setting.dynamics.simulate(np.zeros_like(at.decisions))
        for start in (zero, setting.first_guess) if zero.is_finite else (setting.first_guess,):
            for damping in _REPLAYED_DAMPINGS:
                classic = DampedSweep(setting.dynamics, setting.scales, Monitor(), damping, False)
                iterates = classic.iterates(start, suspects.multipliers)
                for count, (one, _) in zip(range(1, _REPLAYED_SWEEPS), iterates, strict=False):
                    if np.abs(one.decisions - at.decisions).sum() < 0.05 * np.abs(error).sum():
                        return (
                            f"a correct sweep with damping {damping} has these controls after "
                            f"{count} iterations, and has not settled"
                        )
    if has_true_costates:
        return "the costates are right, but the controls do not yet minimise the Hamiltonian"
    way = setting.first_guess.decisions - optimum.decisions
    left = float(error @ way / (way @ way)) if way.any() else 0
    if 0 < left < 0.8 and np.linalg.norm(error - left * way) < 0.6 * np.linalg.norm(error):
        return f"the controls have come about {1 - left:.0%} of the way from rest to the optimum"
    return None
