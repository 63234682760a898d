"""Index sets: lists of labels, subsets of them, and grids with a neighbourhood."""

from __future__ import annotations

import numbers
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_epi.errors import InputError, did_you_mean
from pyomo_epi.language.files import Files
from pyomo_epi.language.limits import MAX_SET_SIZE
from pyomo_epi.language.model import Data, Declaration, Formula

_NEIGHBOURHOODS = {
    "moore": [(i, j) for i in (-1, 0, 1) for j in (-1, 0, 1) if i or j],
    "von-neumann": [(-1, 0), (0, -1), (0, 1), (1, 0)],
}


@dataclass(frozen=True, eq=False)
class IndexSet:
    name: str
    labels: tuple[str, ...]
    members: np.ndarray
    """Each member's position in the root set, which is how an index holds its value."""
    parent: IndexSet | None = None
    shape: tuple[int, int] | None = None
    """Rows and columns, for a grid."""
    neighbourhood: str = ""

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def root(self) -> IndexSet:
        return self.parent.root if self.parent is not None else self

    @cached_property
    def positions(self) -> dict[str, int]:
        return {label: position for position, label in enumerate(self.labels)}

    def position(self, label: str, fail: Callable[[str], InputError]) -> int:
        if label not in self.positions:
            hint = did_you_mean(label, self.labels[:5000])
            raise fail(f"'{label}' is not a member of {self.name}.{hint}")
        return self.positions[label]

    def neighbours(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """All pairs of a place in `cells` and a neighbour of that cell. Edges do not wrap."""
        assert self.shape is not None
        steps = np.array(_NEIGHBOURHOODS[self.neighbourhood])
        rows = cells[:, None] // self.shape[1] + steps[:, 0]
        columns = cells[:, None] % self.shape[1] + steps[:, 1]
        inside = (rows >= 0) & (rows < self.shape[0]) & (columns >= 0) & (columns < self.shape[1])
        return np.nonzero(inside)[0], (rows * self.shape[1] + columns)[inside]


def label_text(value: object) -> str:
    if isinstance(value, numbers.Real) and str(value).endswith(".0"):
        return str(value)[:-2]
    return str(value).strip()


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
    if "file" in spec:
        from pyomo_epi.language.tables import read_labels

        labels = files.read(data, read_labels)
    else:
        labels = [
            _cell_label(*pair(number)) if isinstance(member, list | tuple) else label_text(member)
            for number, member in enumerate(spec["members"])
        ]
    _check_size(entry, len(labels))
    label, count = Counter(labels).most_common(1)[0]
    if count > 1:
        raise entry.error(f"'{label}' is listed {count} times.")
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
    if kind not in _NEIGHBOURHOODS:
        raise entry.error(f"Unknown neighbourhood.{did_you_mean(kind, _NEIGHBOURHOODS)}")
    _check_size(entry, shape[0] * shape[1])
    labels = tuple(_cell_label(row + 1, column + 1) for row, column in np.ndindex(shape))
    return IndexSet(entry.name, labels, np.arange(len(labels)), None, shape, kind)
