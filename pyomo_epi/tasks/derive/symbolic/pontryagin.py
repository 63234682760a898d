"""The necessary conditions of a problem."""

from __future__ import annotations

from dataclasses import dataclass

from pyomo_epi.base.limits import MAX_NESTING
from pyomo_epi.base.recursion import recursion_limit
from pyomo_epi.model.syntax import Node
from pyomo_epi.model.trees import Equation, as_equation, make_sum
from pyomo_epi.problem import Problem, integrator_of, model_of, system_of
from pyomo_epi.tasks.derive.symbolic.affine import Dependence
from pyomo_epi.tasks.derive.symbolic.algebra import Algebra
from pyomo_epi.tasks.derive.symbolic.arrangement import tree_of
from pyomo_epi.tasks.derive.symbolic.free_ends import FreeEnd, free_ends
from pyomo_epi.tasks.derive.symbolic.gradient import Gradient
from pyomo_epi.tasks.derive.symbolic.lagrangian import Multiplier, lagrangian_of
from pyomo_epi.tasks.derive.symbolic.laws import Law, LawFinder
from pyomo_epi.tasks.derive.symbolic.vocabulary import Vocabulary


@dataclass(frozen=True)
class Conditions:
    """Everything is in terms of the user's own objective, whether minimised or maximised."""

    vocabulary: Vocabulary
    scheme: str | None
    """The title of the integrator. None for difference equations."""
    hamiltonian: Node
    final_cost: Node
    multipliers: tuple[Multiplier, ...]
    adjoint: dict[str, Equation]
    """By state: dH/dx, which is its costate; for [rates], -dH/dx, which is its costate's rate."""
    transversality: dict[str, Equation]
    by_definition: tuple[Equation, ...]
    final_by_definition: tuple[Equation, ...]
    """The derivatives of the Hamiltonian and of the final cost that were too long to repeat."""
    laws: tuple[Law, ...]
    off: dict[str, Equation]
    """The `off` value of each control that is not in use, or that lives on a subset."""
    free: tuple[FreeEnd, ...]


# SymPy takes some dozens of frames for each level of the deepest expression that is allowed.
@recursion_limit(100 * MAX_NESTING)
def conditions_of(problem: Problem) -> Conditions:
    """Pontryagin's conditions: the adjoint, transversality, and a law for each control.

    They are those of Lenhart and Workman, Optimal Control Applied to Biological Models (2007), in
    continuous time for [rates] and in discrete time otherwise.
    """
    model, system = model_of(problem), system_of(problem)
    vocabulary = Vocabulary(model)
    algebra = Algebra(vocabulary)
    lagrangian = lagrangian_of(model, vocabulary)
    stage = Gradient(vocabulary.hamiltonian, lagrangian.hamiltonian, algebra, model.sets)
    final = Gradient(vocabulary.final_cost, lagrangian.final_cost, algebra, model.sets, stage)

    def by_state(gradient: Gradient, sign: int) -> dict[str, Equation]:
        states = ((model.names[name], costate) for name, costate in lagrangian.costates.items())
        return {
            state.name: Equation(
                costate, state.indices, tree_of(sign * gradient.by(state), algebra)
            )
            for state, costate in states
        }

    ordered = (model.names[name] for name in model.order)
    definitions = [as_equation(entry) for entry in ordered if entry.section == "definitions"]
    active = problem.active_controls
    dependence = Dependence(algebra, active, [*definitions, *stage.named, *final.named])
    laws, off = [], {}
    for block in system.controls:
        control = model.names[block.name]
        if control.name in active:
            finder = LawFinder(control, block.hold, system.horizon, model, algebra)
            laws.append(finder.law(stage.by(control), final.by(control), dependence))
        if control.name not in active or any(over.parent is not None for over in block.sets):
            off[control.name] = Equation(control.name, control.indices, vocabulary.off(control))
    integrator = integrator_of(problem)
    return Conditions(
        vocabulary,
        integrator.title if integrator else None,
        make_sum(lagrangian.hamiltonian),
        make_sum(lagrangian.final_cost),
        lagrangian.multipliers,
        by_state(stage, -1 if vocabulary.is_continuous else 1),
        by_state(final, 1),
        tuple(stage.named),
        tuple(final.named),
        tuple(laws),
        off,
        tuple(free_ends(stage, final, lagrangian.costates, algebra)),
    )
