"""A model as it would be stated in a paper, in the order and the form in which it was written."""

from __future__ import annotations

from collections.abc import Iterator

from pyomo_epi.base.names import listed
from pyomo_epi.ir.sets import IndexSet
from pyomo_epi.model import syntax
from pyomo_epi.model.declarations import Declaration
from pyomo_epi.model.syntax import Node
from pyomo_epi.model.trees import Equation, as_equation, entry_of
from pyomo_epi.problem import Problem, model_of, system_of
from pyomo_epi.tasks.derive.symbolic.lagrangian import limit_of
from pyomo_epi.tasks.derive.symbolic.vocabulary import Vocabulary
from pyomo_epi.tasks.derive.typesetting.document import (
    EQUALS,
    Aside,
    Block,
    Math,
    Moment,
    Paragraph,
    Sign,
    Value,
    added_on,
    headed,
    joined,
    ranges,
    row,
    say,
)
from pyomo_epi.tasks.derive.typesetting.latex import markdown
from pyomo_epi.tasks.derive.typesetting.mathml import html_fragment

_MOST_LABELS = 8
"""Of a set, in print: about one line."""
_AT_MOST = Sign("<=")


def statement_html(problem: Problem) -> str:
    """The model as an HTML fragment with MathML: offline, and free of scripts."""
    vocabulary = Vocabulary(model_of(problem))
    return html_fragment(_statement(problem, vocabulary), vocabulary)


def statement_markdown(problem: Problem) -> str:
    """The model as Markdown, with the `math` blocks that GitHub typesets."""
    vocabulary = Vocabulary(model_of(problem))
    return markdown(_statement(problem, vocabulary), vocabulary)


def time_span(problem: Problem, vocabulary: Vocabulary) -> Paragraph:
    end, step = syntax.Name(vocabulary.end), syntax.Name(vocabulary.step)
    if system_of(problem).free_duration:
        return say("Time {} runs from 0 to {}, the duration, which is free.", step, end)
    if vocabulary.is_continuous:
        return say("Time {} runs from 0 to {} = {}.", step, end, f"{vocabulary.model.end:.12g}")
    return say(
        "The step {} runs from 0 to {} = {}; controls end one step earlier.",
        step,
        end,
        str(problem.horizon),
    )


def over_steps(body: Node, vocabulary: Vocabulary) -> Node:
    return syntax.Sum(body, vocabulary.step, vocabulary.all_steps)


def _statement(problem: Problem, vocabulary: Vocabulary) -> list[Block]:
    entries = vocabulary.model.section("sets")
    sets = (_described(model_of(problem).sets[entry.name]) for entry in entries)
    return [joined([time_span(problem, vocabulary), *sets]), *problem_sections(problem, vocabulary)]


def problem_sections(problem: Problem, vocabulary: Vocabulary) -> list[Block]:
    """The objective, the state system, and all that limits them."""
    model = vocabulary.model
    states, controls = model.section("states"), model.section("controls")
    left: Moment = "rate" if vocabulary.is_continuous else "next"
    initial, histories = (
        [
            Equation(entry.name, entry.indices, vocabulary.field(entry, field))
            for entry in (*states, *controls)
            if field in entry.fields
        ]
        for field in ("initial", "history")
    )
    limited = (*controls, *states, *model.section("free"))
    bounds = [line for entry in limited for line in _bounds(entry, problem, vocabulary)]
    parts = objective_parts(vocabulary)
    total = [Value(syntax.Name(vocabulary.objective)), EQUALS, *parts]
    return [
        *headed("Maximise" if model.maximize else "Minimise", [total] if parts else []),
        *headed(
            "State equations", [row(as_equation(entry), left) for entry in model.equations.values()]
        ),
        *headed("Definitions", [row(as_equation(entry)) for entry in model.section("definitions")]),
        *headed("Initial values", [row(equation, "start") for equation in initial]),
        *headed("Before t = 0", [row(equation) for equation in histories]),
        *headed("Bounds", bounds),
        *headed(
            "Constraints", [_constraint(one, vocabulary) for one in model.constraints.values()]
        ),
    ]


def _described(over: IndexSet) -> Paragraph:
    if over.shape:
        size = f"{over.shape[0]} × {over.shape[1]}"
        kind = "Moore" if over.neighbourhood == "moore" else "von Neumann"
        return say("The set {} is a {} grid with the {} neighbourhood.", over.name, size, kind)
    return say("The set {} holds {}.", over.name, listed(over.labels, _MOST_LABELS))


def objective_parts(vocabulary: Vocabulary) -> list[Math]:
    model = vocabulary.model
    parts: list[Math] = []
    if running := model.objective.get("running"):
        parts.append(Value(over_steps(running.tree, vocabulary)))
    if final := model.objective.get("final"):
        value = Value(final.tree, "end", is_marked=True)
        parts += added_on(value) if parts else [value]
    return parts


def _bounds(entry: Declaration, problem: Problem, vocabulary: Vocabulary) -> Iterator[list[Math]]:
    model = model_of(problem)
    name, where = Value(entry_of(entry.name, entry.indices)), ranges(entry.indices)
    is_control = entry.section == "controls"
    if is_control and entry.name not in problem.active_controls:
        yield [name, EQUALS, Value(vocabulary.off(entry)), *where, Aside("(not in use)")]
        return
    lower, upper, change = (
        limit_of(entry, field, model, vocabulary) for field in ("min", "max", "max_change")
    )
    parts: list[Math] = []
    if lower and upper:
        parts = [Value(lower), _AT_MOST, name, _AT_MOST, Value(upper), *where]
    elif limit := lower or upper:
        parts = [name, Sign(">=") if lower else _AT_MOST, Value(limit), *where]
    elif is_control:
        parts = [name, Aside("unbounded"), *where]
    if entry.section == "free":
        parts = [*(parts or [name, *where]), Aside("free")]
    elif entry.is_single_decision:
        parts.append(Aside("one value throughout"))
    elif is_control and (hold := system_of(problem).control(entry.name).hold) > 1:
        parts.append(Aside(f"held for {hold} steps at a time"))
    if change:
        parts += [Aside("changing by at most"), Value(change)]
    if parts:
        yield parts


def _constraint(entry: Declaration, vocabulary: Vocabulary) -> list[Math]:
    ((kind, formula),) = entry.formulas()
    relation = formula.tree
    assert isinstance(relation, syntax.Compare)
    left = over_steps(relation.left, vocabulary) if kind == "total" else relation.left
    moment: Moment = "end" if kind == "final" else "now"
    sides = [Value(side, moment, is_marked=True) for side in (left, relation.right)]
    where = [Aside("throughout")] if kind == "path" else []
    sign, name = Sign(relation.operator), Aside(f"({entry.name})")
    return [sides[0], sign, sides[1], *where, *ranges(entry.indices), name]
