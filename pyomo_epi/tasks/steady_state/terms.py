"""Each equation as a sum of terms: the gains and the losses of its compartment."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_epi.ir.blocks import Block
from pyomo_epi.model import syntax
from pyomo_epi.model.declarations import Expression
from pyomo_epi.model.syntax import Node
from pyomo_epi.model.terms import Term, TermSplitter, add_terms, split_sum
from pyomo_epi.model.trees import ZERO, is_product, is_sum, words_of
from pyomo_epi.tasks.steady_state.field import Evaluator
from pyomo_epi.tasks.steady_state.frozen_model import FrozenModel


class EquationTerm(NamedTuple):
    block: Block
    signed: Term
    addend: Term
    """The part of the equation, as it was written, that the term comes from."""
    expression: Expression


class StateSplitter(TermSplitter):
    """Multiplies out the brackets and definitions that hold states, and no others."""

    def split_equation(self, block: Block, expression: Expression) -> list[EquationTerm]:
        in_use = {index.name for index in expression.indices} | words_of(expression.tree)
        return [
            EquationTerm(block, signed, addend, expression._replace(tree=add_terms([signed])))
            for addend in split_sum(expression.tree)
            for part in self.split(addend.tree, in_use)
            for signed in [part.negate(addend.is_negative)]
        ]

    def stays_whole(self, tree: Node) -> bool:
        if not self._has_state(tree):
            return True
        if isinstance(tree, syntax.Name):
            # For one gain, the name reads better than its expression.
            terms = self.definitions.get(tree.name, [])
            is_one_gain = len(terms) == 1 and not terms[0].is_negative
            has_label = any(isinstance(index, syntax.Label) for index in tree.indices)
            return is_one_gain or has_label or tree.name in self._in_contact
        return (is_sum(tree) or isinstance(tree, syntax.Negate)) and self._is_remainder(tree)

    @cached_property
    def _in_contact(self) -> set[str]:
        """The next values that multiply a state, as in S(t + 1)*I: they count people, like S."""
        model = self.model
        if not (next_values := {name for name, entry in model.names.items() if entry.next_of}):
            return set()
        products = (
            node
            for formula in model.formulas()
            for node in syntax.walk(formula.tree)
            if is_product(node) and sum(map(self._has_state, syntax.children(node))) > 1
        )
        return next_values.intersection(model.needed_by(*products))

    def _is_remainder(self, tree: Node) -> bool:
        """Whether a bracket is those who are left, as in N - I - R, or a chance, 1 - exp(-b*I)."""
        parts = split_sum(tree)
        taken = [one.tree for one in parts if one.is_negative]
        kept = (one.tree for one in parts if not one.is_negative)
        if len(taken) in (0, len(parts)):
            return False
        return all(self._is_state(one) or not self._has_state(one) for one in kept) and (
            all(map(self._has_state, taken)) or any(map(self._is_state, taken))
        )

    def _has_state(self, tree: Node) -> bool:
        return "state" in self.model.varies_with(tree)

    def _is_state(self, tree: Node) -> bool:
        return isinstance(tree, syntax.Name) and tree.name in self.model.equations


class TermValues(Evaluator):
    """Terms as one vector, in which a term of an indexed state has an entry for each member."""

    def __init__(self, frozen: FrozenModel, terms: Sequence[EquationTerm]) -> None:
        super().__init__(frozen, [term.expression for term in terms])
        self.terms = terms
        sizes = [term.block.size for term in terms]
        self.term_of = np.repeat(np.arange(len(terms)), sizes)
        self.state_of = np.concatenate([t.block.start + np.arange(t.block.size) for t in terms])

    def by_term(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.term_of, values, len(self.terms))

    def gaining(self, state: np.ndarray) -> np.ndarray:
        """The empty states that do not stay empty. The 0/0 of an empty population is no flow."""
        flows = np.nan_to_num(self.values(state), posinf=1.0, neginf=-1.0)
        net, gross = (np.bincount(self.state_of, one, len(state)) for one in (flows, np.abs(flows)))
        return (state == 0) & (np.abs(net) > 1e-14 * gross)


def split_equations(frozen: FrozenModel) -> TermValues:
    splitter = StateSplitter(frozen.model)
    pairs = zip(frozen.system.states, frozen.model.right_sides, strict=True)
    terms = [
        term
        for block, equation in pairs
        # An equation that is just 0 keeps that as its term.
        for term in splitter.split_equation(block, equation)
        or [EquationTerm(block, Term(False, ZERO), Term(False, ZERO), equation)]
    ]
    return TermValues(frozen, terms)
