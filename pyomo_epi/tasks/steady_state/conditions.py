"""The conditions under which R0 is a threshold, and the threshold itself, checked in numbers."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyomo_epi.base.errors import InputError
from pyomo_epi.base.names import listed
from pyomo_epi.problem import Problem
from pyomo_epi.tasks.steady_state import matrices
from pyomo_epi.tasks.steady_state.freezing import refuse_free_unknowns, refuse_time
from pyomo_epi.tasks.steady_state.frozen_model import FrozenModel
from pyomo_epi.tasks.steady_state.matrices import Matrix
from pyomo_epi.tasks.steady_state.next_generation import (
    Linearisation,
    NextGeneration,
    has_signs_of_transitions,
)

_NEUTRAL = 1e-10
"""An eigenvalue this small beside the fastest rate is zero, up to rounding."""


@dataclass(frozen=True)
class Condition:
    name: str
    statement: str
    holds: bool


class Checks(NamedTuple):
    conditions: tuple[Condition, ...]
    growth_rate: float
    """Of a small outbreak: the rightmost eigenvalue, or for [next] the largest modulus less 1."""
    is_unique: bool
    """Whether the disease-free state is the only one near it."""


def require_defined(generation: NextGeneration, at: Linearisation) -> None:
    frozen = generation.frozen
    names = np.array(frozen.system.state_names)
    is_undefined = generation.is_nondifferentiable(at) | (
        generation.infected & ~np.isfinite(at.field.values(at.state))
    )
    for block, equation in zip(frozen.system.states, frozen.model.right_sides, strict=True):
        if is_undefined[block.span].any():
            raise equation.source.error(
                "This has no finite derivative at the disease-free state, so R0 is not defined. "
                "It may divide by a population that is zero there, or take a root of a state."
            )
    if np.isnan(at.r0):
        kept = names[generation.infected][at.V.diagonal() <= 0]
        cause = f"the infection in {listed(kept)}" if len(kept) else "the infection"
        raise InputError(
            f"R0 is not defined, since even without new infections {cause} never ends. Leave out "
            "of --infected any state that only gathers people, or state with --new a source of "
            "new infections that was taken for a transition."
        )


def checks_of(generation: NextGeneration, at: Linearisation) -> Checks:
    field, is_discrete = at.field, at.field.is_discrete
    jacobian, moving = field.inward_jacobian(at.state), ~generation.infected & ~field.tallies
    tolerance = field.tolerance(at.state, jacobian, 1e-9)
    is_at_rest = (np.abs(field.values(at.state)) <= tolerance)[moving].all()
    uninfected = matrices.part(jacobian, moving)
    drift, neutral = _growth(uninfected, is_discrete), _NEUTRAL * matrices.largest(uninfected)
    growth = _growth(at.F - at.V, is_discrete)
    is_tie = abs(at.r0 - 1) < 1e-7 and abs(growth) < 1e-7 * matrices.largest(at.V)
    keeps_people = not is_discrete or (at.V.diagonal() <= 1 + 1e-12).all()
    conditions = {
        "equilibrium": ("The disease-free state is an equilibrium", is_at_rest),
        "stable_without_infection": (
            "It is not unstable when there is no infection",
            drift <= neutral,
        ),
        "new_infections": ("No new infections are negative", at.has_no_negative_infections),
        "transitions": (
            "No transition takes more out of a state than is in it",
            has_signs_of_transitions(at.V) and keeps_people,
        ),
        "threshold": (
            "By the Jacobian, a small outbreak grows exactly when R0 > 1",
            is_tie or (growth > 0) == (at.r0 > 1),
        ),
    }
    found = (Condition(name, text, bool(holds)) for name, (text, holds) in conditions.items())
    return Checks(tuple(found), growth, bool(abs(drift) > neutral))


def _growth(jacobian: Matrix, is_discrete: bool) -> float:
    if is_discrete:
        return matrices.spectral_radius(jacobian + matrices.identity_like(jacobian)) - 1
    return matrices.spectral_abscissa(jacobian)


@np.errstate(all="ignore")
def threshold_number(problem: Problem, infected: str) -> float:
    """R0 with the controls off, for a table that has no room for a warning: NaN if one is due."""
    frozen = FrozenModel(problem)
    refuse_free_unknowns(frozen)
    refuse_time(frozen, hint="")
    generation = NextGeneration(frozen, infected.strip() or None)
    at = generation.at(frozen)
    if not generation.can_settle or generation.is_nondifferentiable(at).any() or np.isnan(at.r0):
        return np.nan
    return at.r0 if all(one.holds for one in checks_of(generation, at).conditions) else np.nan
