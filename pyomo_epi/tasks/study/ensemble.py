"""One problem that holds a copy of the epidemic for each sample, all under the same controls."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from pyomo_epi.base.errors import InputError
from pyomo_epi.base.names import free_name
from pyomo_epi.language.flows import rate_text
from pyomo_epi.language.storing import INFINITIES
from pyomo_epi.language.tokens import tokenize
from pyomo_epi.model.declarations import Declaration
from pyomo_epi.model.model import Model
from pyomo_epi.model.syntax import EXTREMA, FUNCTIONS, ROUNDINGS
from pyomo_epi.problem import Problem, model_of, system_of
from pyomo_epi.tasks.study.spec import Value

_FUNCTIONS = (*FUNCTIONS, *EXTREMA, *ROUNDINGS, "sum", "initial", "neighbours", "neighbors")


def ensemble_of(problem: Problem, draws: Sequence[Mapping[str, Value]]) -> Problem:
    """The sample average approximation: minimise the samples' mean, under all their constraints.

    Whatever differs between samples gets one more index. Shapiro, Dentcheva and Ruszczyński (2009),
    "Lectures on Stochastic Programming", chapter 5.
    """
    for free in system_of(problem).free_initial:
        raise InputError(
            f"robust: The initial value of {free.state.name} is free, and one plan for all samples "
            "does not take free initial values. Fix it, or leave out robust."
        )
    model, stored = model_of(problem), problem.to_dict()
    entries = stored["model"]
    written = str(entries)
    index, samples = (_unused(name, written, model.names) for name in ("draw", "sample"))
    differing = _differing(model, draws[0])
    _write_out_flows(model, entries)

    def rewritten(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: rewritten(inner) for key, inner in value.items()}
        return _with_index(value, differing, index) if isinstance(value, str) else value

    def copied(entry: Declaration, value: Any) -> None:
        indices = [f"{index} in {samples}", *(f"{i.name} in {i.over}" for i in entry.indices)]
        del entries[entry.section][entry.key]
        entries[entry.section][f"{entry.name}[{', '.join(indices)}]"] = value

    for entry in model.entries:
        uses = {name for _, formula in entry.formulas() for name in formula.tree.names}
        if entry.section == "parameters" and entry.name in draws[0]:
            copied(entry, [draw[entry.name] for draw in draws])
        elif entry.section in ("sets", "controls", "settings", "free"):
            for name in uses & differing:
                raise InputError(
                    f"{entry.place}: This depends on '{name}', which differs between samples, but "
                    "one plan needs the same sets, steps and control bounds in all."
                )
        elif entry.section == "initial" or entry.next_of:
            # It is made from its state when the model is read.
            continue
        elif uses & differing or entry.section in ("states", "next", "rates"):
            value = entries[entry.section][entry.key]
            copied(entry, rewritten(_for_each_draw(entry, value, len(draws))))
    for part, formula in model.objective.items():
        total = f"sum(({rewritten(formula.text)}) for {index} in {samples})"
        entries["objective"][part] = f"{total}/{len(draws)}"
    entries["sets"] = {**entries.get("sets", {}), samples: list(range(1, len(draws) + 1))}
    return Problem.from_dict(stored)


def _write_out_flows(model: Model, entries: dict[str, Any]) -> None:
    """Put in place of [flows] the definitions and the equations that they stand for."""
    if entries.pop("flows", None):
        for entry in (*model.section("definitions"), *model.equations.values()):
            if not entry.next_of:
                entries.setdefault(entry.section, {})[entry.key] = rate_text(entry)


def _unused(name: str, written: str, declared: Collection[str]) -> str:
    return free_name(name, lambda one: one in written or one in declared)


def _differing(model: Model, sampled: Collection[str]) -> set[str]:
    differing = {*sampled, *(state.name for state in model.section("states"))}
    differing |= {entry.name for entry in model.section("initial")}
    for name in model.order:
        if model.uses[name] & differing:
            differing.add(name)
    return differing


def _for_each_draw(entry: Declaration, value: Any, count: int) -> Any:
    """A state's fields that are data, not formulas, need their numbers once for each sample."""
    if entry.section != "states" or not isinstance(value, Mapping):
        return value
    return {
        field: [data["values"]] * count if isinstance(data, Mapping) else data
        for field, data in value.items()
    }


def _with_index(text: str, names: Collection[str], index: str) -> str:
    if text in INFINITIES:
        return text
    tokens = tokenize(text)
    for token, after in reversed(list(itertools.pairwise(tokens))):
        # Before a bracket, a state is delayed; any other name there is that of a function.
        is_call = after.kind == "(" and token.text in _FUNCTIONS
        if token.kind == "name" and token.text in names and not is_call:
            at, added = (
                (after.offset + 1, f"{index}, ")
                if after.kind == "["
                else (after.offset, f"[{index}] ")
            )
            text = text[:at] + added + text[at:]
    return text
