"""A model's entries as plain values that JSON can hold, with the data of its files inside."""

from __future__ import annotations

import datetime
import math
import numbers
from collections.abc import Mapping
from typing import Any

from pyomo_epi.language.document import Document
from pyomo_epi.language.files import Files
from pyomo_epi.model.declarations import Data, Declaration, Declarations

# JSON has no infinity, so it is spelled out, in a way that no expression can be.
INFINITIES = {"∞": math.inf, "-∞": -math.inf}


def stored_entries(document: Document, model: Declarations, files: Files) -> dict[str, Any]:
    entries = {key: dict(v) if isinstance(v, Mapping) else v for key, v in document.entries.items()}
    for entry in model.names.values():
        if entry.section != "initial" and any(
            isinstance(source, Data) for source in entry.fields.values()
        ):
            section = entries[entry.section]
            section[entry.key] = _with_data_inside(entry, section[entry.key], files)
    return _plain(entries)


def _with_data_inside(entry: Declaration, written: Any, files: Files) -> Any:
    data = {field: source for field, source in entry.fields.items() if isinstance(source, Data)}
    if entry.section == "parameters":
        return files.plain_data(entry.name, "value")
    if entry.section != "sets":
        others = {field: written[field] for field in entry.fields if field not in data}
        if entry.section == "states" and "initial" not in entry.fields:
            others["initial"] = written["initial"]
        return others | {field: files.plain_data(entry.name, field) for field in data}
    spec = data["members"].content
    if len(entry.fields) > 1:
        # A grid, or cells given by position, must go on following the parameters.
        return spec
    parent = {"of": spec["of"]} if "of" in spec else {}
    return {**parent, **files.plain_data(entry.name, "members")}


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(inner) for inner in value]
    if isinstance(value, datetime.date):
        return str(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return value
    if isinstance(value, numbers.Integral):
        return int(value)
    return next((text for text, inf in INFINITIES.items() if value == inf), float(value))


def with_infinities(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: with_infinities(inner) for key, inner in value.items()}
    return INFINITIES.get(value, value) if isinstance(value, str) else value
