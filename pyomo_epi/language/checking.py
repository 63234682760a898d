"""Check a model's declarations against each other: names, cycles, and what may use what."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import replace

from pyomo_epi.base.errors import InputError, did_you_mean
from pyomo_epi.language.flows import add_flow_equations, find_flow_states
from pyomo_epi.language.indexing import check_names, with_index_sets
from pyomo_epi.language.next_values import define_next_values, refuse_next_values
from pyomo_epi.language.stepping import FIRST_HORIZON, Stepping
from pyomo_epi.model import syntax
from pyomo_epi.model.declarations import (
    AT_FINAL_STEP,
    DURATION,
    Data,
    Declaration,
    Declarations,
    Formula,
)

_WORDS = {"time": "t", "state": "a state", "control": "a control", "decision": "a control"}
_EVERYTHING = frozenset(_WORDS)
_NO_FINAL_CONTROL = " Controls end at step N - 1; use 'running' or 'total'."
_NO_SWITCH = (
    " A condition may use t and parameters only. For a term that begins at a threshold write "
    "max(0, I - cap), in place of (I - cap if I > cap else 0); for one that levels off, "
    "min(I, cap); for a jump from 0 to 1, a steep ramp such as min(1, max(0, (I - cap)/width))."
)
_NO_MOMENT = (
    " The step in which it switched would move too. Write a ramp, such as "
    "min(1, max(0, (t - 10)/width)) for (1 if t > 10 else 0)."
)
_FIX_THE_END = " Give 'duration' a number, and compare several with study --vary duration=..."


def check(model: Declarations, stepping: Stepping, origin: str) -> Declarations:
    """The declarations, with the sets of their indices and with their dependencies."""
    _check_completeness(model, origin)
    model = with_index_sets(_with_initial_values(_with_step_names(model, stepping)))
    model = add_flow_equations(model)
    settings = {"horizon": stepping.horizon, "substeps": stepping.substeps}
    if not model.has_free_duration:
        settings |= {"dt": stepping.dt, DURATION: stepping.duration}
    loose = {key: formula for key, formula in settings.items() if formula} | dict(model.objective)
    top = Declaration("top", "", "", (), loose, "")
    for entry in (*model.entries, top):
        for _, formula in entry.formulas():
            check_names(model, formula, {index.name for index in entry.indices})
    _check_parent_sets(model)
    model = define_next_values(model, (*model.entries, top))
    model = model.with_names(model.names)
    for entry in (*model.entries, top):
        for field, formula in entry.formulas():
            _check_field(model, entry, field, formula)
    for entry in model.names.values():
        _check_counts_of_steps(model, entry)
    return model


def _check_completeness(model: Declarations, origin: str) -> None:
    states = [state.name for state in model.section("states")]
    if not states:
        raise InputError(f"{origin}: The model has no states. Add a [states] section.")
    for name, equation in model.equations.items():
        if name not in states:
            raise equation.error(f"'{name}' is not a state.{did_you_mean(name, states)}")
    in_flows = find_flow_states(model)
    for name in states:
        if name not in model.equations and name not in in_flows:
            section = "rates" if model.is_continuous else "next"
            lacks = "is in no flow, and has" if in_flows else "has"
            raise model.names[name].error(
                f"The state '{name}' {lacks} no equation under [{section}]."
            )


def _with_step_names(model: Declarations, stepping: Stepping) -> Declarations:
    """These read like parameters, unless the model has its own of that name."""
    names = dict(model.names)
    infinity = Formula("inf", "", syntax.Number(math.inf))
    settings = {"horizon": stepping.horizon, "dt": stepping.dt, DURATION: stepping.duration}
    settings["inf"] = infinity
    for name, formula in settings.items():
        if formula and name not in names:
            names[name] = Declaration("settings", name, name, (), {"value": formula}, formula.place)
    return replace(model, names=names)


def _with_initial_values(model: Declarations) -> Declarations:
    """Declare each `initial(S)` that is used and is not free. It shares the state's own field."""
    used = {name for formula in model.formulas() for name in formula.tree.names}
    names = dict(model.names)
    for state in model.section("states"):
        name = syntax.initial_name(state.name)
        if name in used and name not in names:
            fields = {"initial": state.fields["initial"]}
            names[name] = replace(state, section="initial", name=name, fields=fields)
    return replace(model, names=names)


def _check_counts_of_steps(model: Declarations, entry: Declaration) -> None:
    """What is stated step by step has no meaning until the steps are known."""
    if entry.is_series and model.has_free_duration:
        raise entry.error(f"A time series needs a fixed final time.{_FIX_THE_END}")
    if FIRST_HORIZON in model.names:
        counted = [key for key in ("hold", "max_change") if key in entry.fields]
        if counted and not entry.is_single_decision:
            what = " and ".join(counted)
            wanted = "horizon" if model.has_free_duration else "dt"
            raise entry.error(f"{what} goes by steps, so give '{wanted}' as well as 'duration'.")


def _check_parent_sets(model: Declarations) -> None:
    sets = [entry.name for entry in model.section("sets")]
    for entry in model.section("sets"):
        members = entry.fields["members"]
        parent = members.content.get("of") if isinstance(members, Data) else None
        if parent and parent not in sets:
            raise entry.error(f"Unknown set '{parent}'.{did_you_mean(parent, sets)}")


def _check_field(model: Declarations, entry: Declaration, field: str, formula: Formula) -> None:
    allowed: Collection[str] = ()
    mend = ""
    if entry.section in ("definitions", "next", "rates", "settings") or field in (
        "running",
        "path",
        "total",
    ):
        allowed = _EVERYTHING
    elif field == "final":
        refuse_next_values(model, formula)
        allowed, mend = AT_FINAL_STEP, _NO_FINAL_CONTROL
    elif entry.section == "parameters":
        mend = f" Move '{entry.name}' to [definitions]."
    elif field == "history":
        allowed = {"time"}
        for name in model.needed_by(formula.tree):
            if model.names[name].is_series:
                raise formula.error(f"The series '{name}' has no values before t = 0.")
    elif field == "initial" and model.section("free"):
        mend = " Make this one free too, and tie the two by a final constraint on initial(...)."
    elif field in ("min", "max"):
        allowed = {"time"} if entry.section == "controls" else ()
        mend = " State such a limit as a path constraint."
    _check_variation(model, formula, formula.tree, allowed, mend)
    if isinstance(formula.tree, syntax.Compare):
        if not model.varies_with(formula.tree) - {"time"}:
            raise formula.error("The constraint holds no state and no control.")
        if field == "total":
            mend = " The left side is summed over the steps; the right side is the limit."
            _check_variation(model, formula, formula.tree.right, (), mend)


def _check_variation(
    model: Declarations, formula: Formula, tree: syntax.Node, allowed: Collection[str], mend: str
) -> None:
    for node in syntax.walk(tree):
        if isinstance(node, syntax.Name):
            for kind in sorted(model.varies.get(node.name, frozenset()).difference(allowed)):
                culprit = _culprit(model, node.name, kind)
                raise formula.error(f"This cannot depend on {culprit}.{mend}", node.offset)
        elif isinstance(node, syntax.Delayed):
            if model.has_free_duration:
                raise formula.error(
                    f"A delay needs a fixed final time.{_FIX_THE_END}", node.of.offset
                )
            _check_variation(model, formula, node.lag, (), " A lag is a constant.")
        elif isinstance(node, syntax.Rounding):
            mend = f" {node.function} is not smooth, so it may use t and parameters only."
            for operand in node.operands:
                _check_variation(model, formula, operand, {"time"}, mend)
        elif isinstance(node, syntax.Choice | syntax.Sum) and node.condition is not None:
            # With a free final time, t is what a condition may not use.
            on_state = model.varies_with(node.condition) & {"state", "control"}
            mend = _NO_SWITCH if on_state or not model.has_free_duration else _NO_MOMENT
            _check_variation(model, formula, node.condition, {"time"}, mend)


def _culprit(model: Declarations, name: str, kind: str) -> str:
    if name == syntax.TIME:
        return "t, which moves with the free final time" if kind == "decision" else "t"
    if name in model.order:
        what = "a decision" if kind == "decision" and model.section("free") else _WORDS[kind]
        return f"{what} (through '{name}')"
    if model.names[name].section == "free":
        return f"'{name}', which is free"
    return f"{_WORDS[kind]} ('{name}')"
