"""A solve or a simulation in words and tables. `facts` is its summary, as the JSON has it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from pyomo_epi.base.numbers import counted, format_number
from pyomo_epi.dynamics.measures import violation
from pyomo_epi.dynamics.passes import Trajectory
from pyomo_epi.ir.system import System
from pyomo_epi.output.sheets import Account, Sheet, named, sheet
from pyomo_epi.output.time_span import span_sentence
from pyomo_epi.problem import Problem, model_of, ocp_of, system_of
from pyomo_epi.solvers.tolerances import TOLERANCE
from pyomo_epi.tasks.solve.arrays import Arrays
from pyomo_epi.tasks.solve.binding import binding_sentences, constraints_sheet
from pyomo_epi.tasks.solve.sheets import certificate_sheet, controls_sheet, states_sheet

Facts = Mapping[str, Any]


def account_of(problem: Problem, facts: Facts, arrays: Arrays) -> Account:
    system, at = system_of(problem), arrays.trajectory
    paragraphs = [*_finding(problem, facts, at), *setting(system, facts), *_effort(facts)]
    certificate = None if facts["reachable"] else facts["certificate"]
    return Account(
        problem.name,
        facts["status"],
        paragraphs,
        facts["warnings"],
        [one for one in _sheets(system, facts, at) if one.rows],
        [certificate_sheet(certificate, "Certificate")] if certificate else [],
    )


def _finding(problem: Problem, facts: Facts, at: Trajectory) -> Iterator[str]:
    objective, message = f"J = {format_number(facts['objective'], 10)}", facts["message"]
    if facts["status"] == "simulated":
        has_objective = model_of(problem).objective
        yield f"{objective} in this run. {message}" if has_objective else message
    elif facts["status"] == "optimal":
        yield f"{objective} with the optimal controls{_against_no_control(problem, at)}."
        yield from constraints_paragraph(system_of(problem), facts)
        yield message
    elif facts["objective"] is None:
        yield message
    else:
        yield f"{message} The tables show where the search stopped, at {objective}."


def _against_no_control(problem: Problem, at: Trajectory) -> str:
    ocp, system = ocp_of(problem), system_of(problem)
    idle = ocp.dynamics.simulate(system.off)
    if not idle.is_finite:
        return ""
    value = format_number(system.sign * idle.cost)
    if violation(system, idle, ocp.scales) > TOLERANCE:
        span = " over the same time," if system.free_duration else ""
        return f". With no control{span} J would be {value}, but that breaks a constraint"
    if idle.cost < at.cost - TOLERANCE * at.magnitude:
        is_outside = (idle.decisions < system.lower) | (idle.decisions > system.upper)
        but = "but that breaks a control's bounds" if is_outside.any() else "which is better"
        return f". With no control J would be {value}, {but}"
    # A percentage says something only between positive numbers, and only if it is not extreme.
    is_positive = min(system.sign * at.cost, system.sign * idle.cost) > 0
    if not is_positive or not 0.001 <= (share := abs(at.cost / idle.cost - 1)) <= 0.999:
        return f", against {value} with no control"
    side = "less" if system.sign > 0 else "more"
    return f", which is {share:.1%} {side} than the {value} with no control"


def constraints_paragraph(system: System, facts: Facts) -> list[str]:
    sentences = " ".join(binding_sentences(system, facts))
    return [sentences] if sentences else []


def setting(system: System, facts: Facts) -> Iterator[str]:
    """The time span, and how much the length of a step matters."""
    text = span_sentence(system)
    if accuracy := facts.get("accuracy"):
        true = f"gives J = {format_number(accuracy['objective'], 8)} for these controls, and "
        text += (
            f" An adaptive integrator {true * bool(accuracy['objective'])}finds the states "
            f"off by at most {accuracy['state_error']:.1e} of their size."
        )
    if (check := facts["step_check"]) and facts.get("status") != "simulated":
        text += (
            " With steps half as long the optimal J would be about "
            f"{format_number(check['objective_at_half_step'], 8)}."
        )
    yield text


def _effort(facts: Facts) -> Iterator[str]:
    sweeps, starts = counted(facts["sweeps"], "sweep"), facts["options"].get("starts", 1)
    took = f"Together the {starts} starts took" if starts > 1 else "The solve took"
    if facts["method"] == "sweep":
        yield f"{took} {sweeps}."
    elif facts["formulation"]:
        yield (
            f"{took} {sweeps} and {counted(facts['iterations'], 'IPOPT iteration')}. It used "
            f"the {facts['formulation']} formulation ({facts['formulation_reason']})."
        )


def _sheets(system: System, facts: Facts, at: Trajectory) -> Iterator[Sheet]:
    if facts["reachable"]:
        rows = ([named(name), *reach] for name, reach in facts["reachable"].items())
        yield sheet("What the controls can reach", ["constraint", "lowest", "highest"], rows)
        return
    yield constraints_sheet(system, facts)
    optima = ([o["objective"], o["starts"], o["first_start"]] for o in facts["local_optima"])
    yield sheet("Distinct local optima", ["objective", "starts", "first found from"], optima, 10)
    if facts["status"] != "simulated" or (at.decisions != system.off).any():
        yield controls_sheet(system, at)
    yield states_sheet(system, at)
