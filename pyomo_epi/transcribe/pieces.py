"""Cut the steps of a grid into smooth pieces, at their substeps and at the breakpoints in them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_epi.ir.grid import RESOLUTION, TimeGrid


@dataclass(frozen=True, eq=False)
class Pieces:
    """One tape serves every step, so a step with fewer pieces ends in some of no length."""

    grid: TimeGrid
    steps: np.ndarray
    edges: np.ndarray
    """As fractions of each step: [steps or 1, pieces + 1]."""

    @classmethod
    def cut(
        cls,
        grid: TimeGrid,
        steps: np.ndarray,
        breakpoints: np.ndarray,
        shares: np.ndarray | int = 1,
    ) -> Pieces:
        """`shares` says how much of each step is taken."""
        edges = np.reshape(shares, (-1, 1)) * np.arange(grid.substeps + 1) / grid.substeps
        owners, fractions = np.divmod(grid.position_of(breakpoints), 1)
        rows = np.flatnonzero(np.isin(steps, owners[fractions > 0]))
        added = {}
        for row in rows.tolist():
            own, inside = edges[row % len(edges)], fractions[owners == steps[row]]
            apart = RESOLUTION * grid.end / grid.lengths(steps[[row]]).item()
            is_new = (np.abs(inside[:, None] - own).min(axis=1) > apart) & (inside < own[-1])
            added[row] = inside[is_new]
        if not (most := max(map(len, added.values()), default=0)):
            return cls(grid, steps, edges)
        edges = np.pad(
            np.broadcast_to(edges, (len(steps), edges.shape[1])), ((0, 0), (0, most)), "edge"
        )
        for row, inside in added.items():
            edges[row, edges.shape[1] - len(inside) :] = inside
        return cls(grid, steps, np.sort(edges, axis=1))

    @property
    def count(self) -> int:
        return self.edges.shape[1] - 1

    def edge(self, number: int) -> np.ndarray:
        return self.edges[:, number, None]

    def times(self, fractions: np.ndarray) -> np.ndarray:
        """[steps, fractions]"""
        return self.grid.times[self.steps, None] + fractions * self.grid.lengths(self.steps)

    @cached_property
    def is_real(self) -> np.ndarray:
        """[steps or 1, pieces]: whether each has a length."""
        return np.diff(self.edges) > 0

    def inside(self, number: int) -> np.ndarray:
        """The time at the middle of a piece or, if it has no length, of the last that has."""
        middles = (self.edges[:, :-1] + self.edges[:, 1:]) / 2
        return self.times((middles * self.is_real)[:, : number + 1].max(axis=1, keepdims=True))
