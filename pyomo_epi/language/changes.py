"""What `--set`, `--drop` and added constraints do to a model's document."""

from __future__ import annotations

import difflib
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from pyomo_epi.base.errors import InputError, did_you_mean
from pyomo_epi.language import data_entries
from pyomo_epi.language.catalog import with_files
from pyomo_epi.language.document import (
    CONTROL_FIELDS,
    DATE_SETTINGS,
    STATE_FIELDS,
    STEP_SETTINGS,
    Document,
    KeyPath,
    bare_name,
)
from pyomo_epi.language.labels import without_label
from pyomo_epi.language.stepping import FLOWS_PER_STEP, setting_meant_by
from pyomo_epi.language.tokens import normal_name
from pyomo_epi.model.declarations import FREE_FIELDS
from pyomo_epi.model.syntax import initial_name

NO_CONTROL = "none"


def as_names(names: str | Iterable[str]) -> tuple[str, ...]:
    """Names from a list, or from text with commas between them."""
    parts = [names] if isinstance(names, str) else names
    split = (name.strip() for part in parts for name in part.split(","))
    return tuple(normal_name(name) for name in split if name)


def data_files(document: Document) -> list[Path]:
    files: list[str] = []
    with_files(document.entries, files.append)
    return [Path(file) for file in dict.fromkeys(files)]


def settable_names(document: Document) -> list[str]:
    declared = [*document.section("parameters"), *document.section("sets")]
    settings = STEP_SETTINGS if document.is_continuous else ("horizon",)
    files = (file.name for file in data_files(document))
    return [
        *map(bare_name, declared),
        *settings,
        *DATE_SETTINGS,
        *files,
        *settable_fields(document),
    ]


def settable_fields(document: Document) -> dict[str, KeyPath]:
    """By each name that `--set` knows it, the path to a field of a state, a control or the time."""
    fields: dict[str, KeyPath] = {}
    for section, known in (("states", STATE_FIELDS), ("controls", CONTROL_FIELDS)):
        for key in document.section(section):
            name = bare_name(key)
            fields |= {f"{name}.{field}": (section, key, field) for field in known}
            if section == "states":
                others = (name, f"{name}(0)", initial_name(name))
                fields |= dict.fromkeys(others, (section, key, "initial"))
                if _is_free(document.section(section)[key]):
                    free = (section, key, "initial")
                    fields |= {f"{name}.initial.{part}": (*free, part) for part in FREE_FIELDS}
    if isinstance(document.entries.get("duration"), Mapping):
        fields |= {f"duration.{field}": ("duration", field) for field in FREE_FIELDS}
    return fields


def _is_free(state: Any) -> bool:
    initial = state.get("initial") if isinstance(state, Mapping) else None
    return isinstance(initial, Mapping) and initial.keys() <= {*FREE_FIELDS}


def require_settable(document: Document, name: str, place: str) -> None:
    name, known = normal_name(name.strip()), settable_names(document)
    if name in known or _entry_and_key(document, name):
        return
    if document.key_of("controls", name):
        raise InputError(
            f"{place}: '{name}' is a control. To bound it, set {name}.min or {name}.max. To hold "
            f"it at a constant in r0 or equilibria, use --control {name}=VALUE; in simulate or "
            f"fit, set {name}.off."
        )
    for section in ("definitions", "flows"):
        if document.key_of(section, name):
            raise InputError(
                f"{place}: '{name}' is under [{section}], and cannot be set. Give it a parameter "
                "in the model file."
            )
    if name in STEP_SETTINGS and document.has_only_flows:
        raise InputError(f"{place}: {FLOWS_PER_STEP}")
    if (owner := bare_name(name)) != name and (whole := re.sub(r"\[.*\]", "", name)) in known:
        raise InputError(
            f"{place}: One member cannot be set alone. Set '{whole}', to one value for all or to a "
            f"data file, or give '{owner}' a value for each member in the model file."
        )
    if mend := setting_meant_by(name, document):
        mend += did_you_mean(name, map(bare_name, document.section("parameters")))
    if document.key_of("states", state := re.sub(r"_?(0|init|initial)$", "", name)):
        mend = f" For the initial value of a state set '{state}'."
    # A long list of fields would hide the parameters, so only a near one is offered.
    plain = [one for one in known if one not in settable_fields(document)]
    known = plain + difflib.get_close_matches(name[:100], settable_fields(document), 1, 0.75)
    raise InputError(f"{place}: There is no parameter '{name}'.{mend or did_you_mean(name, known)}")


def _entry_and_key(document: Document, name: str) -> tuple[str, str] | None:
    """`doses.where.area` as `doses` and `where.area`. A data file's own name wins."""
    owner, dot, key = name.partition(".")
    is_declared = document.key_of("parameters", owner) or document.key_of("sets", owner)
    return (owner, key) if dot and is_declared and name not in settable_names(document) else None


def is_data_file(value: Any) -> bool:
    is_named_so = isinstance(value, str) and value.lower().endswith(data_entries.DATA_SUFFIXES)
    return is_named_so or isinstance(value, os.PathLike)


def anchored(value: Any, folder: Path) -> Any:
    """A value that names a data file, as that file is found from `folder`."""
    return str(folder / str(value).strip()) if is_data_file(value) else value


def with_values(document: Document, values: Mapping[str, Any]) -> Document:
    """Settings make way for each other at once, so that none undoes one before it."""
    own = {bare_name(key) for name in ("parameters", "sets") for key in document.section(name)}
    for name, value in values.items():
        document = with_value(document, name, value)
    return document.making_way_for({n: v for n, v in values.items() if n not in own})


def with_value(document: Document, name: str, value: Any) -> Document:
    name = normal_name(name.strip())
    place = f"set {name}"
    require_settable(document, name, place)
    if value is None:
        raise InputError(f"{place}: The value is missing.")
    name, data_key = _entry_and_key(document, name) or (name, "")
    value = data_entries.typed(value, place)
    for section in ("parameters", "sets"):
        if key := document.key_of(section, name):
            old = document.section(section)[key]
            if data_key:
                value = data_entries.with_key(old, data_key, value, place)
            return document.with_entry((section, key), _entry(section, old, value), place)
    if path := settable_fields(document).get(name):
        return _with_field(document, path, value, place)
    if name in (*STEP_SETTINGS, *DATE_SETTINGS):
        return document.with_entry((name,), value, place)
    if isinstance(value, Mapping):
        raise InputError(f"{place}: Give a file. For other keys, set the parameter that reads it.")
    swapped = with_files(
        document.entries, lambda file: _absolute(value) if Path(file).name == name else file
    )
    return Document(swapped, document.origin, document.places)


def _with_field(document: Document, path: KeyPath, value: Any, place: str) -> Document:
    *owner, field = path
    if len(owner) > 2:
        # A limit or the guess of a free initial value.
        free = document.section("states")[owner[1]]["initial"]
        return _with_field(document, tuple(owner), {**free, field: value}, place)
    old = document.entries[owner[0]]
    old = old[owner[1]] if len(owner) > 1 else old
    fields = old if isinstance(old, Mapping) and "file" not in old else {"initial": old}
    entry = {**fields, field: _entry("parameters", fields.get(field), value)}
    return document.with_entry(tuple(owner), entry, place)


def _absolute(file: Any) -> str:
    return str(Path(str(file)).absolute())


def _entry(section: str, old: Any, value: Any) -> Any:
    """A new value keeps what it does not speak of: a subset's parent, a file's column."""
    old = old if isinstance(old, Mapping) else {}
    if isinstance(value, Mapping):
        return with_files({**old, **value} if data_entries.amends(old, value) else value, _absolute)
    if is_data_file(value):
        return data_entries.with_file(old, _absolute(value))
    if section == "parameters":
        return value
    members = [label.strip() for label in value.split(",")] if isinstance(value, str) else value
    return {key: old[key] for key in ("of",) if key in old} | {"members": members}


def without_constraint(document: Document, name: str) -> Document:
    key = document.key_of("constraints", name)
    if key is None:
        hint = did_you_mean(name, map(bare_name, document.section("constraints")))
        raise InputError(f"drop: There is no constraint '{name}'.{hint or ' The model has none.'}")
    return without_label(document.with_entry(("constraints", key), None, ""), name)


def with_constraint(document: Document, key: str, constraint: Mapping[str, str]) -> Document:
    """Add a constraint, in place of any that has its name."""
    if old := document.key_of("constraints", bare_name(key)):
        document = document.with_entry(("constraints", old), None, "")
    return document.with_entry(("constraints", key), constraint, f"add {key}")


def entry_from_text(
    text: str, kinds: tuple[str, ...], place: str, bare: tuple[str, ...] = ()
) -> tuple[str, dict[str, str]]:
    """`beds=path: I <= 0.1`, as typed on a command line or in a cell, as a name and its entry.

    The kinds in `bare` need no expression.
    """
    name, _, rest = text.partition("=")
    kind, _, expression = rest.partition(":")
    if not bare_name(name) or kind.strip() not in (kinds if expression.strip() else bare):
        raise InputError(
            f"{place}: Write 'NAME=KIND: EXPRESSION', with KIND one of {', '.join(kinds)}."
        )
    return name.strip(), {kind.strip(): expression.strip()}
