"""Solve a problem that holds min, max or abs, through smooth problems that close in on it."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pyomo_epi.dynamics.measures import violation
from pyomo_epi.dynamics.relaxation import Relaxation
from pyomo_epi.problem import Problem, ocp_of, system_of, with_system
from pyomo_epi.solvers.certificate import broken_constraints
from pyomo_epi.solvers.options import Options
from pyomo_epi.solvers.tolerances import TOLERANCE
from pyomo_epi.tasks.solve.arrays import Arrays, Relaxed
from pyomo_epi.tasks.solve.guess import Guess
from pyomo_epi.tasks.solve.solution import Smoothing, Solution, arrays_of, with_effort

Solve = Callable[[Problem, Options, Guess | None], Solution]

_WIDTHS = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8)
"""As shares of each kink's scale. The first keeps the shape of the problem, each optimum is a good
start for the next, and below the last the square of the width is lost in rounding."""
_WIDTH_FOR_SLOPES = 1e-4
"""Elasticities take steps of a millionth, which must stay well within the width."""
_AGREEMENT = TOLERANCE / 5
"""The exact optimum lies within about twice the gap between the exact and the smoothed costs."""
_SECOND_TRY = 1e-6
"""Smoothing can tighten a limit, so a failure at the first width earns a try within tolerance."""


def solve_nonsmooth(
    problem: Problem, options: Options, guess: Guess | None, solve: Solve
) -> Solution:
    path = _Continuation(problem, options, guess, solve)
    found = None
    if path.relaxation.has_slacks:
        if guess is None:
            # The search for the best basin then meets no controls but the model's own.
            path.solve(_WIDTHS[0], use_slacks=False)
        found = path.follow(use_slacks=True)
    solution = path.with_history(found or path.follow(use_slacks=False) or path.last)
    return replace(solution, options=options.changed())


class _Continuation:
    last: Solution
    _relaxed: Relaxed
    _has_optimum = False

    def __init__(self, problem: Problem, options: Options, guess: Guess | None, solve: Solve):
        self._problem, self._ocp, self._solve = problem, ocp_of(problem), solve
        self._options, self._started = options, time.monotonic()
        self.relaxation = Relaxation(self._ocp)
        self._decisions = None if guess is None else guess[0]
        self._multipliers = None if guess is None else guess[1]
        self._runs: list[Solution] = []

    def follow(self, use_slacks: bool) -> Solution | None:
        """The last optimum on the way to no smoothing."""
        found, is_exact = None, use_slacks and self.relaxation.is_exact
        for width in _WIDTHS:
            if found is None and _SECOND_TRY < width < _WIDTHS[0]:
                continue
            if self._runs and self._time_left() == 0:
                break
            if self.solve(width, use_slacks).status == "optimal":
                found = self.last
                if is_exact or self._agrees(found):
                    break
            elif found or is_exact or width <= _SECOND_TRY:
                break
        return found

    def _agrees(self, solution: Solution) -> bool:
        at, ocp = arrays_of(solution).trajectory, self._ocp
        assert solution.smoothing
        gap = abs(ocp.system.sign * solution.smoothing.smoothed_objective - at.cost)
        is_close = gap <= _AGREEMENT * ocp.scales.cost_at(at)
        smoothed = arrays_of(self._runs[-1]).trajectory
        # A cost that holds only the controls is the same in both: the gap then shows in the rows.
        priced = arrays_of(solution).multipliers @ (at.rows - smoothed.rows[: len(at.rows)])
        is_close &= abs(priced) <= _AGREEMENT * ocp.scales.cost_at(at)
        return is_close and violation(ocp.system, at, ocp.scales) <= TOLERANCE

    def _time_left(self) -> float | None:
        limit = self._options.time_limit
        return limit and max(limit - (time.monotonic() - self._started), 0)

    def solve(self, width: float, use_slacks: bool) -> Solution:
        exact, known = self._ocp.system, self._decisions
        start = self._ocp.first_guess.decisions if known is None else known
        system = self.relaxation.system(width, use_slacks, start)
        guess = None
        if known is not None:
            guess = np.append(known, system.off[len(known) :]), self._multipliers
        options = replace(self._options, time_limit=self._time_left() or self._options.time_limit)
        run = self._solve(with_system(self._problem, system), options, guess)
        self._runs.append(run)
        at, multipliers = arrays_of(run).trajectory, arrays_of(run).multipliers
        if run.status == "optimal":
            self._decisions, self._multipliers = at.decisions[: len(exact.lower)], multipliers
        is_exact = use_slacks and self.relaxation.is_exact
        if width >= _WIDTH_FOR_SLOPES or not self._has_optimum:
            self._relaxed = Relaxed(width, use_slacks, at, multipliers)
        self._has_optimum |= run.status == "optimal"
        self.last = self._exactly(run, None if is_exact else width)
        return self.last

    def _exactly(self, run: Solution, width: float | None) -> Solution:
        """The run's controls in the model's own equations, with no trace of the slacks."""
        system, arrays = system_of(self._problem), arrays_of(run)
        at = self._ocp.dynamics.simulate(arrays.trajectory.decisions[: len(system.lower)])
        multipliers = arrays.multipliers[: len(at.rows)]
        solution = replace(
            run,
            problem=self._problem,
            _arrays=Arrays(at, multipliers, arrays.costates, arrays.history, self._relaxed),
            objective=None if run.objective is None else system.sign * at.cost,
            certified_problem="with slacks" if width is None else "smoothed",
        )
        if width is None:
            said = "Slack variables state each min, max and abs exactly."
            return replace(solution, message=f"{run.message} {said}")
        cost = arrays.trajectory.cost
        change = abs(cost - at.cost) / (max(abs(cost), abs(at.cost)) or 1)
        said = (
            f"This holds for the problem in which min, max and abs are smoothed over a "
            f"width of {width:g}."
        )
        broken: list[str] = []
        if run.status == "optimal":
            said += (
                " J comes from the exact equations, and smoothing changes it by a relative "
                f"{change:.1e}."
            )
            broken = broken_constraints(
                self._ocp, at, opening="In the exact equations the controls break"
            )
        return replace(
            solution,
            message=f"{run.message} {said}",
            smoothing=Smoothing(width, system.sign * cost, change),
            warnings=(*run.warnings, *broken),
        )

    def with_history(self, solution: Solution) -> Solution:
        """With the iterations and the work of all the runs that led to it."""
        history = tuple(one for run in self._runs for one in arrays_of(run).history)
        arrays = arrays_of(solution)._replace(history=history)
        return replace(with_effort(solution, self._runs), _arrays=arrays)
