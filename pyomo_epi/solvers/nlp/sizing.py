"""Choose between the full and the reduced formulation, and refuse what cannot fit in memory."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from pyomo_epi.base.memory import fits_in_memory, require_memory
from pyomo_epi.base.numbers import counted
from pyomo_epi.ir.system import System
from pyomo_epi.solvers.monitor import Monitor
from pyomo_epi.solvers.primal_dual import PrimalDual

# Fitted to the peak memory of the grid model.
_BYTES_PER_TERM = 150
_BYTES_PER_FILL = 75
_BYTES_PER_STORED_VALUE = 80
_PRACTICAL_FILL = 5e6
"""Entries in the factors, up to which an IPOPT iteration takes under a second."""
_BEARABLE_FILL = 5e7
"""Ten times that, for a problem that the sweep could not settle: the reduced NLP is no better."""
_PRACTICAL_TERMS = 1e7
"""Pyomo takes about a minute to state this many."""
_SMALL_MODEL = 30
"""With no more states and controls than this, the factorisation is cheap for each step."""


class Choice(NamedTuple):
    formulation: str
    reason: str


def choose_formulation(system: System, wanted: str, is_settled: bool = False) -> Choice:
    """After a sweep that `is_settled`, IPOPT has little to do and needs no exact Hessian."""
    require_memory_for_sweep(system)
    front = len(system.initial) + system.slots.shape[1]
    fill = system.horizon * (front + system.stage.unknown_count) ** 2
    terms = system.pass_work
    needed = _BYTES_PER_TERM * terms + _BYTES_PER_FILL * fill
    fits = fits_in_memory(needed)
    size = f"{counted(len(system.initial), 'state')} over {counted(system.horizon, 'step')}"
    if wanted == "full":
        require_memory(needed, f"The full NLP of {size}", "Use the reduced formulation")
        return Choice("full", "as asked")
    is_light = fill <= (_PRACTICAL_FILL if is_settled else _BEARABLE_FILL)
    is_practical = front <= _SMALL_MODEL or (is_light and terms <= _PRACTICAL_TERMS)
    if wanted == "auto" and fits and is_practical:
        return Choice("full", f"the usual choice for {size}")
    if wanted == "reduced":
        return Choice("reduced", "as asked")
    return Choice("reduced", f"the full one would be too {'slow' if fits else 'large'} for {size}")


def iteration_in_sweeps(system: System) -> float:
    """What one IPOPT iteration on the full NLP costs, in sweeps."""
    return 2 + (len(system.initial) + system.slots.shape[1]) ** 2 / 100


def iteration_work(system: System) -> float:
    """The same for a narrow model, in unknowns. IPOPT's own overhead is worth about a hundred."""
    return 100 + system.horizon * (len(system.initial) + system.slots.shape[1])


def nlp_solver(is_full: bool, monitor: Monitor) -> Callable[..., PrimalDual]:
    """Imported only now, since the reduced formulation needs no Pyomo and the sweep no IPOPT."""
    with monitor.phase("imports"):
        if is_full:
            from pyomo_epi.solvers.nlp.full import solve_full

            return solve_full
        from pyomo_epi.solvers.nlp.reduced import solve_reduced

        return solve_reduced


def require_memory_for_sweep(system: System) -> None:
    values = system.horizon * len(system.initial) + len(system.row_lower) + 6 * len(system.lower)
    require_memory(_BYTES_PER_STORED_VALUE * values, "This problem")


def require_memory_for_pyomo(system: System) -> None:
    require_memory(_BYTES_PER_TERM * system.pass_work, "The Pyomo model")
