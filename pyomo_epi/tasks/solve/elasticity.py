"""The optimum's sensitivity to each parameter, by the envelope theorem: no solve is repeated.

dJ*/dp is the derivative of the Lagrangian in p, with the controls and the multipliers held. Taking
it by central differences of the rebuilt problem covers every way in which p can enter: equations,
initial values, limits, bounds and other parameters. See Fiacco (1983), section 3.4.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from pyomo_epi.base.errors import InputError
from pyomo_epi.dynamics.passes import Dynamics, Trajectory
from pyomo_epi.ir.grid import RESOLUTION
from pyomo_epi.ir.system import System
from pyomo_epi.model.breakpoints import all_breakpoints
from pyomo_epi.model.declarations import Declaration, Formula
from pyomo_epi.problem import Problem, files_of, model_of, on_grid_of, system_of
from pyomo_epi.tasks.solve.arrays import Arrays

if TYPE_CHECKING:
    import pandas as pd

_STEP = 1e-6
"""Near the cube root of the rounding error, which is best for central differences."""
_LONGEST_STEP = 1e-3
"""Central differences are then still right to about six digits."""


def elasticities(problem: Problem, arrays: Arrays) -> pd.DataFrame:
    """An indexed parameter is scaled as a whole. One that only moves in jumps has no value."""
    import pandas as pd

    def stated(values: Mapping[str, Any]) -> System:
        variant = problem.modified(values)
        # A node that stands at a breakpoint moves with it.
        exact = system_of(
            variant if variant.horizon == problem.horizon else on_grid_of(problem, variant)
        )
        return arrays.relaxed.restated(exact) if arrays.relaxed else exact

    optimum, multipliers = arrays.trajectory, arrays.multipliers
    if arrays.relaxed:
        optimum, multipliers = arrays.relaxed.at, arrays.relaxed.multipliers
    elif not system_of(problem).is_smooth:
        raise InputError(
            "With min, max or abs, elasticities need multipliers that a result folder does not "
            "keep. Solve again, with this solution as the guess."
        )
    system, values = stated({}), problem.parameters
    slope = Dynamics(system).adjoint(optimum, multipliers).gradient
    centre = _lagrangian(system, system, optimum, multipliers, slope)
    rows = {}
    for entry in model_of(problem).select_sensitivity_parameters():
        value = values.get(entry.name, np.nan)
        size = _STEP
        try:
            size = _step_for(problem, entry)
            below, above = (
                _lagrangian(
                    stated({entry.name: _moved(problem, entry, step)}),
                    *(system, optimum, multipliers, slope),
                )
                for step in (-size, size)
            )
        except InputError:
            below = above = np.nan
        has_jump = (
            abs(above - 2 * centre + below) > abs(above - below) / 10 + 1e-11 * optimum.magnitude
        )
        change = np.nan if has_jump else system.sign * (above - below) / (2 * size)
        objective = system.sign * optimum.cost
        elasticity = change * (value != 0) / abs(objective) if objective else np.nan
        rows[entry.name] = (value, change / (value or 1), elasticity)
    columns = ["value", "derivative", "elasticity"]
    return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("parameter")


def _step_for(problem: Problem, entry: Declaration) -> float:
    """Long enough to move any breakpoint that depends on it well past the resolution of time."""
    model = model_of(problem)
    if not len(before := all_breakpoints(model)):
        return _STEP
    probe = problem.modified({entry.name: _moved(problem, entry, _LONGEST_STEP)})
    after = all_breakpoints(model_of(probe))
    shifts = np.abs(after - before) if len(after) == len(before) else np.zeros(0)
    least = shifts[shifts > 0].min(initial=np.inf) / model.end
    return float(np.clip(100 * RESOLUTION / least * _LONGEST_STEP, _STEP, _LONGEST_STEP))


def _moved(problem: Problem, entry: Declaration, step: float) -> Any:
    source = entry.fields["value"]
    if problem.parameters.get(entry.name) == 0:
        return step
    if isinstance(source, Formula):
        return f"({source.text})*{1 + step!r}"
    return _scaled(files_of(problem).plain_data(entry.name, "value"), 1 + step)


def _scaled(data: Any, factor: float) -> Any:
    if isinstance(data, Mapping):
        return {label: _scaled(inner, factor) for label, inner in data.items()}
    return np.multiply(data, factor).tolist()


def _lagrangian(
    moved: System, system: System, optimum: Trajectory, multipliers: np.ndarray, slope: np.ndarray
) -> float:
    if moved.slots.shape != system.slots.shape or len(moved.row_lower) != len(multipliers):
        return np.nan
    # A control that a bound holds goes with that bound; for any other the slope is zero.
    with np.errstate(invalid="ignore"):
        shift = np.where(slope > 0, moved.lower - system.lower, moved.upper - system.upper)
    trajectory = Dynamics(moved).simulate(optimum.decisions + np.nan_to_num(shift))
    priced = multipliers != 0
    limits = np.where(multipliers > 0, moved.row_upper, moved.row_lower)[priced]
    return trajectory.cost + float(multipliers[priced] @ (trajectory.rows[priced] - limits))
