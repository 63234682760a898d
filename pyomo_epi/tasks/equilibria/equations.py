"""The equations of an equilibrium: no change, and each conserved total at its initial value."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import linalg

from pyomo_epi.tasks.steady_state import matrices
from pyomo_epi.tasks.steady_state.field import Field, generic_state
from pyomo_epi.tasks.steady_state.frozen_model import FrozenModel

_RANK = 1e-11
"""A singular value this small is rounding: the slowest real rate is far above it."""
_RESIDUAL = 1e-11
"""Relative to the flows that cancel."""
_NEWTON_STEPS = 40
"""Enough for the halving of the error at a double root."""


class EquilibriumEquations:
    """Its unknowns are the states other than tallies, which affect nothing and need never rest."""

    def __init__(self, frozen: FrozenModel) -> None:
        self.frozen, self.field = frozen, Field(frozen)
        self.active = ~self.field.tallies
        self.size = int(self.active.sum())
        self.population = float(np.abs(frozen.initial).max()) or 1.0
        self.weights, self.pivots = _conservation_laws(self.field, self.active)
        self.totals = self.weights @ frozen.initial[self.active]
        self.independent = np.setdiff1d(np.arange(self.size), self.pivots)

    def _whole(self, point: np.ndarray) -> np.ndarray:
        state = np.zeros(len(self.active))
        state[self.active] = point
        return state

    def jacobian(self, point: np.ndarray) -> np.ndarray:
        whole = self.field.inward_jacobian(self._whole(point))
        return matrices.dense(matrices.part(whole, self.active))

    def linearised(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The changes and then the errors in the totals; their slopes; and their tolerances."""
        change, slopes = self.field.values(self._whole(point))[self.active], self.jacobian(point)
        values = np.concatenate([change, self.weights @ point - self.totals])
        of_totals = _RESIDUAL * np.abs(self.weights) @ np.abs(point)
        tolerances = np.concatenate([self.field.tolerance(point, slopes, _RESIDUAL), of_totals])
        return values, np.vstack([slopes, self.weights]), tolerances

    def holds(self, point: np.ndarray) -> bool:
        values, slopes, tolerances = self.linearised(point)
        return is_solved(values, tolerances) and bool(np.isfinite(slopes).all())

    def refined(self, point: np.ndarray) -> np.ndarray | None:
        """Newton's method on the states that are not zero. None unless it ends non-negative."""
        point, start = point.copy(), np.abs(point)
        for _ in range(_NEWTON_STEPS):
            values, slopes, tolerances = self.linearised(point)
            was_solved, moving = is_solved(values, tolerances), point != 0
            step = least_squares(slopes[:, moving] * point[moving], -values)
            if step is None:
                return None
            point[moving] *= 1 + step
            point[np.abs(point) < 1e-9 * start] = 0
            if was_solved and np.abs(step).max(initial=0) < 1e-6:
                return point if (point >= 0).all() and self.holds(point) else None
        return None

    def reduced_jacobian(self, point: np.ndarray) -> np.ndarray:
        """With one state eliminated by each conserved total, and its zero eigenvalue with it."""
        slopes, kept = self.jacobian(point)[self.independent], self.independent
        return slopes[:, kept] - slopes[:, self.pivots] @ self.weights[:, kept]

    def has_kink(self, point: np.ndarray) -> bool:
        """Whether the Jacobian jumps here, as where the two sides of a min are equal."""
        shift = 1e-9 * point * np.random.default_rng(0).uniform(0.5, 1, len(point))
        near, far = (
            matrices.largest(self.jacobian(point + step) - self.jacobian(point - step))
            for step in (shift, 1e3 * shift)
        )
        # A smooth change shrinks with the step, and a jump does not.
        return bool(near > max(1e-5 * matrices.largest(self.jacobian(point)), far / 10))

    @cached_property
    def whole_laws(self) -> tuple[np.ndarray, np.ndarray]:
        """The conserved totals of all the states, with tallies as pivots where they can be."""
        return _conservation_laws(self.field, np.ones_like(self.active), ~self.active)

    def completed(self, point: np.ndarray) -> np.ndarray:
        """Every state. A tally is NaN unless a conserved total gives its value."""
        known = self._whole(point)
        state = np.where(self.active, known, np.nan)
        for weights, pivot in zip(*self.whole_laws, strict=True):
            if not self.active[pivot] and np.count_nonzero(weights[~self.active]) == 1:
                value = weights @ (self.frozen.initial - known)
                state[pivot] = value if abs(value) > _RESIDUAL * self.population else 0
        return state


def is_solved(values: np.ndarray, tolerances: np.ndarray) -> bool:
    return bool((np.abs(values) <= tolerances).all())


def least_squares(matrix: np.ndarray, right: np.ndarray) -> np.ndarray | None:
    """The shortest solution, with the rows equilibrated. None if anything is not finite."""
    if not (np.isfinite(matrix).all() and np.isfinite(right).all()):
        return None
    scales = np.maximum(np.abs(matrix).max(axis=1, initial=0), np.abs(right))
    scales[scales == 0] = 1
    scaled = matrix / scales[:, None], right / scales
    return linalg.lstsq(*scaled, cond=1e-13, lapack_driver="gelsy", check_finite=False)[0]


def _conservation_laws(
    field: Field, chosen: np.ndarray, preferred: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Weights w with w.f(x) = 0 for every x, in reduced echelon form; and their pivots.

    They are the left null space of the changes and their slopes, at states of several sizes.
    """
    random, generic = np.random.default_rng(1), generic_state(field.frozen)
    columns = []
    for scale in (1, 1e-2, 1e2, *field.far_sizes):
        state = scale * generic * random.uniform(0.5, 1.5, len(generic))
        slopes = matrices.dense(field.jacobian(state))
        columns += [slopes, field.values(state)[:, None] / state.sum()]
    samples = np.hstack(columns)[chosen]
    samples = samples[:, np.isfinite(samples).all(axis=0)]
    # The rounding of a difference equation is in ratio to its state, however small the change.
    samples /= np.maximum(
        np.abs(samples).max(axis=0, initial=0), 1 if field.is_discrete else 1e-300
    )
    left, singular, _ = linalg.svd(samples, full_matrices=samples.shape[1] < len(samples))
    laws = left[:, (singular > _RANK).sum() :].T
    if not len(laws):
        return laws, np.zeros(0, int)
    bias = 1 if preferred is None else np.where(preferred, 1e6, 1)
    pivots = np.sort(linalg.qr(laws * bias, pivoting=True, mode="r")[1][: len(laws)])
    weights = np.linalg.solve(laws[:, pivots], laws)
    whole = np.round(weights)
    return np.where(np.abs(weights - whole) < 1e-8, whole + 0.0, weights), pivots
