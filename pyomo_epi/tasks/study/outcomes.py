"""The numbers that a study reads from each scenario's trajectory."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from pyomo_epi.base.errors import ExpressionError, InputError, did_you_mean, expression_error
from pyomo_epi.dynamics.passes import Dynamics, Trajectory
from pyomo_epi.ir.blocks import Block
from pyomo_epi.ir.system import System
from pyomo_epi.language.parser import parse_expression
from pyomo_epi.problem import Problem, on_grid_of, system_of
from pyomo_epi.tasks.study.burden import Split, split_objective

_R0 = "r0"
OUTCOME_KINDS = ("total", "final", "peak", _R0)
STANDARD = (*Split._fields, "effort")
Outcomes = Mapping[str, Mapping[str, str]]


def with_outcomes(problem: Problem, outcomes: Outcomes) -> Problem:
    """The problem with each outcome as a constraint in place of its own, so the rows hold them."""
    probes = {}
    for name, outcome in outcomes.items():
        if len(outcome) != 1 or not set(outcome) <= set(OUTCOME_KINDS) or not name.isidentifier():
            hint = did_you_mean(next(iter(outcome), ""), OUTCOME_KINDS)
            raise InputError(f'outcome {name}: Write a_name = {{ total = "expression" }}.{hint}')
        ((kind, text),) = outcome.items()
        if kind == _R0:
            continue
        try:
            parse_expression(text)
        except ExpressionError as error:
            raise expression_error(f"outcome {name}", text, str(error), error.offset) from None
        probes[name] = {kind.replace("peak", "path"): f"({text}) <= 0"}
    try:
        return problem.modified(drop=problem.constraints, add=probes)
    except InputError as error:
        raise InputError(str(error).replace("add ", "outcome ", 1)) from None


def reproduction_numbers(problem: Problem, outcomes: Outcomes) -> dict[str, float]:
    """The outcomes that are R0, with the controls off. The text of each names the infected."""
    wanted = {name: outcome[_R0] for name, outcome in outcomes.items() if _R0 in outcome}
    if not wanted:
        return {}
    # This imports SciPy's sparse solvers, which other studies do without.
    from pyomo_epi.tasks.steady_state.conditions import threshold_number

    return {name: threshold_number(problem, infected) for name, infected in wanted.items()}


def measure(
    problem: Problem, base: Problem, outcomes: Outcomes, at: Trajectory
) -> dict[str, float]:
    """The named outcomes, then those that every study has."""
    system, values = system_of(problem).settled_at(at.controls), {}
    if outcomes:
        probed = system_of(on_grid_of(problem, with_outcomes(problem, outcomes)))
        rows = Dynamics(probed).simulate(at.decisions).rows
        values = {b.name: float(rows[b.rows].max()) for b in probed.constraints if b.is_declared}
        values |= reproduction_numbers(problem, outcomes)
        values = {name: values[name] for name in outcomes}
    used = np.abs(at.controls - system.off[system.slots]) * np.diff(system.times)[:, None]
    split = split_objective(problem, base, at) or Split(np.nan, np.nan)
    standard = {**split._asdict(), "effort": float(used.sum())}
    for prefix, blocks, row in (
        ("effort", system.controls, used.sum(axis=0)),
        ("final", system.states, at.states[-1]),
    ):
        standard |= {f"{prefix}_{block.name}": float(row[block.span].sum()) for block in blocks}
    return values | {name: value for name, value in standard.items() if name not in values}


def curves(system: System, at: Trajectory) -> dict[str, np.ndarray]:
    """One curve for each name: an indexed state's sum, an indexed control's mean."""

    def of(block: Block, values: np.ndarray) -> np.ndarray:
        return values[:, block.span].sum(axis=1)

    states = {block.name: of(block, at.states) for block in system.states}
    return states | {block.name: of(block, at.controls) / block.size for block in system.controls}
