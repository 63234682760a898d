"""Choose between the full and the reduced formulation, and refuse what cannot fit in memory."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from pyomo_epi.errors import InputError
from pyomo_epi.language.system import System
from pyomo_epi.nlp.starts import Outcome
from pyomo_epi.pmp.monitor import Monitor
from pyomo_epi.pmp.step_functions import step_functions

# Fitted to the peak memory of the grid model; docs/method.md has the figures.
_BYTES_PER_TERM = 150
_BYTES_PER_FILL = 60
_BYTES_PER_STORED_VALUE = 80
_PRACTICAL_FILL = 5e6
_PRACTICAL_FILL_WITH_PATHS = 1e8
"""A path constraint on a state costs the reduced formulation an adjoint pass for each step."""
_PRACTICAL_TERMS = 1e7
_SMALL_MODEL = 30
"""With no more states and controls than this, the factorisation is cheap for each step."""


class Choice(NamedTuple):
    formulation: str
    reason: str


def choose_formulation(system: System, wanted: str) -> Choice:
    front = len(system.initial) + system.slots.shape[1]
    fill, terms = system.horizon * front**2, system.horizon * system.stage.work
    available = available_memory()
    fits = _BYTES_PER_TERM * terms + _BYTES_PER_FILL * fill <= available
    size = f"{len(system.initial):,} states over {system.horizon:,} steps"
    if wanted == "full":
        require_memory(_BYTES_PER_TERM * terms + _BYTES_PER_FILL * fill, f"The full NLP of {size}")
        return Choice("full", "as asked")
    limit = _PRACTICAL_FILL_WITH_PATHS if _has_path_on_states(system) else _PRACTICAL_FILL
    is_practical = front <= _SMALL_MODEL or (fill <= limit and terms <= _PRACTICAL_TERMS)
    if wanted == "auto" and fits and is_practical:
        return Choice("full", f"practical for {size}")
    require_room_to_sweep(system)
    if wanted == "reduced":
        return Choice("reduced", "as asked")
    return Choice("reduced", f"the full NLP of {size} is too {'dear' if fits else 'large'}")


def _has_path_on_states(system: System) -> bool:
    return any(
        step_functions(system).stage.uses_state[block.stage : block.stage + block.size].any()
        for block in system.constraints
        if block.kind == "path" and block.stage is not None
    )


def nlp_solver(is_full: bool, monitor: Monitor) -> Callable[..., Outcome]:
    """Imported only now, since the reduced formulation needs no Pyomo and the sweep no IPOPT."""
    with monitor.phase("imports"):
        if is_full:
            from pyomo_epi.nlp.full import solve_full

            return solve_full
        from pyomo_epi.nlp.reduced import solve_reduced

        return solve_reduced


def require_room_to_sweep(system: System) -> None:
    values = system.horizon * len(system.initial) + len(system.row_lower) + 6 * len(system.lower)
    require_memory(_BYTES_PER_STORED_VALUE * values, "This problem")


def require_room_to_state(system: System) -> None:
    require_memory(_BYTES_PER_TERM * system.horizon * system.stage.work, "The Pyomo model")


def require_memory(needed: float, what: str) -> None:
    available = available_memory()
    if needed > available:
        advice = "Use the reduced formulation" if "NLP" in what else "Use fewer steps or regions"
        raise InputError(
            f"{what} needs about {needed / 1e9:.1f} GB, and {available / 1e9:.1f} GB is free. "
            f"{advice}."
        )


def available_memory() -> float:
    """What the machine has free, within any limit on this process or its container."""
    import psutil

    process = psutil.Process()
    room = [float(psutil.virtual_memory().available)]
    with contextlib.suppress(OSError, ValueError):
        room.append(int(Path("/sys/fs/cgroup/memory.max").read_text()) - process.memory_info().rss)
    if hasattr(psutil, "RLIMIT_AS") and (limit := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        room.append(limit - process.memory_info().vms)
    return min(room)
