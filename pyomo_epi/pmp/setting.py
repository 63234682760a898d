"""What every job on a problem begins with: its dynamics, its first guesses and its scales."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from pyomo_epi.errors import InputError
from pyomo_epi.language.problem import Problem, constants_of, system_of
from pyomo_epi.pmp.dynamics import Dynamics, Trajectory
from pyomo_epi.pmp.guesses import AT_REST, plain_guesses
from pyomo_epi.pmp.measures import Scales, scales_of


class Setting:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.system = system_of(problem)
        self.dynamics = Dynamics(self.system)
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
        raise self.fault(self._simulated[AT_REST])

    @cached_property
    def scales(self) -> Scales:
        first = self.first_guess
        others = (one for _, one in self.guesses() if one is not first)
        return scales_of(self.dynamics, [first, next(others, first)])

    def simulate(self, decisions: np.ndarray, controls: np.ndarray | None = None) -> Trajectory:
        trajectory = self.dynamics.simulate(decisions, controls)
        if not trajectory.is_finite:
            raise self.fault(trajectory)
        return trajectory

    def fault(self, trajectory: Trajectory) -> InputError:
        """Names the first step, and the equation, at which a trajectory stops being finite."""
        system, model = self.system, constants_of(self.problem).checked.model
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
            subject, formula = system.state_names[column], model.equations[state.name].formula()
        elif output == 0:
            part = "running" if starts == "stage" else "final"
            subject, formula = "the objective", model.objective.get(part, model.horizon)
        else:
            block = max(
                (b for b in system.constraints if (getattr(b, starts) or np.inf) <= output),
                key=lambda b: getattr(b, starts),
            )
            subject, formula = block.name, model.constraints[block.name].formula(block.kind)
        values = trajectory.states[step]
        largest = int(np.abs(values).argmax())
        if abs(values[largest]) > 1e50:
            shorter = "a shorter dt" if system.dt else "smaller rates"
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
        return formula.error(f"At step {step}, {subject} {cause}")
