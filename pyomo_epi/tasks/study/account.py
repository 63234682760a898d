"""A study in words and tables. `facts` is its summary, as the JSON has it."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from pyomo_epi.base.numbers import counted
from pyomo_epi.output.labels import given_label, label_of
from pyomo_epi.output.sheets import Account, Sheet, frame_sheet, named, sheet
from pyomo_epi.output.time_span import span_sentence
from pyomo_epi.problem import Problem, model_of, system_of
from pyomo_epi.tasks.solve.sheets import certificate_sheet
from pyomo_epi.tasks.study.economics import compared
from pyomo_epi.tasks.study.outcomes import STANDARD
from pyomo_epi.tasks.study.robust import share_column

if TYPE_CHECKING:
    import pandas as pd

_QUOTED = 5
"""Rows whose remarks are printed. Those of a large study would bury its table."""
_MOST_KEYS = 2
"""If more columns than this name a scenario, its number stands for it."""
_MOST_PAPER_ROWS = 300
"""Ten pages. A longer table belongs in a data file, and not in a paper."""
_PRICE, _FREE = "shadow_price_", ("optimal_duration", "initial_")
_UNITS = re.compile(r"(?<=\S) (\([^()]*\)|\[[^][]*\])$")
_SHOWN = ("plans", "scenarios", "cost_effectiveness", "correlations", "elasticities")
_HEADINGS = {
    "control_cost": "control cost",
    "mean_objective": "mean objective",
    "worst_objective": "worst objective",
    "share_breaking": "share that breaks a constraint",
    "worst_violation": "worst violation",
    "optimal_duration": "optimal duration",
    "prcc": "PRCC",
    "p_value": "p-value",
}
_RATIOS = (
    "The average cost-effectiveness ratio (ACER) is the extra cost for each unit of burden "
    "averted, against the cheapest option. The incremental ratio (ICER) is the same against the "
    "next cheaper option that is not dominated."
)
_STANDARD = (
    "The burden and the control cost are the two parts of the objective, with its weights at "
    "their base values. The effort is how much the controls are used, added up over time."
)
_ELASTICITY = "An elasticity is the percentage change in J when the parameter rises by 1%."


def account_of(
    problem: Problem, facts: Mapping[str, Any], tables: Mapping[str, pd.DataFrame]
) -> Account:
    sheets = [table_sheet(problem, n, tables, facts["design"]) for n in _SHOWN if n in tables]
    title, certificate = "Certificate of the base problem", facts["certificate"]
    certificates = [certificate_sheet(certificate, title)] if certificate else []
    warnings = [*facts["warnings"], *_remarks(tables["scenarios"])]
    system = system_of(problem)
    span = "The final time is free." if system.free_duration else span_sentence(system)
    paragraphs = [facts["message"], f"With the base values, {span[0].lower()}{span[1:]}"]
    return Account(facts["name"], "study", paragraphs, warnings, sheets, certificates)


def _remarks(scenarios: pd.DataFrame) -> Iterator[str]:
    noted = scenarios[scenarios.reason.notna() & (scenarios.reason != "")]
    for row in noted[:_QUOTED].itertuples():
        yield f"Row {row.Index + 1} of the scenarios ({row.status.replace('_', ' ')}): {row.reason}"
    if (more := len(noted) - _QUOTED) > 0:
        yield f"The column 'reason' of scenarios.csv has remarks on {counted(more, 'more row')}."


def table_sheet(
    problem: Problem, name: str, tables: Mapping[str, pd.DataFrame], design: Mapping[str, Any]
) -> Sheet:
    table, scenarios = tables[name], tables["scenarios"]
    if name == "scenarios":
        found = _scenarios(problem, table, design)
    elif name == "cost_effectiveness":
        found = _cost_effectiveness(problem, table, scenarios, design)
    elif name == "plans":
        found = _plans(problem, table)
    elif name == "correlations":
        title = "Partial rank correlation coefficients (PRCC)"
        found = frame_sheet(title, table, 3, ["parameter"], keys=2, file=name)
    else:
        title = "Elasticities at the base values"
        found = frame_sheet(title, table, 5, ["parameter"], remark=_ELASTICITY, file=name)
    header = [_HEADINGS.get(text, text) for text in found.header]
    return found._replace(header=header, file=found.file * (len(table) <= _MOST_PAPER_ROWS))


def _plans(problem: Problem, table: pd.DataFrame) -> Sheet:
    """If there are several constraints, each one that a plan breaks has a column of its own."""
    blocks = {share_column(block): block for block in system_of(problem).constraints}
    table = table[[c for c in table if c not in blocks or (len(blocks) > 1 and table[c].any())]]
    header = [
        named(block.name, pattern=f"share that breaks {block.title_pattern}")
        if (block := blocks.get(column))
        else column
        for column in table
    ]
    return frame_sheet("Each plan on fresh samples", table, file="plans")._replace(header=header)


def _scenarios(problem: Problem, table: pd.DataFrame, design: Mapping[str, Any]) -> Sheet:
    outcomes, names = design.get("outcomes") or STANDARD, model_of(problem).names
    keys = list(table.loc[:, :"status"])[:-1]
    more = [column for column in table if column.startswith((_PRICE, *_FREE)) or column in outcomes]
    table = table[[*table.loc[:, :"objective"], *more]]
    table = table.assign(status=table.status.str.replace("_", " "))
    header = [
        named(column.removeprefix(_PRICE), pattern="shadow price of {}")
        if column.startswith(_PRICE)
        else named(column)
        if column in keys and column in names
        else column
        for column in table
    ]
    rows = [list(row) for row in table.itertuples(index=False)]
    if design.get("strategies"):
        for row in rows:
            row[keys.index("strategy")] = _strategy(problem, row[keys.index("strategy")])
    if not 0 < len(keys) <= _MOST_KEYS:
        header, keys = ["row", *header], ["row"]
        rows = [[number, *row] for number, row in enumerate(rows, 1)]
    title = "Strategies" if design.get("strategies") else "Scenarios"
    note = _STANDARD if outcomes is STANDARD else ""
    return sheet(title, header, rows, keys=len(keys), file=title.lower(), remark=note, note=note)


def _cost_effectiveness(
    problem: Problem, table: pd.DataFrame, scenarios: pd.DataFrame, design: Mapping[str, Any]
) -> Sheet:
    burden, cost = compared(design, scenarios[scenarios.status == "optimal"])
    note = f"The burden is the outcome {burden}, and the cost is the outcome {cost}. {_RATIOS}"
    if (burden, cost) == STANDARD[:2]:
        note = f"The burden and the cost are the two parts of the objective. {_RATIOS}"
    if left_out := len(scenarios) - len(table):
        note += f" The table leaves out {counted(left_out, 'scenario')} without a result."
    # As journals print it, the verdict on a dominated option stands in place of its ICER.
    verdicts = table.dominance.astype(object).fillna("")
    table = table.assign(ICER=table.ICER.astype(object).where(verdicts == "", verdicts))
    table = table.drop(columns="dominance")
    rows, at = [list(row) for row in table.itertuples(index=False)], list(table).index("option")
    for row in rows:
        row[at] = _strategy(problem, row[at]) if design.get("strategies") else row[at]
    more = {"remark": note, "note": note, "keys": at + 1, "file": "cost_effectiveness"}
    return sheet("Cost-effectiveness", list(table), rows, 5, **more)


def _strategy(problem: Problem, text: str) -> str:
    controls = text.split("+")
    if not set(controls) <= set(problem.controls):
        return text
    if short := _without_units(problem):
        return " + ".join(short[name] for name in controls)
    plus = " + " if any(given_label(problem, name) for name in controls) else "+"
    return named(*controls, pattern=plus.join(["{}"] * len(controls)))


def _without_units(problem: Problem) -> dict[str, str]:
    """The controls' labels less their closing brackets, unless none has any or two need them."""
    labels = {name: label_of(problem, name) for name in problem.controls}
    short = {name: _UNITS.sub("", text) for name, text in labels.items()}
    return short if short != labels and len(set(short.values())) == len(short) else {}
