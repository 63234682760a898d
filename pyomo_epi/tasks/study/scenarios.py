"""Turn a spec into its list of scenarios: the product of all that it varies."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from pyomo_epi.base.errors import InputError, did_you_mean
from pyomo_epi.language.changes import (
    NO_CONTROL,
    anchored,
    as_names,
    entry_from_text,
    require_settable,
    settable_names,
)
from pyomo_epi.language.document import CONSTRAINT_KINDS, Document
from pyomo_epi.language.tokens import normal_name
from pyomo_epi.problem import Problem, document_of
from pyomo_epi.tasks.study.joint import check_rows, rows_of
from pyomo_epi.tasks.study.spec import Scenario, Spec, Value
from pyomo_epi.tasks.study.values import as_value, check_count, expand, latin_hypercube

FRESH_SAMPLES = 200
"""They estimate the share that breaks a constraint with a standard error of at most 3.5 points."""
_OWN_COLUMNS = ("name", "strategy", "status", "objective")
_NAME_COLUMNS = ("scenario", "name")


class Case(NamedTuple):
    labels: dict[str, Value]
    """The columns that tell this scenario from the others."""
    changes: Scenario


def changed(problem: Problem, scenario: Scenario) -> Problem:
    return problem.modified(scenario.set, only=scenario.only, drop=scenario.drop, add=scenario.add)


def cases_of(problem: Problem, spec: Spec, source: Document) -> list[Case]:
    axes: list[list[Case]] = []
    if spec.scenarios:
        axes.append([_listed(problem, n, one, source) for n, one in enumerate(spec.scenarios, 1)])
        for title, count in Counter(case.labels["name"] for case in axes[0]).items():
            if count > 1:
                raise source.error(("scenarios",), f"{count} scenarios are called '{title}'.")
    for name, given in spec.vary.items():
        place = source.place("vary", name)
        require_settable(document_of(problem), name, place)
        axes.append([_setting({normal_name(name): value}) for value in expand(given, place)])
    if spec.sample:
        axes.append([_setting(values) for values in draws(problem, spec, source, spec.samples, 0)])
    if spec.strategies:
        check_count(2.0 ** min(len(problem.active_controls), 100), source.place("strategies"))
        axes.append(list(_strategies(problem.active_controls)))
    if not axes:
        raise source.error(
            (), "The study has no scenarios. Give vary, sample, scenarios or strategies."
        )
    given_names = [{name for case in axis for name in case.changes.set} for axis in axes]
    for first, second in itertools.combinations(given_names, 2):
        for name in first & second:
            raise source.error((), f"'{name}' is given its values in two places. Keep one.")
    if spec.strategies and any(one.only is not None for one in spec.scenarios):
        raise source.error(
            ("strategies",), "A scenario has 'only', which strategies would replace."
        )
    check_count(math.prod(map(len, axes)), source.place())
    return [_combined(parts) for parts in itertools.product(*axes)]


def draws(
    problem: Problem, spec: Spec, source: Document, count: int, stream: int
) -> list[dict[str, Value]]:
    """Stream 0 is the study's own sample. Any other is independent of it."""
    if count < 1 or spec.seed < 0:
        raise source.error(("samples",), "Give 1 or more samples, and a seed of 0 or more.")
    check_count(count, source.place("samples"))
    distributions = {normal_name(name): text for name, text in spec.sample.items()}
    for name in distributions:
        if name not in problem.parameters:
            hint = did_you_mean(name, problem.parameters)
            raise source.error(("sample", name), f"This is not a parameter with one value.{hint}")
    laws = {name: law for name, law in distributions.items() if isinstance(law, str)}
    columns = {name: values for name, values in distributions.items() if isinstance(values, list)}
    check_rows(columns, spec.samples, FRESH_SAMPLES if spec.robust else 0, source.place("sample"))
    seed = 2 * spec.seed + stream
    drawn = latin_hypercube(laws, count, seed, lambda name: source.place("sample", name))
    joint = rows_of(columns, count, spec.seed, stream)
    return [
        {name: joint[name][row] if name in joint else drawn[row][name] for name in distributions}
        for row in range(count)
    ]


def _setting(values: dict[str, Value]) -> Case:
    return Case(_as_labels(values), Scenario(set=values))


def label_of(name: str) -> str:
    """A parameter's column, which must not be taken for one that every study may have."""
    return f"set_{name}" if name in _OWN_COLUMNS else name


def _as_labels(values: Mapping[str, Value]) -> dict[str, Value]:
    return {label_of(name): value for name, value in values.items()}


def _strategies(controls: tuple[str, ...]) -> Iterator[Case]:
    for size in range(len(controls) + 1):
        for subset in itertools.combinations(controls, size):
            yield Case({"strategy": "+".join(subset) or NO_CONTROL}, Scenario(only=list(subset)))


def _listed(problem: Problem, number: int, scenario: Scenario, source: Document) -> Case:
    name = scenario.name or f"scenario {number}"
    place = f"{source.place('scenarios')}: {name}"
    for key in scenario.set:
        require_settable(document_of(problem), key, place)
    for used, known, kind in (
        (scenario.only or (), problem.controls, "control"),
        (scenario.drop, problem.constraints, "constraint"),
    ):
        for word in set(as_names(used)).difference(known):
            raise InputError(f"{place}: There is no {kind} '{word}'.{did_you_mean(word, known)}")
    return Case({"name": name, **_as_labels(scenario.set)}, scenario)


def _combined(parts: Iterable[Case]) -> Case:
    labels, changes = {}, Scenario()
    for own_labels, own in parts:
        labels.update(own_labels)
        changes.set.update(own.set)
        changes.add.update(own.add)
        changes.drop += own.drop
        changes.only = changes.only if own.only is None else own.only
    return Case(labels, changes)


def read_scenarios(problem: Problem, table: Any) -> list[Scenario]:
    """From a spreadsheet or a DataFrame with a scenario a row."""
    settable = settable_names(document_of(problem))
    known = [*settable, *_NAME_COLUMNS, "only", "drop", "add"]
    rows: list[tuple[str, Mapping[str, Any], Path]]
    if isinstance(table, Path):
        from pyomo_epi.tables.lists import read_records

        rows = [(row.place, row.cells, table.parent) for row in read_records(table, known)]
    else:
        rows = [
            (f"scenarios, row {number}", row.dropna().to_dict(), Path())
            for number, (_, row) in enumerate(table.iterrows(), 1)
        ]
    scenarios = []
    for place, cells, folder in rows:
        scenario = Scenario()
        for column, cell in cells.items():
            text = str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)
            if column in settable:
                scenario.set[column] = anchored(as_value(text), folder)
            elif column in _NAME_COLUMNS:
                scenario.name = text
            elif column in ("only", "drop"):
                names = as_names(text.replace("+", ",").replace(";", ",").replace(" ", ","))
                setattr(scenario, column, [] if text == NO_CONTROL else list(names))
            elif column == "add":
                scenario.add = dict(
                    entry_from_text(part, CONSTRAINT_KINDS, place) for part in text.split(";")
                )
            else:
                hint = did_you_mean(str(column), known)
                raise InputError(f"{place}: The column '{column}' is no parameter.{hint}")
        scenarios.append(scenario)
    return scenarios
