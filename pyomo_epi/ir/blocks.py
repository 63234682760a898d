"""Where each state, control and constraint lies in a System's flat vectors."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_epi.ir.sets import IndexSet


@dataclass(frozen=True, eq=False)
class Block:
    """A name and its indices: a run of entries in one of the flat vectors."""

    name: str
    sets: tuple[IndexSet, ...]
    start: int

    @cached_property
    def size(self) -> int:
        return math.prod(map(len, self.sets))

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + self.size)

    @cached_property
    def labels(self) -> list[tuple[str, ...]]:
        return list(itertools.product(*(over.labels for over in self.sets)))

    @cached_property
    def names(self) -> list[str]:
        """`S`, or `S[north,young]` and the rest."""
        return [f"{self.name}[{','.join(at)}]" if at else self.name for at in self.labels]


@dataclass(frozen=True, eq=False)
class Control(Block):
    hold: int
    """Steps between decisions."""


class Delay(NamedTuple):
    """A run of the states or of the controls, `steps` steps ago. Before step 0 it is as at 0."""

    kind: str
    """`state` or `control`."""
    start: int
    size: int
    steps: int

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + self.size)


class FreeInitial(NamedTuple):
    """A state whose initial value is the hidden control `decided_by`."""

    state: Block
    decided_by: Control


@dataclass(frozen=True, eq=False)
class Constraint(Block):
    """Rows from `start` on, step by step: lower <= value <= upper.

    `kind` is final, total or path as declared, `bound` for a state's bounds, or `change` for the
    limit on a control's change. The last two carry the name of that state or control.
    """

    kind: str
    positions: np.ndarray
    """Where it holds: the number of a step, plus a fraction for a point inside that step."""
    lower: np.ndarray
    upper: np.ndarray
    """[positions, size], like `lower`."""
    stage: int | None = None
    terminal: int | None = None
    """Where its values begin among the outputs of the stage and the terminal tape."""
    state: str | None = None
    """For a declared constraint, the state that it limits, if that stands alone on one side."""
    points: int = 1
    """Its positions in each step. The first is the step's start."""

    @cached_property
    def steps(self) -> np.ndarray:
        """The step of each position."""
        if self.points == 1:
            return self.positions.astype(int)
        return np.arange(len(self.positions)) // self.points

    @property
    def outputs(self) -> slice:
        """Its values among the outputs of the stage tape."""
        assert self.stage is not None
        return slice(self.stage, self.stage + self.points * self.size)

    @property
    def rows(self) -> slice:
        return slice(self.start, self.start + self.lower.size)

    @property
    def is_declared(self) -> bool:
        return self.kind in ("final", "total", "path")

    @property
    def title_pattern(self) -> str:
        """What messages call it or one of its entries, with {} for the name."""
        return {"bound": "the bounds of {}", "change": "the max_change of {}"}.get(self.kind, "{}")

    @property
    def titles(self) -> list[str]:
        return [self.title_pattern.format(name) for name in self.names]
