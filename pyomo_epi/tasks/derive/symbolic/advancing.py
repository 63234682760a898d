"""Move a formula later in time: what was delayed by a lag acts a lag later."""

from __future__ import annotations

from pyomo_epi.model import syntax
from pyomo_epi.model.syntax import Node
from pyomo_epi.model.trees import is_sum, links_of, make_sum, minus, with_children
from pyomo_epi.tasks.derive.symbolic.vocabulary import Vocabulary

NOW = syntax.Name(syntax.TIME)


def advanced(node: Node, lag: Node, vocabulary: Vocabulary) -> Node:
    """The node at t + lag."""
    match node:
        case syntax.Name(syntax.TIME):
            return make_sum([NOW, lag])
        case syntax.Name(name) if vocabulary.is_stepwise(name):
            return syntax.Delayed(node, syntax.Negate(lag))
        case syntax.Delayed(of, syntax.Number(own)) if isinstance(lag, syntax.Number):
            return of if own == lag.value else syntax.Delayed(of, _signed(own - lag.value))
        case syntax.Delayed(of, other):
            return of if other == lag else syntax.Delayed(of, minus(other, lag))
    return with_children(node, lambda child: advanced(child, lag, vocabulary))


def _signed(value: float) -> Node:
    size = syntax.Number(float(f"{abs(value):.15g}"))
    return syntax.Negate(size) if value < 0 else size


def one_later(moment: Node) -> Node:
    match moment:
        case syntax.Chain(first, (("+", syntax.Number(steps)),)):
            return make_sum([first, syntax.Number(steps + 1)])
    return make_sum([moment, syntax.Number(1)])


def moment_of(node: syntax.Delayed) -> Node:
    """`t - lag`, with the lag's brackets multiplied out."""
    lag = node.lag
    links = links_of(lag) if isinstance(lag, syntax.Chain) and is_sum(lag) else [("+", lag)]
    terms = []
    for sign, term in links:
        is_ahead = sign == "-"
        if isinstance(term, syntax.Negate):
            is_ahead, term = not is_ahead, term.operand
        terms.append(("+" if is_ahead else "-", term))
    return syntax.Chain(NOW, tuple(terms))
