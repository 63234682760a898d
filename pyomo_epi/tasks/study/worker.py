"""Solve one scenario. This runs in this process, in a local worker or on a Dask worker."""

from __future__ import annotations

import threading
import time
from collections import deque
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pyomo_epi.base.errors import InputError, first_line
from pyomo_epi.base.interrupts import watching_for_interrupt
from pyomo_epi.base.numbers import plain
from pyomo_epi.output.time_span import span_facts
from pyomo_epi.problem import Problem, assumptions_of, ocp_of, system_of
from pyomo_epi.solvers.options import Options
from pyomo_epi.solvers.sweep.basins import leads_to
from pyomo_epi.tasks.solve.solution import Solution, arrays_of
from pyomo_epi.tasks.solve.solving import solve_with, verify_optimum
from pyomo_epi.tasks.solve.verification import with_points_of
from pyomo_epi.tasks.study.outcomes import Outcomes, measure
from pyomo_epi.tasks.study.scenarios import changed
from pyomo_epi.tasks.study.spec import Scenario

FAILED, TIMED_OUT = "failed", "timed_out"
Record = dict[str, Any]

_NEIGHBOURS = 32
"""Solutions kept as warm starts: the last row of a typical grid, for little memory."""
_memory = threading.local()


class Job(NamedTuple):
    """What all the scenarios of a study share. It holds the model's data, and no path."""

    digest: str
    problem: dict[str, Any]
    outcomes: Outcomes
    options: Options


class Task(NamedTuple):
    key: str
    changes: Scenario
    problem: dict[str, Any] | None = None
    """The scenario's own problem, when making it needs files that a worker may not have."""
    wants_elasticities: bool = False


class _Neighbour(NamedTuple):
    structure: str
    numbers: np.ndarray
    decisions: np.ndarray
    multipliers: np.ndarray


def failure(task: Task, reason: str) -> Record:
    # It may name a file whose name is not Unicode, which neither the journal nor a table can hold.
    reason = reason.encode(errors="backslashreplace").decode()
    return {"key": task.key, "row": {"status": FAILED, "objective": None, "reason": reason}}


@watching_for_interrupt()
@np.errstate(all="ignore")
def run_task(job: Job, task: Task) -> Record:
    """Never raises for a fault of the scenario: that becomes the row's reason."""
    if getattr(_memory, "digest", None) != job.digest:
        _memory.base, _memory.neighbours = Problem.from_dict(job.problem), deque(maxlen=_NEIGHBOURS)
        _memory.digest = job.digest
    try:
        return _solved(job, task, _memory.base, _memory.neighbours)
    except InputError as error:
        return failure(task, first_line(error))
    except Exception as error:  # one scenario must not end a night's study
        return failure(task, f"{type(error).__name__}: {error}"[:500])


def _solved(job: Job, task: Task, base: Problem, neighbours: deque[_Neighbour]) -> Record:
    started = time.perf_counter()
    problem = Problem.from_dict(task.problem) if task.problem else changed(base, task.changes)
    solution, is_warm = _solve(problem, job.options, neighbours)
    seconds = time.perf_counter() - started
    if solution.status == "optimal":
        # Here and not in each solve, so that only the result that is kept is checked.
        solution = verify_optimum(solution, job.options)
    problem = with_points_of(solution.problem, problem)
    arrays, system = arrays_of(solution), system_of(problem)
    is_late = solution.status == "not_converged" and seconds >= (job.options.time_limit or np.inf)
    is_solved = solution.status == "optimal"
    row: dict[str, Any] = {
        "status": TIMED_OUT if is_late else solution.status,
        "objective": solution.objective if is_solved else None,
    }
    record: Record = {"key": task.key}
    remarks: list[str] = []
    if is_solved:
        remarks += [one for one in solution.warnings if one not in assumptions_of(base)]
        prices = -system.sign * arrays.multipliers
        for block in system.constraints:
            if block.is_declared:
                row[f"shadow_price_{block.name}"] = prices[block.rows].sum() + 0.0
        row |= {
            f"shadow_price_{n}": p
            for n, p in solution.shadow_prices.items()
            if n in problem.constraints
        }
        row |= (measured := measure(problem, base, job.outcomes, arrays.trajectory))
        remarks += [
            f"The outcome '{n}' is not finite."
            for n in job.outcomes
            if not np.isfinite(measured[n])
        ]
        found = system_of(solution.problem)
        if found.free_duration:
            row["optimal_duration"] = span_facts(found)["duration"]
        for state, _ in found.free_initial:
            row[f"initial_{state.name}"] = found.initial[state.span].sum()
        if (check := solution.step_check) and (accuracy := solution.accuracy):
            errors = check.objective_change, accuracy.objective_error, accuracy.state_error
            row["step_error"] = max(errors)
            # An outcome or a varied name of the user's own wins.
            true = {
                "true_objective": accuracy.objective,
                "worst_violation": accuracy.worst_violation,
            }
            row |= {name: value for name, value in true.items() if name not in row}
        row["residual"] = solution.certificate and solution.certificate.residual
        record["decisions"] = arrays.trajectory.decisions.tolist()
        if task.wants_elasticities:
            record["elasticities"] = plain(solution.elasticities().reset_index().to_dict("list"))
            record["certificate"] = solution.summary()["certificate"]
    row |= {"iterations": solution.iterations, "warm_start": is_warm, "seconds": round(seconds, 3)}
    row["reason"] = " ".join(remarks) if is_solved else solution.message
    return record | {"row": plain(row)}


def _solve(
    problem: Problem, options: Options, neighbours: deque[_Neighbour]
) -> tuple[Solution, bool]:
    ocp, system = ocp_of(problem), system_of(problem)
    numbers = np.array(list(problem.parameters.values()))
    is_free = system.lower < system.upper
    structure = system.structure + is_free.tobytes().hex()
    is_warm = False
    if alike := [one for one in neighbours if one.structure == structure]:
        nearest = min(alike, key=lambda one: _distance(one.numbers, numbers))
        brisk = replace(options, fallback=False, brisk=True)
        solution = solve_with(problem, brisk, (nearest.decisions, nearest.multipliers))
        at, multipliers = arrays_of(solution).trajectory, arrays_of(solution).multipliers
        # A chain of warm starts can follow one local optimum past where a lone solve finds another.
        is_warm = solution.status == "optimal" and leads_to(ocp, at, multipliers)
    if not is_warm:
        solution = solve_with(problem, options)
    at, multipliers = arrays_of(solution).trajectory, arrays_of(solution).multipliers
    may_lead = options.starts == 1 and options.start == "sweep" and solution.status == "optimal"
    if may_lead and not ocp.is_linear_in_a_control:
        neighbours.append(_Neighbour(structure, numbers, at.decisions, multipliers))
    return solution, is_warm


def _distance(first: np.ndarray, second: np.ndarray) -> float:
    return float((np.abs(first - second) / (np.abs(first) + np.abs(second) + 1e-300)).sum())
