"""`solve`: from a problem and its options to a Solution."""

from __future__ import annotations

import itertools
import time
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pyomo_epi.base.errors import InputError
from pyomo_epi.base.interrupts import watching_for_interrupt
from pyomo_epi.base.progress import each_of, progress
from pyomo_epi.dynamics.guesses import random_guesses
from pyomo_epi.dynamics.ocp import Ocp
from pyomo_epi.dynamics.passes import Trajectory
from pyomo_epi.problem import ModelLike, Problem, document_of, load, model_of, ocp_of, system_of
from pyomo_epi.solvers.monitor import Monitor
from pyomo_epi.solvers.nlp.sizing import choose_formulation
from pyomo_epi.solvers.options import Options
from pyomo_epi.solvers.search import Search
from pyomo_epi.tasks.solve.conclusion import build_solution
from pyomo_epi.tasks.solve.grid_choice import (
    advising_on_overflow,
    has_open_step,
    run_on_chosen_grid,
)
from pyomo_epi.tasks.solve.guess import Guess, guess_from
from pyomo_epi.tasks.solve.nonsmooth import solve_nonsmooth
from pyomo_epi.tasks.solve.solution import Solution
from pyomo_epi.tasks.solve.verification import check_between_steps, verify


def solve(
    model: ModelLike,
    *,
    method: str = "ipopt",
    start: str = "sweep",
    formulation: str = "auto",
    sweep: str = "accelerated",
    damping: float = 0.5,
    max_sweeps: int | None = None,
    starts: int = 1,
    seed: int = 0,
    fallback: bool = True,
    time_limit: float | None = None,
    check_step: bool = True,
    ipopt_options: Mapping[str, Any] | None = None,
    guess: Solution | None = None,
) -> Solution:
    """Find a local optimum, and certify it apart from the solver.

    Args:
        model: A `Problem`, the path of a model file, or the name of a built-in model.
        method: `ipopt`, or `sweep` for the forward-backward sweep alone.
        start: `sweep` starts IPOPT from a sweep's result, and `cold` from the controls at rest.
        formulation: `full` has the states and the controls as unknowns, in a Pyomo model. `reduced`
            has only the controls. `auto` chooses between them.
        sweep: `accelerated`; `damped`, which is the textbook's; or `printed`, which has the doubled
            costate of the built-in papers.
        damping: The share of the old control that a textbook sweep keeps.
        max_sweeps: Stops each run of the sweep after this many passes.
        starts: Solve from this many starts, keep the best, and list the distinct optima.
        seed: The seed of the random starts.
        fallback: Whether other starts may be tried unasked, as when the first one fails.
        time_limit: A limit in seconds, which is checked between iterations.
        check_step: For a model with `[rates]`, whether to check the result against the ODE itself,
            and to keep the limits between steps.
        ipopt_options: IPOPT's options by name, as in `{"print_level": 5}`.
        guess: The solution of a similar problem, to start from. It may have other steps.

    Returns:
        The solution. Read its `status` first, since a problem that is infeasible or unsolved raises
        no exception.
    """
    options = Options(
        method=method,
        start=start,
        formulation=formulation,
        sweep=sweep,
        damping=damping,
        max_sweeps=max_sweeps,
        starts=starts,
        seed=seed,
        fallback=fallback,
        time_limit=time_limit,
        check_step=check_step,
        ipopt_options=dict(ipopt_options or {}),
    )
    problem = load(model)
    if has_open_step(problem):
        return solve_at_chosen_step(problem, options, guess)
    return solve_with(problem, options, None if guess is None else guess_from(guess, problem))


def solve_at_chosen_step(
    problem: Problem, options: Options, guess: Solution | None = None
) -> Solution:
    def run(one: Problem, earlier: Solution | None) -> Solution:
        earlier = earlier or guess
        start = None if earlier is None else guess_from(earlier, one)
        return solve_with(one, replace(options, check_step=True), start)

    return run_on_chosen_grid(problem, run)


def require_objective(problem: Problem) -> None:
    if not model_of(problem).objective:
        raise InputError(
            f"{document_of(problem).origin}: There is nothing to minimise. Add an [objective] with "
            "'running', 'final' or both."
        )


@watching_for_interrupt()
@np.errstate(all="ignore")
def solve_with(problem: Problem, options: Options, guess: Guess | None = None) -> Solution:
    started = time.monotonic()
    solution = _solve_on_grid(problem, options, guess)
    is_late = time.monotonic() - started >= (options.time_limit or np.inf)
    if not options.check_step or (is_late and solution.status != "optimal"):
        return solution
    return verify_optimum(solution, options)


def verify_optimum(solution: Solution, options: Options) -> Solution:
    """Checked against the ODE, and solved again if it breaks a limit between steps."""
    return verify(solution, partial(_solve_again, options))


def keep_limits(solution: Solution, options: Options) -> Solution:
    """The same, for an optimum whose accuracy is not reported."""
    has_limits = system_of(solution.problem).rows_of_kind("path", "bound").any()
    is_needed = has_limits and model_of(solution.problem).is_continuous
    return check_between_steps(solution, partial(_solve_again, options)) if is_needed else solution


def _solve_again(options: Options, problem: Problem, earlier: Solution | None) -> Solution:
    return _solve_on_grid(problem, options, guess_from(earlier, problem) if earlier else None)


def _solve_on_grid(problem: Problem, options: Options, guess: Guess | None) -> Solution:
    ocp, system = ocp_of(problem), system_of(problem)
    require_objective(problem)
    if not system.is_smooth:
        with advising_on_overflow(problem):
            return solve_nonsmooth(problem, options, guess, _solve_on_grid)
    # This refuses at once what cannot fit in memory.
    choose_formulation(system, options.formulation if options.method == "ipopt" else "reduced")
    searches: list[tuple[str, Search]] = []
    timed_out = False
    with progress("solving") as advance:
        monitor = Monitor(system.sign, advance, options.time_limit)
        with monitor.phase("derivatives"), advising_on_overflow(problem):
            firsts = list(itertools.islice(_first_points(ocp, guess, options), options.starts))
        starts = each_of("starts", firsts, len(firsts)) if len(firsts) > 1 else firsts
        try:
            for name, trajectory, estimates in starts:
                own = replace(options, fallback=False) if searches else options
                may_change_basin = own.fallback and guess is None
                search = Search(ocp, own, monitor, may_change_basin)
                searches.append(("the default search" if may_change_basin else name, search))
                search.run(trajectory, estimates)
        except TimeoutError:
            timed_out = True
        return build_solution(problem, searches, timed_out)


def _first_points(
    ocp: Ocp, guess: Guess | None, options: Options
) -> Iterator[tuple[str, Trajectory, np.ndarray | None]]:
    system, dynamics = ocp.system, ocp.dynamics
    if guess is not None:
        decisions, estimates = guess
        trajectory = dynamics.simulate(np.clip(decisions, system.lower, system.upper))
        fits = estimates is not None and estimates.shape == trajectory.rows.shape
        if trajectory.is_finite:
            yield "the guess", trajectory, estimates if fits else None
    # Raises, naming the equation, if no plain guess can be simulated.
    _ = ocp.first_guess
    yield from ((name, trajectory, None) for name, trajectory in ocp.guesses())
    randoms = itertools.islice(random_guesses(system, options.seed), 10 * options.starts)
    for number, decisions in enumerate(randoms, 1):
        if (trajectory := dynamics.simulate(decisions)).is_finite:
            yield f"random start {number}", trajectory, None
