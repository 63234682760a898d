"""Undo the outbreak in a state: put the infected and the recovered back where they came from."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_epi.tasks.steady_state.field import generic_state
from pyomo_epi.tasks.steady_state.infections import kinds_of
from pyomo_epi.tasks.steady_state.terms import TermValues

_NOWHERE = -1


class Origins(NamedTuple):
    emptied: np.ndarray
    """The infected states, and those that people reach from them."""
    home: np.ndarray
    """For each, the susceptible state that its members left, if the model has it."""

    def returned(self, state: np.ndarray, only: np.ndarray | None = None) -> np.ndarray:
        """A state of numbers or of formulas, with all the emptied states, or `only`, sent home."""
        emptied = self.emptied if only is None else only
        moving = emptied & (self.home != _NOWHERE)
        result = state.copy()
        np.add.at(result, self.home[moving], state[moving])
        result[emptied] = 0
        return result


def origins_of(flows: TermValues, infected: tuple[str, ...]) -> Origins:
    frozen = flows.frozen
    kinds, emptied = kinds_of(flows, infected), frozen.mask(infected)
    is_own = emptied[flows.state_of]
    home = _sources(
        flows, is_own & (kinds.is_gain & kinds.needs_uninfected)[flows.term_of], emptied
    )
    is_home = np.isin(np.arange(len(home)), home)
    state = np.where(emptied, 0, generic_state(frozen))
    slopes = sparse.coo_array(flows.inward_jacobian(state))
    slopes.data[kinds.needs_uninfected[flows.term_of[slopes.row]]] = 0
    transfers, is_own_slope = _transfers(flows, slopes), flows.state_of[slopes.row] == slopes.col
    kept = np.bincount(slopes.col, slopes.data * is_own_slope, len(state))
    # What a state loses can arrive only once. A second copy of it is a tally of cases.
    unclaimed = ((1 if frozen.is_discrete else 0) - kept) * (1 + 1e-9)
    waiting = sorted(frozen.system.states, key=lambda block: block.name not in infected)
    waiting = [block for block in waiting if not is_home[block.span].any()]
    is_reached = emptied & (home != _NOWHERE) if is_home.any() else emptied.copy()
    while block := next((b for b in waiting if (transfers[b.span] @ is_reached).any()), None):
        waiting.remove(block)
        inflow = transfers[block.span].multiply(is_reached).tocsr()
        if (inflow.sum(axis=0) <= np.maximum(unclaimed, 0)).all():
            unclaimed = unclaimed - inflow.sum(axis=0)
            is_fed = inflow.sum(axis=1) > 0
            inherited = np.where(is_fed, home[np.ravel(inflow.argmax(axis=1))], _NOWHERE)
            home[block.span] = np.where(home[block.span] == _NOWHERE, inherited, home[block.span])
            emptied[block.span] |= is_fed
            is_reached[block.span] |= is_fed
    return Origins(emptied, home)


def _sources(flows: TermValues, is_new: np.ndarray, infected: np.ndarray) -> np.ndarray:
    """For each state, the uninfected state from which most of its new infections come."""
    state, home = generic_state(flows.frozen), np.full(len(infected), _NOWHERE)
    if not is_new.any():
        return home
    slopes = sparse.csr_array(flows.jacobian(state)[is_new]).multiply(state * ~infected).tocsr()
    sources, has_source = np.ravel(slopes.argmax(axis=1)), (slopes > 0).sum(axis=1) > 0
    for at in np.argsort(np.abs(flows.values(state)[is_new]), kind="stable"):
        if has_source[at]:
            home[flows.state_of[is_new][at]] = sources[at]
    return home


def _transfers(flows: TermValues, slopes: sparse.coo_array) -> sparse.csr_array:
    """Entry (i, j) is the rate at which the members of state j move to state i.

    A gain whose parameters are all absent from the equation of j takes no one out of j. It is
    something that j produces, such as pathogen shed into water.
    """
    frozen = flows.frozen
    names = [frozen.model.names_behind(term.signed.tree) for term in flows.terms]
    by_state = {name: set[str]() for name in frozen.problem.states}
    for term, own in zip(flows.terms, names, strict=True):
        by_state[term.block.name] |= own
    # A name that is in every equation, such as the length of a step, tells nothing.
    telling = {entry.name for entry in frozen.model.section("parameters")}
    telling -= set.intersection(*by_state.values())
    moves = [
        [not own & telling or bool(own & telling & known) for known in by_state.values()]
        for own in names
    ]
    sizes = [block.size for block in frozen.system.states]
    block_of = np.repeat(np.arange(len(sizes)), sizes)
    term, receiver = flows.term_of[slopes.row], flows.state_of[slopes.row]
    kept = (slopes.data > 0) & np.array(moves)[term, block_of[slopes.col]]
    kept &= block_of[receiver] != block_of[slopes.col]
    where = (receiver[kept], slopes.col[kept])
    return sparse.csr_array((slopes.data[kept], where), (len(block_of), len(block_of)))
