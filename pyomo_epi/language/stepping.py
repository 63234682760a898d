"""Read how a model steps through time: any two of `duration`, `dt` and `horizon` give the third."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from pyomo_epi.language.document import SPAN_SETTINGS, STEP_FLAGS, STEP_SETTINGS, Document, KeyPath
from pyomo_epi.model import syntax
from pyomo_epi.model.declarations import DURATION, FREE_FIELDS, Declaration, Formula

FIRST_HORIZON = "(first horizon)"
"""Stands for the steps that we choose. No name in a model can be spelled so."""
FLOWS_PER_STEP = (
    "The model has neither 'duration' nor 'dt', so its flows are amounts per step, and it has no "
    "step length and no scheme. If they are rates, give 'duration' at the top of the model file."
)
_LEAST_STEPS = 100
"""Enough to draw a smooth curve, and to bring most epidemics to the wanted accuracy at once."""
_USUAL_NAMES = {
    **dict.fromkeys(("t", "tf", "tend", "tmax", "tfinal", "tspan", "time"), "duration"),
    **dict.fromkeys(("finaltime", "endtime", "maxtime", "timespan", "end", "days"), "duration"),
    **dict.fromkeys(("n", "nt", "steps", "nsteps", "timesteps"), "horizon"),
    **dict.fromkeys(("h", "step", "stepsize", "timestep", "deltat"), "dt"),
}
_MEANINGS = {
    "duration": "the final time",
    "horizon": "the number of steps",
    "dt": "a step's length",
}

ReadFormula = Callable[[Document, KeyPath, Any], Formula]


@dataclass(frozen=True)
class Stepping:
    """What a model's file says of its steps."""

    horizon: Formula
    dt: Formula | None = None
    duration: Formula | None = None
    scheme: str | None = None
    """None if the file leaves it to us."""
    substeps: Formula | None = None
    names: tuple[Declaration, ...] = ()
    """What these formulas use besides the model's own names."""
    split_steps: bool = False
    inner_points: bool = False

    @property
    def is_open(self) -> bool:
        """Whether the file leaves the step to us."""
        return any(entry.name == FIRST_HORIZON for entry in self.names)

    @property
    def formulas(self) -> list[Formula]:
        return [one for one in (self.horizon, self.dt, self.duration, self.substeps) if one]


def read_stepping(document: Document, read: ReadFormula) -> Stepping:
    entries = document.entries
    if not document.is_continuous:
        return Stepping(_steps_only(document, read))
    if "next" in entries:
        raise document.error(("rates",), "A model has [next] or [rates], not both.")
    scheme = str(entries["scheme"]) if "scheme" in entries else None
    names = [_free_duration(document, read)] if isinstance(entries.get(DURATION), Mapping) else []
    given = {DURATION: _named(DURATION, names[0].place)} if names else {}
    for key in (*SPAN_SETTINGS, "substeps"):
        if key in entries and key not in given:
            given[key] = read(document, (key,), entries[key])
    horizon, dt, duration = (given.get(key) for key in ("horizon", "dt", DURATION))
    if duration is None:
        if horizon is None or dt is None:
            section = "rates" if "rates" in entries else "flows"
            raise document.error((section,), _missing_duration(horizon))
        duration = _derived(horizon, "*", dt)
    elif horizon is None and dt is not None:
        horizon = _derived(duration, "/", dt)
    elif horizon is None:
        span = Formula("1", duration.place, syntax.Number(1)) if names else duration
        names.append(Declaration("settings", "", FIRST_HORIZON, (), {"value": span}, span.place))
        horizon = _named(FIRST_HORIZON, duration.place)
    dt = dt or _derived(duration, "/", horizon)
    flags = (_flag(document, key) for key in STEP_FLAGS)
    return Stepping(horizon, dt, duration, scheme, given.get("substeps"), tuple(names), *flags)


def first_horizon(duration: float) -> int:
    """Steps of a round length, such as 1 or 0.5, if one divides the duration."""
    unit = 10.0 ** math.floor(math.log10(duration / _LEAST_STEPS))
    counts = (duration / (factor * unit) for factor in (5, 2, 1))
    whole = (round(n) for n in counts if math.isclose(n, round(n)) and round(n) >= _LEAST_STEPS)
    return next(whole, _LEAST_STEPS)


def setting_meant_by(name: str, document: Document) -> str:
    """A sentence, with a leading space, if the name is a usual one for a part of the time span.

    The nearest spelling to `T` is `dt`, which is not what anyone means by it.
    """
    meant = _USUAL_NAMES.get(name.lower().replace("_", ""))
    counts_steps = "horizon" in document.entries and document.has_only_flows
    if meant == DURATION and (
        "next" in document.entries or (counts_steps and not document.is_continuous)
    ):
        meant = "horizon"
    return f" For {_MEANINGS[meant]} write '{meant}'." if meant else ""


def _flag(document: Document, key: str) -> bool:
    text = str(document.entries.get(key, False)).lower()
    if text not in ("true", "false"):
        raise document.error((key,), "Write true or false.")
    return text == "true"


def _steps_only(document: Document, read: ReadFormula) -> Formula:
    if document.has_only_flows and "horizon" not in document.entries:
        raise document.error(
            (),
            "The time span is missing. At the top, add 'duration = 120' if the flows are rates, "
            "or 'horizon = 50' if they are amounts per step.",
        )
    for key in STEP_SETTINGS:
        if key in document.entries and key != "horizon":
            if document.has_only_flows:
                raise document.error((key,), FLOWS_PER_STEP)
            mend = " Give the number of steps as 'horizon'." if key == DURATION else ""
            raise document.error(
                (key,), f"This goes with [rates]; [next] has no step length.{mend}"
            )
    if "horizon" not in document.entries:
        raise document.error((), "The number of steps is missing. Add 'horizon = 50' at the top.")
    return read(document, ("horizon",), document.entries["horizon"])


def _missing_duration(horizon: Formula | None) -> str:
    if horizon is None:
        return "The final time is missing. Add it at the top, as in 'duration = 120'."
    return (
        f"'horizon' counts steps, not time. If {horizon.text} is the final time, rename 'horizon' "
        "to 'duration'. If it is the number of steps, add the final time as 'duration'."
    )


def _free_duration(document: Document, read: ReadFormula) -> Declaration:
    entry = document.entries[DURATION]
    document.refuse_unknown((DURATION,), entry, FREE_FIELDS)
    if not {"min", "max"} <= entry.keys():
        raise document.error((DURATION,), "A free final time needs both: { min = 1, max = 100 }.")
    if "dt" in document.entries:
        message = "With a free final time the step's length is free too. Give 'horizon', not 'dt'."
        raise document.error(("dt",), message)
    fields = {key: read(document, (DURATION, key), value) for key, value in entry.items()}
    return Declaration("free", DURATION, DURATION, (), fields, document.place(DURATION))


def _named(name: str, place: str) -> Formula:
    return Formula(name, place, syntax.Name(name))


def _derived(left: Formula, sign: str, right: Formula) -> Formula:
    tree = syntax.Chain(left.tree, ((sign, right.tree),))
    return Formula(f"{left.text}{sign}{right.text}", left.place, tree)
