"""Build an index set from its declaration."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np

from pyomo_epi.base.errors import did_you_mean
from pyomo_epi.base.limits import MAX_SET_SIZE
from pyomo_epi.ir.sets import NEIGHBOURHOODS, IndexSet, label_text
from pyomo_epi.language.data_entries import stored_notes
from pyomo_epi.language.files import Files, Loaded, Origin
from pyomo_epi.model.declarations import Data, Declaration, Formula


def build_set(
    entry: Declaration,
    sets: Mapping[str, IndexSet],
    whole_number: Callable[[Formula], int],
    files: Files,
) -> IndexSet:
    data = entry.fields["members"]
    assert isinstance(data, Data)
    spec = data.content

    def pair(number: int) -> tuple[int, int]:
        row, column = (entry.formula(f"{axis} {number}") for axis in ("row", "column"))
        return whole_number(row), whole_number(column)

    if "grid" in spec:
        return _grid(entry, pair(0), str(spec.get("neighbours", "moore")))
    origin, assumed = None, stored_notes(data, spec)
    if "file" in spec:
        from pyomo_epi.tables.lists import read_labels

        origin = Origin(Path(spec["file"]), files.read(data, entry.name, read_labels))
        labels = origin.reading.values.tolist()
        assumed = files.notes_on(entry.name, origin, origin.reading.notes)
    else:
        labels = [
            _cell_label(*pair(number)) if isinstance(member, list | tuple) else label_text(member)
            for number, member in enumerate(spec["members"])
        ]
    _check_size(entry, len(labels))
    label, count = Counter(labels).most_common(1)[0]
    if count > 1:
        raise entry.error(f"'{label}' is listed {count} times.")
    stored = {"members": labels} | ({"assumed": list(assumed)} if assumed else {})
    files.loaded[entry.name, "members"] = Loaded(lambda: stored, assumed, origin)
    if "of" not in spec:
        return IndexSet(entry.name, tuple(labels), np.arange(len(labels)))
    parent = sets[spec["of"]]
    members = parent.members[[parent.position(label, entry.error) for label in labels]]
    return IndexSet(entry.name, tuple(labels), members, parent)


def _cell_label(row: int, column: int) -> str:
    return f"C{row}_{column}"


def _check_size(entry: Declaration, size: int) -> None:
    if not 0 < size <= MAX_SET_SIZE:
        raise entry.error(f"The set has {size:,} members; it may have 1 to {MAX_SET_SIZE:,}.")


def _grid(entry: Declaration, shape: tuple[int, int], neighbourhood: str) -> IndexSet:
    kind = neighbourhood.lower().replace("_", "-").replace(" ", "-")
    if kind not in NEIGHBOURHOODS:
        raise entry.error(f"Unknown neighbourhood.{did_you_mean(kind, NEIGHBOURHOODS)}")
    _check_size(entry, shape[0] * shape[1])
    labels = tuple(_cell_label(row + 1, column + 1) for row, column in np.ndindex(shape))
    return IndexSet(entry.name, labels, np.arange(len(labels)), None, shape, kind)
