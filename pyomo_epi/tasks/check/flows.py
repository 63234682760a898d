"""A model's flows as text in the model language."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from pyomo_epi.model import syntax
from pyomo_epi.model.model import Model
from pyomo_epi.model.steps import restore_next_values
from pyomo_epi.output.sheets import Sheet, sheet
from pyomo_epi.problem import Problem, model_of
from pyomo_epi.tasks.derive.symbolic.vocabulary import Vocabulary
from pyomo_epi.tasks.derive.typesetting.document import Value
from pyomo_epi.tasks.derive.typesetting.plain import PlainText


def make_printer(model: Model) -> Callable[[syntax.Node], str]:
    plain = PlainText(Vocabulary(model))
    return lambda tree: plain.formula(Value(restore_next_values(model, tree)))


def describe_flows(problem: Problem) -> list[dict[str, Any]]:
    write = make_printer(model := model_of(problem))
    return [
        {
            "name": name,
            "from": source and write(source),
            "to": target and write(target),
            "rate": write(rate.tree),
            "indices": {index.name: index.over for index in rate.indices},
            "stated": name in model.names,
        }
        for name, source, target, rate in model.flows
    ]


def flow_sheets(problem: Problem, flows: list[dict[str, Any]]) -> list[Sheet]:
    rows = []
    for flow in flows:
        indices = ", ".join(f"{index} in {over}" for index, over in flow["indices"].items())
        key = f"{flow['name']}[{indices}]" if indices else flow["name"]
        rows.append([key, flow["from"] or "", flow["to"] or "", flow["rate"]])
    amount = "rate" if model_of(problem).is_continuous else "amount per step"
    table = sheet("Flows", ["name", "from", "to", amount], rows)
    remarks = []
    if len(table.rows) < len(rows):
        remarks.append(f"These are the first {len(table.rows)} of {len(rows):,}. --json lists all.")
    if found := [flow for flow in flows if not flow["stated"]]:
        which = "These" if len(found) == len(flows) else f"Those from {found[0]['name']} on"
        remarks.append(
            f"{which} were found by pairing the terms of the equations, to which they add up. "
            "If you would draw them otherwise, state them under [flows]."
        )
    return [table._replace(remark=" ".join(remarks))] if rows else []
