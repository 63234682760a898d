"""Check the shape of one entry of a model, and parse its expressions."""

from __future__ import annotations

import datetime
import math
import numbers
from collections.abc import Callable, Mapping
from typing import Any

from pyomo_epi.base.errors import ExpressionError, expression_error
from pyomo_epi.language.data_entries import DATA_SUFFIXES, SET_KEYS, written
from pyomo_epi.language.document import (
    CONSTRAINT_KINDS,
    CONTROL_FIELDS,
    STATE_FIELDS,
    Document,
    KeyPath,
)
from pyomo_epi.language.parser import parse_expression, parse_relation
from pyomo_epi.model import syntax
from pyomo_epi.model.declarations import FREE_FIELDS, Data, Formula

_GRID_FIELDS = ("grid", "neighbours")
_MEMBER_FIELDS = ("of", "members", "assumed", *SET_KEYS)

Fields = dict[str, Formula | Data]


def read_fields(document: Document, path: KeyPath, value: Any, indexed: bool) -> Fields:
    """The fields of the entry at `path`, which is a section and a key."""
    return _FIELD_READERS.get(path[0], _plain)(document, path, value, indexed)


def read_formula(
    document: Document,
    path: KeyPath,
    value: Any,
    parse: Callable[[str], syntax.Node] = parse_expression,
) -> Formula:
    place = document.place(*path)
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        try:
            number = float(value)
        except OverflowError:
            raise document.error(path, "This number is too large to hold.") from None
        if math.isnan(number):
            raise document.error(path, "nan is not a number that can be used.")
        if parse is parse_expression:
            return Formula(str(value), place, syntax.Number(number))
        value = str(value)
    if isinstance(value, datetime.date):
        raise document.error(path, "A date belongs in 'start', above the first [section].")
    if not isinstance(value, str):
        is_array = hasattr(value, "__len__")
        hint = ' For several values, give the name an index: "x[r in region]".' if is_array else ""
        raise document.error(path, f"Give a number, or an expression in quotes.{hint}")
    try:
        return Formula(value, place, parse(value))
    except ExpressionError as error:
        raise expression_error(place, value, str(error), error.offset) from None


def _value(document: Document, path: KeyPath, value: Any, indexed: bool) -> Formula | Data:
    _refuse_file_name(document, path, value, indexed)
    if indexed and not isinstance(value, str | numbers.Real):
        return Data(value, document.place(*path))
    return read_formula(document, path, value)


def _refuse_file_name(document: Document, path: KeyPath, value: Any, takes_data: bool) -> None:
    if isinstance(value, str) and value.strip().lower().endswith(DATA_SUFFIXES):
        entry = written({"file": value.strip()})
        mend = f"write {entry} in place of its name."
        if not takes_data:
            mend = f'give a parameter with an index, such as "x[t]" or "x[region]", as {entry}'
        raise document.error(path, f"To read this file, {mend}")


def _plain(document: Document, path: KeyPath, value: Any, indexed: bool) -> Fields:
    """A parameter, a definition or an equation. Only the first may be data."""
    return {"value": _value(document, path, value, indexed and path[0] == "parameters")}


def _state(document: Document, path: KeyPath, value: Any, indexed: bool) -> Fields:
    """A state whose initial value is free has no field `initial`."""
    if not isinstance(value, Mapping) or "file" in value:
        return {"initial": _value(document, path, value, indexed)}
    document.refuse_unknown(path, value, STATE_FIELDS)
    if "initial" not in value:
        raise document.error(path, "The initial value is missing: { initial = 0.99, min = 0 }.")
    initial = value["initial"]
    is_free = isinstance(initial, Mapping) and (not indexed or initial.keys() <= {*FREE_FIELDS})
    return {
        key: _value(document, (*path, key), part, indexed and key != "history")
        for key, part in value.items()
        if not (is_free and key == "initial")
    }


def _control(document: Document, path: KeyPath, value: Any, indexed: bool) -> Fields:
    if isinstance(value, Mapping):
        document.refuse_unknown(path, value, CONTROL_FIELDS)
    if not isinstance(value, Mapping) or not {"min", "max"} <= value.keys():
        raise document.error(
            path, "A control needs both bounds: { min = 0, max = 1 }. For none, write -inf or inf."
        )
    return {
        key: _value(document, (*path, key), part, indexed and key not in ("hold", "history"))
        for key, part in value.items()
    }


def _constraint(document: Document, path: KeyPath, value: Any, indexed: bool) -> Fields:
    if isinstance(value, Mapping):
        document.refuse_unknown(path, value, CONSTRAINT_KINDS)
    if not isinstance(value, Mapping) or len(value) != 1:
        example = value if isinstance(value, str) else "I <= cap"
        raise document.error(
            path,
            f'Say where it holds, with one of final, total and path: {{ path = "{example}" }}.',
        )
    ((kind, text),) = value.items()
    return {kind: read_formula(document, (*path, kind), text, parse_relation)}


def _set(document: Document, path: KeyPath, value: Any, indexed: bool) -> Fields:
    """The Data field `members` holds the entry; the sizes and positions in it become formulas."""
    if indexed:
        raise document.error(path, "A set has no index.")
    _refuse_file_name(document, path, value, takes_data=True)
    entry = dict(value) if isinstance(value, Mapping) else {"members": value}
    if "neighbors" in entry:
        entry["neighbours"] = entry.pop("neighbors")
    document.refuse_unknown(path, entry, (*_GRID_FIELDS, *_MEMBER_FIELDS))
    document.refuse_unknown(path, entry, _GRID_FIELDS if "grid" in entry else _MEMBER_FIELDS)
    if not all(isinstance(entry.get(key, ""), str) for key in ("of", "file", "column")):
        raise document.error(path, "'of', 'file' and 'column' are text in quotes.")
    fields: Fields = {"members": Data(entry, document.place(*path))}
    pairs: list[Any] = []
    if "grid" in entry:
        pairs = [entry["grid"] if isinstance(entry["grid"], list | tuple) else [entry["grid"]] * 2]
    elif "file" not in entry:
        members: Any = entry.get("members")
        if isinstance(members, str | Mapping) or not hasattr(members, "__len__"):
            raise document.error(path, 'Give a list, as in ["north", "south"], a file or a grid.')
        pairs = entry["members"] = list(members)
    for number, pair in enumerate(pairs):
        if isinstance(pair, list | tuple):
            if len(pair) != 2:
                raise document.error(path, "A grid's size, like a cell, is [rows, columns].")
            for axis, part in zip(("row", "column"), pair, strict=True):
                fields[f"{axis} {number}"] = read_formula(document, path, part)
    return fields


_FIELD_READERS: dict[str, Callable[[Document, KeyPath, Any, bool], Fields]] = {
    "sets": _set,
    "states": _state,
    "controls": _control,
    "constraints": _constraint,
}
