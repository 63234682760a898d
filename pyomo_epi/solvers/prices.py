"""Shadow prices where the multipliers are not unique, as at a limit of zero.

When more constraints are active than the free controls can answer, the optimal objective has a
kink, and any multiplier between its two slopes satisfies the optimality conditions. A solver's may
be off by powers of ten. The slopes are the ends of that range, which a linear programme finds
(Gauvin and Tolle 1977).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_epi.base.numbers import format_number
from pyomo_epi.dynamics.measures import is_nearer_upper, slack, variable_scales
from pyomo_epi.dynamics.ocp import Ocp
from pyomo_epi.dynamics.row_jacobian import RowJacobian
from pyomo_epi.solvers.certificate import Checked
from pyomo_epi.solvers.null_space import NullSpace
from pyomo_epi.solvers.tolerances import FEW_ROWS, RANK, TOLERANCE

_LARGEST_JACOBIAN, _MOST_ROWS, _MOST_KINKS = 3e6, 500, 20
"""These keep the dense SVD, and the two linear programmes for each kink, to about a second."""


class Prices(NamedTuple):
    by_name: dict[str, float]
    multipliers: np.ndarray
    """A valid set, with the first kinked constraint's at its reported price."""
    remarks: list[str]


def shadow_prices(ocp: Ocp, optimum: Checked) -> Prices:
    """Each is for one more unit of limit or, if no more can be had, for one less."""
    system, multipliers = ocp.system, optimum.multipliers
    prices = system.prices(multipliers)
    remarks: list[str] = []
    region = _Multipliers.of(ocp, optimum)
    if region is None:
        return Prices(prices, multipliers, remarks)
    for name, row in list(system.endpoint_rows.items())[:_MOST_KINKS]:
        more, less = region.extreme(row, 1), region.extreme(row, -1)
        if (chosen := less if more is None else more) is None:
            continue
        prices[name] = system.prices(chosen)[name]
        slopes = [None if end is None else system.prices(end)[name] for end in (more, less)]
        if more is None or less is None or not np.isclose(more[row], less[row], rtol=1e-4, atol=0):
            multipliers = multipliers if remarks else chosen
            up, down = (
                "cannot be had" if s is None else f"has the price {format_number(s)}"
                for s in slopes
            )
            remarks.append(
                f"The objective has a kink in {name}: a unit more {up}, and a unit less {down}."
            )
    return Prices(prices, multipliers, remarks)


class _Multipliers(NamedTuple):
    """All valid multipliers: `known` plus `directions` @ t on the active rows, for A t <= b."""

    known: np.ndarray
    active: np.ndarray
    directions: np.ndarray
    a: np.ndarray
    b: np.ndarray

    @classmethod
    def of(cls, ocp: Ocp, optimum: Checked) -> _Multipliers | None:
        """None if they are unique, or too many to examine."""
        system, scales = ocp.system, ocp.scales
        at, known, adjoint = optimum.trajectory, optimum.multipliers, optimum.adjoint
        is_tight = slack(system, at.rows, scales) <= TOLERANCE
        active = np.flatnonzero((known != 0) | (is_tight & ~system.rows_of_kind("bound")))
        if set(system.endpoint_rows.values()).isdisjoint(active.tolist()):
            return None
        cost = scales.cost_at(at)
        scale = variable_scales(system, at.decisions, adjoint.curvature, cost)
        scale[system.lower == system.upper] = 0
        side = (at.decisions - system.lower <= TOLERANCE * scale).astype(float)
        side -= system.upper - at.decisions <= TOLERANCE * scale
        is_free = (side == 0) & (scale > 0)
        if len(active) > _MOST_ROWS or len(active) * len(at.decisions) > _LARGEST_JACOBIAN:
            return None
        if len(active) > FEW_ROWS:
            space = NullSpace.of(ocp, at, active, np.flatnonzero(is_free), scale)
            if space is None or space.is_regular:
                return None
        normals = RowJacobian(ocp.dynamics, active).dense(at) * scale
        if not np.isfinite(normals).all():
            return None
        lengths = np.linalg.norm(normals, axis=1)
        units = cost / np.where(lengths > 0, lengths, scales.rows[active])
        normals *= units[:, None] / cost
        free = normals[:, is_free]
        basis, values, _ = np.linalg.svd(free, full_matrices=free.shape[1] < len(active))
        null = basis[:, np.count_nonzero(values > RANK) :]
        if not null.size:
            return None
        # A control at a bound must stay pressed against it, and an inequality keeps its sign.
        lower, upper = system.row_lower[active], system.row_upper[active]
        sign = np.where(is_nearer_upper(system, at.rows)[active], 1, -1)
        sign = sign * (lower < upper)
        a = -np.vstack([(side * normals).T @ null, sign[:, None] * null])
        b = np.concatenate(
            [side * np.nan_to_num(adjoint.gradient) * scale / cost, sign * known[active] / units]
        )
        return cls(known, active, units[:, None] * null, a, np.maximum(b, 0))

    def extreme(self, row: int, direction: int) -> np.ndarray | None:
        """The valid multipliers whose entry at `row` is least (1) or greatest (-1), if bounded."""
        from scipy.optimize import linprog

        goal = direction * self.directions[self.active == row].sum(axis=0)
        found = linprog(goal / (np.abs(goal).max() or 1), self.a, self.b, bounds=(None, None))
        if not found.success:
            return None
        multipliers, change = self.known.copy(), self.directions @ found.x
        moved = multipliers[self.active] + change
        multipliers[self.active] = np.where(np.abs(moved) > 1e-12 * np.abs(change), moved, 0)
        return multipliers
