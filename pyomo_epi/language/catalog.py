"""Find a model by built-in name or by path, and follow `extends`."""

from __future__ import annotations

import difflib
import os
import tomllib
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from pyomo_epi.base.errors import InputError, did_you_mean
from pyomo_epi.base.limits import MAX_EXTENDS_DEPTH
from pyomo_epi.language.document import (
    SECTIONS,
    SETTINGS,
    SPAN_SETTINGS,
    STEP_FLAGS,
    STEP_SETTINGS,
    Document,
)
from pyomo_epi.language.stepping import setting_meant_by
from pyomo_epi.language.toml_file import read_toml

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries the folder inside the package; a checkout keeps its one copy at the top.
MODELS_FOLDER = (_PACKAGE if (_PACKAGE / "models").is_dir() else _PACKAGE.parent) / "models"
STUDIES_FOLDER = MODELS_FOLDER / "studies"


def builtin_files(folder: Path = MODELS_FOLDER) -> dict[str, Path]:
    return {path.stem: path for path in sorted(folder.glob("*.toml"), key=lambda path: path.stem)}


def list_models() -> dict[str, str]:
    """The name and the title of each built-in model."""
    return titles_in(MODELS_FOLDER)


def titles_in(folder: Path) -> dict[str, str]:
    return {
        name: tomllib.loads(path.read_text(encoding="utf-8"))["name"]
        for name, path in builtin_files(folder).items()
    }


def find_model(
    model: str | os.PathLike[str], beside: Path = Path(), also: Iterable[str] = ()
) -> Path:
    """A file of that name comes before a built-in of that name. `also` are names to suggest."""
    name = os.fspath(model)
    path = beside / name
    builtins = builtin_files()
    # Unlike Path's methods, these answer False for a name that no file could have.
    if os.path.exists(path) and not os.path.isdir(path):  # noqa: PTH110, PTH112
        return path
    if name in builtins:
        return builtins[name]
    if os.path.isdir(path):  # noqa: PTH112
        raise InputError(f"{name} is a folder. Give a model file, or the name of a built-in.")
    nearby = [file.name for file in beside.glob("*.toml")]
    hint = did_you_mean(name, [*builtins, *nearby, *also])
    raise InputError(f"There is no model file or built-in model called '{name}'.{hint}")


def read_model(path: Path, extended_by: tuple[Path, ...] = ()) -> Document:
    label = path.name if path.parent == MODELS_FOLDER else str(path)
    document = with_parents(read_toml(path, label), path.parent, (*extended_by, path.resolve()))
    return Document({"name": path.stem, **document.entries}, label, document.places)


def with_parents(document: Document, folder: Path, lineage: tuple[Path, ...] = ()) -> Document:
    """Anchor the document's data files at `folder`, and lay it over the model that it extends."""
    for setting in (one for one in STEP_SETTINGS if one not in STEP_FLAGS):
        _refuse_misplaced(document, setting)
    _refuse_other_names(document)
    document.refuse_unknown((), document.entries, (*SETTINGS, "extends", *SECTIONS))
    entries = with_files(document.entries, lambda file: str((folder / file).absolute()))
    parent_name = entries.pop("extends", None)
    own = Document(entries, document.origin, document.places)
    if parent_name is None:
        return own
    if not isinstance(parent_name, str):
        raise document.error(("extends",), "Give a built-in name or a path, in quotes.")
    try:
        parent = find_model(parent_name, folder)
    except InputError as error:
        raise document.error(("extends",), str(error)) from None
    if parent.resolve() in lineage:
        raise document.error(("extends",), f"'{parent_name}' leads back to this file: a cycle.")
    if len(lineage) > MAX_EXTENDS_DEPTH:
        raise document.error(("extends",), f"The limit is {MAX_EXTENDS_DEPTH} files in a chain.")
    return read_model(parent, lineage).overridden_by(own)


def with_files(entries: Mapping[str, Any], change: Callable[[Any], Any]) -> dict[str, Any]:
    """A copy in which `change` has been applied to the path of every data file."""
    copy = {}
    for key, value in entries.items():
        if key == "file" and isinstance(value, str | os.PathLike):
            value = change(value)
        elif key in SECTIONS and isinstance(value, Mapping):
            # Directly under a section, `file` is a name like any other.
            value = {
                name: with_files(entry, change) if isinstance(entry, Mapping) else entry
                for name, entry in value.items()
            }
        elif isinstance(value, Mapping):
            value = with_files(value, change)
        copy[key] = value
    return copy


def _refuse_misplaced(document: Document, setting: str) -> None:
    """In TOML a setting written below a section's heading silently joins that section."""
    if setting in document.entries or "extends" in document.entries:
        return
    needed = setting == "horizon"
    if document.is_continuous or (document.has_only_flows and "horizon" not in document.entries):
        # A model may well have its own `duration`, of an infection, say.
        given = sum(key in document.entries for key in SPAN_SETTINGS)
        needed = setting == "scheme" or given < 2
        if setting == "duration":
            needed = needed and not any(_section_with(document, key) for key in ("dt", "horizon"))
    if needed and (section := _section_with(document, setting)):
        message = f"Move '{setting}' to the top of the file, above the first [section]."
        raise document.error((section, setting), message)


def _section_with(document: Document, key: str) -> str | None:
    holding = (section for section in SECTIONS if key in document.section(section))
    return next((section for section in holding if section != "labels"), None)


def _refuse_other_names(document: Document) -> None:
    for key, value in document.entries.items():
        mend = setting_meant_by(str(key), document)
        is_number = isinstance(value, int | float) and not isinstance(value, bool)
        if mend or (is_number and not difflib.get_close_matches(str(key)[:100], SETTINGS, 1, 0.75)):
            message = f"Unknown key '{key}'.{mend} A parameter goes under [parameters]."
            raise document.error((key,), message)
