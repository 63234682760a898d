"""The branches and the bifurcations that a varied parameter gives, as a result holds them."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from pyomo_epi.base.errors import InputError
from pyomo_epi.base.names import free_name, listed
from pyomo_epi.base.numbers import format_number
from pyomo_epi.tasks.equilibria import search
from pyomo_epi.tasks.equilibria.continuation import Continuation
from pyomo_epi.tasks.equilibria.diagram import Diagram
from pyomo_epi.tasks.equilibria.equations import EquilibriumEquations
from pyomo_epi.tasks.equilibria.records import Bifurcation, by_name
from pyomo_epi.tasks.equilibria.stability import (
    stability_of,
)
from pyomo_epi.tasks.steady_state.frozen_model import FrozenModel
from pyomo_epi.tasks.steady_state.next_generation import NextGeneration


def diagram_fields(
    continuation: Continuation, name: str, infected: tuple[str, ...], base: EquilibriumEquations
) -> dict[str, Any]:
    """The fields of the result that hold the diagram."""
    diagram = Diagram(continuation, search.start_count(base) // 5)
    if not diagram.branches:
        raise InputError(
            f"vary {name}: No isolated equilibrium was found in this range, so there is no branch "
            "to follow. An epidemic with no births, for one, may have only a continuum of "
            "disease-free states."
        )
    frozen = continuation.equations(0.5).frozen
    generation = _generation(frozen, infected)

    def state_at(position: np.ndarray) -> np.ndarray:
        point = continuation.states(position)
        has_tallies = len(point) < len(frozen.initial)
        return continuation.equations(position[-1]).completed(point) if has_tallies else point

    def r0_at(position: np.ndarray) -> float | None:
        number = (
            generation.r0(continuation.equations(position[-1]).frozen) if generation else np.nan
        )
        return None if np.isnan(number) else number

    taken = {name, *frozen.system.state_names}
    own = [free_name(column, taken.__contains__) for column in ("branch", "stability")]
    rows = [
        (
            number + 1,
            stability_of(point.eigenvalues, frozen.is_discrete),
            continuation.value(point.position[-1]),
            *state_at(point.position),
        )
        for number, branch in enumerate(diagram.branches)
        for point in branch
    ]
    table = pd.DataFrame(rows, columns=[*own, name, *frozen.system.state_names])
    events = [
        Bifurcation(
            event.kind,
            continuation.value(event.position[-1]),
            by_name(frozen, state_at(event.position)),
            event.branch + 1,
            event.direction,
            r0_at(event.position),
        )
        for event in diagram.events
    ]
    lost = sorted({format_number(continuation.value(one[-1]), 4) for one in diagram.lost})
    warning = f"The diagram is not whole: a branch was lost near {name} = {listed(lost)}."
    return {
        "parameter": name,
        "branches": table.dropna(axis=1, how="all"),
        "bifurcations": tuple(sorted(events, key=lambda event: event.value)),
        "warnings": (warning,) if lost else (),
    }


def _generation(frozen: FrozenModel, infected: tuple[str, ...]) -> NextGeneration | None:
    """None for a model that has no R0, which may still have a diagram."""
    try:
        generation = NextGeneration(frozen, infected)
    except InputError:
        return None
    return generation if generation.can_settle else None
