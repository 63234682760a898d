"""Tell new infections from transitions, and the infected compartments from the others.

A new infection is a gain that needs someone to infect. Either it vanishes with the uninfected
states, as beta*S*I does, or it runs out as the infected fill the population, as beta*(N - I)*I
does. The split is a matter of biology and not of mathematics, so the user can overrule it.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pyomo_epi.base.errors import ExpressionError, InputError, did_you_mean, expression_error
from pyomo_epi.language.changes import as_names
from pyomo_epi.language.document import bare_name
from pyomo_epi.language.indexing import check_names
from pyomo_epi.language.parser import parse_expression
from pyomo_epi.model import syntax
from pyomo_epi.model.declarations import Expression, Formula
from pyomo_epi.model.terms import add_terms
from pyomo_epi.tasks.steady_state import matrices
from pyomo_epi.tasks.steady_state.field import generic_state
from pyomo_epi.tasks.steady_state.frozen_model import FrozenModel
from pyomo_epi.tasks.steady_state.siphons import Names, Siphons
from pyomo_epi.tasks.steady_state.terms import EquationTerm, StateSplitter, TermValues

_CROWDED = 1e30
"""More infected than any population holds."""


class Kinds(NamedTuple):
    """A flag for each term."""

    is_gain: np.ndarray
    needs_uninfected: np.ndarray
    runs_out: np.ndarray


@dataclass(frozen=True, eq=False)
class Split:
    infected: tuple[str, ...]
    new: list[EquationTerm]
    transitions: list[EquationTerm]


def kinds_of(flows: TermValues, infected: Iterable[str]) -> Kinds:
    frozen, terms = flows.frozen, flows.terms
    mask, generic = frozen.mask(infected), generic_state(frozen)
    others = set(frozen.problem.states).difference(infected)
    emptied = flows
    if any(entry.next_of in others for entry in frozen.model.section("definitions")):
        # With births, S(t + 1) would not vanish with S.
        emptied = TermValues(replace(frozen, resting=frozenset(others)), terms)
    with np.errstate(all="ignore"):
        slopes = flows.by_term(flows.inward_jacobian(np.where(mask, 0, generic))[:, mask].sum(1))
        is_added = np.array([not term.signed.is_negative for term in terms])
        is_gain = np.where(np.abs(slopes) > 0, slopes > 0, is_added)
        vanishes = flows.by_term(np.abs(emptied.values(np.where(mask, generic, 0))) > 0) == 0
        turns = flows.by_term(flows.values(np.where(mask, _CROWDED, generic)) < 0) > 0
    has_other = np.array(
        [bool(others & frozen.model.names_behind(term.signed.tree)) for term in terms]
    )
    return Kinds(is_gain, vanishes & has_other, (slopes > 0) & turns)


def proposed_infected(flows: TermValues) -> tuple[str, ...]:
    """The smallest siphons that new infections can invade, and that die out without them."""
    siphons, states = Siphons(flows), flows.frozen.problem.states
    # Logistic growth also runs out, so that kind of gain counts only if there is no other.
    for counts_crowding in (False, True):
        found: Names = frozenset()
        while more := next(
            (z for z in siphons.minimal(found) if _is_infection(flows, z, found, counts_crowding)),
            None,
        ):
            found |= more
        if found:
            return tuple(name for name in states if name in found)
    return ()


def _is_infection(flows: TermValues, siphon: Names, empty: Names, counts_crowding: bool) -> bool:
    frozen = flows.frozen
    kinds, mask = kinds_of(flows, siphon | empty), frozen.mask(siphon)
    state = np.where(frozen.mask(siphon | empty), 0, generic_state(frozen))
    is_own = mask[flows.state_of]
    if not np.isfinite(flows.values(state)[is_own]).all():
        return False
    slopes = flows.inward_jacobian(state)[:, mask]
    is_contact = (kinds.needs_uninfected | (kinds.runs_out & counts_crowding))[flows.term_of]
    is_new, is_rest = is_own & is_contact & kinds.is_gain[flows.term_of], is_own & ~is_contact
    rest = matrices.add_rows(slopes[is_rest], flows.state_of[is_rest], len(mask))[mask]
    if not matrices.largest(slopes[is_new]) > 0 or not np.isfinite(matrices.largest(rest)):
        return False
    # A whole population, such as the vectors, is a siphon too, but one that renews itself.
    growth = matrices.spectral_abscissa(rest) - (1 if frozen.is_discrete else 0)
    return growth < -1e-12 * matrices.largest(rest)


def infected_of(flows: TermValues, names: str | Iterable[str] | None) -> tuple[str, ...]:
    """Those that are named here or in the model, or else a proposal, which may be empty."""
    names = flows.frozen.model.infected if names is None else names
    return proposed_infected(flows) if names is None else _named_infected(flows, names)


def _named_infected(flows: TermValues, names: str | Iterable[str]) -> tuple[str, ...]:
    frozen, given = flows.frozen, as_names(names)
    states = frozen.problem.states
    for name in given:
        if name not in states:
            whole = bare_name(name) in states
            hint = " Name it whole, with no index." if whole else did_you_mean(name, states)
            raise InputError(f"infected: '{name}' is not a state.{hint}")
    if not given:
        raise InputError("infected: Name at least one state.")
    gaining = Siphons(flows).gaining(frozenset(given))
    for name, equation in zip(states, frozen.model.right_sides, strict=True):
        if name in gaining:
            proposal = proposed_infected(flows)
            raise equation.source.error(
                f"{name} does not stay at zero when the infected states ({', '.join(given)}) are "
                "zero, so there is no disease-free state. Either infection is imported, or the "
                "list of infected states is wrong."
                + (f" The equations suggest --infected {','.join(proposal)}." if proposal else "")
            )
    return tuple(name for name in states if name in given)


def split_of(flows: TermValues, infected: tuple[str, ...], given: Mapping[str, str]) -> Split:
    """`given` holds the user's own new infections, for any of the infected states."""
    kinds, stated = kinds_of(flows, infected), _stated(flows.frozen, infected, given)
    is_contact = kinds.is_gain & kinds.needs_uninfected
    new: list[EquationTerm] = []
    transitions: list[EquationTerm] = []
    for name in infected:
        own = [at for at, term in enumerate(flows.terms) if term.block.name == name]
        if name in stated:
            new += stated[name]
            transitions += _without([flows.terms[at] for at in own], stated[name])
            continue
        is_new = is_contact if is_contact[own].any() else kinds.runs_out
        for at in own:
            (new if is_new[at] else transitions).append(flows.terms[at])
    if not new:
        raise InputError(
            f"No term in the equations of {', '.join(infected)} can be told to be a new infection. "
            f'State the new infections yourself, as in --new "{infected[0]}=EXPRESSION".'
        )
    return Split(infected, new, transitions)


def _stated(
    frozen: FrozenModel, infected: tuple[str, ...], given: Mapping[str, str]
) -> dict[str, list[EquationTerm]]:
    splitter, stated = StateSplitter(frozen.model), {}
    blocks = {block.name: block for block in frozen.system.states}
    for key, value in given.items():
        name, text, place = bare_name(key), str(value), f"new {key}"
        if name not in infected:
            hint = did_you_mean(name, infected)
            raise InputError(f"{place}: '{name}' is not one of the infected states.{hint}")
        if name in stated:
            raise InputError(f"{place}: The new infections of '{name}' are given twice.")
        try:
            formula = Formula(text, place, parse_expression(text))
        except ExpressionError as error:
            raise expression_error(place, text, str(error), error.offset) from None
        indices = frozen.model.equations[name].indices
        own = [index.name for index in indices]
        if "".join(key.split()) not in (name, f"{name}[{','.join(own)}]"):
            left = f"{name}[{','.join(own)}]" if own else name
            raise InputError(f"{place}: Write {left}=EXPRESSION, as the equation of {name} does.")
        check_names(frozen.model, formula, set(own))
        _check_form(frozen, formula)
        stated[name] = splitter.split_equation(
            blocks[name], Expression(formula, indices, formula.tree)
        )
    return stated


def _check_form(frozen: FrozenModel, formula: Formula) -> None:
    for node in syntax.walk(formula.tree):
        if isinstance(node, syntax.Compare) and frozen.model.varies_with(node) - {"time"}:
            raise formula.error("A condition may use t and parameters only.")
    free = {entry.name for entry in frozen.model.section("free")}
    if frozen.delays(formula) or frozen.model.names_behind(formula.tree) & free:
        raise formula.error("New infections cannot hold a delay or a free final time.")


def _without(terms: list[EquationTerm], taken: list[EquationTerm]) -> list[EquationTerm]:
    """A term that is not written the same way in the equation is subtracted from it."""
    left = list(terms)
    for term in taken:
        if same := next((one for one in left if one.signed == term.signed), None):
            left.remove(same)
        else:
            turned = term.signed.negate()
            expression = term.expression._replace(tree=add_terms([turned]))
            left.append(EquationTerm(term.block, turned, turned, expression))
    return left
