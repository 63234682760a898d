"""Index sets: lists of labels, subsets of them, and grids with a neighbourhood."""

from __future__ import annotations

import numbers
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_epi.base.errors import did_you_mean

NEIGHBOURHOODS = {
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

    def position(self, label: str, fail: Callable[[str], Exception]) -> int:
        if label not in self.positions:
            # Comparing the label with more than this many takes over a second.
            hint = did_you_mean(label, self.labels[:5000])
            raise fail(f"'{label}' is not a member of {self.name}.{hint}")
        return self.positions[label]

    def neighbours(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """All pairs of a place in `cells` and a neighbour of that cell. Edges do not wrap."""
        assert self.shape is not None
        steps = np.array(NEIGHBOURHOODS[self.neighbourhood])
        rows = cells[:, None] // self.shape[1] + steps[:, 0]
        columns = cells[:, None] % self.shape[1] + steps[:, 1]
        inside = (rows >= 0) & (rows < self.shape[0]) & (columns >= 0) & (columns < self.shape[1])
        return np.nonzero(inside)[0], (rows * self.shape[1] + columns)[inside]


def label_text(value: object) -> str:
    if isinstance(value, numbers.Real) and str(value).endswith(".0"):
        return str(value)[:-2]
    return str(value).strip()
