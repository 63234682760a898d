"""What a result says, as titled tables of text. The terminal, HTML and Markdown all show these."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pyomo_epi.analysis.comparison import NO_CONTROL, Comparison
from pyomo_epi.analysis.result import Result, figure
from pyomo_epi.analysis.solution import Solution, arrays_of
from pyomo_epi.analysis.validation import Validation, residuals_of
from pyomo_epi.language.problem import system_of
from pyomo_epi.pmp.dynamics import Dynamics

if TYPE_CHECKING:
    import pandas as pd

    from pyomo_epi.studies.study import Study

_MOST_ROWS = 40
_CERTIFIED = {
    "violation": "constraint violation",
    "residual": "PMP residual",
    "complementarity": "complementarity",
    "state_mismatch": "NLP states against simulation",
    "costate_mismatch": "NLP duals against costates",
}
_STUDY_TITLES = {
    "plans": "Each plan on fresh samples",
    "cost_effectiveness": "Cost-effectiveness",
    "correlations": "Partial rank correlations",
    "elasticities": "Elasticities at the base values",
}


class Sheet(NamedTuple):
    title: str
    header: Sequence[str]
    rows: list[list[str]]
    remark: str = ""


class Account(NamedTuple):
    title: str
    status: str
    paragraphs: list[str]
    """The finding first."""
    warnings: list[str]
    sheets: list[Sheet]


def cell(value: Any, digits: int = 7) -> str:
    if value is None or (isinstance(value, numbers.Real) and not isinstance(value, bool)):
        return figure(None if value is None else float(value), digits)
    return str(value)


def sheet(
    title: str, header: Sequence[str], rows: Iterable[Sequence[Any]], digits: int = 7
) -> Sheet:
    listed = list(rows)
    more = len(listed) - _MOST_ROWS
    remark = f"{more:,} more rows are in the result folder's files." if more > 0 else ""
    return Sheet(
        title, header, [[cell(v, digits) for v in row] for row in listed[:_MOST_ROWS]], remark
    )


def frame_sheet(title: str, frame: pd.DataFrame, digits: int = 5) -> Sheet:
    header = [str(name) for name in frame.columns]
    return sheet(title, header, frame.itertuples(index=False), digits)


def account_of(result: Result) -> Account:
    name = result.problem.name
    if isinstance(result, Solution):
        paragraphs = [_opening(result), *_how(result)]
        return Account(name, result.status, paragraphs, list(result.warnings), list(_of(result)))
    if isinstance(result, Comparison):
        best, sheets = result.best, [_methods(result), *_of(result.best)]
        return Account(
            name, best.status, [result.message, *_how(best)], list(best.warnings), sheets
        )
    if isinstance(result, Validation):
        paragraphs = [
            result.message,
            *(finding.message for finding in result.findings),
            *result.notes,
        ]
        return Account(name, result.verdict, paragraphs, [], list(_of_validation(result)))
    return _of_study(result)  # type: ignore[arg-type]


def _opening(solution: Solution) -> str:
    system = system_of(solution.problem)
    if solution.status == "simulated":
        return f"J = {figure(solution.objective, 10)}. {solution.message}"
    if solution.status != "optimal":
        reached = (
            ""
            if solution.objective is None
            else f"It stopped at J = {figure(solution.objective)}. "
        )
        return reached + solution.message
    idle = Dynamics(system).simulate(system.off)
    against = f", against {figure(system.sign * idle.cost)} with no control" * idle.is_finite
    if idle.is_finite and system.sign * idle.cost != solution.objective:
        against += " (which breaks a limit)" * bool(idle.cost < arrays_of(solution).trajectory.cost)
    return f"J = {figure(solution.objective, 10)}{against}. {solution.message}"


def _counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'s' * (count != 1)}"


def _how(solution: Solution) -> Iterator[str]:
    sweeps = _counted(solution.sweeps, "sweep")
    if solution.method == "sweep":
        yield f"It took {sweeps}."
    elif solution.formulation:
        yield (
            f"It took {sweeps} and {_counted(solution.iterations, 'IPOPT iteration')}, on "
            f"the {solution.formulation} formulation ({solution.formulation_reason})."
        )
    if check := solution.step_check:
        yield (
            "Discretisation error: with half the step J is "
            f"{figure(check.objective_at_half_step, 10)}, "
            f"a relative change of {check.objective_change:.1e}; the states change by "
            f"{check.state_change:.1e}."
        )


def _of(solution: Solution) -> Iterator[Sheet]:
    system, at = system_of(solution.problem), arrays_of(solution).trajectory
    if solution.reachable:
        rows = ([name, *reach] for name, reach in solution.reachable.items())
        yield sheet("What the controls can reach", ["constraint", "lowest", "highest"], rows)
        return
    if solution.shadow_prices:
        prices = ([n, at.rows[system.whole_rows[n]], p] for n, p in solution.shadow_prices.items())
        yield sheet("Constraints", ["constraint", "value", "shadow price"], prices)
    if solution.local_optima:
        optima = ([one.objective, one.starts, one.first_start] for one in solution.local_optima)
        yield sheet(
            "Distinct local optima", ["objective", "starts", "first found from"], optima, 10
        )
    totals = {
        b.name + " (total)" * (b.size > 1): at.states[:, b.span].sum(1) for b in system.states
    }
    states = ([name, x[0], x[-1], x.max(), int(x.argmax())] for name, x in totals.items())
    yield sheet("States", ["state", "initial", "final", "peak", "peak step"], states, 6)
    if solution.certificate:
        yield certificate_sheet(solution.summary()["certificate"], "Certificate")


def certificate_sheet(certificate: Mapping[str, Any], title: str) -> Sheet:
    rows = [
        [words, f"{certificate[key]:.1e}"]
        for key, words in _CERTIFIED.items()
        if certificate[key] is not None
    ]
    curvature, free = certificate["curvature"], certificate["free_directions"]
    if curvature is not None:
        rows.append([f"least curvature, {free:,} free directions", f"{curvature:.1e}"])
    else:
        rows.append(["curvature", "not checked" if free is None else "no free direction"])
    return Sheet(title, ["check", "relative size"], rows)


def _methods(comparison: Comparison) -> Sheet:
    header = ["method", "status", "objective", "gap", "iterations", "seconds", "residual"]
    rows = [
        [
            *(row["method"], row["status"], cell(row["objective"], 10), cell(row["gap"], 2)),
            *(cell(row["iterations"]), f"{row['seconds']:.2f}", cell(row["residual"], 2)),
            cell(row["control_difference"], 2),
        ]
        for row in comparison.summary()["methods"]
    ]
    idle = comparison.solutions.get(NO_CONTROL)
    breaks = [
        text for text in (idle.warnings if idle else ()) if text.startswith("The controls break")
    ]
    remark = " ".join(breaks).replace("The controls break", "No control breaks")
    return Sheet("Methods", [*header, "largest control difference"], rows, remark)


def _of_validation(validation: Validation) -> Iterator[Sheet]:
    system, residuals = system_of(validation.problem), residuals_of(validation)
    figures = [
        [validation.objective, validation.best_objective, validation.gap, validation.relative_gap]
    ]
    yield sheet("Objective", ["given", "best found", "gap", "relative gap"], figures)
    rows = (
        [name, column.sum(), column.max(), int(np.argmax(column))]
        for name, column in zip(system.control_names, residuals.T, strict=True)
    )
    yield sheet("PMP residual, as a share of J", ["control", "sum", "largest", "at step"], rows, 3)
    if validation.multipliers:
        best = validation.best.shadow_prices
        prices = ([name, value, best.get(name)] for name, value in validation.multipliers.items())
        yield sheet("Shadow prices", ["constraint", "estimated", "at the optimum"], prices)
    if validation.best.status == "optimal":
        yield certificate_sheet(
            validation.best.summary()["certificate"], "Certificate of the optimum"
        )


def _of_study(study: Study) -> Account:
    table, outcomes = study.scenarios, study.design.get("outcomes", {})
    shown = list(table.columns[: list(table.columns).index("objective") + 1])
    shown += [
        c
        for c in table.columns
        if c.startswith("shadow_price_") or c in (outcomes or ("burden", "effort"))
    ]
    sheets = [
        frame_sheet(title, study.tables[n])
        for n, title in _STUDY_TITLES.items()
        if n in study.tables
    ]
    sheets.insert("plans" in study.tables, frame_sheet("Scenarios", table[shown], 7))
    if study.certificate:
        sheets.append(certificate_sheet(study.certificate, "Certificate of the base problem"))
    noted = table.reason.notna() & (table.reason != "")
    warnings = [
        f"Row {row + 1} ({table.status[row]}): {table.reason[row]}"
        for row in table.index[noted][:5]
    ]
    if noted.sum() > 5:
        warnings.append(f"{noted.sum() - 5:,} more rows have a remark in the column 'reason'.")
    return Account(study.name, "study", [study.message], warnings, sheets)
