"""Find the terms of equations that are births.

Births are often written with the death rate, as in mu*N - mu*S. If they were paired like other
gains, the dead of every state would seem to move to S.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

from pyomo_epi.model.polynomials import Monomial
from pyomo_epi.model.syntax import Name

StateTerm = tuple[Name, Monomial, Fraction]
"""The entry of a state, and a term that is added to it."""


class _Rate(NamedTuple):
    """What a state is multiplied by in a term."""

    factors: Monomial
    number: Fraction


def find_births(equations: list[list[StateTerm]], is_continuous: bool) -> set[StateTerm]:
    """Newborns that one equation leaves out, as -p*mu*I does, are births where they are added."""
    births = {one for terms in equations if terms for one in _find_own(terms, is_continuous)}
    diverted = {(monomial, -number) for _, monomial, number in births if number < 0}
    return births | {one for terms in equations for one in terms if one[1:] in diverted}


def _find_own(terms: list[StateTerm], is_continuous: bool) -> Iterator[StateTerm]:
    """The births that one equation shows, with the terms that reduce them."""
    state, inflows = terms[0][0].name, list[Monomial]()
    linear, parents = list[tuple[StateTerm, _Rate, str]](), defaultdict[_Rate, set[str]](set)
    for term in terms:
        _, monomial, number = term
        factors = frozenset((f, n) for f, n in monomial if f.kind not in ("state", "index"))
        match [(f.entry.name, n) for f, n in monomial if f.entry]:
            case [(parent, 1)]:
                linear.append((term, _Rate(factors, number), parent))
                parents[_Rate(factors, number)].add(parent)
            case [] if number > 0 and all(f.kind != "function" for f, _ in factors):
                inflows.append(factors)
    deaths = [one.factors for one, names in parents.items() if one.number < 0 and names == {state}]

    def is_fertility(rate: _Rate) -> bool:
        # In difference equations, 0.9*(S + R) - S is survival, so a bare number proves nothing.
        is_share = any(one <= rate.factors for one in deaths if one or is_continuous)
        return is_share or state in parents.get(rate._replace(number=-rate.number), ())

    fertilities = [
        rate
        for rate, names in parents.items()
        if rate.number > 0 and {state} < names and is_fertility(rate)
    ]
    bases = [*inflows, *deaths] if inflows else []
    for term, rate, parent in linear:
        is_reduction = rate.number < 0 and parents[rate] != {state}
        if any(
            parent in parents[one] and (rate == one or (is_reduction and _is_share(rate, one)))
            for one in fertilities
        ) or (
            is_reduction and parent != state and any(one and one < rate.factors for one in bases)
        ):
            yield term


def _is_share(loss: _Rate, gain: _Rate) -> bool:
    """As p*mu and 0.3*mu are of mu."""
    is_smaller = gain.factors == loss.factors and -loss.number < gain.number
    return is_smaller or bool(gain.factors and gain.factors < loss.factors)
