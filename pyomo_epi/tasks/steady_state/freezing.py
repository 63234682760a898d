"""Hold a model's controls and its time still, or refuse a model that cannot be held so."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from pyomo_epi.base.errors import InputError, did_you_mean
from pyomo_epi.language.tokens import normal_name
from pyomo_epi.model import syntax
from pyomo_epi.model.declarations import DURATION
from pyomo_epi.problem import Problem
from pyomo_epi.tasks.steady_state.frozen_model import FrozenModel


def freeze_model(
    problem: Problem, control: Mapping[str, Any] | None, at: float | None
) -> FrozenModel:
    """The user's constant controls and time, checked. A model that depends on t needs `at`."""
    values = {}
    for given, value in (control or {}).items():
        name = normal_name(given.strip())
        if name not in problem.controls:
            hint = did_you_mean(name, problem.controls) or " The model has none."
            raise InputError(f"control: There is no control '{name}'.{hint}")
        values[name] = finite_number(value, f"control {name}")
    frozen = FrozenModel(problem, values, time=0.0 if at is None else finite_number(at, "at"))
    end = frozen.model.end
    if not 0 <= frozen.time <= end * (1 + 1e-12):
        raise InputError(f"at: Give a time from 0 to {end:g}, not {frozen.time:g}.")
    refuse_free_unknowns(frozen)
    if at is None:
        refuse_time(frozen, " To freeze its coefficients at one time, add --at TIME.")
    return frozen


def finite_number(value: Any, place: str) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{place}: Give one plain number, not {value!r}.")
    return number


def refuse_free_unknowns(frozen: FrozenModel) -> None:
    model = frozen.model
    for state, _ in frozen.system.free_initial:
        raise model.names[state.name].error(
            "R0 and the equilibria can depend on the initial population, so they are not computed "
            "with a free initial value. Give it a number."
        )
    if model.has_free_duration:
        for source, _, tree in frozen.model.right_sides:
            if DURATION in frozen.model.names_behind(tree) or "time" in model.varies_with(tree):
                raise source.error(
                    "This depends on the free final time, or on t, which moves with it. Fix the "
                    "final time, as in --set duration=100."
                )


def refuse_time(frozen: FrozenModel, hint: str) -> None:
    for source, _, tree in frozen.model.right_sides:
        for node in syntax.walk(tree):
            if isinstance(node, syntax.Name) and "time" in frozen.model.varies_with(node):
                through = "" if node.name == syntax.TIME else f" (through '{node.name}')"
                raise source.error(
                    f"This depends on t{through}, so the model has no equilibria and no constant "
                    f"R0.{hint}",
                    node.offset,
                )


def held_controls(frozen: FrozenModel, at: float | None) -> list[str]:
    """Sentences that say what was held constant."""
    held = [
        f"{name} = {frozen.values[name]:g}" if name in frozen.values else f"{name} is off"
        for name in frozen.problem.controls
    ]
    controls = f"The controls are constant: {', '.join(held)}."
    notes = [controls if frozen.values else "Every control is off."] if held else []
    if at is not None:
        notes.append(
            f"The coefficients are frozen at t = {frozen.time:g}. The findings hold for that "
            "frozen model, and not for one that goes on changing."
        )
    return notes
