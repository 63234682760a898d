"""The Pyomo model that `Problem.to_pyomo` hands to the user."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pyomo.core as pyo

from pyomo_epi.dynamics.ocp import Ocp
from pyomo_epi.dynamics.passes import Trajectory
from pyomo_epi.solvers.monitor import Monitor
from pyomo_epi.solvers.nlp import pyomo_solver  # noqa: F401  (registers the solver)
from pyomo_epi.solvers.nlp.formulation import Formulation
from pyomo_epi.solvers.nlp.pyomo_run import ARTIFICIAL_BOUNDS, SCALING
from pyomo_epi.solvers.nlp.sizing import require_memory_for_pyomo
from pyomo_epi.solvers.nlp.starts import artificial_bounds
from pyomo_epi.solvers.sweep.accelerated import sweep
from pyomo_epi.solvers.sweep.basins import BasinSearch
from pyomo_epi.solvers.sweep.pace import Stopping

_SWEEPS = 300
"""Enough to reach the optimum's basin, which is all that a start needs."""
_ROW_SIZE = 100
"""What large rows are scaled down to, as by IPOPT's `nlp_scaling_max_gradient`."""


def exported_model(ocp: Ocp, name: str, parameters: Mapping[str, float]) -> pyo.ConcreteModel:
    """A plain Pyomo model, with its variables where a sweep leaves them."""
    system = ocp.system
    require_memory_for_pyomo(system)
    swept = sweep(ocp, ocp.first_guess, Stopping(_SWEEPS), Monitor())
    start = BasinSearch(ocp, swept, Monitor()).run(ocp.first_guess).swept.trajectory
    stated = Formulation(system, name, parameters)
    stages = ocp.dynamics.stages(start, np.zeros_like(start.rows), np.zeros_like(start.states))[0]
    starts = [(stated.states, start.states), (stated.decisions, start.decisions)]
    for variables, values in (*starts, (stated.stages, stages)):
        for variable, value in zip(variables.ravel(), values.ravel().tolist(), strict=True):
            variable.set_value(value, skip_validation=True)
    lowest = artificial_bounds(start.states, np.abs(start.states).max(axis=0))
    floor = _suffix(stated.model, ARTIFICIAL_BOUNDS, pyo.Suffix.LOCAL)
    for column, bound in zip(stated.states.T, lowest.tolist(), strict=True):
        floor.update((variable, bound) for variable in column)
    _add_scaling(stated, ocp, start)
    return stated.model


def _add_scaling(stated: Formulation, ocp: Ocp, start: Trajectory) -> None:
    """Factors that shrink head counts, in the variables, the rows and the objective."""
    factors = _suffix(stated.model, SCALING, pyo.Suffix.EXPORT)
    for variable in stated.model.component_objects(pyo.Var):
        factors[variable] = 1 / max(1, *(abs(entry.value) for entry in variable.values()))
    for state, equation in zip(stated.states[0], stated.equations[0], strict=True):
        factors[equation.parent_component()] = min(1, _ROW_SIZE * factors[state.parent_component()])
    for row, size in zip(stated.rows, ocp.scales.rows.tolist(), strict=True):
        if row is not None and size > _ROW_SIZE:
            factors[row] = _ROW_SIZE / size
    objective = next(stated.model.component_objects(pyo.Objective))
    factors[objective] = _ROW_SIZE / max(abs(start.cost), _ROW_SIZE)


def _suffix(model: pyo.ConcreteModel, name: str, direction: int) -> pyo.Suffix:
    """If one of the model's own names is `name`, that wins, and the suffix stays outside."""
    suffix = pyo.Suffix(direction=direction)
    if model.component(name) is None:
        model.add_component(name, suffix)
    return suffix
