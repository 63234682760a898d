"""Rewrite difference equations that use next values, so that their terms are gains and losses.

`S = A/(1 + d)` becomes `S = A - d*S(t + 1)`, the implicit step that a nonstandard finite difference
scheme was solved from. In a difference `S - S(t + 1)`, the next value is replaced by its equation.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

from pyomo_epi.model import syntax
from pyomo_epi.model.declarations import Declaration, Declarations
from pyomo_epi.model.polynomials import FullSplitter
from pyomo_epi.model.syntax import Name, Node
from pyomo_epi.model.terms import Term, add_terms, multiply_terms
from pyomo_epi.model.trees import ONE, entry_of, links_of, make_chain, with_children


def rewrite_steps(model: Declarations) -> Declarations:
    """An equal model. The names that it adds have brackets, so that they are no user's."""
    own = {entry.next_of: name for name, entry in model.names.items() if entry.next_of}
    if not own:
        return model
    splitter, names, equations = FullSplitter(model), dict(model.names), dict(model.equations)
    for state, equation in model.equations.items():
        tree = equation.formula().tree
        if state not in own and model.names_behind(tree).isdisjoint(own.values()):
            continue
        name, indices = own.get(state, f"(next {state})"), [one.name for one in equation.indices]
        names.setdefault(name, replace(equation, section="definitions", name=name, next_of=state))
        terms = _make_implicit(splitter, equation, name) or splitter.split(tree, indices)
        tree = add_terms([_open_difference(model, state, one, terms) for one in terms])
        equations[state] = replace(
            equation, fields={"value": replace(equation.formula(), tree=tree)}
        )
        step = f"(step {state})"
        names[step] = replace(equations[state], section="definitions", name=step)
    return replace(model, equations=equations).with_names(names)


def restore_next_values(model: Declarations, tree: Node, kept: Collection[str] = ()) -> Node:
    """`S(t + 1)` in place of each definition that stands for it, other than the `kept` ones."""
    if isinstance(tree, Name) and tree.name not in kept:
        entry = model.names.get(tree.name)
        if entry and entry.next_of:
            return syntax.Delayed(Name(entry.next_of, tree.indices), syntax.Negate(ONE))
    return with_children(tree, lambda child: restore_next_values(model, child, kept))


def _make_implicit(splitter: FullSplitter, equation: Declaration, next_name: str) -> list[Term]:
    """The terms of A - d*S(t + 1), if the equation is A/(1 + d) and S is a term of A."""
    tree, indices = equation.formula().tree, [index.name for index in equation.indices]
    if not (isinstance(tree, syntax.Chain) and tree.is_product):
        return []
    *above, (sign, below) = links_of(tree)
    gains, losses = splitter.split(make_chain(above), indices), splitter.split(below, indices)
    itself, one = Term(False, entry_of(equation.name, equation.indices)), Term(False, ONE)
    if sign != "/" or itself not in gains or one not in losses:
        return []
    losses.remove(one)
    later = Term(True, entry_of(next_name, equation.indices))
    return gains + [multiply_terms([("*", loss), ("*", later)]) for loss in losses]


def _open_difference(model: Declarations, own: str, term: Term, terms: list[Term]) -> Term:
    """The term with the equation of S for S(t + 1), if it is taken from the same term in S.

    Not in the equation of S itself, its `own`: there mu*S - mu*S(t + 1) is births and deaths.
    """
    for name in sorted(term.tree.names & model.names.keys()):
        state = model.names[name].next_of
        if state in ("", own):
            continue
        if Term(not term.is_negative, _rename(term.tree, name, state)) in terms:
            return term._replace(tree=_rename(term.tree, name, f"(step {state})"))
    return term


def _rename(tree: Node, old: str, new: str) -> Node:
    if isinstance(tree, Name) and tree.name == old:
        return replace(tree, name=new)
    return with_children(tree, lambda child: _rename(child, old, new))
