"""Local stability, from the eigenvalues of the Jacobian."""

from __future__ import annotations

import numpy as np

from pyomo_epi.tasks.equilibria.equations import EquilibriumEquations

STABLE, UNSTABLE, NEUTRAL, UNDECIDED = "stable", "unstable", "neutral", "undecided"
_MARGIN = 1e-9
"""Beside the largest eigenvalue. Nearer than this to the border, rounding could decide."""


def eigenvalues_at(equations: EquilibriumEquations, point: np.ndarray) -> np.ndarray:
    """The least stable first. For [next] they are those of the map, to be compared with 1."""
    values = np.linalg.eigvals(equations.reduced_jacobian(point)).astype(complex)
    values = values + 1 if equations.field.is_discrete else values
    return values[np.lexsort((-values.imag, -growth_rates(values, equations.field.is_discrete)))]


def growth_rates(eigenvalues: np.ndarray, is_discrete: bool) -> np.ndarray:
    return np.abs(eigenvalues) - 1 if is_discrete else eigenvalues.real


def stability_of(eigenvalues: np.ndarray, is_discrete: bool, is_isolated: bool = True) -> str:
    """One of a continuum cannot attract its neighbours, so at best it is neutral."""
    margin = _MARGIN * np.abs(eigenvalues).max(initial=0)
    growth = growth_rates(eigenvalues, is_discrete).max(initial=-np.inf)
    if growth > margin:
        return UNSTABLE
    if not is_isolated:
        return NEUTRAL
    return STABLE if growth < -margin else UNDECIDED
