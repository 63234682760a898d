"""`r0`: the basic reproduction number of a model, with all that a paper says about it."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pyomo_epi.base.errors import InputError
from pyomo_epi.base.names import listed
from pyomo_epi.base.numbers import format_number
from pyomo_epi.model.terms import Term, add_terms
from pyomo_epi.problem import ModelLike, load
from pyomo_epi.tasks.derive.symbolic.vocabulary import Vocabulary
from pyomo_epi.tasks.derive.typesetting.document import Value
from pyomo_epi.tasks.derive.typesetting.plain import PlainText
from pyomo_epi.tasks.r0.effective import effective_numbers
from pyomo_epi.tasks.r0.formula import formulas_of
from pyomo_epi.tasks.r0.printing import printed
from pyomo_epi.tasks.r0.result import CONTROLS, JOINT, OFF, ReproductionNumber
from pyomo_epi.tasks.r0.sensitivity import over_grid, over_sample, sensitivity_indices, values_of
from pyomo_epi.tasks.simulate.simulation import simulate
from pyomo_epi.tasks.steady_state import matrices
from pyomo_epi.tasks.steady_state.conditions import Checks, checks_of, require_defined
from pyomo_epi.tasks.steady_state.freezing import freeze_model, held_controls
from pyomo_epi.tasks.steady_state.frozen_model import FrozenModel
from pyomo_epi.tasks.steady_state.next_generation import (
    Linearisation,
    NextGeneration,
    reproduction_number,
)
from pyomo_epi.tasks.steady_state.terms import EquationTerm
from pyomo_epi.tasks.study.joint import sample_entries
from pyomo_epi.tasks.study.statistics import partial_rank_correlations

_MOST_PARTS = 12


def r0(
    model: ModelLike,
    *,
    infected: str | Iterable[str] | None = None,
    new: Mapping[str, str] | None = None,
    disease_free: Mapping[str, float] | None = None,
    control: Mapping[str, float] | None = None,
    at: float | None = None,
    vary: Mapping[str, str | Sequence[float]] | None = None,
    sample: Any = None,
    samples: int = 1000,
    seed: int = 0,
    along: Any = None,
) -> ReproductionNumber:
    """Find the basic reproduction number, its formula and its sensitivity to each parameter.

    R0 is the spectral radius of the next-generation matrix at the disease-free state.

    Args:
        model: A `Problem`, the path of a model file, or the name of a built-in model.
        infected: The infected states. Without this or the model's own key, they are proposed from
            the equations.
        new: The new infections of any infected state, as an expression, in place of those found.
        disease_free: The disease-free value of any state, in place of that found.
        control: Constant values for any of the controls. The others are off.
        at: The time at which to freeze a model that depends on `t`.
        vary: Values of one parameter, for a curve of R0, or of two, for its contours.
        sample: Laws by parameter, as in `{"beta": "uniform(0.4, 0.6)"}`, for the distribution of R0
            and its partial rank correlations. A fit, or a table of joint samples, gives its rows.
        samples: The size of the sample. A table with fewer rows gives them all.
        seed: The seed of the sample.
        along: Controls as for `simulate`, or `"off"`, which leaves them as `control` has them. The
            effective reproduction number is found along that run.

    Returns:
        The number, with all that it was computed from.
    """
    problem = load(model)
    frozen = freeze_model(problem, control, at)
    generation = NextGeneration(frozen, infected, new, disease_free)
    with np.errstate(all="ignore"):
        linear = generation.at(frozen)
        require_defined(generation, linear)
    checks, names = checks_of(generation, linear), np.array(frozen.system.state_names)
    rows = names[generation.infected].tolist()
    indices = sensitivity_indices(generation, linear.r0)
    tables = {
        "disease_free": pd.DataFrame({"state": names, "value": linear.state}),
        "indices": pd.DataFrame({"parameter": list(indices), "index": list(indices.values())}),
        "matrices": _entries(linear, rows),
    }
    options: dict[str, Any] = {"new": new, "disease_free": disease_free, "control": control}
    options = {key: {k: str(v) for k, v in one.items()} for key, one in options.items() if one}
    options |= {} if at is None else {"at": frozen.time}
    warnings = [*_broken(checks), *(() if checks.is_unique else _on_population(generation, linear))]
    if vary:
        tables["grid"] = over_grid(generation, vary)
        options["vary"] = {name: _as_option(given) for name, given in vary.items()}
    if entries := {} if sample is None else sample_entries(problem, sample):
        joint = {name: one for name, one in entries.items() if isinstance(one, list)}
        laws = {name: str(one) for name, one in entries.items() if name not in joint}
        tables["samples"] = draws = over_sample(generation, joint, laws, samples, seed)
        tables |= {JOINT: pd.DataFrame(joint)} if joint else {}
        known, (*inputs, output) = draws.dropna(), draws.columns
        tables["correlations"] = partial_rank_correlations(known[inputs], known[[output]])
        options |= {"sample": laws, "samples": int(samples), "seed": int(seed)}
    if along is not None:
        if frozen.model.has_delays:
            raise InputError(
                "along: The effective number is not computed for a model with a delay."
            )
        is_off = isinstance(along, str) and along == OFF
        run = simulate(problem, _held(frozen) if is_off else along)
        tables["effective"] = effective_numbers(generation, run)
        tables |= {} if is_off else {CONTROLS: run._tables().frames["controls"]}
        options["along"] = OFF if is_off else f"{CONTROLS}.csv"
        warnings += run.warnings
    formulas = formulas_of(generation, linear)
    return ReproductionNumber(
        problem,
        tables,
        r0=linear.r0,
        growth_rate=checks.growth_rate,
        infected=generation.split.infected,
        new_infections=_written(generation, generation.split.new),
        transitions=_written(generation, generation.split.transitions),
        disease_free=dict(zip(names.tolist(), linear.state.tolist(), strict=True)),
        disease_free_is_unique=checks.is_unique and generation.can_settle,
        indices=indices,
        parts=_parts(linear, rows),
        conditions=checks.conditions,
        notes=tuple(_notes(generation, checks, at)),
        warnings=(*warnings, *_undefined(tables)),
        options=options
        if generation.is_proposed
        else {"infected": ",".join(generation.split.infected), **options},
        **(printed(formulas, frozen, rows, linear.r0) if formulas else {}),
    )


def _held(frozen: FrozenModel) -> np.ndarray | None:
    """The constant controls at every step. None if all are off."""
    if not frozen.values:
        return None
    system = frozen.system
    row = system.off[system.slots[0]]
    for block in system.controls:
        row[block.span] = frozen.values.get(block.name, row[block.span])
    return np.tile(row, (system.horizon, 1))


def _as_option(given: str | Sequence[float]) -> str:
    return given if isinstance(given, str) else ",".join(map(repr, values_of(given, "vary")))


def _entries(linear: Linearisation, rows: list[str]) -> pd.DataFrame:
    """F and V, with a row for each place at which either is not zero."""
    at, names = (abs(linear.F) + abs(linear.V)).nonzero(), np.array(rows)
    columns = {"row": names[at[0]], "column": names[at[1]], "F": linear.F[at], "V": linear.V[at]}
    return pd.DataFrame(columns)


def _parts(linear: Linearisation, rows: list[str]) -> dict[str, float]:
    """The number of each group of states that sustains its own infection, such as a strain."""
    blocks = matrices.irreducible_blocks(abs(linear.F) + abs(linear.V))
    entered = [block for block in blocks if matrices.largest(matrices.part(linear.F, block))]
    if not 1 < len(entered) <= _MOST_PARTS:
        return {}
    return {
        listed([rows[at] for at in block]): reproduction_number(
            matrices.part(linear.F, block), matrices.part(linear.V, block)
        )
        for block in entered
    }


def _written(generation: NextGeneration, terms: list[EquationTerm]) -> dict[str, str]:
    """By state. An addend whose terms are all of one kind is shown as the user wrote it."""
    split, model = generation.split, generation.frozen.model
    plain, written = PlainText(Vocabulary(model)), {}
    others = split.transitions if terms is split.new else split.new
    for name in split.infected:
        mixed = [term.addend for term in others if term.block.name == name]
        parts: list[Term] = []
        own = (term for term in terms if term.block.name == name)
        for _, group in itertools.groupby(own, key=lambda term: id(term.addend)):
            pieces = list(group)
            addend = pieces[0].addend
            parts += [piece.signed for piece in pieces] if addend in mixed else [addend]
        indices = ",".join(index.name for index in model.equations[name].indices)
        written[f"{name}[{indices}]" if indices else name] = plain.formula(Value(add_terms(parts)))
    return written


def _notes(generation: NextGeneration, checks: Checks, at: float | None) -> Iterable[str]:
    frozen, names = generation.frozen, generation.split.infected
    if generation.is_proposed:
        which = "states are" if names[1:] else "state is"
        yield (
            f"The equations suggest that the infected {which} {listed(names, len(names))}. "
            "To name others, use --infected."
        )
    recovered = generation.origins.emptied & ~generation.infected & (frozen.initial != 0)
    emptied = [block.name for block in frozen.system.states if recovered[block.span].any()]
    who = f"the infected and those in {listed(emptied)}" if emptied else "the infected"
    has_home = (generation.origins.home[generation.infected] >= 0).any()
    start = f"the initial state with {who} " + (
        "counted as susceptible" if has_home else "left out"
    )
    if not np.isnan(generation.given).all():
        start += ", and with the values that you gave"
    if not generation.can_settle:
        yield (
            "Without infection the population does not settle: it keeps changing, or dies out. "
            f"R0 was taken at {start}. Choose another state with --disease-free."
        )
    elif not checks.is_unique:
        yield (
            f"The disease-free state is not unique. The one taken is reached from {start}. "
            "Choose another with --disease-free."
        )
    every, chosen = frozen.model.section("parameters"), frozen.model.select_sensitivity_parameters()
    if left_out := len(every) - len(chosen):
        yield f"The {left_out:,} parameters that are formulas of others have no sensitivity index."
    yield from held_controls(frozen, at)


def _broken(checks: Checks) -> list[str]:
    return [
        f'R0 may not be a threshold here, since this condition fails: "{one.statement}".'
        for one in checks.conditions
        if not one.holds
    ]


def _on_population(generation: NextGeneration, linear: Linearisation) -> list[str]:
    """Values that fill only some states can drop people from a closed population, or add them."""
    frozen = generation.frozen
    before = generation.origins.returned(frozen.initial)
    people = ~linear.field.tallies | generation.origins.emptied
    was, now = before[people].sum(), generation.start(frozen)[people].sum()
    if np.isclose(was, now):
        return []
    return [
        f"With the disease-free values that you gave, the states add up to {format_number(now)}, "
        f"where the initial ones add up to {format_number(was)}. To keep the population, give "
        "the other states too."
    ]


def _undefined(tables: Mapping[str, pd.DataFrame]) -> list[str]:
    columns = {
        "points of the grid": tables["grid"].iloc[:, -1] if "grid" in tables else None,
        "samples": tables["samples"].iloc[:, -1] if "samples" in tables else None,
        "steps of the run": tables["effective"].r_effective if "effective" in tables else None,
    }
    return [
        f"The reproduction number is not defined at {format_number(column.isna().sum())} of the "
        f"{len(column):,} {what}, which are left blank."
        for what, column in columns.items()
        if column is not None and column.isna().any()
    ]
