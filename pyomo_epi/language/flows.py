"""The section [flows], which is rewritten into a definition for each flow and an equation for each
state that a flow enters or leaves."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from pyomo_epi.base.errors import ExpressionError, did_you_mean, expression_error
from pyomo_epi.ir.sets import IndexSet
from pyomo_epi.language.indexing import check_names
from pyomo_epi.language.parser import parse_expression
from pyomo_epi.model import syntax
from pyomo_epi.model.declarations import Declaration, Declarations, Ends, Formula
from pyomo_epi.model.trees import choose_index

# A label in quotes may hold an arrow or a colon.
_END = r"""(?:'[^']*'|"[^"]*"|(?![-−–]>)[^:→'"])*"""
_FLOW = re.compile(rf"(?P<source>{_END})(?:[-−–]>|→)(?P<target>{_END}):(?P<rate>.*)", re.DOTALL)


def read_flow(text: Any, place: str) -> tuple[Formula, Ends]:
    """The rate and the ends of "S -> I: beta*S*I"."""
    match = _FLOW.fullmatch(text) if isinstance(text, str) else None
    if match is None:
        message = (
            'Write a flow as "FROM -> TO: RATE", as in "S -> I: beta*S*I", with one arrow. '
            "Either end may be empty."
        )
        raise expression_error(place, str(text), message, None)

    def parse(part: str) -> syntax.Node:
        # Blanks in place of the text before it keep the offsets true.
        return _parse(" " * match.start(part) + match[part], text, place)

    def read_end(part: str) -> syntax.Name | None:
        if not match[part].strip():
            return None
        if not isinstance(end := parse(part), syntax.Name):
            message = "An end of a flow is one state, or is empty."
            raise expression_error(place, text, message, match.start(part))
        return end

    ends = Ends(read_end("source"), read_end("target"))
    if ends.source == ends.target:
        message = "The two ends are the same, so this flow would change nothing."
        raise expression_error(place, text, message, None)
    return Formula(text, place, parse("rate")), ends


def rate_text(entry: Declaration) -> str:
    """A definition's expression as it was written: for a flow, without its ends."""
    text = entry.formula().text
    return match["rate"] if entry.ends and (match := _FLOW.fullmatch(text)) else text


def explain_replacement(key: str, text: Any) -> str:
    """The hint for another kind of entry that has the name of this flow."""
    match = _FLOW.fullmatch(str(text))
    ends = match.string[: match.start("rate")] if match else "FROM -> TO:"
    key = key if key.isascii() and key.isidentifier() else f'"{key}"'
    return (
        " Only a flow can replace a flow. To change its rate, write "
        f'{key} = "{ends} RATE" under [flows] in place of that entry. Otherwise rename one.'
    )


def find_flow_states(model: Declarations) -> set[str]:
    """The states that flows enter or leave. None of them may have an equation too."""
    states, found = {entry.name: entry for entry in model.section("states")}, set()
    for flow in model.stated_flows:
        for end in filter(None, (flow.source, flow.target)):
            if end.name not in states:
                hint = did_you_mean(end.name, states)
                message = f"'{end.name}' is not a state.{hint} For no state, leave that end empty."
                raise flow.rate.source.error(message, end.offset)
            if end.name in model.equations:
                raise model.equations[end.name].error(
                    f"'{end.name}' has both this equation and the flow '{flow.name}' "
                    f"({flow.rate.source.place}). Write all that changes it as flows, or leave "
                    "that end of its flows empty and use their names in the equation."
                )
            found.add(end.name)
    return found


def add_flow_equations(model: Declarations) -> Declarations:
    """Each state in a flow gains what enters it and loses what leaves it."""
    terms = defaultdict[str, list[str]](list)
    for entry in model.names.values():
        for sign, end in zip("-+", entry.ends or (), strict=False):
            if end:
                check_names(model, replace(entry.formula(), tree=end), set(_index_names(entry)))
                term = _write_term(entry, end, model.names[end.name], model.names)
                terms[end.name].append(f"{sign} {term}")
    equations = dict(model.equations)
    for name, signed in terms.items():
        state = model.names[name]
        text = " ".join(signed).removeprefix("+ ")
        if not model.is_continuous:
            text = " ".join([_write_entry(name, _index_names(state)), *signed])
        place = f"{state.place} (the sum of its flows)"
        equations[name] = replace(
            state,
            section="rates" if model.is_continuous else "next",
            fields={"value": Formula(text, place, _parse(text, text, place))},
            place=place,
        )
    return replace(model, equations=equations)


def check_flow_members(model: Declarations, sets: Mapping[str, IndexSet]) -> None:
    """Every member that a flow enters or leaves exists. Otherwise its people would be lost."""
    for name, source, target, rate in model.stated_flows:
        own = {index.name: sets[index.over] for index in rate.indices}
        for end in filter(None, (source, target)):
            for used, index in zip(end.indices, model.names[end.name].indices, strict=True):
                over = sets[index.over]
                if isinstance(used, syntax.Label):
                    over.position(used.text, rate.source.error)
                elif own[used].root is not over.root:
                    message = f"'{used}' runs over {own[used].name}, but is used for {over.name}."
                    raise rate.source.error(message, end.offset)
                elif outside := [one for one in own[used].labels if one not in over.positions]:
                    raise rate.source.error(
                        f"'{end.name}' has no value for '{outside[0]}', which is not in "
                        f"{over.name}. In the key of '{name}' write {used} in {over.name}.",
                        end.offset,
                    )


def _write_term(
    flow: Declaration, end: syntax.Name, state: Declaration, names: Collection[str]
) -> str:
    """What a flow moves at one member of a state: a sum over the indices that the end lacks."""
    sets = {index.name: index.over for index in flow.indices}
    renaming: dict[str, str] = {}
    conditions = []
    for used, own in zip(end.indices, state.indices, strict=True):
        if isinstance(used, syntax.Label):
            quote = '"' if "'" in used.text else "'"
            conditions.append(f"{own.name} == {quote}{used.text}{quote}")
        elif used in renaming:
            conditions.append(f"{own.name} == {renaming[used]}")
        else:
            renaming[used] = own.name
            conditions += [f"{own.name} in {sets[used]}"] if sets[used] != own.over else []
    clauses = ""
    for index in (index for index in sets if index not in renaming):
        renaming[index] = choose_index({*names, *_index_names(state), *renaming.values()}, index)
        clauses += f" for {renaming[index]} in {sets[index]}"
    term = _write_entry(flow.name, [renaming[index] for index in sets])
    term = f"sum({term}{clauses})" if clauses else term
    return f"({term} if {' and '.join(conditions)} else 0)" if conditions else term


def _index_names(entry: Declaration) -> list[str]:
    return [index.name for index in entry.indices]


def _write_entry(name: str, indices: list[str]) -> str:
    return f"{name}[{', '.join(indices)}]" if indices else name


def _parse(part: str, text: str, place: str) -> syntax.Node:
    try:
        return parse_expression(part)
    except ExpressionError as error:
        raise expression_error(place, text, str(error), error.offset) from None
