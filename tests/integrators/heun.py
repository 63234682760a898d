"""Heun's method, the explicit trapezoidal rule."""

from pyomo_epi.integrators.runge_kutta import ExplicitRungeKutta


class Heun(ExplicitRungeKutta):
    name, title = "heun", "Heun"
    a, b = ((), (1,)), (1 / 2, 1 / 2)
