"""Open a solution from a release that stepped over jumps in time, with the figures that it stored.

Its controls would give other figures now, so those cannot be computed afresh.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from pyomo_epi.dynamics.accuracy import relative_difference
from pyomo_epi.dynamics.passes import Dynamics
from pyomo_epi.ir.system import System
from pyomo_epi.problem import Problem, model_of, system_of, with_system
from pyomo_epi.solvers.tolerances import TOLERANCE
from pyomo_epi.tasks.solve.arrays import Arrays, read_arrays, read_table

OUTDATED = (
    "This result was stored by an earlier release, and is shown as it was. That release mistook "
    "jumps in time and let min and max hide a NaN, and the same controls now give other figures. "
    "Run the model again."
)


def may_be_outdated(problem: Problem, summary: Mapping[str, Any]) -> bool:
    """Every later release writes `accuracy`, and a model with no switch or kink is unchanged."""
    model, system = model_of(problem), system_of(problem)
    is_earlier = "accuracy" not in summary or OUTDATED in summary["warnings"]
    has_jumps = model.series_times or any(model.switches_in(f.tree) for f in model.formulas())
    return is_earlier and bool((model.is_continuous and has_jumps) or not system.is_smooth)


def with_stored_rows(problem: Problem, summary: Mapping[str, Any]) -> Problem:
    """The problem with the rows that it had when this solution was stored."""
    if not may_be_outdated(problem, summary):
        return problem
    return with_system(problem, _with_rows_at_nodes(system_of(problem)))


def read_as_stored(
    problem: Problem, folder: Path, summary: Mapping[str, Any]
) -> tuple[Arrays, bool]:
    """The arrays, and whether they would differ now."""
    from pyomo_epi.output.csv_files import read_csv

    stated = _with_rows_at_nodes(system := system_of(problem))
    arrays = read_arrays(Dynamics(stated), folder, {**summary, "objective": None})
    now = arrays.trajectory
    table, rows = read_csv(folder / "constraints.csv"), now.rows.copy()
    rows[table.row.to_numpy(int)] = table.value.to_numpy(float)
    states, costates = (read_table(stated, folder, name) for name in ("states", "costates"))
    cost = now.cost if summary["objective"] is None else system.sign * summary["objective"]
    then = replace(now, states=now.states if states is None else states, rows=rows, cost=cost)
    is_same = (
        len(rows) == len(system.row_lower)
        and relative_difference(now.states, then.states) <= TOLERANCE
        and abs(now.cost - cost) <= TOLERANCE * now.magnitude
    )
    costates = arrays.costates if costates is None else system.sign * costates
    return arrays._replace(trajectory=then, costates=costates), not is_same


def _with_rows_at_nodes(system: System) -> System:
    blocks, start = [], 0
    for block in system.constraints:
        kept = {
            key: getattr(block, key)[:: block.points] for key in ("positions", "lower", "upper")
        }
        blocks.append(replace(block, start=start, points=1, **kept))
        start += blocks[-1].lower.size
    return replace(system, constraints=tuple(blocks))
