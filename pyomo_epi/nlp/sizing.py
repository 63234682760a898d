"""Choose between the full and the reduced formulation, and refuse what cannot fit in memory."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pyomo_epi.errors import InputError
from pyomo_epi.language.system import System
from pyomo_epi.nlp.starts import Outcome
from pyomo_epi.pmp.measures import is_linear_in_a_control
from pyomo_epi.pmp.monitor import Monitor
from pyomo_epi.pmp.setting import Setting

# Fitted to the peak memory of the grid model.
_BYTES_PER_TERM = 150
_BYTES_PER_FILL = 75
_BYTES_PER_STORED_VALUE = 80
_PRACTICAL_FILL = 5e6
_BEARABLE_FILL = 5e7
"""For problems on which the reduced formulation is weak."""
_FEW_PASSES = 20
_PRACTICAL_TERMS = 1e7
_SMALL_MODEL = 30
"""With no more states and controls than this, the factorisation is cheap for each step."""


class Choice(NamedTuple):
    formulation: str
    reason: str


def choose_formulation(setting: Setting, wanted: str) -> Choice:
    system = setting.system
    require_room_to_sweep(system)
    front = len(system.initial) + system.slots.shape[1]
    fill, terms = system.horizon * front**2, system.pass_work
    available = available_memory()
    fits = _BYTES_PER_TERM * terms + _BYTES_PER_FILL * fill <= available
    size = f"{len(system.initial):,} states over {system.horizon:,} steps"
    if wanted == "full":
        require_memory(_BYTES_PER_TERM * terms + _BYTES_PER_FILL * fill, f"The full NLP of {size}")
        return Choice("full", "as asked")
    is_light = fill <= _PRACTICAL_FILL or (fill <= _BEARABLE_FILL and _needs_a_hessian(setting))
    is_practical = front <= _SMALL_MODEL or (is_light and terms <= _PRACTICAL_TERMS)
    if wanted == "auto" and fits and is_practical:
        return Choice("full", f"practical for {size}")
    if wanted == "reduced":
        return Choice("reduced", "as asked")
    return Choice("reduced", f"the full NLP of {size} is too {'dear' if fits else 'large'}")


def _needs_a_hessian(setting: Setting) -> bool:
    """Quasi-Newton steps crawl on linear controls, and each row on the states costs them a pass."""
    system, dynamics, at = setting.system, setting.dynamics, setting.first_guess
    passes = len(system.whole_rows)
    for block in system.constraints:
        if block.kind == "path" and block.stage is not None:
            on_states = dynamics.functions.stage.uses_state[block.stage : block.stage + block.size]
            passes += len(block.steps) * int(on_states.sum())
    adjoint = dynamics.adjoint(at, np.zeros_like(at.rows))
    return passes > _FEW_PASSES or is_linear_in_a_control(system, adjoint)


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
    require_memory(_BYTES_PER_TERM * system.pass_work, "The Pyomo model")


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
