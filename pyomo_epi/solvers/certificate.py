"""Check a solver's claim from its controls and multipliers alone, without the solver.

The conditions are those of Karush, Kuhn and Tucker, and the second-order necessary one (Nocedal and
Wright 2006, theorems 12.1 and 12.5), on the problem in the controls alone.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pyomo_epi.base.numbers import format_number
from pyomo_epi.dynamics.measures import (
    complementarity,
    excess,
    slack,
    stationarity_residuals,
    variable_scales,
    violation,
)
from pyomo_epi.dynamics.ocp import Ocp
from pyomo_epi.dynamics.passes import Adjoint, Trajectory
from pyomo_epi.ir.system import System
from pyomo_epi.solvers.curvature import least_curvature
from pyomo_epi.solvers.primal_dual import PrimalDual
from pyomo_epi.solvers.tolerances import AGREEMENT, AT_BOUND, BARRIER_PRICE, NEGATIVE, TOLERANCE


class Check(NamedTuple):
    words: str
    limit: float
    is_required: bool = True
    """The others apply only to a result of the full NLP."""


CHECKS = {
    "violation": Check("constraint violation", TOLERANCE),
    "residual": Check("Pontryagin (PMP) residual", TOLERANCE),
    "complementarity": Check("complementarity", TOLERANCE),
    "state_mismatch": Check("error in IPOPT's states", AGREEMENT, False),
    "costate_mismatch": Check("error in IPOPT's costates", AGREEMENT, False),
}
"""By the field of the Certificate that each limits."""


@dataclass(frozen=True)
class Certificate:
    """The checks of a solution that are made apart from the solver.

    Every figure is relative, so it reads the same in any units. None means that a check does not
    apply.
    """

    violation: float | None
    """The worst miss of a constraint or a state bound, when the controls are simulated afresh."""
    residual: float | None
    """The stationarity residual: what all the controls could still gain, to first order."""
    complementarity: float | None
    """What the priced constraints' distance from their limits is worth."""
    state_mismatch: float | None = None
    """How far the solver's states lie from that simulation."""
    costate_mismatch: float | None = None
    """How far the solver's multipliers lie from the costates of the adjoint equations."""
    curvature: float | None = None
    """The least curvature found along the free directions."""
    free_directions: int | None = None
    """How many directions no bound or constraint holds. None if the curvature was not checked."""
    is_saddle: bool = False
    """Whether a step along a direction of negative curvature improved the objective."""

    @property
    def failures(self) -> list[str]:
        """A phrase for each check that failed, with its figure and its limit."""
        failed = [
            f"the {words} is {np.inf if value is None else value:.1e} (limit {limit:.0e})"
            for key, (words, limit, is_required) in CHECKS.items()
            if (is_required if (value := getattr(self, key)) is None else not value <= limit)
        ]
        return [*failed, "the point is a saddle"] if self.is_saddle else failed

    @property
    def passed(self) -> bool:
        """Whether every check is within its limit."""
        return not self.failures


class Checked(NamedTuple):
    trajectory: Trajectory
    multipliers: np.ndarray
    adjoint: Adjoint
    certificate: Certificate
    descent: Trajectory | None = None

    @property
    def is_feasible(self) -> bool:
        return self.certificate.violation is not None and self.certificate.violation <= TOLERANCE


def certify(ocp: Ocp, claim: PrimalDual) -> Checked:
    system = ocp.system
    decisions = np.clip(claim.decisions, system.lower, system.upper)
    checked = _first_order(ocp, decisions, claim.multipliers, claim)
    if checked.trajectory.is_finite:
        tidied = _without_barrier(ocp, checked)
        if not all(map(np.array_equal, tidied, (decisions, claim.multipliers))):
            cleaner = _first_order(ocp, *tidied, claim)
            checked = cleaner if cleaner.certificate.passed else checked
    if not checked.certificate.passed:
        return checked
    least, count, descent = least_curvature(
        ocp, checked.trajectory, checked.multipliers, checked.adjoint
    )
    certificate = replace(
        checked.certificate, curvature=least, free_directions=count, is_saddle=descent is not None
    )
    return checked._replace(certificate=certificate, descent=descent)


def _first_order(
    ocp: Ocp, decisions: np.ndarray, multipliers: np.ndarray, claim: PrimalDual
) -> Checked:
    system, scales = ocp.system, ocp.scales
    at = ocp.dynamics.simulate(decisions)
    adjoint = ocp.dynamics.adjoint(at, multipliers)
    if not at.is_finite:
        return Checked(at, multipliers, adjoint, Certificate(None, None, None))
    cost = scales.cost_at(at)
    certificate = Certificate(
        violation(system, at, scales),
        float(stationarity_residuals(system, decisions, adjoint, cost).sum()),
        complementarity(system, at.rows, multipliers) / cost,
    )
    if claim.states is not None and claim.costates is not None:
        sizes = np.abs([at.states, ocp.first_guess.states]).max(axis=(0, 1))
        sizes = np.where(sizes > 0, sizes, sizes.max() or 1)
        # A costate's error counts by what it would misprice: its state's size, against the cost.
        worth = np.maximum(np.abs(adjoint.costates[1:]).max(axis=0), cost / sizes)
        with np.errstate(invalid="ignore"):
            disagreement = np.abs(claim.costates - adjoint.costates[1:]) / worth
        certificate = replace(
            certificate,
            state_mismatch=float((np.abs(claim.states - at.states) / sizes).max()),
            costate_mismatch=float(np.nan_to_num(disagreement).max()),
        )
    return Checked(at, multipliers, adjoint, certificate)


def _without_barrier(ocp: Ocp, checked: Checked) -> tuple[np.ndarray, np.ndarray]:
    """IPOPT stops a hair inside each bound, and prices every slack row a little."""
    system, scales = ocp.system, ocp.scales
    at, multipliers, adjoint = checked.trajectory, checked.multipliers, checked.adjoint
    cost = scales.cost_at(at)
    scale = variable_scales(system, at.decisions, adjoint.curvature, cost)
    bound = np.where(adjoint.gradient > 0, system.lower, system.upper)
    decisions = np.where(np.abs(at.decisions - bound) <= AT_BOUND * scale, bound, at.decisions)
    price = np.abs(multipliers) * scales.rows / cost
    is_idle = slack(system, at.rows, scales) > np.maximum(BARRIER_PRICE * price, TOLERANCE)
    return decisions, np.where(is_idle, 0, multipliers)


def broken_constraints(
    ocp: Ocp, at: Trajectory, allowed: np.ndarray | None = None, opening: str = "The controls break"
) -> list[str]:
    """A sentence for each constraint that misses by more than `allowed`, or the tolerance."""
    system, sentences = ocp.system.settled_at(at.controls), []
    if allowed is None:
        allowed = TOLERANCE * ocp.scales.rows if len(at.rows) else at.rows
    miss = excess(system, at.rows)
    for block in system.constraints:
        broken = block.start + np.flatnonzero((np.abs(miss) > allowed)[block.rows])
        if len(broken):
            row = int(broken[np.argmax((np.abs(miss) / ocp.scales.rows)[broken])])
            _, step, entry = system.locate(row)
            when = "" if block.kind in ("final", "total") else f" {system.when(step)}"
            sentences.append(
                f"{opening} {block.titles[entry]}: it is {format_row(ocp, row, at.rows[row])}"
                f"{when}, where it must be {requirement(ocp, row)}."
            )
    return sentences


def requirement(ocp: Ocp, row: int) -> str:
    lower, upper = ocp.system.row_lower[row], ocp.system.row_upper[row]
    low, high = (format_row(ocp, row, side, 7) for side in (lower, upper))
    if lower == upper:
        return low
    if np.isfinite(lower) and np.isfinite(upper):
        return f"between {low} and {high}"
    return f"at least {low}" if np.isfinite(lower) else f"at most {high}"


def format_row(ocp: Ocp, row: int, value: float, digits: int = 5) -> str:
    """With more digits where a constant in the constraint would take up the first of them."""
    limits = np.abs([ocp.system.row_lower[row], ocp.system.row_upper[row]])
    constant = np.min(limits) / ocp.scales.rows[row]
    return format_number(value, digits + int(np.log10(np.clip(constant, 1, 1e7))))


def negative_compartments(system: System, states: np.ndarray) -> list[str]:
    """States that start at zero or above and go below, unless a negative `min` says they may."""
    is_negative = (states < -NEGATIVE * np.abs(states).max(axis=0) - 1e-300) & (states[0] >= 0)
    signed = {
        block.name
        for block in system.constraints
        if block.kind == "bound" and (block.lower < 0).all() and np.isfinite(block.lower).all()
    }
    advice = "more leaves it in one step than it holds: lower the rates"
    if system.dt:
        advice = "try a shorter step. If it still goes negative, check its rate"
    sentences = []
    for block in system.states:
        if block.name not in signed and is_negative[:, block.span].any():
            step, entry = np.argwhere(is_negative[:, block.span])[0]
            sentences.append(
                f"{block.names[entry]} goes negative {system.when(step)}, down to "
                f"{states[:, block.start + entry].min():.3g}. If it is a compartment, {advice}, "
                "or give it min = 0."
            )
    return sentences
