"""The next-generation matrix and its spectral radius, R0.

For [rates] this is F V^-1, of van den Driessche and Watmough (2002). For [next] it is
F (I - T)^-1, of Allen and van den Driessche (2008). With V = I - T, both have V = F - J, where J is
the Jacobian of the change in the infected states.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pyomo_epi.base.errors import InputError, did_you_mean
from pyomo_epi.tasks.steady_state import matrices
from pyomo_epi.tasks.steady_state.field import Field
from pyomo_epi.tasks.steady_state.freezing import finite_number
from pyomo_epi.tasks.steady_state.frozen_model import FrozenModel
from pyomo_epi.tasks.steady_state.infections import infected_of, split_of
from pyomo_epi.tasks.steady_state.matrices import Matrix
from pyomo_epi.tasks.steady_state.origins import origins_of
from pyomo_epi.tasks.steady_state.settling import settle
from pyomo_epi.tasks.steady_state.terms import TermValues, split_equations


@dataclass(frozen=True, eq=False)
class Linearisation:
    """The infected states' equations, linearised at a disease-free state."""

    field: Field
    state: np.ndarray
    F: Matrix
    V: Matrix

    @cached_property
    def r0(self) -> float:
        return reproduction_number(self.F, self.V)

    @property
    def has_no_negative_infections(self) -> bool:
        return bool((matrices.entries(self.F) >= -1e-13 * matrices.largest(self.F)).all())


def reproduction_number(F: Matrix, V: Matrix) -> float:
    """NaN if an infection, left to its transitions, would never end."""
    if not np.isfinite(matrices.largest(F) + matrices.largest(V)) or not infection_ends(V):
        return np.nan
    # Only the states that new infections enter can add to the spectrum.
    entered = np.flatnonzero(abs(F).sum(axis=1))
    if not len(entered):
        return 0.0
    transposed = matrices.solve(V.T, matrices.dense(F[entered]).T)
    return matrices.spectral_radius(transposed[entered].T)


def infection_ends(V: Matrix) -> bool:
    if has_signs_of_transitions(V):
        # Such a V is a non-singular M-matrix exactly when the times spent infected are positive.
        times = matrices.solve(V.T, np.ones(V.shape[0]))
        return bool((times > 0).all() and times.max() * matrices.largest(V) < 1e14)
    return matrices.spectral_abscissa(-V) < 0


def has_signs_of_transitions(V: Matrix) -> bool:
    """Whether no entry off the diagonal is positive."""
    rounding = 1e-13 * matrices.largest(V)
    return bool((matrices.entries(V) > rounding).sum() == (V.diagonal() > rounding).sum())


class NextGeneration:
    """A model's split into new infections and transitions, which serves for any of its numbers."""

    def __init__(
        self,
        frozen: FrozenModel,
        infected: str | Iterable[str] | None = None,
        new: Mapping[str, str] | None = None,
        disease_free: Mapping[str, Any] | None = None,
    ) -> None:
        frozen.refuse_delays("R0 is not computed for a model with a delayed state.")
        self.frozen, flows = frozen, split_equations(frozen)
        self.is_proposed = infected is None and frozen.model.infected is None
        names = infected_of(flows, infected)
        if not names:
            raise InputError(
                "The infected states cannot be told from the equations. Name them, as in "
                '--infected E,I, or with infected = ["E", "I"] at the top of the model file.'
            )
        self.split = split_of(flows, names, new or {})
        self.infected = frozen.mask(names)
        self.origins = origins_of(flows, names)
        self.given = self._given(disease_free or {})
        if (self.start(frozen) < np.minimum(self.origins.returned(frozen.initial), 0)).any():
            raise InputError(
                "disease_free: The recovered are taken out of the susceptible, and there are not "
                "so many. Give a smaller value, or give the susceptible too."
            )
        self.free = ~self.infected & np.isnan(self.given)
        self.can_settle = self._settle(Field(frozen)) is not None

    def at(self, frozen: FrozenModel) -> Linearisation:
        field, new = Field(frozen), TermValues(frozen, self.split.new)
        state = self._settle(field) if self.can_settle else self.start(frozen)
        if state is None:
            state = np.full(len(self.free), np.nan)
        gains = matrices.add_rows(new.inward_jacobian(state), new.state_of, len(state))
        F = matrices.part(gains, self.infected)
        V = F - matrices.part(field.inward_jacobian(state), self.infected)
        return Linearisation(field, state, F, V)

    def r0(self, frozen: FrozenModel) -> float:
        """NaN where it is not defined, or where a negative rate would pass for a positive one."""
        with np.errstate(all="ignore"):
            at = self.at(frozen)
            is_sound = not np.isnan(at.state).any() and not self.is_nondifferentiable(at).any()
            has_signs = at.has_no_negative_infections and has_signs_of_transitions(at.V)
            return at.r0 if is_sound and has_signs else np.nan

    def is_nondifferentiable(self, at: Linearisation) -> np.ndarray:
        """The infected states whose change has no finite slope at the disease-free state."""
        slopes = abs(at.field.jacobian(at.state)[:, self.infected]).sum(axis=1)
        return self.infected & ~np.isfinite(slopes)

    def start(self, frozen: FrozenModel) -> np.ndarray:
        """The initial population, as it was before the outbreak."""
        return self.placed(frozen.initial, self.given)

    def placed(self, initial: np.ndarray, given: np.ndarray) -> np.ndarray:
        """In numbers or formulas. Those who are given as recovered come out of the susceptible."""
        state, home = self.origins.returned(initial), self.origins.home
        is_given = ~np.isnan(self.given)
        moved = is_given & self.origins.emptied & (home >= 0)
        np.subtract.at(state, home[moved], given[moved])
        return np.where(is_given, given, state)

    def _settle(self, field: Field) -> np.ndarray | None:
        start = self.start(field.frozen)
        with np.errstate(all="ignore"):
            state = settle(field, start, self.free)
        if state is None or (start.any() and not state.any()):
            return None
        # A tally that never stops, such as the doses given, has no value to settle at.
        tolerance = field.tolerance(state, field.inward_jacobian(state), 1e-12)
        is_counting = np.abs(field.values(state)) > tolerance
        return np.where(field.tallies & is_counting, start, state)

    def _given(self, values: Mapping[str, Any]) -> np.ndarray:
        system = self.frozen.system
        places: dict[str, Any] = {name: at for at, name in enumerate(system.state_names)}
        places |= {block.name: block.span for block in system.states}
        given = np.full(len(self.infected), np.nan)
        for key, value in values.items():
            name, place = ",".join(part.strip() for part in key.split(",")), f"disease_free {key}"
            if name not in places:
                raise InputError(f"{place}: '{name}' is not a state.{did_you_mean(name, places)}")
            given[places[name]] = number = finite_number(value, place)
            if number < 0 or (number and self.infected[places[name]].any()):
                raise InputError(f"{place}: No state is negative there, and the infected are zero.")
        return given
