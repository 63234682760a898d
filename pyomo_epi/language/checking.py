"""Check a Model's declarations against each other: names, cycles, and what may use what."""

from __future__ import annotations

import graphlib
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from pyomo_epi.base.errors import InputError, did_you_mean
from pyomo_epi.language import syntax
from pyomo_epi.language.indexing import check_names, with_index_sets
from pyomo_epi.language.model import Data, Declaration, Formula, Model
from pyomo_epi.language.stepping import DURATION, FIRST_HORIZON

_WORDS = {"time": "t", "state": "a state", "control": "a control", "decision": "a control"}
_EVERYTHING = frozenset(_WORDS)
AT_FINAL_STEP = frozenset({"time", "state", "decision"})
_OWN_VARIATION = {"states": "state", "controls": "control", "free": "decision"}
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


@dataclass(frozen=True)
class CheckedModel:
    model: Model
    order: tuple[str, ...]
    """Sets, parameters and definitions, each after all that it uses."""
    uses: Mapping[str, frozenset[str]]
    """The names that each of those uses directly."""
    varies: Mapping[str, frozenset[str]]
    """What each name changes with: any of time, state, control and (single) decision."""

    @cached_property
    def has_delays(self) -> bool:
        nodes = (node for formula in self.model.formulas() for node in syntax.walk(formula.tree))
        return any(isinstance(node, syntax.Delayed) for node in nodes)

    def varies_with(self, tree: syntax.Node) -> frozenset[str]:
        return frozenset().union(*(self.varies.get(name, ()) for name in names_in(tree)))

    def needed_by(self, *trees: syntax.Node) -> list[str]:
        """The entries of `order` that these expressions use, directly or not."""
        needed = {name for tree in trees for name in names_in(tree)}
        for name in reversed(self.order):
            if name in needed:
                needed |= self.uses[name]
        return [name for name in self.order if name in needed]


def names_in(tree: syntax.Node) -> set[str]:
    """Every name in an expression, those of sets and indices among them."""
    return set(tree.names)


def check(model: Model, origin: str) -> CheckedModel:
    _check_completeness(model, origin)
    model = with_index_sets(_with_initial_values(_with_step_names(model)))
    declarations = [*model.names.values(), *model.equations.values(), *model.constraints.values()]
    settings = {"horizon": model.horizon, "substeps": model.substeps}
    if not model.has_free_duration:
        settings |= {"dt": model.dt, DURATION: model.duration}
    loose = {key: formula for key, formula in settings.items() if formula} | dict(model.objective)
    declarations.append(Declaration("top", "", "", (), loose, ""))
    for entry in declarations:
        for _, formula in entry.formulas():
            check_names(model, formula, {index.name for index in entry.indices})

    uses = {name: _uses(entry, model) for name, entry in model.names.items()}
    order = _in_order(model, uses)
    checked = CheckedModel(model, order, uses, varies := _own_variation(model))
    for name in order:
        for _, formula in model.names[name].formulas():
            varies[name] |= checked.varies_with(formula.tree)

    for entry in declarations:
        for field, formula in entry.formulas():
            _check_field(checked, entry, field, formula)
    for entry in model.names.values():
        _check_counts_of_steps(model, entry)
    return checked


def _check_completeness(model: Model, origin: str) -> None:
    states = [state.name for state in model.section("states")]
    if not states:
        raise InputError(f"{origin}: The model has no states. Add a [states] section.")
    for name, equation in model.equations.items():
        if name not in states:
            raise equation.error(f"'{name}' is not a state.{did_you_mean(name, states)}")
    for name in states:
        if name not in model.equations:
            section = "rates" if model.scheme else "next"
            raise model.names[name].error(f"The state '{name}' has no equation under [{section}].")


def _with_step_names(model: Model) -> Model:
    """These read like parameters, unless the model has its own of that name."""
    names = dict(model.names)
    infinity = Formula("inf", "", syntax.Number(math.inf))
    settings = {"horizon": model.horizon, "dt": model.dt, DURATION: model.duration, "inf": infinity}
    for name, formula in settings.items():
        if formula and name not in names:
            names[name] = Declaration("settings", name, name, (), {"value": formula}, formula.place)
    return replace(model, names=names)


def _with_initial_values(model: Model) -> Model:
    """Declare each `initial(S)` that is used and is not free. It shares the state's own field."""
    used = {name for formula in model.formulas() for name in names_in(formula.tree)}
    names = dict(model.names)
    for state in model.section("states"):
        name = syntax.initial_name(state.name)
        if name in used and name not in names:
            fields = {"initial": state.fields["initial"]}
            names[name] = replace(state, section="initial", name=name, fields=fields)
    return replace(model, names=names)


def _check_counts_of_steps(model: Model, entry: Declaration) -> None:
    """What is stated step by step has no meaning until the steps are known."""
    if entry.is_series and model.has_free_duration:
        raise entry.error(f"A time series needs a fixed final time.{_FIX_THE_END}")
    if FIRST_HORIZON in model.names:
        counted = [key for key in ("hold", "max_change") if key in entry.fields]
        if counted and not entry.is_single_decision:
            what = " and ".join(counted)
            wanted = "horizon" if model.has_free_duration else "dt"
            raise entry.error(f"{what} goes by steps, so give '{wanted}' as well as 'duration'.")


def _uses(entry: Declaration, model: Model) -> frozenset[str]:
    used = {index.over for index in entry.indices}
    for _, formula in entry.formulas():
        used |= names_in(formula.tree)
    members = entry.fields.get("members")
    if isinstance(members, Data) and (parent := members.content.get("of")):
        sets = [declared.name for declared in model.section("sets")]
        if parent not in sets:
            raise entry.error(f"Unknown set '{parent}'.{did_you_mean(parent, sets)}")
        used.add(parent)
    return frozenset(used & model.names.keys())


def _in_order(model: Model, uses: Mapping[str, frozenset[str]]) -> tuple[str, ...]:
    inputs = {name for name, entry in model.names.items() if entry.section in _OWN_VARIATION}
    graph = {name: sorted(uses[name] - inputs) for name in uses if name not in inputs}
    try:
        return tuple(graphlib.TopologicalSorter(graph).static_order())
    except graphlib.CycleError as error:
        cycle = error.args[1][::-1]
        message = f"These are defined by each other, in a cycle: {' -> '.join(cycle)}."
        raise model.names[cycle[0]].error(message) from None


def _own_variation(model: Model) -> dict[str, frozenset[str]]:
    # With a free final time, the time of each step is an unknown too.
    varies = {syntax.TIME: frozenset({"time", "decision"} if model.has_free_duration else {"time"})}
    for name, entry in model.names.items():
        own = "time" if entry.is_series else _OWN_VARIATION.get(entry.section)
        own = "decision" if entry.is_single_decision else own
        varies[name] = frozenset({own} if own else ())
    return varies


def _check_field(checked: CheckedModel, entry: Declaration, field: str, formula: Formula) -> None:
    allowed: Collection[str] = ()
    mend = ""
    if entry.section in ("definitions", "next", "rates", "settings") or field in (
        "running",
        "path",
        "total",
    ):
        allowed = _EVERYTHING
    elif field == "final":
        allowed, mend = AT_FINAL_STEP, _NO_FINAL_CONTROL
    elif entry.section == "parameters":
        mend = f" Move '{entry.name}' to [definitions]."
    elif field == "history":
        allowed = {"time"}
        for name in checked.needed_by(formula.tree):
            if checked.model.names[name].is_series:
                raise formula.error(f"The series '{name}' has no values before t = 0.")
    elif field == "initial" and checked.model.section("free"):
        mend = " Make this one free too, and tie the two by a final constraint on initial(...)."
    elif field in ("min", "max"):
        allowed = {"time"} if entry.section == "controls" else ()
        mend = " State such a limit as a path constraint."
    _check_variation(checked, formula, formula.tree, allowed, mend)
    if isinstance(formula.tree, syntax.Compare):
        if not checked.varies_with(formula.tree) - {"time"}:
            raise formula.error("The constraint holds no state and no control.")
        if field == "total":
            mend = " The left side is summed over the steps; the right side is the limit."
            _check_variation(checked, formula, formula.tree.right, (), mend)


def _check_variation(
    checked: CheckedModel, formula: Formula, tree: syntax.Node, allowed: Collection[str], mend: str
) -> None:
    for node in syntax.walk(tree):
        if isinstance(node, syntax.Name):
            for kind in sorted(checked.varies.get(node.name, frozenset()).difference(allowed)):
                culprit = _culprit(checked, node.name, kind)
                raise formula.error(f"This cannot depend on {culprit}.{mend}", node.offset)
        elif isinstance(node, syntax.Delayed):
            if checked.model.has_free_duration:
                raise formula.error(
                    f"A delay needs a fixed final time.{_FIX_THE_END}", node.of.offset
                )
            _check_variation(checked, formula, node.lag, (), " A lag is a constant.")
        elif isinstance(node, syntax.Choice | syntax.Sum) and node.condition is not None:
            # With a free final time, t is what a condition may not use.
            on_state = checked.varies_with(node.condition) & {"state", "control"}
            mend = _NO_SWITCH if on_state or not checked.model.has_free_duration else _NO_MOMENT
            _check_variation(checked, formula, node.condition, {"time"}, mend)


def _culprit(checked: CheckedModel, name: str, kind: str) -> str:
    if name == syntax.TIME:
        return "t, which moves with the free final time" if kind == "decision" else "t"
    if name in checked.order:
        what = (
            "a decision" if kind == "decision" and checked.model.section("free") else _WORDS[kind]
        )
        return f"{what} (through '{name}')"
    if checked.model.names[name].section == "free":
        return f"'{name}', which is free"
    return f"{_WORDS[kind]} ('{name}')"
