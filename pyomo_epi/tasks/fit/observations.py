"""What was observed: each column's expression and noise, and its values with their times."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_epi.base.errors import ExpressionError, InputError, did_you_mean, require_choice
from pyomo_epi.base.names import free_name
from pyomo_epi.ir.blocks import Block
from pyomo_epi.language.document import Document
from pyomo_epi.language.parser import parse_expression
from pyomo_epi.model import syntax
from pyomo_epi.model.model import Model
from pyomo_epi.problem import Problem, document_of, model_of, rewritten
from pyomo_epi.tasks.fit.noise import NOISES, Noise

_KINDS = ("flow", "cumulative", "increase")
_KIND = re.compile(r"\s*(?P<kind>\w+)\s*(?:\((?P<period>[^():]*)\))?\s*:(?P<expression>.*)", re.S)


class Series(NamedTuple):
    column: str
    block: Block
    """The definition or the hidden state whose value is observed, or else whose increase is."""
    is_increase: bool
    period: float | None
    """What each increase covers, if not the time since the last report."""
    noise: Noise
    spread: float | None
    """The noise's own parameter, if it is stated and not estimated."""
    is_differenced: bool = False
    """Whether the column holds a running total, of which the increases are fitted."""

    @property
    def noise_text(self) -> str:
        return self.noise.name if self.spread is None else f"{self.noise.name}({self.spread})"

    @property
    def names(self) -> list[str]:
        """`cases`, or `cases[north]` and the rest."""
        return Block(self.column, self.block.sets, 0).names


@dataclass(frozen=True, eq=False)
class Observations:
    """An entry of each array for each value, in order of series, then of member, then of time."""

    series: Sequence[Series]
    owners: np.ndarray
    """The position of each value's series."""
    members: np.ndarray
    times: np.ndarray
    since: np.ndarray
    """When the period of an increase began. NaN for a value at one time."""
    values: np.ndarray

    @cached_property
    def by_series(self) -> list[tuple[Series, slice]]:
        ends = np.searchsorted(self.owners, np.arange(len(self.series) + 1)).tolist()
        return [(one, slice(ends[at], ends[at + 1])) for at, one in enumerate(self.series)]

    @cached_property
    def names(self) -> list[str]:
        known = [one.names for one in self.series]
        return [known[at][member] for at, member in zip(self.owners, self.members, strict=True)]


def with_series(
    problem: Problem,
    observe: Mapping[str, str],
    noise: str | Mapping[str, str],
    differenced: Sequence[str] = (),
) -> tuple[Problem, list[Series]]:
    """The model with a definition for each observed expression, and a state for each flow's sum."""
    if not observe:
        raise InputError("observe: Say what the data measure, as COLUMN=EXPRESSION: in_bed=I.")
    noises = _noises(noise, list(observe))
    _require_observed("difference", differenced, list(observe))
    series = []
    for column, text in observe.items():
        place = f"observe {column}"
        kind, period, expression = _parts(text, place)
        is_differenced = column in differenced
        if is_differenced and period:
            raise InputError(f"{place}: A difference runs from the last report. Drop the period.")
        problem, name = _with_definition(problem, expression, place)
        if kind in ("flow", "cumulative"):
            problem, name = _with_sum_of(problem, name, place)
        block = model_of(problem).block(model_of(problem).names[name])
        is_increase = is_differenced or kind in ("flow", "increase")
        series.append(Series(column, block, is_increase, period, *noises[column], is_differenced))
    return problem, series


def _require_observed(place: str, named: Iterable[str], columns: list[str]) -> None:
    for column in sorted(set(named).difference(columns)):
        raise InputError(f"{place}: '{column}' is not observed.{did_you_mean(column, columns)}")


def _noises(
    noise: str | Mapping[str, str], columns: list[str]
) -> dict[str, tuple[Noise, float | None]]:
    chosen = noise if isinstance(noise, Mapping) else dict.fromkeys(columns, noise)
    _require_observed("noise", chosen, columns)
    return {column: _noise(str(chosen.get(column, "normal"))) for column in columns}


def _noise(text: str) -> tuple[Noise, float | None]:
    """`normal`, or `normal(5)` with its parameter."""
    name, bracket, rest = text.partition("(")
    require_choice("noise", name.strip(), list(NOISES))
    noise, spread = NOISES[name.strip()], _positive(rest.strip().removesuffix(")"))
    if bracket and not (noise.parameter and spread):
        wanted = f"its {noise.parameter}, a number above zero" if noise.parameter else "no number"
        raise InputError(f"noise: In brackets, {noise.name} takes {wanted}.")
    return noise, spread


def _positive(text: str) -> float | None:
    try:
        return float(text) if 0 < float(text) < np.inf else None
    except ValueError:
        return None


def _parts(text: str, place: str) -> tuple[str | None, float | None, str]:
    """`flow(7): beta*S*I` as its kind, its period and its expression."""
    if not isinstance(text, str):
        raise InputError(f"{place}: Give an expression, as text.")
    match = _KIND.fullmatch(text)
    if not match:
        return None, None, text
    require_choice(place, match["kind"], _KINDS)
    period = _positive(match["period"] or "")
    if match["period"] is not None and (match["kind"] == "cumulative" or not period):
        raise InputError(
            f"{place}: A period is a number above zero, after flow or increase: flow(7): ..."
        )
    return match["kind"], period, match["expression"].strip()


def _with_definition(problem: Problem, expression: str, place: str) -> tuple[Problem, str]:
    model = model_of(problem)
    name = free_name("observed", lambda one: one in model.names or one in expression)
    expression, indices = _indexed(model, expression)
    key = f"{name}[{', '.join(indices)}]" if indices else name
    document = document_of(problem).with_entry(("definitions", key), expression, place)
    return _checked(problem, document, ("definitions", key), place), name


def _indexed(model: Model, expression: str) -> tuple[str, list[str]]:
    """The expression and its free indices. An indexed name that stands alone is given its own."""
    if (entry := model.names.get(expression.strip())) and entry.indices:
        free = [free_name(f"member{at}", model.names.__contains__) for at in range(3)]
        indices = [name for name, _ in zip(free, entry.indices, strict=False)]
        return f"{entry.name}[{', '.join(indices)}]", indices
    try:
        nodes = list(syntax.walk(parse_expression(expression)))
    except ExpressionError:
        # Loading the definition reports this, with its place.
        return expression, []
    bound = {syntax.TIME, *(node.index for node in nodes if isinstance(node, syntax.Sum))}
    used = (index for node in nodes if isinstance(node, syntax.Name) for index in node.indices)
    free = [index for index in used if isinstance(index, str) and index not in bound]
    return expression, list(dict.fromkeys(free))


def _with_sum_of(problem: Problem, flow: str, place: str) -> tuple[Problem, str]:
    """A state that adds the flow up over time, by the model's own scheme."""
    model = model_of(problem)
    name, indices = free_name("observed_sum", model.names.__contains__), model.names[flow].indices
    bound = f"[{', '.join(f'{i.name} in {i.over}' for i in indices)}]" if indices else ""
    used = f"[{', '.join(index.name for index in indices)}]" if indices else ""
    section = "rates" if model.is_continuous else "next"
    equation = flow + used if model.is_continuous else f"{name}{used} + {flow}{used}"
    document = document_of(problem).with_entry(("states", name + bound), 0, place)
    document = document.with_entry((section, name + used), equation, place)
    return _checked(problem, document, (section, name + used), place), name


def _checked(problem: Problem, document: Document, path: tuple[str, str], place: str) -> Problem:
    """Errors name the user's option, and not the entry that we made of it."""
    try:
        return rewritten(problem, document)
    except InputError as error:
        raise InputError(str(error).replace(document.place(*path), place)) from None
