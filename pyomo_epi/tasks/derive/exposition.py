"""The problem and its necessary conditions, section by section."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from pyomo_epi.base.names import COSTATE_PREFIX
from pyomo_epi.model import syntax
from pyomo_epi.model.trees import ZERO, Equation, minus, times
from pyomo_epi.problem import Problem
from pyomo_epi.tasks.derive.controls import control_section
from pyomo_epi.tasks.derive.statement import over_steps, problem_sections, time_span
from pyomo_epi.tasks.derive.symbolic.lagrangian import Multiplier
from pyomo_epi.tasks.derive.symbolic.vocabulary import Vocabulary
from pyomo_epi.tasks.derive.typesetting.document import (
    EQUALS,
    Aside,
    Block,
    Display,
    Heading,
    Marked,
    Math,
    Moment,
    Sign,
    Value,
    added_on,
    joined,
    ranges,
    row,
    say,
)

if TYPE_CHECKING:
    from pyomo_epi.tasks.derive.symbolic.free_ends import FreeEnd
    from pyomo_epi.tasks.derive.symbolic.pontryagin import Conditions


def exposition(problem: Problem, conditions: Conditions) -> list[Block]:
    description = conditions.vocabulary.model.description
    return [
        *([say("{}", description)] if description else []),
        time_span(problem, conditions.vocabulary),
        *problem_sections(problem, conditions.vocabulary),
        *_hamiltonian(conditions),
        *_adjoint(conditions),
        *_transversality(conditions),
        *_multipliers(conditions),
        *control_section(conditions),
    ]


def _hamiltonian(conditions: Conditions) -> Iterator[Block]:
    vocabulary = conditions.vocabulary
    name = syntax.Name(vocabulary.hamiltonian)
    state, costate = next(iter(conditions.adjoint.items()))
    sentences = [
        say(
            "Each state has a costate, such as {} for {}.", *map(syntax.Name, (costate.name, state))
        ),
    ]
    if costate.name != COSTATE_PREFIX + state:
        told = "The tables call it {}, but the model has a name like that of its own."
        sentences.append(say(told, COSTATE_PREFIX + state))
    if not vocabulary.is_continuous:
        step = syntax.Name(vocabulary.step)
        sentences.append(
            say(
                "In {} each costate multiplies the whole next state. On every right-hand side the "
                "costates are those of step {}, and all else is at step {}.",
                *(name, syntax.Chain(step, (("+", syntax.Number(1)),)), step),
            )
        )
        if syntax.TIME in vocabulary.indices:
            sentences.append(say("The model's t is {}.", step))
    yield Heading("Hamiltonian")
    yield joined(sentences)
    yield Display([row(Equation(name.name, (), conditions.hamiltonian))])


def _adjoint(conditions: Conditions) -> Iterator[Block]:
    vocabulary = conditions.vocabulary
    name = syntax.Name(vocabulary.hamiltonian)
    left: Moment = "rate" if vocabulary.is_continuous else "now"
    if conditions.scheme:
        yield Heading("Adjoint equations")
        yield say(
            "The rate of each costate is minus the derivative of {} with respect to its state. "
            "This is the system in continuous time. The solver uses the exact adjoint of the "
            "discretised {} scheme, which tends to this system as the step shrinks.",
            *(name, conditions.scheme),
        )
    else:
        yield Heading("Adjoint recursion")
        yield say(
            "Each costate is the derivative of {} with respect to its state, from the end "
            "backwards.",
            name,
        )
    yield Display([row(equation, left) for equation in conditions.adjoint.values()])
    yield from _by_definition(name, conditions.by_definition, "now")
    yield from _on_delays_and_kinks(conditions)


def _on_delays_and_kinks(conditions: Conditions) -> Iterator[Block]:
    vocabulary = conditions.vocabulary
    model = vocabulary.model
    if model.has_delays:
        ending = " Here t is the step, and a lag between two steps is shared by both."
        if vocabulary.is_continuous:
            trees = (equation.value for equation in conditions.adjoint.values())
            tests = (node for tree in trees for node in syntax.walk(tree))
            at_one_time = (syntax.Name(vocabulary.end), "==")
            has_mass = any(
                isinstance(n, syntax.Compare) and (n.right, n.operator) == at_one_time
                for n in tests
            )
            ending = (
                " At a term that holds at one moment only, the costate jumps." if has_mass else ""
            )
        yield say(
            "A delayed value acts again one lag later. So the derivatives with respect to its "
            "state or control have advanced terms, which count only until that later time "
            "reaches {}. Before t = 0 "
            "a state has its history or its initial value, and a control its history or its off "
            f"value.{ending}",
            syntax.Name(vocabulary.end),
        )
    nodes = (node for formula in model.formulas() for node in syntax.walk(formula.tree))
    if any(isinstance(n, syntax.Extremum) and model.varies_with(n) - {"time"} for n in nodes):
        yield say(
            "Where the two sides of a min, max or abs are equal, its derivative may be any value "
            "between those on either side."
        )


def _transversality(conditions: Conditions) -> Iterator[Block]:
    vocabulary = conditions.vocabulary
    name, end = syntax.Name(vocabulary.final_cost), syntax.Name(vocabulary.end)
    yield Heading("Transversality conditions")
    if conditions.final_cost == ZERO:
        yield say("Nothing depends on the state at {}, so every costate ends at zero.", end)
    else:
        yield say(
            "At {}, each costate is the derivative of {} with respect to its state.", end, name
        )
        yield Display([row(Equation(name.name, (), conditions.final_cost), right="end")])
        yield say("which gives")
    yield Display([row(one, "end", "end") for one in conditions.transversality.values()])
    yield from _by_definition(name, conditions.final_by_definition, "end")
    if conditions.free:
        signs = ("at most", "at least") if vocabulary.model.maximize else ("at least", "at most")
        yield say(
            "Each free final time or initial value adds a condition. It holds as written between "
            "the bounds; the left side is {} zero at the lower bound, and {} zero at the upper.",
            *signs,
        )
        yield Display(
            [
                [*free_derivative(one), EQUALS, Value(ZERO), *ranges(one.entry.indices)]
                for one in conditions.free
            ]
        )
        if vocabulary.model.has_delays:
            yield say("An initial value that serves as the history adds its delayed effects too.")


def free_derivative(free: FreeEnd) -> list[Math]:
    parts: list[Math] = [
        Marked(free.lead, "start" if syntax.state_behind(free.entry.name) else "end")
    ]
    return [*parts, *added_on(Value(free.at_end, "end")), *added_on(Value(free.over_time))]


def _by_definition(
    name: syntax.Name, equations: Sequence[Equation], moment: Moment
) -> Iterator[Block]:
    if equations:
        yield say("with these derivatives of {} with respect to definitions:", name)
        yield Display([row(equation, right=moment) for equation in equations])


def _multipliers(conditions: Conditions) -> Iterator[Block]:
    vocabulary, multipliers = conditions.vocabulary, conditions.multipliers
    if not multipliers:
        return
    letter = syntax.Name(vocabulary.multiplier)
    sentences = [
        say(
            "Each constraint adds {} times (left side - limit) to the objective, so {} is minus "
            "its shadow price. An inequality's multiplier has the sign shown, and is zero unless "
            "the constraint is active.",
            *(letter, letter),
        )
    ]
    stepwise = [one for one in multipliers if vocabulary.is_stepwise(one.name)]
    if stepwise:
        varies = "has a value at every step"
        if vocabulary.is_continuous:
            varies = "varies in time, and may hold point masses, at which the costates jump"
        sentences.append(say("The multiplier of a path constraint or a bound {}.", varies))
    if any(one.reaches_end for one in stepwise):
        names = map(syntax.Name, (vocabulary.final_cost, vocabulary.end))
        what = "point mass" if vocabulary.is_continuous else "value"
        sentences.append(say(f"In {{}}, the multiplier stands for its {what} at {{}}.", *names))
    yield Heading("Multipliers")
    yield joined(sentences)
    yield Display([_slackness(one, vocabulary) for one in multipliers])


def _slackness(one: Multiplier, vocabulary: Vocabulary) -> list[Math]:
    moment: Moment = "end" if one.kind == "final" else "now"
    body = over_steps(one.body, vocabulary) if one.kind == "total" else one.body
    name, zero = Value(one.left), Value(ZERO)
    constraint: list[Math] = [Value(body, moment), Sign(one.operator), Value(one.limit, moment)]
    if one.kind == "final":
        constraint.append(Aside("at the end"))
    if one.operator == "==":
        return [*constraint, Aside("with"), name, Aside("of either sign"), *ranges(one.indices)]
    is_positive = (one.operator == "<=") != vocabulary.model.maximize
    sign: list[Math] = [Aside("with"), name, Sign(">=" if is_positive else "<="), zero]
    product = Value(times(one.left, minus(body, one.limit)), moment)
    return [*constraint, *sign, Aside("and"), product, EQUALS, zero, *ranges(one.indices)]
