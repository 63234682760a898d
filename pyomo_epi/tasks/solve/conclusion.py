"""From the searches of a solve to its Solution: the status, the message and the prices."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyomo_epi.base.names import in_words
from pyomo_epi.dynamics.measures import are_alike
from pyomo_epi.dynamics.ocp import Ocp
from pyomo_epi.dynamics.passes import Trajectory
from pyomo_epi.problem import Problem
from pyomo_epi.solvers.certificate import TOLERANCE, certify, negative_compartments
from pyomo_epi.solvers.prices import shadow_prices
from pyomo_epi.solvers.primal_dual import PrimalDual
from pyomo_epi.solvers.search import SWEEP_ALONE, Search
from pyomo_epi.tasks.solve.arrays import Arrays
from pyomo_epi.tasks.solve.solution import LocalOptimum, Solution

_SAME_CONTROLS = 0.02
"""Two schedules that differ on average by less than this share look the same in a figure."""
_ADVICE = {
    "ipopt": "Try other starts (--starts 8), tighter bounds on the controls, or min = 0 on the "
    "states; check too that the objective has a minimum.",
    "accelerated": "The sweep converges slowly along path constraints and singular arcs. Use the "
    "default method, ipopt.",
    "damped": "The damped sweep has no safeguard, and meets at most one final or total constraint. "
    "Raise the damping, or use the default sweep.",
    "printed": "That is expected: the printed recursion doubles the costate at every step, so it "
    "does not lead to an optimum.",
}


def build_solution(
    problem: Problem, searches: list[tuple[str, Search]], timed_out: bool
) -> Solution:
    """The best certified result of these named searches, or else the first one's failure."""
    certified = [(name, search) for name, search in searches if search.is_certified]
    certified.sort(key=lambda pair: pair[1].best.trajectory.cost if pair[1].best else 0)
    first, best = searches[0][1], (certified or searches)[0][1]
    options, solution = first.options, _solution(problem, best, timed_out)
    optima = _distinct(first.ocp, certified) if options.starts > 1 else ()
    message = solution.message
    if optima:
        message += f" {_of_starts(optima, len(searches), options.starts)}"
    elif solution.status == "optimal":
        message = " ".join([message, *_other_optima(best)])
    iterations = sum(search.methods.iterations for _, search in searches)
    return replace(
        solution,
        message=message,
        iterations=iterations if options.method == "ipopt" else solution.sweeps,
        local_optima=optima,
        options=options.changed(),
    )


def _solution(problem: Problem, search: Search, timed_out: bool) -> Solution:
    ocp, monitor, system = search.ocp, search.monitor, search.ocp.system
    best, choice = search.best, search.methods.choice
    if choice is None and search.options.method == "ipopt":
        choice = search.methods.plan
    if best is None or not best.trajectory.is_finite:
        start = ocp.first_guess
        best = certify(ocp, PrimalDual(start.decisions, np.zeros_like(start.rows)))
    status, message = _verdict(search, best.certificate.failures, timed_out)
    rounds = search.swept.rounds if search.swept else ()
    warnings = negative_compartments(
        system.settled_at(best.trajectory.controls), best.trajectory.states
    )
    prices: dict[str, float] = {}
    multipliers, costates = best.multipliers, best.adjoint.costates
    if status == "optimal":
        prices, multipliers, kinks = shadow_prices(ocp, best)
        message = " ".join([message, *kinks])
        if kinks:
            costates = ocp.dynamics.adjoint(best.trajectory, multipliers).costates
    if timed_out and status == "optimal":
        warnings.append("The time limit ran out before the search for a better optimum ended.")
    return Solution(
        problem,
        Arrays(best.trajectory, multipliers, costates, tuple(monitor.history)),
        status,
        message,
        objective=None if status == "infeasible" else system.sign * best.trajectory.cost,
        method=search.options.method,
        formulation=choice and choice.formulation,
        formulation_reason=choice and choice.reason,
        sweeps=monitor.count("sweep") + monitor.count("second sweep"),
        certificate=best.certificate,
        shadow_prices=prices,
        reachable=search.infeasibility.reachable if search.infeasibility else {},
        warnings=tuple(warnings),
        secant_history={
            name: [(float(one.multipliers[at]), float(one.rows[at])) for one in rounds]
            for at, name in enumerate(system.endpoint_rows)
            if rounds
        },
        seconds=dict(monitor.seconds),
        basins=search.survey.seen if search.survey and status == "optimal" else None,
    )


def _verdict(search: Search, failures: list[str], timed_out: bool) -> tuple[str, str]:
    options = search.options
    if search.infeasibility:
        return "infeasible", search.infeasibility.message
    if search.unboundedness:
        return "not_converged", search.unboundedness
    if search.is_certified:
        message = "This is a local optimum, confirmed by a separate simulation and adjoint."
        if search.route[1:] == [SWEEP_ALONE]:
            message += " It is the sweep's result, which IPOPT did not improve."
        elif len(search.route) > 1:
            message += f" It took several attempts, which began from: {'; '.join(search.route)}."
        return "optimal", message
    if timed_out:
        return "not_converged", (
            f"The time limit of {options.time_limit:g} s ran out before an optimum was found. "
            "Allow more time with --time-limit."
        )
    last = search.methods.solver_message
    said = f' IPOPT last said: "{last}"' if last else ""
    advice = _ADVICE["ipopt" if options.method == "ipopt" else options.sweep]
    faults = "; ".join(failures) or "no solver confirmed it"
    return "not_converged", f"No optimum was certified. At the best point {faults}.{said} {advice}"


def _of_starts(optima: tuple[LocalOptimum, ...], tried: int, asked: int) -> str:
    """In the counts of the table of optima."""
    reached = sum(one.starts for one in optima)
    if optima[0].starts == asked:
        return f"All {asked} starts reached it."
    parts = [f"{optima[0].starts} reached it"]
    if others := len(optima) - 1:
        kind = "another local optimum" if others == 1 else f"{others} other local optima"
        parts.append(f"{reached - optima[0].starts} reached {kind}")
    parts += [f"{tried - reached} found no optimum"] * (tried > reached)
    parts += [f"{asked - tried} could not be run"] * (asked > tried)
    return f"Of the {asked} starts, {in_words(parts)}."


def _other_optima(search: Search) -> Iterator[str]:
    survey, later = search.survey, search.improvement
    if survey and survey.seen == 1 and later and later.starts:
        tried = f"{later.starts + 1} starting guesses"
        yield f"IPOPT was run from {tried}, and this is the best that it found."
    elif survey and survey.seen == 1 and survey.unsettled:
        yield (
            f"Trial sweeps from {survey.starts} starting guesses found no better optimum, but "
            f"{survey.unsettled} of them did not settle. Use --starts to look further."
        )
    elif survey and survey.starts > 1:
        seen = "no sign of another optimum"
        if survey.seen > 1:
            seen = f"what look like {survey.seen} separate basins, and this is the lowest"
        yield f"Trial sweeps from {survey.starts} starting guesses saw {seen}."
    elif survey and (search.ocp.system.lower < search.ocp.system.upper).any():
        yield "In a model this large, other optima are sought only if you ask with --starts."
    if later and later.has_rivals:
        yield "There are other local optima, and more starts (--starts) may find a better one."


def _distinct(ocp: Ocp, certified: list[tuple[str, Search]]) -> tuple[LocalOptimum, ...]:
    """Optima are the same if both their objectives and their controls are."""
    ends = [(name, search.best.trajectory) for name, search in certified if search.best]
    groups: list[list[tuple[str, Trajectory]]] = []
    for name, end in ends:
        for group in groups:
            first = group[0][1]
            is_level = end.cost - first.cost <= TOLERANCE * ocp.scales.cost_at(first)
            if is_level and are_alike(end, first, _SAME_CONTROLS):
                group.append((name, end))
                break
        else:
            groups.append([(name, end)])
    sign = ocp.system.sign
    return tuple(LocalOptimum(sign * g[0][1].cost, len(g), g[0][0]) for g in groups)
