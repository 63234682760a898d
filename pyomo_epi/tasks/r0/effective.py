"""The effective reproduction number along a run of the model."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pyomo_epi.problem import system_of
from pyomo_epi.tasks.solve.solution import Solution, arrays_of
from pyomo_epi.tasks.steady_state import matrices
from pyomo_epi.tasks.steady_state.frozen_model import FrozenModel
from pyomo_epi.tasks.steady_state.matrices import Matrix
from pyomo_epi.tasks.steady_state.next_generation import NextGeneration, reproduction_number
from pyomo_epi.tasks.steady_state.terms import TermValues

_MOST_STEPS = 400
"""More than a figure can show."""


def effective_numbers(generation: NextGeneration, solution: Solution) -> pd.DataFrame:
    """R0 as it would be if each step's susceptibles and controls stayed: R0*S/N, for an SIR."""
    system, run, rows = system_of(solution.problem), arrays_of(solution).trajectory, []
    times = system.settled_at(run.controls).times
    for step in np.unique(np.linspace(0, system.horizon, _MOST_STEPS + 1).round().astype(int)):
        state, controls = run.states[step], run.controls[min(step, system.horizon - 1)]
        frozen = FrozenModel(solution.problem, time=system.times[step], controls=controls)
        with np.errstate(all="ignore"):
            F, T = (
                _per_capita(generation, TermValues(frozen, terms), state) if terms else 0
                for terms in (generation.split.new, generation.split.transitions)
            )
            identity = matrices.identity_like(F)
            V = identity * (1 if frozen.is_discrete else 0) - T
            number = reproduction_number(F, V)
        rows.append((step, times[step], number, state[generation.infected].sum()))
    return pd.DataFrame(rows, columns=["step", "time", "r_effective", "infected"])


def _per_capita(generation: NextGeneration, flows: TermValues, state: np.ndarray) -> Matrix:
    """The matrix that gives these flows when it multiplies the infected states.

    The Jacobian at the state itself would also count the infected in N. So slopes are taken with
    the infected sent back among the susceptible, which keeps N, and scaled to the true flows.
    """
    infected = generation.infected
    slopes = flows.inward_jacobian(generation.origins.returned(state, infected))[:, infected]
    true = flows.values(state) - flows.values(np.where(infected, 0, state))
    linear = slopes @ state[infected]
    # With next to no one infected the slopes are right as they are, and `true` is mostly rounding.
    is_seen = np.abs(state[infected]).sum() > 1e-9 * np.abs(state).sum()
    shares = np.where((linear != 0) & is_seen, true / linear, 1)
    totals = matrices.add_rows(matrices.scale_rows(slopes, shares), flows.state_of, len(state))
    return totals[infected]
