"""Explicit Runge-Kutta methods, from their Butcher tableaux.

See Hairer, Nørsett and Wanner (1993), Solving Ordinary Differential Equations I, section II.1.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import ClassVar

from pyomo_epi.integrators.integrator import Integrator, Rates, advance
from pyomo_epi.ir.tape import TapeWriter, Value


class ExplicitRungeKutta(Integrator):
    a: ClassVar[Sequence[Sequence[float]]]
    """For each stage, the weights of the slopes before it. Their sum is its time in the step."""
    b: ClassVar[Sequence[float]]

    def step(
        self, writer: TapeWriter, rates: Rates, states: Sequence[Value], length: Value
    ) -> list[Value]:
        slopes: list[list[Value]] = []
        for row in self.a:
            of_states = [slope[: len(states)] for slope in slopes]
            slopes.append(rates(sum(row), advance(writer, states, length, row, of_states)))
        return advance(writer, states, length, self.b, slopes)


class Euler(ExplicitRungeKutta):
    name, title = "euler", "Euler"
    a, b = ((),), (1,)


class RungeKutta4(ExplicitRungeKutta):
    name, title = "rk4", "fourth-order Runge-Kutta"
    a = ((), (1 / 2,), (0, 1 / 2), (0, 0, 1))
    b = (1 / 6, 1 / 3, 1 / 3, 1 / 6)
