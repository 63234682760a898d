"""The index values that an expression is evaluated for, all at once, and lookups by them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyomo_epi.base.limits import MAX_TERMS
from pyomo_epi.ir.sets import IndexSet
from pyomo_epi.ir.tape import Value, check_size


@dataclass(frozen=True, eq=False)
class Frame:
    """A table with a column for each bound index and a row for each combination in use."""

    size: int
    roots: Mapping[str, IndexSet]
    columns: Mapping[str, np.ndarray]
    active: np.ndarray | None = None
    """Inside a branch that depends on t: the steps and rows at which that branch is taken."""

    def rows(self, rows: np.ndarray) -> Frame:
        columns = {index: column[rows] for index, column in self.columns.items()}
        active = self.active
        if active is not None and active.shape[1] > 1:
            check_size(len(active) * len(rows))
            active = active[:, rows]
        return Frame(len(rows), self.roots, columns, active)

    def bound(self, index: str, root: IndexSet, owners: np.ndarray, values: np.ndarray) -> Frame:
        """A frame with one more index: row k repeats row owners[k] with the index at values[k]."""
        repeated = self.rows(owners)
        columns = {**repeated.columns, index: values}
        return Frame(len(owners), {**self.roots, index: root}, columns, repeated.active)

    def only_when(self, mask: np.ndarray) -> Frame:
        return replace(self, active=mask if self.active is None else self.active & mask)


SCALAR = Frame(1, {}, {})


def all_pairs(size: int, members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    check_size(size * len(members), MAX_TERMS, "terms in each step")
    return np.repeat(np.arange(size), len(members)), np.tile(members, size)


def matching_pairs(wanted: np.ndarray, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """All (i, j) with wanted[i] == keys[j], in time proportional to their number."""
    order = np.argsort(keys, kind="stable")
    first = np.searchsorted(keys[order], wanted, "left")
    counts = np.searchsorted(keys[order], wanted, "right") - first
    check_size(int(counts.sum()), MAX_TERMS, "terms in each step")
    owners = np.repeat(np.arange(len(wanted)), counts)
    within = np.arange(len(owners)) - np.repeat(np.cumsum(counts) - counts, counts)
    return owners, order[first[owners] + within]


def flat_keys(columns: Sequence[np.ndarray], sets: Sequence[IndexSet], size: int) -> np.ndarray:
    keys = np.zeros(size, dtype=np.int64)
    for column, over in zip(columns, sets, strict=True):
        keys = keys * len(over.root) + column
    return keys


@dataclass(frozen=True, eq=False)
class Table:
    """The values of one name, with the index values that each belongs to."""

    sets: tuple[IndexSet, ...]
    columns: tuple[np.ndarray, ...]
    value: Value
    is_sparse: bool = False
    """If so, the combinations that are not listed are zero."""
    elsewhere: float | None = None
    """For a control on a subset, its value outside that subset."""

    @property
    def size(self) -> int:
        return len(self.columns[0]) if self.columns else 1

    @cached_property
    def keys(self) -> np.ndarray:
        return flat_keys(self.columns, self.sets, self.size)


def dense_columns(sets: Sequence[IndexSet]) -> tuple[np.ndarray, ...]:
    """Every combination of the sets' members, the last set changing fastest."""
    return tuple(
        column.ravel() for column in np.meshgrid(*(over.members for over in sets), indexing="ij")
    )
