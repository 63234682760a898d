"""Document to Declarations: the settings, and the name and the indices that each key declares."""

from __future__ import annotations

import re
from collections.abc import Mapping

from pyomo_epi.base.errors import did_you_mean
from pyomo_epi.base.limits import MAX_ENTRIES, MAX_INDICES
from pyomo_epi.language.document import (
    DECLARING_SECTIONS,
    Document,
    KeyPath,
    bare_name,
)
from pyomo_epi.language.fields import read_fields, read_formula
from pyomo_epi.language.flows import explain_replacement, read_flow
from pyomo_epi.language.labels import read_labels
from pyomo_epi.language.stepping import Stepping, read_stepping
from pyomo_epi.language.timeline import read_dating
from pyomo_epi.language.tokens import normal_name
from pyomo_epi.model import syntax
from pyomo_epi.model.declarations import FREE_FIELDS, Declaration, Declarations, Index

_KEY = re.compile(r"\s*(?P<name>[^\[\]]+?)\s*(?:\[(?P<indices>[^\[\]]+)\])?\s*")
_INDEX = re.compile(r"\s*(\w+)(?:\s+in\s+(\w+))?\s*")


def read_declarations(document: Document) -> tuple[Declarations, Stepping]:
    names: dict[str, Declaration] = {}
    for section in DECLARING_SECTIONS:
        _read_section(document, section, names)
    stepping = read_stepping(document, read_formula)
    for entry in (*stepping.names, *_free_initial_values(document, names)):
        if entry.name in names:
            raise names[entry.name].error("This is the name of the free final time. Rename it.")
        names[entry.name] = entry
    objective = document.section("objective")
    document.refuse_unknown(("objective",), objective, ("running", "final", "maximize"))
    maximize = objective.get("maximize", False)
    if not isinstance(maximize, bool):
        raise document.error(("objective", "maximize"), "Write true or false, without quotes.")
    is_continuous = stepping.duration is not None
    declarations = Declarations(
        name=_text(document, "name", "model"),
        description=_text(document, "description", ""),
        is_continuous=is_continuous,
        span=stepping.duration or stepping.horizon,
        names=names,
        equations=_read_section(document, "rates" if is_continuous else "next", {}),
        objective={
            part: read_formula(document, ("objective", part), value)
            for part, value in objective.items()
            if part != "maximize"
        },
        maximize=maximize,
        constraints=_read_section(document, "constraints", {}),
        dating=read_dating(document),
        infected=_infected(document, names),
        labels=read_labels(document),
    )
    return declarations, stepping


def _infected(document: Document, names: Mapping[str, Declaration]) -> tuple[str, ...] | None:
    given = document.entries.get("infected")
    if given is None:
        return None
    if not (given and isinstance(given, list | tuple) and all(isinstance(n, str) for n in given)):
        raise document.error(("infected",), 'Give a list of states, as in ["E", "I"].')
    states = [name for name, entry in names.items() if entry.section == "states"]
    for name in map(normal_name, given):
        if name not in states:
            hint = did_you_mean(bare_name(name), states)
            raise document.error(("infected",), f"'{name}' is not the name of a state.{hint}")
    return tuple(map(normal_name, given))


def _text(document: Document, key: str, default: str) -> str:
    value = document.entries.get(key, default)
    if not isinstance(value, str):
        raise document.error((key,), "This must be text in quotes.")
    return value


def _free_initial_values(document: Document, names: Mapping[str, Declaration]) -> list[Declaration]:
    free = []
    for state in names.values():
        if state.section == "states" and "initial" not in state.fields:
            path = ("states", state.key, "initial")
            written = document.section("states")[state.key]["initial"]
            document.refuse_unknown(path, written, FREE_FIELDS)
            fields = {key: read_formula(document, (*path, key), written[key]) for key in written}
            name, place = syntax.initial_name(state.name), document.place(*path)
            free.append(Declaration("free", state.key, name, state.indices, fields, place))
    return free


def _read_section(
    document: Document, section: str, declared: dict[str, Declaration]
) -> dict[str, Declaration]:
    if len(document.section(section)) > MAX_ENTRIES:
        message = f"The limit is {MAX_ENTRIES:,} entries in a section. Use sets and indices."
        raise document.error((section,), message)
    for key, value in document.section(section).items():
        path = (section, key)
        name, indices = _read_key(document, path)
        is_series = bool(indices) and indices[-1].name == syntax.TIME
        if syntax.TIME in (index.name for index in indices[:-1]):
            raise document.error(path, "Put the index t last.")
        if is_series and section != "parameters":
            raise document.error(path, "Leave out [t]: this has a value at every step already.")
        if name in declared:
            message = f"'{name}' is already declared ({declared[name].place})."
            if section == "flows" and not declared[name].ends:
                message += explain_replacement(key, value)
            raise document.error(path, message)
        place = document.place(*path)
        if section == "flows":
            rate, ends = read_flow(value, place)
            entry = Declaration(
                "definitions", key, name, indices, {"value": rate}, place, ends=ends
            )
        else:
            fields = read_fields(document, path, value, bool(indices))
            indices = indices[:-1] if is_series else indices
            entry = Declaration(section, key, name, indices, fields, place, is_series)
        declared[name] = entry
    return declared


def _read_key(document: Document, path: KeyPath) -> tuple[str, tuple[Index, ...]]:
    # No real key is this long, and the pattern takes quadratic time.
    match = _KEY.fullmatch(normal_name(path[1][:1000]))
    name = match["name"] if match else ""
    is_constraint = path[0] == "constraints"
    is_phrase = is_constraint and "," not in name
    if not match or not (is_phrase or name.isidentifier()):
        mend = f" Write {path[1].split('(')[0]} alone." if "(" in path[1] else ""
        raise document.error(
            path, f"A name holds letters, digits and _, and does not begin with a digit.{mend}"
        )
    if not is_constraint and name in (*syntax.KEYWORDS, syntax.TIME):
        raise document.error(path, f"'{name}' has a meaning in expressions. Choose another name.")
    indices = []
    for part in match["indices"].split(",") if match["indices"] else ():
        index = _INDEX.fullmatch(part)
        if not index or not index[1].isidentifier():
            raise document.error(path, f'Write indices as in "{name}[r in region, a in age]".')
        indices.append(Index(index[1], index[2] or ""))
    if len({index.name for index in indices}) < len(indices):
        raise document.error(path, f'Name each index apart: "{name}[r in region, s in region]".')
    if len(indices) > MAX_INDICES:
        raise document.error(path, f"The limit is {MAX_INDICES} indices.")
    return name, tuple(indices)
