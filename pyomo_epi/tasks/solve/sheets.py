"""The tables that describe one trajectory and its certificate."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from pyomo_epi.dynamics.passes import Trajectory
from pyomo_epi.ir.system import System
from pyomo_epi.output.sheets import FAIL, PASS, Sheet, check_row, checks_sheet, named, sheet
from pyomo_epi.output.time_span import date_of
from pyomo_epi.solvers.certificate import CHECKS
from pyomo_epi.solvers.tolerances import TOLERANCE

_PROBLEMS = {
    "with slacks": " They are those of the equivalent problem with slacks for min, max and abs.",
    "smoothed": " They are those of the problem in which min, max and abs are smoothed.",
}
_MEANING = "The values are relative, and were computed again without the solver."
_HARMLESS = (
    " The curvature passes although it is negative. It would fail if a step in its direction gave "
    "a better J, and no trial step did."
)


def certificate_sheet(certificate: Mapping[str, Any], title: str) -> Sheet:
    rows = [
        check_row(check.words, certificate[key], check.limit)
        for key, check in CHECKS.items()
        if certificate[key] is not None or check.is_required
    ]
    remark = _MEANING + _PROBLEMS.get(certificate.get("problem", ""), "")
    curvature, free = certificate["curvature"], certificate["free_directions"]
    if curvature is not None:
        mark = FAIL if certificate["is_saddle"] else PASS
        what = f"least curvature, {free:,} free direction{'s' * (free != 1)}"
        rows.append([what, f"{curvature:.1e}", "no saddle", mark])
        remark += _HARMLESS if curvature < 0 and mark == PASS else ""
    elif free == 0:
        rows.append(["curvature (no free direction)", "-", "no saddle", PASS])
    else:
        rows.append(["least curvature", "-", "no saddle", "not run"])
    return checks_sheet(title, rows, remark)


def controls_sheet(system: System, at: Trajectory) -> Sheet:
    bounds = system.lower[system.slots], system.upper[system.slots]
    lengths, rows = np.diff(system.times) if system.grid.end else None, []

    def mean(values: np.ndarray) -> float:
        return float(np.average(values.mean(axis=1), weights=lengths))

    for block in system.controls:
        values = at.controls[:, block.span]
        near = TOLERANCE * np.abs(values).max()
        shares = (mean(np.abs(values - side[:, block.span]) <= near) for side in bounds)
        name = named(block.name, pattern="{} (all members)" if block.size > 1 else "{}")
        rows.append([name, mean(values), values.max(), *(f"{share:.0%}" for share in shares)])
    header = ["control", "mean", "peak", "time at min", "time at max"]
    return sheet("Controls", header, rows, 4)


def states_sheet(system: System, at: Trajectory) -> Sheet:
    rows = []
    for block in system.states:
        total = at.states[:, block.span].sum(axis=1)
        step = int(total.argmax())
        moment = date_of(system, step) if system.calendar else system.times[step]
        name = named(block.name, pattern="{} (total)" if block.size > 1 else "{}")
        rows.append([name, total[0], total[-1], total.max(), moment])
    remark = "These peaks are at the steps, and may be higher between them." * bool(system.dt)
    when = "peak date" if system.calendar else "peak time" if system.dt else "peak step"
    return sheet("States", ["state", "initial", "final", "peak", when], rows, 6, remark=remark)
