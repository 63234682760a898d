"""What every job on a problem begins with: its dynamics, its first guesses and its scales."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from pyomo_epi.base.errors import NotFiniteError
from pyomo_epi.base.names import NO_CONTROL
from pyomo_epi.dynamics.guesses import between_bounds, plain_guesses
from pyomo_epi.dynamics.passes import Dynamics, Trajectory
from pyomo_epi.dynamics.scales import Scales, scales_of
from pyomo_epi.ir.system import System


class Ocp:
    """A discrete optimal control problem, ready to solve. Each part is worked out on first use."""

    def __init__(self, system: System, like: System | None = None) -> None:
        self.system = system
        self.dynamics = Dynamics(system, like)
        self._simulated: dict[str, Trajectory] = {}

    def guesses(self) -> Iterator[tuple[str, Trajectory]]:
        """The plain guesses under which the model stays finite."""
        for name, decisions in plain_guesses(self.system).items():
            if name not in self._simulated:
                self._simulated[name] = self.dynamics.simulate(decisions)
            if self._simulated[name].is_finite:
                yield name, self._simulated[name]

    @cached_property
    def first_guess(self) -> Trajectory:
        for _, trajectory in self.guesses():
            return trajectory
        raise self.fault(self._simulated[NO_CONTROL])

    @cached_property
    def scales(self) -> Scales:
        first = self.first_guess
        others = (one for _, one in self.guesses() if one is not first)
        return scales_of(self.dynamics, [first, next(others, first)])

    @cached_property
    def is_linear_in_a_control(self) -> bool:
        """Such problems have many close optima: a switch can fall on one step or on the next.

        A Runge-Kutta step bends a linear cost a little. So a control counts as linear if, from
        mid-range to its bound, the bend adds under a quarter to its slope and a tenth to the cost.
        """
        system, at = self.system, self.first_guess
        middle, top = (between_bounds(system, share)[system.slots] for share in (0.5, 1))
        weights, states, way = np.zeros_like(at.outputs), at.states[:-1], top - middle
        weights[:, 0] = 1
        _, slope, curvature = self.dynamics.each_derivative(0 * states, states, middle, weights)
        bend, rise = ((values * way).sum(axis=0) for values in (curvature * way, np.abs(slope)))
        return bool((bend <= np.minimum(rise / 4, self.scales.cost / 10))[way.any(axis=0)].any())

    def simulate(self, decisions: np.ndarray, controls: np.ndarray | None = None) -> Trajectory:
        trajectory = self.dynamics.simulate(decisions, controls)
        if not trajectory.is_finite:
            raise self.fault(trajectory)
        return trajectory

    def fault(self, trajectory: Trajectory) -> NotFiniteError:
        """Names the first step, and the equation, at which a trajectory stops being finite."""
        system = self.system
        results = np.hstack([trajectory.states[1:], trajectory.outputs])
        found = np.argwhere(~np.isfinite(results))
        if len(found):
            step, column = found[0]
            output, starts = column - len(system.initial), "stage"
        else:
            step, starts = system.horizon, "terminal"
            output = column = int(np.argmin(np.isfinite(trajectory.final_outputs)))
        if output < 0:
            state = next(block for block in system.states if column < block.span.stop)
            subject, key = system.state_names[column], ("equation", state.name)
        elif output == 0:
            part = "running" if starts == "stage" else "final"
            subject, key = "the objective", ("objective", part)
        else:
            block = max(
                (b for b in system.constraints if (getattr(b, starts) or np.inf) <= output),
                key=lambda b: getattr(b, starts),
            )
            subject, key = block.name, ("constraint", block.name)
        values = trajectory.states[step]
        largest = int(np.abs(values).argmax())
        if abs(values[largest]) > 1e50:
            shorter = "a shorter step" if system.dt else "smaller rates"
            cause = (
                f"overflows: {system.state_names[largest]} has reached {values[largest]:.3g}. "
                f"Check the parameters' units, or try {shorter}."
            )
        else:
            shown = zip(system.state_names[:8], values, strict=False)
            cause = (
                "is not a finite number: it divides by zero, overflows, or takes the root or "
                f"logarithm of a negative. There {', '.join(f'{n} = {v:.6g}' for n, v in shown)}."
            )
        when = f"step {step}" + (f" (t = {system.times[step]:g})" if system.dt else "")
        return NotFiniteError(*system.sources[key].error(f"At {when}, {subject} {cause}").args)
