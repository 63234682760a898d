"""The keys of an entry that names a data file, and what `--set` does to them."""

from __future__ import annotations

import datetime
import json
import numbers
import re
import sys
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pyomo_epi.base.errors import InputError, did_you_mean
from pyomo_epi.model.declarations import Data

if TYPE_CHECKING:
    from pyomo_epi.tables.entry import Entry

VALUE_KEYS = ("file", "sheet", "column", "by", "where", "combine", "missing", "dates")
SET_KEYS = ("file", "sheet", "column", "where", "total")
FILE_KEYS = tuple(dict.fromkeys((*VALUE_KEYS, *SET_KEYS)))
DATA_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".mat")

_QUOTED_OR_BARE = re.compile(r""""[^"]*"|'[^']*'|[^\s={}\[\],"'](?:[^={}\[\],"]*[^\s={}\[\],"])?""")
_LITERAL = re.compile(r"true|false|[+-]?(0|[1-9]\d*)(\.\d+)?([eE][+-]?\d+)?")


def refuse_unknown(data: Data, known: Sequence[str]) -> None:
    for key in (key for key in data.content if key not in known):
        raise data.error(f"Unknown key '{key}'.{did_you_mean(str(key), known)}")


def checked(data: Data, name: str) -> Entry:
    """The entry as the readers take it."""
    from pyomo_epi.tables.entry import Entry

    content = data.content

    def texts(key: str, value: Any) -> tuple[str, ...]:
        parts = value if isinstance(value, list | tuple) else [value]
        if not all(isinstance(part, str | numbers.Real | datetime.date) for part in parts):
            raise data.error(f"'{key}' takes text in quotes, or a list of such.")
        return tuple(str(part).strip() for part in parts)

    def word(key: str, *choices: str) -> Any:
        value = content.get(key)
        is_left_out = value is None and key != "file"
        if not is_left_out and not (isinstance(value, str) and value in (choices or [value])):
            wanted = " or ".join(f'"{choice}"' for choice in choices) or "text in quotes"
            raise data.error(f"'{key}' is {wanted}.")
        return value

    where, missing = content.get("where", {}), content.get("missing")
    if not isinstance(where, Mapping) or any(value in ([], ()) for value in where.values()):
        raise data.error("'where' gives a value for a column: where = { area = \"north\" }.")
    if (
        isinstance(missing, int | float)
        and not isinstance(missing, bool)
        and abs(missing) <= sys.float_info.max
    ):
        missing = float(missing)
    elif missing not in (None, "previous"):
        raise data.error("'missing' is a number, or \"previous\".")
    if not isinstance(content.get("total", False), bool):
        raise data.error("'total' is true or false, without quotes.")
    sheet, column = content.get("sheet"), content.get("column")
    return Entry(
        file=Path(word("file")),
        column=str(column) if type(column) is int else word("column"),
        sheet=None if sheet is None else str(sheet),
        by=texts("by", content.get("by", [])),
        where=tuple((str(column), texts("where", value)) for column, value in where.items()),
        combine=word("combine", "sum", "mean"),
        missing=missing,
        dates=word("dates", "day-first", "month-first"),
        total=content.get("total"),
        name=name,
    )


def stored_notes(data: Data, content: Mapping[str, Any]) -> tuple[str, ...]:
    """What a stored model says was assumed when its data were read from their file."""
    notes = content.get("assumed", ())
    if not isinstance(notes, list | tuple) or not all(isinstance(note, str) for note in notes):
        raise data.error("'assumed' is a list of sentences.")
    return tuple(notes)


def written(value: Any) -> str:
    """An entry as it is written in a model file."""
    if isinstance(value, Mapping):
        keys = (key if re.fullmatch(r"[A-Za-z_]+", key) else written(key) for key in value)
        parts = (f"{key} = {written(one)}" for key, one in zip(keys, value.values(), strict=True))
        return f"{{ {', '.join(parts)} }}"
    if isinstance(value, list | tuple):
        return written(value[0]) if len(value) == 1 else f"[{', '.join(map(written, value))}]"
    is_path = isinstance(value, str) and "\\" in value and "'" not in value
    return f"'{value}'" if is_path else json.dumps(value, ensure_ascii=False, default=str)


def typed(value: Any, place: str) -> Any:
    """Text in braces as the table that it spells; any other value as it is.

    Shells strip quotes, and Windows paths hold backslashes, so bare words are taken literally.
    """
    if not (isinstance(value, str) and value.lstrip().startswith("{")):
        return value
    try:
        return tomllib.loads(f"entry = {_QUOTED_OR_BARE.sub(_quoted, value)}")["entry"]
    except (ValueError, RecursionError):
        raise InputError(
            f'{place}: Write the entry as in a model file: {{ file = "doses.csv", by = "area" }}.'
        ) from None


def _quoted(match: re.Match[str]) -> str:
    word = match[0]
    if word.startswith("'") or _LITERAL.fullmatch(word):
        return word
    return '"' + word.strip('"').replace("\\", "\\\\") + '"'


def with_key(entry: Any, keys: str, value: Any, place: str) -> dict[str, Any]:
    """The entry with one key set. `keys` is `sheet`, say, or `where.area`."""
    key, _, column = keys.partition(".")
    if key not in FILE_KEYS or (column and key != "where"):
        raise InputError(f"{place}: Unknown key '{keys}'.{did_you_mean(key, FILE_KEYS)}")
    if not (isinstance(entry, Mapping) and "file" in entry):
        raise InputError(f"{place}: This is not read from a file. Set its file first.")
    if isinstance(value, str) and (value.startswith("[") or key in ("missing", "total")):
        value = typed(f"{{ value = {value} }}", place)["value"]
    if column:
        earlier = entry.get("where")
        value = {**(earlier if isinstance(earlier, Mapping) else {}), column: value}
    return {**entry, key: value}


def amends(old: Mapping[str, Any], new: Mapping[str, Any]) -> bool:
    """Whether `new` says only how to read the file that `old` names."""
    return "file" in old and "file" not in new and bool(new) and new.keys() <= set(FILE_KEYS)


def with_file(old: Mapping[str, Any], file: str) -> dict[str, Any]:
    """Another file, read as the old one was. Only a workbook has sheets."""
    kept = {key: old[key] for key in ("of", *FILE_KEYS) if key in old}
    if not file.lower().endswith(".xlsx"):
        kept.pop("sheet", None)
    return {**kept, "file": file}
