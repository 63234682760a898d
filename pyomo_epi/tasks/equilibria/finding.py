"""`equilibria`: the non-negative equilibria of a model, and how they change with a parameter."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_epi.base.errors import InputError
from pyomo_epi.base.names import listed
from pyomo_epi.problem import ModelLike, load
from pyomo_epi.tasks.equilibria import search
from pyomo_epi.tasks.equilibria.continuation import Continuation
from pyomo_epi.tasks.equilibria.equations import EquilibriumEquations
from pyomo_epi.tasks.equilibria.exact import all_equilibria
from pyomo_epi.tasks.equilibria.records import Equilibrium, by_name
from pyomo_epi.tasks.equilibria.result import Equilibria
from pyomo_epi.tasks.equilibria.stability import (
    STABLE,
    UNDECIDED,
    eigenvalues_at,
    stability_of,
)
from pyomo_epi.tasks.equilibria.varying import diagram_fields
from pyomo_epi.tasks.r0.sensitivity import values_of
from pyomo_epi.tasks.steady_state import matrices
from pyomo_epi.tasks.steady_state.freezing import freeze_model, held_controls
from pyomo_epi.tasks.steady_state.frozen_model import FrozenModel
from pyomo_epi.tasks.steady_state.infections import infected_of
from pyomo_epi.tasks.steady_state.origins import origins_of
from pyomo_epi.tasks.steady_state.terms import TermValues, split_equations

MOST_STATES = 2000
"""Every eigenvalue of a dense Jacobian is found, in a time that grows as the cube of its order."""


def equilibria(
    model: ModelLike,
    *,
    infected: str | Iterable[str] | None = None,
    control: Mapping[str, float] | None = None,
    at: float | None = None,
    vary: Mapping[str, str | Sequence[float]] | None = None,
) -> Equilibria:
    """Find the non-negative equilibria, with their eigenvalues and local stability.

    A conserved total, such as a closed population, keeps its initial value.

    Args:
        model: A `Problem`, the path of a model file, or the name of a built-in model.
        infected: The infected states, which tell disease-free equilibria from endemic ones.
        control: Constant values for any of the controls. The others are off.
        at: The time at which to freeze a model that depends on `t`.
        vary: One parameter and its range, as in `{"beta": (0.1, 0.6)}`, for a bifurcation diagram.

    Returns:
        The equilibria and, with `vary`, their branches and bifurcations.
    """
    problem = load(model)
    frozen = freeze_model(problem, control, at)
    if len(frozen.initial) > MOST_STATES:
        raise InputError(
            f"{problem.name}: Equilibria can be found for up to {MOST_STATES:,} states, and this "
            f"model has {len(frozen.initial):,}. Use smaller sets."
        )
    if vary and len(vary) > 1:
        raise InputError("vary: A bifurcation diagram has one parameter.")
    options: dict[str, Any] = {"control": dict(frozen.values)} if control else {}
    options |= {} if at is None else {"at": frozen.time}
    with np.errstate(all="ignore"):
        flows = split_equations(frozen)
        names = infected_of(flows, infected)
        options |= {} if infected is None else {"infected": ",".join(names)}
        equations = EquilibriumEquations(frozen)
        if not equations.size:
            raise InputError(f"{problem.name}: No change depends on a state, so none can balance.")
        is_delayed = _check_delays(equations, bool(vary))
        diagram: dict[str, Any] = {}
        for given, values in (vary or {}).items():
            name = frozen.variable(given, "vary")
            low, *_, high = values_of(values, f"vary {given}")
            options["vary"] = {name: f"{low!r}:{high!r}"}
            diagram = diagram_fields(Continuation(frozen, name, low, high), name, names, equations)
        points, is_complete = _points(equations, flows, names)
        found = [_described(equations, point, is_isolated, names) for point, is_isolated in points]
    warnings = list(diagram.pop("warnings", ()))
    if is_delayed:
        found = [o and replace(o, stable=None, stability=UNDECIDED, eigenvalues=()) for o in found]
        warnings.insert(0, "Stability is not computed for a model with a delayed state.")
    return Equilibria(
        problem,
        equilibria=tuple(one for one in found if one),
        warnings=tuple(warnings),
        complete=is_complete,
        infected=names,
        conserved=_conserved(equations),
        notes=(*_tallies(equations), *held_controls(frozen, at)),
        options=options,
        **diagram,
    )


def _check_delays(equations: EquilibriumEquations, wants_diagram: bool) -> bool:
    """Whether a state is delayed. That moves no equilibrium, but it changes their stability."""
    frozen = equations.frozen
    if wants_diagram:
        frozen.refuse_delays("A bifurcation diagram is not computed for such a model.")
    pairs = zip(frozen.problem.states, frozen.model.right_sides, strict=True)
    delayed = frozen.mask(name for name, equation in pairs if frozen.delays(equation.source))
    if equations.whole_laws[0][:, delayed].any():
        frozen.refuse_delays(
            "The model also conserves a total, which may include those who are within the delay, "
            "so its equilibria are not computed."
        )
    return bool(delayed.any())


def _points(
    equations: EquilibriumEquations, flows: TermValues, infected: tuple[str, ...]
) -> tuple[list[tuple[np.ndarray, bool]], bool]:
    """Each with whether it is isolated; and whether they are proved to be all."""
    if (exact := all_equilibria(equations)) is not None:
        found = [(point, True) for point in exact]
    else:
        # These go first so that a continuum is shown by its state before the outbreak.
        initial, first = equations.frozen.initial, []
        if infected:
            healthy = np.where(equations.frozen.mask(infected), 0, initial)
            first = [
                s[equations.active]
                for s in (origins_of(flows, infected).returned(initial), healthy)
            ]
        points = search.find_equilibria(
            equations, search.faces_of(equations), search.start_count(equations), first
        )
        flagged = [(point, search.is_isolated(equations, point)) for point in points]
        continua = search.representatives(equations, [p for p, alone in flagged if not alone])
        found = [(p, True) for p, alone in flagged if alone] + [(p, False) for p in continua]
    found.sort(key=lambda one: (np.count_nonzero(one[0]), (-one[0]).tolist()))
    return found, exact is not None


def _described(
    equations: EquilibriumEquations, point: np.ndarray, is_isolated: bool, infected: tuple[str, ...]
) -> Equilibrium | None:
    state, eigenvalues = equations.completed(point), eigenvalues_at(equations, point)
    if (state < 0).any():
        return None
    stability = stability_of(eigenvalues, equations.field.is_discrete, is_isolated)
    if equations.has_kink(point):
        stability = UNDECIDED
    return Equilibrium(
        states=by_name(equations.frozen, state),
        stable=None if stability == UNDECIDED else stability == STABLE,
        eigenvalues=tuple((one.real + 0.0, one.imag + 0.0) for one in eigenvalues.tolist()),
        stability=stability,
        kind=_kind(equations.frozen, state, infected),
        isolated=is_isolated,
    )


def _kind(frozen: FrozenModel, state: np.ndarray, infected: tuple[str, ...]) -> str | None:
    if not infected:
        return None
    return "endemic" if (state[frozen.mask(infected)] > 0).any() else "disease-free"


def _conserved(equations: EquilibriumEquations) -> dict[str, float]:
    names, totals = np.array(equations.frozen.system.state_names), {}
    for weights in _with_populations(equations.whole_laws[0]):
        terms = [
            name if abs(weight) == 1 else f"{abs(weight):.6g}*{name}"
            for name, weight in zip(names[weights != 0], weights[weights != 0], strict=True)
        ]
        signs = np.where(weights[weights != 0] > 0, " + ", " - ")
        text = "".join(sign + term for sign, term in zip(signs, terms, strict=True))
        totals[text.removeprefix(" + ").strip()] = float(weights @ equations.frozen.initial)
    return totals


def _with_populations(laws: np.ndarray) -> np.ndarray:
    """Totals that share out a population between them give up one place to that population."""
    laws, fractional = laws.copy(), np.flatnonzero((laws % 1).any(axis=1))
    support = laws[fractional] != 0
    for block in matrices.irreducible_blocks(support @ support.T) if len(fractional) else ():
        total = laws[fractional[block]].sum(axis=0)
        if np.allclose(total, total.round()):
            laws[fractional[block[0]]] = total.round()
    return laws


def _tallies(equations: EquilibriumEquations) -> Iterator[str]:
    unknown = np.isnan(equations.completed(np.zeros(equations.size)))
    names = np.array(equations.frozen.system.state_names)[unknown]
    if len(names):
        yield f"Left out, as running totals on which no equation depends: {listed(names)}."
