"""The schemes that a hand-written sweep may have used, each applied to all steps at once.

A sweep on an ODE discretises the maximum principle, while we optimise the discretised model. The
two differ by the truncation error, so a file is held to the scheme that made it. The textbook's is
that of Lenhart and Workman (2007, chapter 4): RK4 forward and backward, with the controls at the
N + 1 nodes and, at a midpoint, the mean of the two neighbours.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pyomo_epi.dynamics.passes import Dynamics, Trajectory
from pyomo_epi.integrators import find_integrator
from pyomo_epi.integrators.runge_kutta import ExplicitRungeKutta
from pyomo_epi.problem import Problem, integrator_of, model_of, ocp_of, system_of, with_steps
from pyomo_epi.transcribe.transcription import sample_rates


class Iterate(NamedTuple):
    """What a sweep holds. The arrays have a row for each of the N + 1 nodes."""

    states: np.ndarray
    costates: np.ndarray
    controls: np.ndarray
    multipliers: np.ndarray


class Scheme:
    """The model's own: controls held over each step, and the exact discrete adjoint."""

    title = "the model's own scheme"

    def __init__(self, problem: Problem) -> None:
        self.ocp = ocp_of(problem)
        self.system, self.dynamics = self.ocp.system, self.ocp.dynamics
        self.method = method_of(problem)

    @property
    def has_stages(self) -> bool:
        """Whether a fault in one equation reaches the others within the same step."""
        return self.method not in (None, "euler")

    @property
    def is_nodal(self) -> bool:
        """Whether the controls slope from one node to the next."""
        return False

    def next_states(self, at: Iterate) -> np.ndarray:
        """The states at 1..N, each from the given ones a step before."""
        return self.dynamics.each_step(at.states[:-1], at.controls[:-1])[0]

    def earlier_costates(self, at: Iterate) -> np.ndarray:
        """The costates at 0..N-1, each from the given ones a step later."""
        return self._derivatives(at)[0]

    def slopes(self, at: Iterate) -> tuple[np.ndarray, np.ndarray]:
        """H_u and H_uu at each node, for the time that the node stands for."""
        system = self.system
        _, slope, curvature = self._derivatives(at)
        direct = self.dynamics.weights(self.ocp.first_guess, at.multipliers)[2]
        held = np.bincount(system.slots.ravel())
        slope = ((system.by_decision(slope) + direct) / held)[system.slots]
        return _padded(slope, (system.by_decision(curvature) / held)[system.slots])

    def weights(self, at: Iterate) -> np.ndarray:
        return self.dynamics.weights(self.ocp.first_guess, at.multipliers)[0]

    def iterate_of(self, at: Trajectory, controls: np.ndarray, multipliers: np.ndarray) -> Iterate:
        """A trajectory with its true costates, and with these controls at the nodes."""
        return Iterate(
            at.states, self.dynamics.adjoint(at, multipliers).costates, controls, multipliers
        )

    def _derivatives(self, at: Iterate) -> list[np.ndarray]:
        steps = at.costates[1:], at.states[:-1], at.controls[:-1]
        return self.dynamics.each_derivative(*steps, self.weights(at))


class Rates:
    """An ODE's right sides and H's derivatives, times dt, at the nodes and the midpoints."""

    def __init__(self, problem: Problem) -> None:
        model, system = model_of(problem), system_of(problem)
        self.at = {share: Dynamics(sample_rates(model, system, share)) for share in (0, 0.5, 1)}

    def of_states(self, fraction: float, states: np.ndarray, controls: np.ndarray) -> np.ndarray:
        return self.at[fraction].each_step(states, controls)[0] - states

    def of_hamiltonian(
        self, fraction: float, costates: np.ndarray, *others: np.ndarray
    ) -> list[np.ndarray]:
        """H_x, H_u and H_uu, from the costates, states, controls and weights."""
        by_state, slope, curvature = self.at[fraction].each_derivative(costates, *others)
        return [by_state - costates, slope, curvature]


@dataclass(frozen=True)
class Recipe:
    title: str
    method: str
    backward_from: float = 1.0
    """Where in the step the backward pass begins to read the states and controls."""
    has_nodal_law: bool = True
    """Whether u_i follows from λ_i, as in continuous time, and not from λ_{i+1}."""


TEXTBOOK_METHODS = ("euler", "rk4")
_RECIPES = (
    Recipe("the textbook RK4 sweep", "rk4"),
    Recipe("Euler steps forward and backward", "euler"),
    Recipe("Euler steps forward and backward", "euler", backward_from=0.0),
    Recipe("Euler steps with their discrete adjoint", "euler", 0.0, has_nodal_law=False),
)


class Textbook(Scheme):
    """A Runge-Kutta method on the state and adjoint ODEs, with the controls at the nodes."""

    def __init__(self, problem: Problem, rates: Rates, recipe: Recipe) -> None:
        super().__init__(problem)
        self.rates, self.recipe = rates, recipe
        self.title, self.method = recipe.title, recipe.method

    @property
    def is_nodal(self) -> bool:
        return self.has_stages

    def next_states(self, at: Iterate) -> np.ndarray:
        def change(fraction: float, states: np.ndarray) -> np.ndarray:
            return self.rates.of_states(fraction, states, _between(at.controls, fraction))

        return self._integrate(at.states[:-1], change)

    def earlier_costates(self, at: Iterate) -> np.ndarray:
        weights = self.weights(at)

        def change(share: float, costates: np.ndarray) -> np.ndarray:
            fraction = self.recipe.backward_from - share
            here = _between(at.states, fraction), _between(at.controls, fraction)
            return self.rates.of_hamiltonian(fraction, costates, *here, weights)[0]

        return self._integrate(at.costates[1:], change)

    def iterate_of(self, at: Trajectory, controls: np.ndarray, multipliers: np.ndarray) -> Iterate:
        """With the costates of this recipe. The model's own stand in for those of RK4."""
        if self.method != "euler" or not self.recipe.backward_from:
            return super().iterate_of(at, controls, multipliers)
        at_ends = replace(at, states=shifted(at.states, -1), controls=controls[1:])
        costates = self.rates.at[1.0].adjoint(at_ends, multipliers).costates
        return Iterate(at.states, costates, controls, multipliers)

    def slopes(self, at: Iterate) -> tuple[np.ndarray, np.ndarray]:
        def derivatives(fraction: float, costates: np.ndarray) -> list[np.ndarray]:
            here = _between(at.states, fraction), _between(at.controls, fraction)
            return self.rates.of_hamiltonian(fraction, costates, *here, self.weights(at))

        if not self.recipe.has_nodal_law:
            _, slope, curvature = derivatives(0.0, at.costates[1:])
            return _padded(slope, curvature)
        _, slope, curvature = derivatives(0.0, at.costates[:-1])
        _, end_slope, end_curvature = derivatives(1.0, at.costates[1:])
        return np.vstack([slope, end_slope[-1]]), np.vstack([curvature, end_curvature[-1]])

    def _integrate(
        self, start: np.ndarray, change: Callable[[float, np.ndarray], np.ndarray]
    ) -> np.ndarray:
        method, slopes = find_integrator(self.recipe.method), list[np.ndarray]()
        assert isinstance(method, ExplicitRungeKutta)
        for row in method.a:
            slopes.append(change(sum(row), start + sum(map(np.multiply, row, slopes))))
        return start + sum(map(np.multiply, method.b, slopes))


def schemes_of(problem: Problem) -> Iterator[Scheme]:
    """The model's own first. With delays or free ends there is no textbook scheme to try."""
    yield Scheme(problem)
    system = system_of(problem)
    if system.dt and not (system.delays or system.hidden):
        rates = Rates(problem)
        yield from (Textbook(problem, rates, recipe) for recipe in _RECIPES)


def method_of(problem: Problem) -> str | None:
    integrator = integrator_of(problem)
    return integrator.name if integrator else None


def in_scheme(problem: Problem, method: str) -> Problem:
    """The model in plain steps of this method."""
    return with_steps(problem, scheme=method, substeps=1)


def shifted(rows: np.ndarray, steps: int) -> np.ndarray:
    """Later by this many steps, with the end row repeated to fill the gap."""
    return rows[np.clip(np.arange(len(rows)) - steps, 0, len(rows) - 1)]


def _between(nodes: np.ndarray, fraction: float) -> np.ndarray:
    return (1 - fraction) * nodes[:-1] + fraction * nodes[1:]


def _padded(slope: np.ndarray, curvature: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """With a node N at which H does not depend on the controls."""
    zero = np.zeros_like(slope[0])
    return np.vstack([slope, zero]), np.vstack([curvature, zero])
