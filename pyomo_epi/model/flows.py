"""Find the flows of the states that are written as equations.

The equations are expanded into terms. A term and those that only reduce it, as u*beta*S*I reduces
beta*S*I, are one gain or one loss. A gain is taken from a loss that it shares a term with, or is a
fraction of, if that loss is large enough. What is left enters or leaves the model. Every step moves
whole terms, so the flows add up to the equations whichever way they are paired.
"""

from __future__ import annotations

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction

from pyomo_epi.ir.sets import IndexSet
from pyomo_epi.model.births import StateTerm, find_births
from pyomo_epi.model.declarations import Declarations, Ends, Expression, Flow
from pyomo_epi.model.factoring import divide, indices_of, write_polynomial
from pyomo_epi.model.frames import Table
from pyomo_epi.model.polynomials import Expander, Factor, Monomial, Polynomial, rename_entry
from pyomo_epi.model.steps import restore_next_values, rewrite_steps
from pyomo_epi.model.syntax import Name
from pyomo_epi.model.trees import choose_index, entry_of

_TOLERANCE = Fraction(1, 10**10)
"""Numbers this near, as a share of their size, are equal: 1/3 and its first ten digits."""

_Term = tuple[Monomial, Fraction]


@dataclass(eq=False)
class _Change:
    """A gain or a loss of one entry of a state."""

    entry: Name
    terms: Polynomial


def find_flows(
    model: Declarations, sets: Mapping[str, IndexSet], tables: Mapping[str, Table]
) -> list[Flow]:
    """At most one for each source and target, in the order of the states."""
    stated = {end.name for f in model.stated_flows for end in (f.source, f.target) if end}
    expander = Expander(rewrite_steps(model), sets, tables)
    states = (entry.name for entry in model.section("states") if entry.name not in stated)
    equations = [_expand_change(expander, state) for state in states]
    births = find_births(equations, model.is_continuous)
    moves, others = list[tuple[Ends, Polynomial]](), defaultdict[Name, Polynomial](dict)
    for entry, monomial, number in itertools.chain(*equations):
        if (entry, monomial, number) in births:
            moves.append((Ends(None, entry), {monomial: number}))
        else:
            _add(others[entry], {monomial: number})
    changes = [one for entry in others for one in _group_terms(entry, others[entry])]
    alike = defaultdict[frozenset[Factor], list[_Change]](list)
    for change in changes:
        alike[_states_in(next(iter(change.terms)))].append(change)
    trees = [one.tree for one in model.right_sides]
    used = {name for one in model.needed_by(*trees) for name in model.uses[one]}
    used.update(
        *(
            tree.names - {state.name}
            for tree, state in zip(trees, model.section("states"), strict=True)
        )
    )
    moves += _net_transfers(t for group in alike.values() for t in _pair_changes(group, used))
    moves += _find_entries_and_exits(changes)
    return _write_flows(model, expander, moves)


def _expand_change(expander: Expander, state: str) -> list[StateTerm]:
    """The terms of a state's rate, or of its next value less its present one."""
    equation = expander.model.equations[state].expression()
    terms = list(expander.expand(state, equation))
    if not expander.model.is_continuous:
        itself = equation._replace(tree=entry_of(state, equation.indices))
        for entry, monomial, number in expander.expand(state, itself):
            if (entry, monomial, number) in terms:
                terms.remove((entry, monomial, number))
            else:
                terms.append((entry, monomial, -number))
    return terms


def _group_terms(entry: Name, terms: Polynomial) -> list[_Change]:
    groups: list[Polynomial] = []
    for term in terms.items():
        linked = [
            group
            for group in groups
            if any(
                _reduces(term, one, entry) or _reduces(one, term, entry) for one in group.items()
            )
        ]
        groups = [group for group in groups if not any(group is one for one in linked)]
        groups.append(dict([*(one for group in linked for one in group.items()), term]))
    return [_Change(entry, group) for group in groups]


def _reduces(term: _Term, base: _Term, entry: Name) -> bool:
    """Whether a term is a multiple of the base, of the other sign and with the same states."""
    if (term[1] > 0) == (base[1] > 0) or not _is_multiple(term[0], base[0]):
        return False
    # Every term is a multiple of a bare number, so 10 - u and 0.1*S - u*S are two changes each.
    is_own = all(factor.entry == entry for factor in _states_in(base[0]))
    return term[1] == -base[1] or not (is_own and _is_bare(base[0]))


def _pair_changes(changes: list[_Change], used: set[str]) -> Iterator[tuple[Ends, Polynomial]]:
    """Take gains from losses, and leave in the changes what is not paired.

    `used` are the names that other states depend on. They are served before a mere count of cases.
    """
    losses = [one for one in changes if _sign_of(one.terms) < 0]
    gains = [one for one in changes if one not in losses]
    # People leave the state that the rate is proportional to, and not, say, a stock of vaccine.
    losses.sort(key=lambda one: not _holds(one.terms, one.entry))
    links: list[tuple[Callable[[Polynomial, Polynomial], bool], bool]]
    links = [
        (_is_equal_number, True),
        (_shares_term, False),
        (_shares_term, True),
        (_is_fraction, True),
    ]
    for is_linked, serves_counts in links:
        is_open = True
        while is_open:
            is_open = False
            served = [one for one in gains if serves_counts or one.entry.name in used]
            for loss, gain in itertools.product(losses, served):
                if is_linked(gain.terms, loss.terms) and _can_supply(loss, gain):
                    yield Ends(loss.entry, gain.entry), gain.terms
                    _add(loss.terms, gain.terms)
                    gain.terms, is_open = {}, True


def _is_equal_number(gain: Polynomial, loss: Polynomial) -> bool:
    """With no parameter to go by, an equal number is the best sign of a transfer."""
    return _shares_term(gain, loss) and all(map(_is_bare, gain)) and not _add(dict(loss), gain)


def _shares_term(gain: Polynomial, loss: Polynomial) -> bool:
    return any(number * loss.get(monomial, 0) < 0 for monomial, number in gain.items())


def _is_fraction(gain: Polynomial, loss: Polynomial) -> bool:
    """As p*sigma*E is of sigma*E. Shedding at the rate xi*I is no fraction of 0.1*I."""
    return any(not _is_bare(base) and _is_multiple(one, base) for base in loss for one in gain)


def _can_supply(loss: _Change, gain: _Change) -> bool:
    needed = {index for index in loss.entry.indices if isinstance(index, str)}
    if loss.entry == gain.entry or not all(needed <= {*indices_of(one)} for one in gain.terms):
        return False
    return _estimate(_add(dict(loss.terms), gain.terms)) <= 0


def _net_transfers(
    transfers: Iterable[tuple[Ends, Polynomial]],
) -> Iterator[tuple[Ends, Polynomial]]:
    """Opposed transfers in proportion to the same ends are one, as in (beta - u)*S*I.

    If they hold both ends, either could be a flow, so they must hold the states in the same way.
    """
    net: dict[tuple[Ends, frozenset[Name | None], Monomial], Polynomial] = {}
    for ends, terms in transfers:
        held = frozenset(end for end in ends if _holds(terms, end))
        leading = min(terms, key=len) if len(held) == 2 else ()
        form = frozenset(pair for pair in leading if pair[0].kind in ("state", "function"))
        if (opposite := (Ends(ends.target, ends.source), held, form)) in net:
            _add(net[opposite], _negate(terms))
        else:
            _add(net.setdefault((ends, held, form), {}), terms)
    for (ends, held, _), terms in net.items():
        value = _estimate(terms)
        is_reversed = value < 0 or (value == 0 and held == {ends.target})
        yield (Ends(ends.target, ends.source), _negate(terms)) if is_reversed else (ends, terms)


def _find_entries_and_exits(changes: list[_Change]) -> Iterator[tuple[Ends, Polynomial]]:
    left = defaultdict[Name, Polynomial](dict)
    for change in changes:
        _add(left[change.entry], change.terms)
    for entry, terms in left.items():
        groups = [change.terms for change in _group_terms(entry, terms)]
        gains = [group for group in groups if _sign_of(group) > 0]
        for group in groups:
            if group in gains or any(_is_depletion(group, gain) for gain in gains):
                yield Ends(None, entry), group
            else:
                yield Ends(entry, None), _negate(group)


def _is_depletion(loss: Polynomial, gain: Polynomial) -> bool:
    """Whether the loss is the gain times a share of the population, as in beta*(N - I - R)*I."""
    for (base, number), (monomial, other) in itertools.product(gain.items(), loss.items()):
        if number == -other and _states_in(base):
            above = [(f.kind, n) for f, n in divide(monomial, base) if n > 0]
            if above == [("state", 1)] and _states_in(base) <= _states_in(monomial):
                return True
    return False


def _write_flows(
    model: Declarations, expander: Expander, moves: list[tuple[Ends, Polynomial]]
) -> list[Flow]:
    merged = defaultdict[Ends, Polynomial](dict)
    for ends, terms in moves:
        for monomial, number in terms.items():
            names = _number_indices([*_free_indices(ends, model), *indices_of(monomial)])
            renamed = Ends(*(end and rename_entry(end, names) for end in ends))
            _add(merged[renamed], {expander.rename(monomial, names): number})
    order = {entry.name: at for at, entry in enumerate(model.section("states"))}

    def rank(ends: Ends) -> tuple[int, int]:
        source, target = (order[end.name] if end else None for end in ends)
        return (
            (target or 0, -1)
            if source is None
            else (source, len(order) if target is None else target)
        )

    flows: dict[str, Flow] = {}
    for ends in sorted(filter(merged.get, merged), key=rank):
        free: dict[str, str] = {}
        for own, wish in _free_indices(ends, model).items():
            free[own] = choose_index({*model.names, *free.values()}, wish)
        indices, tree = write_polynomial(expander, merged[ends], free)
        tree = restore_next_values(expander.model, tree, kept=model.names)
        source, target = (end and rename_entry(end, free) for end in ends)
        states = [end.name for end in ends if end]
        name = (
            "_to_".join(states)
            if source and target
            else f"{'out_of' if source else 'into'}_{states[0]}"
        )
        name = _number_name(name, lambda one: one in flows or one in model.names)
        formula = model.equations[states[0]].formula()
        flows[name] = Flow(name, source, target, Expression(formula, indices, tree))
    return list(flows.values())


def _number_name(name: str, is_taken: Callable[[str], bool]) -> str:
    names = itertools.chain([name], (f"{name}_{number}" for number in itertools.count(2)))
    return next(one for one in names if not is_taken(one))


def _free_indices(ends: Ends, model: Declarations) -> dict[str, str]:
    """The indices of the ends, each with the name that its state gives it."""
    return {
        used: own.name
        for end in filter(None, ends)
        for used, own in zip(end.indices, model.names[end.name].indices, strict=True)
        if isinstance(used, str)
    }


def _number_indices(indices: Iterable[str]) -> dict[str, str]:
    """New names, which count the indices over each domain in this order."""
    names, counts = {}, Counter[str]()
    for index in dict.fromkeys(indices):
        domain = index.partition(".")[0]
        names[index] = f"{domain}.{counts[domain]}"
        counts[domain] += 1
    return names


def _add(total: Polynomial, terms: Polynomial) -> Polynomial:
    """Add in place. Terms that cancel within the tolerance are dropped."""
    for monomial, number in terms.items():
        total[monomial] = total.get(monomial, 0) + number
        if abs(total[monomial]) <= _TOLERANCE * abs(number):
            del total[monomial]
    return total


def _negate(terms: Polynomial) -> Polynomial:
    return {monomial: -number for monomial, number in terms.items()}


def _estimate(terms: Polynomial) -> Fraction:
    """The sum at typical values, or 0 if its terms cancel there."""
    values = [
        number * math.prod(Fraction(factor.typical) ** n for factor, n in monomial)
        for monomial, number in terms.items()
    ]
    total = sum(values, Fraction(0))
    return total if abs(total) > _TOLERANCE * sum(map(abs, values)) else Fraction(0)


def _sign_of(terms: Polynomial) -> Fraction:
    """A number of the sign of the sum. With p = 1, that of 1 - p is still positive."""
    return _estimate(terms) or terms[min(terms, key=len)]


def _states_in(monomial: Monomial) -> frozenset[Factor]:
    return frozenset(factor for factor, power in monomial if factor.kind == "state" and power > 0)


def _holds(terms: Polynomial, entry: Name | None) -> bool:
    return any(factor.entry == entry for monomial in terms for factor in _states_in(monomial))


def _is_bare(monomial: Monomial) -> bool:
    return not any(factor.kind in ("constant", "input") for factor, _ in monomial)


def _is_multiple(monomial: Monomial, base: Monomial) -> bool:
    powers = dict(monomial)
    has_all = all(powers.get(factor, 0) / power >= 1 for factor, power in base)
    return has_all and _states_in(monomial) == _states_in(base)
