"""The schemes that step an ODE, one in each file, and the adaptive reference that checks them."""

from __future__ import annotations

import importlib
import pkgutil

from pyomo_epi.integrators.integrator import Integrator
from pyomo_epi.integrators.radau import Radau
from pyomo_epi.integrators.runge_kutta import Euler, RungeKutta4

__all__ = ["Euler", "Integrator", "Radau", "RungeKutta4", "find_integrator"]


def find_integrator(scheme: str) -> Integrator | None:
    """The integrator of this name, from any file of this folder."""
    if scheme not in Integrator.by_name:
        for module in pkgutil.iter_modules(__path__):
            importlib.import_module(f"{__name__}.{module.name}")
    kind = Integrator.by_name.get(scheme)
    return kind() if kind else None
