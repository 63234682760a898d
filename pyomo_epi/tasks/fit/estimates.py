"""What to estimate. Each estimate becomes a parameter with one value, which any command can set.

The initial value of I becomes the parameter I_0, and the member beta[north] becomes beta_north.
"""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pyomo_epi.base.errors import InputError, did_you_mean
from pyomo_epi.base.names import free_name
from pyomo_epi.language.document import Document
from pyomo_epi.language.tokens import normal_name
from pyomo_epi.model.declarations import Declaration, Formula
from pyomo_epi.model.model import Model
from pyomo_epi.problem import Problem, document_of, model_of, rewritten

Bounds = str | Sequence[float]
MAX_ESTIMATES = 500
"""Each has a profile of some ten fits, and each fit solves dense systems of this size."""
_NAME = re.compile(r"(?:initial\()?\s*(\w+)\s*(?:\[(.+)\])?\s*(?:\(0\)|\)|\.initial)?")
_FIELDS = {"parameters": "value", "states": "initial"}


class Estimate(NamedTuple):
    name: str
    parameter: str
    """The parameter that holds it in the fitted model."""
    low: float
    high: float


def with_estimates(problem: Problem, asked: Mapping[str, Bounds]) -> tuple[Problem, list[Estimate]]:
    """The same model with a parameter for each estimate, and the estimates."""
    if not asked:
        raise InputError("estimate: Say what to estimate and within what bounds: beta=0.1:10.")
    model, document = model_of(problem), document_of(problem)
    names, written = model.names, str(document.entries)
    estimates: dict[str, Estimate] = {}
    holders: dict[str, dict[int, str]] = {}
    for text, bounds in asked.items():
        place = f"estimate {text}"
        entry, members = _target(model, text, place)
        low, high = _bounds(bounds, place)
        block = model.block(entry)
        if len(estimates) + len(members) > MAX_ESTIMATES:
            raise InputError(f"{place}: The limit is {MAX_ESTIMATES} estimates.")
        for member in members:
            name, parameter = block.names[member], entry.name
            if name in estimates:
                raise InputError(f"{place}: {name} is given twice.")
            if entry.section == "states":
                _check_within_state_bounds(model, entry, member, (low, high), place)
            if entry.indices or entry.section == "states":
                taken = {*names, *(estimate.parameter for estimate in estimates.values())}
                parameter = _new_name(entry, block.labels[member], taken, written)
                holders.setdefault(entry.name, {})[member] = parameter
            estimates[name] = Estimate(name, parameter, low, high)
    for name, own in holders.items():
        document = _held_by(document, model, names[name], own)
    prepared = rewritten(problem, document)
    # An estimate that was an expression of other parameters no longer follows them.
    values = {one.parameter: prepared.parameters[one.parameter] for one in estimates.values()}
    return prepared.modified(values), list(estimates.values())


def _target(model: Model, text: str, place: str) -> tuple[Declaration, Sequence[int]]:
    """The declaration that `text` names, and the members of it that are meant."""
    names = model.names
    match = _NAME.fullmatch(text.strip())
    name = normal_name(match[1]) if match else text
    if name not in names:
        known = [one.name for one in names.values() if one.section in _FIELDS]
        raise InputError(
            f"{place}: There is no parameter or state '{name}'.{did_you_mean(name, known)}"
        )
    entry = names[name]
    if entry.section not in _FIELDS or entry.is_series:
        what = "a time series" if entry.is_series else f"one of the model's {entry.section}"
        raise InputError(
            f"{place}: '{name}' is {what}. Only parameters and initial values can be estimated. "
            "Write it in terms of a parameter, and estimate that."
        )
    block = model.block(entry)
    if not match or match[2] is None:
        return entry, range(block.size)
    labels = ",".join(label.strip().strip("'\"") for label in match[2].split(","))
    member = f"{name}[{labels}]"
    if member not in block.names:
        hint = did_you_mean(member, block.names[:5000])
        raise InputError(f"{place}: '{name}' has no such member.{hint}")
    return entry, [block.names.index(member)]


def _bounds(given: Bounds, place: str) -> tuple[float, float]:
    try:
        parts = given.replace("−", "-").split(":") if isinstance(given, str) else given
        low, high = map(float, parts)
    except (TypeError, ValueError):
        raise InputError(f"{place}: Give the bounds as LOW:HIGH, as in 0.1:10.") from None
    if not math.isfinite(high - low):
        raise InputError(f"{place}: Give finite bounds. The starts are spread between them.")
    if low >= high:
        raise InputError(f"{place}: The lower bound, {low:g}, must be below the upper, {high:g}.")
    return low, high


def _check_within_state_bounds(
    model: Model, entry: Declaration, member: int, bounds: tuple[float, float], place: str
) -> None:
    least = model.field(entry, "min", -np.inf)[0, member]
    most = model.field(entry, "max", np.inf)[0, member]
    if min(bounds) < least or max(bounds) > most:
        raise InputError(f"{place}: Keep within the state's own bounds, {least:g} to {most:g}.")


def _new_name(
    entry: Declaration, labels: Sequence[str], taken: Collection[str], written: str
) -> str:
    parts = [entry.name, *labels, *(["0"] if entry.section == "states" else [])]
    joined = normal_name("_".join(parts))
    name = "".join(c if f"_{c}".isidentifier() else "_" for c in joined)
    # An index is no declared name, but may not share one.
    return free_name(name, lambda one: one in taken or f"{one} in " in written)


def _held_by(
    document: Document, model: Model, entry: Declaration, holders: Mapping[int, str]
) -> Document:
    """The document in which these members of `entry` take their values from new parameters."""
    block, field = model.block(entry), _FIELDS[entry.section]
    place = f"estimate {entry.name}"
    if field not in entry.fields and len(holders) < block.size:
        raise InputError(f"{place}: Its initial values are free. Estimate all of its members.")
    values = model.field(entry, field)[0]
    for member, holder in holders.items():
        document = document.with_entry(("parameters", holder), float(values[member]), place)
    whole = document.section(entry.section)[entry.key]
    has_fields = isinstance(whole, Mapping) and entry.section == "states" and field in whole
    if not entry.indices:
        return _with_value(document, entry, entry.key, holders[0], has_fields)

    indices = [
        # In "beta[region]" the index has the name of its set, and cannot be compared.
        free_name(f"member{axis}", model.names.__contains__)
        if index.name == index.over
        else index.name
        for axis, index in enumerate(entry.indices, 1)
    ]
    bound = ", ".join(f"{i} in {over.name}" for i, over in zip(indices, block.sets, strict=True))
    tests = {member: _is_member(indices, block.labels[member]) for member in holders}
    terms = [f"({holders[member]} if {test} else 0)" for member, test in tests.items()]
    if len(holders) < block.size:
        rest = free_name(f"{entry.name}_given", model.names.__contains__)
        source = entry.fields[field]
        given = source.text if isinstance(source, Formula) else source.content
        rest_key = rest + entry.key[entry.key.index("[") :]
        if all(index.name != index.over for index in entry.indices):
            rest_key = f"{rest}[{bound}]"
        document = document.with_entry(("parameters", rest_key), given, place)
        terms.append(f"(0 if {' or '.join(tests.values())} else {rest}[{', '.join(indices)}])")
    return _with_value(document, entry, f"{entry.name}[{bound}]", " + ".join(terms), has_fields)


def _is_member(indices: Sequence[str], labels: Sequence[str]) -> str:
    quoted = (f'"{label}"' if "'" in label else f"'{label}'" for label in labels)
    return " and ".join(f"{index} == {text}" for index, text in zip(indices, quoted, strict=True))


def _with_value(
    document: Document, entry: Declaration, key: str, value: str, has_fields: bool
) -> Document:
    """`entry` under a new key, at its old place in the section, which is the order of states."""
    section = document.section(entry.section)
    new: Any = {**section[entry.key], "initial": value} if has_fields else value
    entries = dict((key, new) if old == entry.key else (old, section[old]) for old in section)
    return Document({**document.entries, entry.section: entries}, document.origin, document.places)
