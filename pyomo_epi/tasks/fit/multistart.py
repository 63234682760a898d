"""The search from many starts, on a step that is short enough if the model leaves that open."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pyomo_epi.base.errors import InputError, require_count
from pyomo_epi.base.numbers import counted
from pyomo_epi.problem import Problem, ocp_of, system_of
from pyomo_epi.solvers.options import MAX_STARTS
from pyomo_epi.tasks.fit import search
from pyomo_epi.tasks.fit.accuracy import choose_first_grid, refine_grid
from pyomo_epi.tasks.fit.estimates import Estimate
from pyomo_epi.tasks.fit.likelihood import Likelihood, Trial
from pyomo_epi.tasks.fit.observations import Observations
from pyomo_epi.tasks.fit.prediction import Predictor
from pyomo_epi.tasks.fit.tapes import tapes_of
from pyomo_epi.tasks.solve.grid_choice import has_open_step

Starts = int | Sequence[Mapping[str, float]]


class Basins(NamedTuple):
    problem: Problem
    """With the step that was used."""
    likelihood: Likelihood
    ends: list[Trial]
    """Where each start led, the best first."""


def basins(
    problem: Problem,
    estimates: Sequence[Estimate],
    data: Observations,
    starts: Starts,
    random: np.random.Generator,
    advance: Callable[[str], None],
) -> Basins:
    is_open = has_open_step(problem)
    problem = choose_first_grid(problem, data) if is_open else problem
    while True:
        likelihood = Likelihood(estimates, data, Predictor(tapes_of(problem, estimates, data)))
        ends = []
        for start in _starts(problem, estimates, likelihood, starts, random):
            ends.append(search.descend(likelihood, start, search.ROUGH))
            advance(f"{counted(len(ends), 'start')} done")
        ends.sort(key=lambda trial: trial.cost)
        finer = refine_grid(problem, estimates, likelihood, ends[0]) if is_open else problem
        if finer is problem:
            return Basins(problem, likelihood, ends)
        # Too long a step may have hidden whole basins, so the search begins again.
        problem = finer


def _starts(
    problem: Problem,
    estimates: Sequence[Estimate],
    likelihood: Likelihood,
    starts: Starts,
    random: np.random.Generator,
) -> np.ndarray:
    own = {one.name: problem.parameters[one.parameter] for one in estimates}
    if isinstance(starts, Sequence) and starts and all(isinstance(s, Mapping) for s in starts):
        for name in {name for start in starts for name in start}.difference(own):
            raise InputError(f"starts: '{name}' is not one of the estimates.")
        rows = [list({**own, **start}.values()) for start in starts]
        positions = search.positions_of(likelihood, np.array(rows, dtype=float))
        positions = positions[np.isfinite(likelihood.costs(positions))]
    else:
        require_count("starts", starts, 1, MAX_STARTS)
        assert not isinstance(starts, Sequence)
        positions = search.starting_positions(likelihood, np.array([*own.values()]), starts, random)
    if not len(positions):
        # If the model's own values fail too, this names the equation and the step.
        ocp_of(problem).simulate(system_of(problem).off)
        raise InputError(
            "estimate: At every start the model or an observed expression overflows, divides by "
            "zero, or takes the root or logarithm of a negative. Check them, and the bounds."
        )
    return positions
