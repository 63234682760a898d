"""Which figures each kind of result has. A figure is drawn only when it is asked for."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from matplotlib.figure import Figure

from pyomo_epi.analysis.comparison import Comparison
from pyomo_epi.analysis.result import Result
from pyomo_epi.analysis.solution import Solution, arrays_of
from pyomo_epi.analysis.validation import Validation
from pyomo_epi.errors import InputError
from pyomo_epi.language.problem import system_of
from pyomo_epi.report.figures import grid, trajectories
from pyomo_epi.report.figures.style import DPI

Drawings = dict[str, Callable[[], Figure]]


def figures_of(result: Result, steps: Sequence[int] = ()) -> Drawings:
    """The main figure first. `steps` are those of a grid model's maps."""
    problem = result.problem
    if isinstance(result, Solution):
        return _of_solution(result, steps)
    if isinstance(result, Comparison):
        solved = {n: s for n, s in reversed(result.solutions.items()) if s.status != "simulated"}
        runs = {name: arrays_of(one).trajectory for name, one in solved.items()}
        runs = dict(trajectories.and_no_control(system_of(problem), runs))
        drawings = _of_solution(result.best, steps)
        drawings["convergence"] = partial(trajectories.convergence, problem, solved)
        del drawings["overview"]
        return {"comparison": partial(trajectories.over_time, problem, runs), **drawings}
    if isinstance(result, Validation):
        both = trajectories.validation_runs(result)
        states = partial(trajectories.over_time, problem, both, controls=False)
        main = {"validation": partial(trajectories.against_optimum, result)}
        return {**(main if problem.controls else {}), "states": states}
    from pyomo_epi.report.figures.studies import Study, study_figures

    assert isinstance(result, Study)
    return study_figures(result)


def _of_solution(solution: Solution, steps: Sequence[int]) -> Drawings:
    problem, runs = solution.problem, trajectories.with_and_without(solution)
    drawings: Drawings = {
        "overview": partial(trajectories.over_time, problem, runs),
        "states": partial(trajectories.over_time, problem, runs, controls=False),
    }
    if problem.controls:
        drawings["controls"] = partial(trajectories.over_time, problem, runs, states=False)
    if grid.grid_states(problem):
        drawings["maps"] = partial(grid.maps, problem, runs, steps)
        if grid.marked_sets(problem):
            drawings["cells"] = partial(grid.cells, problem, runs)
    elif any(block.size > 1 for block in system_of(problem).states):
        drawings["members"] = partial(
            trajectories.by_member, problem, arrays_of(solution).trajectory
        )
    if arrays_of(solution).history:
        drawings["convergence"] = partial(trajectories.convergence, problem, {"": solution})
    return drawings


def main_figure(result: Result, path: str | os.PathLike[str] | None) -> Figure:
    drawings = figures_of(result)
    if not drawings:
        raise InputError("There is nothing to draw: no scenario was solved.")
    figure = next(iter(drawings.values()))()
    if path is not None:
        figure.savefig(Path(path), dpi=DPI)
    return figure
