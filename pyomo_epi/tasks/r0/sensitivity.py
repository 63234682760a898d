"""How R0 changes with the parameters: near their values, over a grid, and over a sample."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pyomo_epi.base.errors import InputError, require_count
from pyomo_epi.base.names import free_name
from pyomo_epi.base.progress import each_of
from pyomo_epi.tasks.steady_state.freezing import finite_number
from pyomo_epi.tasks.steady_state.next_generation import NextGeneration
from pyomo_epi.tasks.study.joint import check_rows, rows_of
from pyomo_epi.tasks.study.values import MAX_SCENARIOS, check_count, expand, latin_hypercube

R0 = "r0"
_STEP = 1e-4
"""In the logarithm of a parameter. The error of a central difference is then about 1e-8."""
_KINK = 0.05
"""The slopes on the two sides of a smooth point differ by far less than this share."""
_POINTS = {1: 101, 2: 25}
"""Between the two ends of a range: enough for a smooth curve, and for smooth contours."""


def sensitivity_indices(generation: NextGeneration, r0: float) -> dict[str, float | None]:
    """(p/R0) dR0/dp, the normalised forward index of Chitnis, Hyman and Cushing (2008).

    The disease-free state and the parameters that are defined by p move with it. An indexed
    parameter is scaled as a whole. There is no index where R0 is zero, or has a kink or a jump.
    """
    frozen, model = generation.frozen, generation.frozen.model
    expressions = [*frozen.model.right_sides, *(one for _, one in frozen.initial_formulas())]
    trees = [one.tree for one in (*expressions, *(t.expression for t in generation.split.new))]
    used = {*model.needed_by(*trees), *frozen.values}
    indices: dict[str, float | None] = {}
    for name in (*(entry.name for entry in model.select_sensitivity_parameters()), *frozen.values):
        if name in frozen.shaping or not r0:
            indices[name] = None
        else:
            indices[name] = _index(generation, name, r0) if name in used else 0.0
    return indices


def _index(generation: NextGeneration, name: str, r0: float) -> float | None:
    moved = (replace(generation.frozen, factors={name: math.exp(s)}) for s in (-_STEP, _STEP))
    with np.errstate(all="ignore"):
        below, above = np.log([generation.r0(one) / r0 for one in moved]) / (-_STEP, _STEP)
    index = float(below + above) / 2
    if not abs(above - below) < _KINK * (1 + abs(index)):
        return None
    return round(index, 8) if abs(index) > _STEP**2 else 0.0


def values_of(given: str | Sequence[Any], place: str) -> list[float]:
    """What a study takes, or just two ends, as in 0.1:0.5. In rising order."""
    if isinstance(given, str) and given.count(":") == 1:
        given = given.split(":")
    if not isinstance(given, str | Sequence | np.ndarray):
        given = [given]
    values = sorted({finite_number(value, place) for value in expand(given, place)})
    if len(values) < 2:
        raise InputError(f"{place}: Give two different ends, as in 0.1:0.5.")
    return values


def over_grid(generation: NextGeneration, vary: Mapping[str, Any]) -> pd.DataFrame:
    if len(vary) > 2:
        raise InputError("vary: Give one parameter for a curve of R0, or two for its contours.")
    variable = generation.frozen.variable
    axes = {variable(name, "vary"): values_of(v, f"vary {name}") for name, v in vary.items()}
    axes |= {
        name: np.linspace(min(ends), max(ends), _POINTS[len(axes)]).tolist()
        for name, ends in axes.items()
        if len(ends) == 2
    }
    check_count(math.prod(map(len, axes.values())), "vary")
    return _with_r0(generation, pd.DataFrame(itertools.product(*axes.values()), columns=list(axes)))


def over_sample(
    generation: NextGeneration,
    joint: Mapping[str, Sequence[float]],
    laws: Mapping[str, str],
    count: int,
    seed: int,
) -> pd.DataFrame:
    """Up to `count` whole rows of the joint samples, beside a Latin hypercube of the laws."""
    least = len(joint) + len(laws) + 3
    require_count("samples", count, least, MAX_SCENARIOS)
    require_count("seed", seed, 0, 2**63 - 1)
    check_rows(joint, 0, 0, "sample")
    count = min([count, *map(len, joint.values())])
    if count < least:
        raise InputError(f"sample: The correlations need {least} samples, and there are {count}.")
    variable = partial(generation.frozen.variable, place="sample")
    draws: dict[str, Any] = {
        variable(name): [finite_number(value, f"sample {name}") for value in values]
        for name, values in rows_of(joint, count, seed, 0).items()
    }
    if laws := {variable(name): law for name, law in laws.items()}:
        rows = latin_hypercube(laws, count, seed, lambda name: f"sample {name}")
        draws |= pd.DataFrame(rows).to_dict("list")
    return _with_r0(generation, pd.DataFrame(draws))


def _with_r0(generation: NextGeneration, table: pd.DataFrame) -> pd.DataFrame:
    """R0 is the last column, under a name that no parameter has."""
    settings = map(generation.frozen.with_values, table.to_dict("records"))
    column = free_name(R0, table.columns.__contains__)
    return table.assign(
        **{column: [generation.r0(one) for one in each_of("R0", settings, len(table))]}
    )
