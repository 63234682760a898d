"""`S(t + 1)`, which is rewritten into a definition that repeats the equation of S."""

from __future__ import annotations

import graphlib
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from pyomo_epi.base.names import free_name
from pyomo_epi.ir.tape import TapeWriter
from pyomo_epi.model import syntax
from pyomo_epi.model.declarations import Declaration, Declarations, Formula
from pyomo_epi.model.lowering import Lowering
from pyomo_epi.model.trees import with_children, words_of


def define_next_values(model: Declarations, entries: Iterable[Declaration]) -> Declarations:
    """`entries` are all that hold formulas. Their names must have been checked."""
    wanted = dict.fromkeys(state for entry in entries for state in _find_next_values(model, entry))
    if not wanted:
        return model
    taken = {*model.names, *(index.name for entry in model.entries for index in entry.indices)}
    taken.update(*(words_of(formula.tree) for formula in model.formulas()))
    own = {state: free_name(f"{state}_next", taken.__contains__) for state in wanted}

    def rewrite_tree(node: syntax.Node) -> syntax.Node:
        if isinstance(node, syntax.Delayed) and node.of.name in own and _lead_of(node) == 1:
            return replace(node.of, name=own[node.of.name])
        return with_children(node, rewrite_tree)

    def rewrite(entry: Declaration) -> Declaration:
        formula = entry.formula()
        return replace(entry, fields={"value": replace(formula, tree=rewrite_tree(formula.tree))})

    equations = {name: rewrite(entry) for name, entry in model.equations.items()}
    definitions = {entry.name: rewrite(entry) for entry in model.section("definitions")}
    for state, name in own.items():
        definitions[name] = replace(
            equations[state], section="definitions", name=name, next_of=state
        )
    _refuse_cycle(definitions)
    return replace(model, names={**model.names, **definitions}, equations=equations)


def refuse_next_values(model: Declarations, final: Formula) -> None:
    """A final cost or constraint is taken at step N, which has no next step."""
    states = {name: entry.next_of for name, entry in model.names.items() if entry.next_of}
    for node in syntax.walk(final.tree) if states else ():
        if isinstance(node, syntax.Name) and (used := model.names_behind(node) & states.keys()):
            state = states[max(used, key=model.order.index)]
            raise final.error(
                f"'{node.name}' uses {state}(t + 1), but 'final' is taken at the last step, which "
                f"has no next one. For the value at the last step write {state} itself.",
                node.offset,
            )


def _lead_of(node: syntax.Delayed) -> float:
    """How far it looks ahead, if a plain number says so. Other lags are checked when known."""
    if node.lag.names:
        return 0
    with np.errstate(all="ignore"):
        return -np.asarray(Lowering(TapeWriter(1), {}, {}).value(node.lag)).item()


def _find_next_values(model: Declarations, entry: Declaration) -> Iterator[str]:
    for _, formula in entry.formulas():
        for node in syntax.walk(formula.tree):
            if isinstance(node, syntax.Delayed) and (lead := _lead_of(node)) > 0:
                if (fault := _describe_fault(model, entry, node.of, lead)) is None:
                    yield node.of.name
                elif _is_used(model, entry):
                    raise formula.error(fault, node.of.offset)


def _is_used(model: Declarations, entry: Declaration) -> bool:
    """A definition that nothing uses may be faulty: it is never evaluated."""
    if entry.section != "definitions":
        return True
    others = (one for one in model.entries if one.section != "definitions")
    formulas = (*model.objective.values(), *(f for one in others for _, f in one.formulas()))
    return entry.name in model.with_names(model.names).needed_by(*(f.tree for f in formulas))


def _describe_fault(
    model: Declarations, entry: Declaration, of: syntax.Name, lead: float
) -> str | None:
    if model.is_continuous:
        fault = f"An ODE cannot use a later value. For a delay write {of.name}(t - lag)."
        ends = {end.name for one in model.names.values() for end in one.ends or () if end}
        if model.equations.keys() <= ends:
            fault += (
                " It is 'dt' or 'duration' that makes these flows an ODE. For difference equations "
                "give 'horizon' alone, and write each flow as an amount per step."
            )
        return fault
    if model.names[of.name].section != "states":
        return f"Only a state has a next value, and '{of.name}' is a control."
    if lead != 1:
        return f"The only later value that can be used is the next one, {of.name}(t + 1)."
    if entry.section not in ("next", "definitions"):
        return "A next value can be used only under [next], [definitions] and [flows]."
    return None


def _refuse_cycle(definitions: dict[str, Declaration]) -> None:
    graph = {name: sorted(entry.formula().tree.names) for name, entry in definitions.items()}
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        cycle = [definitions[name] for name in error.args[1][::-1]]
        shown = (f"{one.next_of}(t + 1)" if one.next_of else one.name for one in cycle)
        message = f"Each of these needs the next, in a cycle: {' -> '.join(shown)}."
        if state := next((one.next_of for one in cycle if one.next_of), None):
            message += (
                f" Solve for {state}(t + 1), and write the result under [next]. For example, a "
                f'loss of k*{state}(t + 1) gives {state} = "{state}/(1 + k)".'
            )
            if any(one.ends for one in cycle):
                message += f" That equation takes the place of {state} at the ends of the flows."
        raise cycle[0].error(message) from None
