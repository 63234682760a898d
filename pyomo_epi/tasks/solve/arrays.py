"""The flat arrays behind a solution, and how they are rebuilt from a result folder."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pyomo_epi.base.errors import InputError
from pyomo_epi.base.names import COSTATE_PREFIX
from pyomo_epi.dynamics.ocp import Ocp
from pyomo_epi.dynamics.passes import Dynamics, Trajectory
from pyomo_epi.dynamics.relaxation import Relaxation
from pyomo_epi.ir.system import System
from pyomo_epi.output.frames import is_indexed
from pyomo_epi.output.staging import SUMMARY
from pyomo_epi.solvers.monitor import Iteration


class Relaxed(NamedTuple):
    """The smooth problem that was solved in place of one with min, max or abs."""

    width: float
    uses_slacks: bool
    at: Trajectory
    multipliers: np.ndarray

    def restated(self, exact: System) -> System:
        """That smooth problem, for the exact system or for one with slightly other numbers."""
        ocp = Ocp(exact)
        return Relaxation(ocp).system(self.width, self.uses_slacks, ocp.first_guess.decisions)


class Arrays(NamedTuple):
    """Costates and multipliers are those of the cost that is minimised."""

    trajectory: Trajectory
    multipliers: np.ndarray
    costates: np.ndarray
    history: tuple[Iteration, ...] = ()
    relaxed: Relaxed | None = None


def read_arrays(dynamics: Dynamics, folder: Path, summary: Mapping[str, Any]) -> Arrays:
    from pyomo_epi.output.csv_files import read_csv

    own = read_controls(system := dynamics.system, folder / "controls.csv")
    controls, objective = with_free_ends(system, own, summary), summary["objective"]
    at = dynamics.simulate(system.decisions_from(controls), controls)
    if objective is not None and not abs(system.sign * at.cost - objective) <= 1e-6 * at.magnitude:
        raise InputError(
            f"{folder / 'controls.csv'} does not give the objective in {SUMMARY}: one of them was "
            "changed. To judge edited controls, use validate or simulate."
        )
    rows, multipliers = read_csv(folder / "constraints.csv"), np.zeros_like(at.rows)
    multipliers[rows.row.to_numpy(int)] = -system.sign * rows.shadow_price.to_numpy(float)
    history = (Iteration(**row) for row in read_csv(folder / "history.csv").to_dict("records"))
    costates = dynamics.adjoint(at, multipliers).costates
    if not system.is_smooth and (stored := read_table(system, folder, "costates")) is not None:
        # At a kink the slope that holds is known only to the solve.
        costates = system.sign * stored
    return Arrays(at, multipliers, costates, tuple(history))


def read_controls(system: System, path: Path) -> np.ndarray:
    """A table with a value for each step and control."""
    from pyomo_epi.output.csv_files import read_csv

    table = read_csv(path)
    values = table["value"] if is_indexed(system) else table[system.control_names]
    return values.to_numpy(float).reshape(system.horizon, len(system.control_names))


def read_table(system: System, folder: Path, name: str) -> np.ndarray | None:
    """The `states` or the `costates` as they were written, if they were."""
    from pyomo_epi.output.csv_files import read_csv

    if not (folder / f"{name}.csv").exists():
        return None
    table, prefix = read_csv(folder / f"{name}.csv"), COSTATE_PREFIX * (name == "costates")
    values = (
        table["value"] if is_indexed(system) else table[[prefix + n for n in system.state_names]]
    )
    return values.to_numpy(float).reshape(system.horizon + 1, -1)


def with_free_ends(system: System, controls: np.ndarray, facts: Mapping[str, Any]) -> np.ndarray:
    """The model's own controls, beside the free `duration` and `initial` values of a summary."""
    controls = system.completed(controls)
    if system.free_duration:
        controls[:, system.free_duration.span] = facts["duration"]
    for state, control in system.free_initial:
        controls[:, control.span] = [facts["initial"][name] for name in state.names]
    return controls
