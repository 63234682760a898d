"""Follow a model from a state to the equilibrium that it settles at."""

from __future__ import annotations

import numpy as np

from pyomo_epi.tasks.steady_state import matrices
from pyomo_epi.tasks.steady_state.field import Field

ROUNDING = 1e-14
"""A value this small beside the flows that make it up is zero."""
_MOST_STEPS = 300
_GROWTH, _FARTHEST = 8, 10
"""The most by which one step multiplies the next step's length, and the population."""
_FAST_ENOUGH = 0.01
"""Once a step cuts the residual to this share, a longer one would only magnify its rounding."""


def settle(field: Field, start: np.ndarray, free: np.ndarray) -> np.ndarray | None:
    """Only the `free` states move. None if they find no rest. A tally need not come to rest.

    This is pseudo-transient continuation (Kelley and Keyes, 1998): implicit Euler steps that grow
    until they are Newton's. Unlike Newton's, they keep every linear conserved total.
    """
    state, peak = start.copy(), np.abs(start)
    watched = free & ~field.tallies
    length, before = None, np.inf
    for _ in range(_MOST_STEPS):
        change, jacobian = field.values(state), field.inward_jacobian(state)
        if not np.isfinite(change[free]).all():
            return None
        if (np.abs(change) <= field.tolerance(state, jacobian, ROUNDING))[watched].all():
            return state
        jacobian, residual = matrices.part(jacobian, free), np.abs(change[watched]).max()
        length = length or 0.3 / (matrices.largest(jacobian) or 1)
        if residual > _FAST_ENOUGH * before:
            length *= _GROWTH
        before = residual
        moved = state.copy()
        moved[free] += matrices.solve(
            matrices.identity_like(jacobian) / length - jacobian, change[free]
        )
        moved[np.abs(moved) < ROUNDING * peak] = 0
        # Where a population grows, too long an implicit step overshoots or turns it negative.
        is_near = np.abs(moved).sum() <= _FARTHEST * (np.abs(state).sum() or np.inf)
        if is_near and (moved >= 0)[start >= 0].all():
            state, peak = moved, np.maximum(peak, np.abs(moved))
        else:
            length /= 3 * _GROWTH
    return None
