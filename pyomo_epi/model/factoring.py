"""Write a polynomial of the normal form as an expression, with its common factors taken out."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from decimal import Decimal
from fractions import Fraction

from pyomo_epi.model import syntax
from pyomo_epi.model.declarations import Index
from pyomo_epi.model.polynomials import ADJACENT, Expander, Factor, Monomial, Polynomial
from pyomo_epi.model.syntax import Node
from pyomo_epi.model.terms import Term, add_terms, multiply_terms, split_sum
from pyomo_epi.model.trees import ONE, ZERO, choose_index, rename_indices, words_of

_ORDER = ("index", "condition", "constant", "input", "state", "function")
"""That of the factors in a product, as in beta*u*S*exp(-I)."""
_LARGEST_DIVISOR = 100_000
"""A number such as 1/365 is shown as a fraction, up to this denominator."""
_MOST_LEVELS = 20
"""Of brackets, well within the nesting that the language reads back."""


def divide(monomial: Monomial, divisor: Iterable[tuple[Factor, int]]) -> Monomial:
    powers = dict(monomial)
    for factor, power in divisor:
        powers[factor] = powers.get(factor, 0) - power
    return frozenset(pair for pair in powers.items() if pair[1])


def indices_of(monomial: Monomial) -> list[str]:
    trees = (factor.tree for factor, _ in monomial if factor.kind == "index")
    return sorted(name for tree in trees for name in tree.names)


def write_polynomial(
    expander: Expander, polynomial: Polynomial, free: Mapping[str, str]
) -> tuple[tuple[Index, ...], Node]:
    """It is summed over all its indices but the `free` ones, which are given with their names."""
    summed = {_drop_indices(monomial, free): number for monomial, number in polynomial.items()}
    tree = _write(expander, summed, set(free), 0)
    tree = _guard([test for index in free for test in _conditions_on(expander, index)], tree)

    def choose(in_use: Iterable[str], wish: str) -> str:
        return choose_index({*expander.model.names, *in_use}, *filter(str.isidentifier, [wish]))

    indices = tuple(Index(name, expander.domain_of(own).over.name) for own, name in free.items())
    return indices, rename_indices(tree, free, set(free.values()), choose)


def _write(expander: Expander, polynomial: Polynomial, bound: set[str], level: int) -> Node:
    common = _find_common_factors(polynomial)
    ready = [(factor, n) for factor, n in common if _is_bound(factor, bound)]
    # Nothing leaves a condition, since that may be what keeps it finite.
    if tests := [(factor, n) for factor, n in ready if factor.kind == "condition"]:
        inner = _write(expander, _divide_all(polynomial, tests), bound, level)
        return _guard([factor.tree for factor, _ in tests], inner)
    is_guarded = all(any(one.kind == "condition" for one, _ in m) for m in polynomial)
    if ready and not is_guarded:
        rest = _write(expander, _divide_all(polynomial, ready), bound, level)
        return _write_product(ready, rest)
    if indices := indices_of(frozenset(common)):
        return _write_sum(expander, polynomial, indices[0], bound, level)
    parts: dict[object, Polynomial] = {}
    for monomial, number in polynomial.items():
        key = frozenset(one for one, _ in monomial if one.kind in ("index", "condition"))
        parts.setdefault(key, {})[monomial] = number
    if len(parts) == 1 and len(polynomial) > 1:
        parts = _group_terms(polynomial, level)
        if len(parts) == 2 and (binomial := _find_binomial(*parts.values())):
            brackets = (_write(expander, one, bound, level + 1) for one in binomial)
            return add_terms([multiply_terms([("*", _as_term(one)) for one in brackets])])
    if len(parts) == 1:
        return _write_number(*polynomial.values())
    terms = (
        t for one in parts.values() for t in split_sum(_write(expander, one, bound, level + 1))
    )
    return add_terms(sorted(terms, key=lambda term: term.is_negative))


def _find_common_factors(polynomial: Polynomial) -> list[tuple[Factor, int]]:
    first, *others = map(dict, polynomial)
    powers = {one: [n, *(other.get(one, 0) for other in others)] for one, n in first.items()}
    common = ((one, min(n, key=abs)) for one, n in powers.items() if min(n) > 0 or max(n) < 0)
    return sorted(common, key=lambda pair: (_ORDER.index(pair[0].kind), pair[0].position))


def _group_terms(polynomial: Polynomial, level: int) -> dict[object, Polynomial]:
    """The terms without and with the factor that most of them share, or else each term alone."""
    counts = Counter(pair for monomial in polynomial for pair in monomial)
    shared = min(counts, key=lambda pair: (-counts[pair], pair[0].position, pair[1]))
    if counts[shared] == 1 or level >= _MOST_LEVELS:
        return {monomial: {monomial: number} for monomial, number in polynomial.items()}
    return {
        has: {m: n for m, n in polynomial.items() if (shared in m) == has} for has in (False, True)
    }


def _find_binomial(first: Polynomial, second: Polynomial) -> tuple[Polynomial, Polynomial] | None:
    """a + b and P, if the polynomials are a*P and b*P for two single terms a and b."""
    (a, one), (b, other) = (
        (frozenset(common), _divide_all(part, common))
        for part in (first, second)
        for common in [_find_common_factors(part)]
    )
    if len(one) == 1 or one.keys() != other.keys() or a == b:
        return None
    ratio, *others = {other[monomial] / one[monomial] for monomial in one}
    return None if others else ({a: Fraction(1), b: ratio}, one)


def _write_sum(
    expander: Expander, polynomial: Polynomial, index: str, bound: set[str], level: int
) -> Node:
    over, around, tests = expander.domain_of(index).over, None, _conditions_on(expander, index)
    for factor, _ in _find_common_factors(polynomial):
        match factor.tree:
            case syntax.Name(name, (str(a), str(b))) if name == ADJACENT and {a, b} - bound == {
                index
            }:
                around, polynomial = a if b == index else b, _divide_all(polynomial, [(factor, 1)])
                tests += [syntax.Member(index, over.name)] if over.parent else []
                break
    inner = {_drop_indices(monomial, [index]): number for monomial, number in polynomial.items()}
    is_negative, body = _as_term(_write(expander, inner, {*bound, index}, level))
    if isinstance(body, syntax.Choice):
        tests, body = [*tests, body.condition], body.then
    total = syntax.Sum(body, index, "neighbours" if around else over.name, around, _join(tests))
    return add_terms([Term(is_negative, total)])


def _write_product(powers: list[tuple[Factor, int]], rest: Node) -> Node:
    """A number comes first, a bracket before the states, and a sum over a set last."""
    links = [("*" if n > 0 else "/", _write_power(factor, abs(n))) for factor, n in powers]
    term = _as_term(rest)
    if not term.tree.names:
        at = 0
    elif any(isinstance(one, syntax.Sum) for one in syntax.walk(term.tree)):
        at = len(links)
    else:
        at = sum(factor.kind in ("constant", "input") for factor, _ in powers)
    match term.tree:
        case syntax.Chain(syntax.Number() as above, (("/", syntax.Number() as below),)):
            links, term = [*links, ("/", Term(False, below))], term._replace(tree=above)
    links.insert(at, ("*", term))
    return add_terms([multiply_terms(sorted(links, key=lambda link: link[0] == "/"))])


def _write_power(factor: Factor, power: int) -> Term:
    tree = factor.tree
    match tree:
        case syntax.Name(name, (str(a), str(b))) if name == ADJACENT:
            same = syntax.Compare("==", syntax.Name("#"), syntax.Name(b))
            tree = syntax.Sum(ONE, "#", "neighbours", a, same)
    return Term(False, tree if power == 1 else syntax.Power(tree, syntax.Number(power)))


def _write_number(number: Fraction) -> Node:
    size = abs(number)
    tree: Node = syntax.Number(float(Decimal(size.numerator) / size.denominator))
    if 10**30 % size.denominator and max(size.as_integer_ratio()) <= _LARGEST_DIVISOR:
        tree = syntax.Chain(
            syntax.Number(size.numerator), (("/", syntax.Number(size.denominator)),)
        )
    return add_terms([Term(number < 0, tree)])


def _as_term(tree: Node) -> Term:
    """With the sign taken out of a sum whose terms are all negative."""
    terms = split_sum(tree)
    if all(term.is_negative for term in terms):
        return Term(True, add_terms([term.negate() for term in terms]))
    return Term(False, tree)


def _divide_all(polynomial: Polynomial, divisor: list[tuple[Factor, int]]) -> Polynomial:
    return {divide(monomial, divisor): number for monomial, number in polynomial.items()}


def _drop_indices(monomial: Monomial, indices: Iterable[str]) -> Monomial:
    dropped = {syntax.Name(index) for index in indices}
    return frozenset((one, n) for one, n in monomial if one.tree not in dropped)


def _is_bound(factor: Factor, bound: set[str]) -> bool:
    return all(word in bound for word in words_of(factor.tree) if word.startswith("@"))


def _conditions_on(expander: Expander, index: str) -> list[Node]:
    domain = expander.domain_of(index)
    return [rename_indices(test, {domain.variable: index}, ()) for test in domain.conditions]


def _join(tests: list[Node]) -> Node | None:
    return syntax.Logic("and", tuple(tests)) if tests[1:] else next(iter(tests), None)


def _guard(tests: list[Node], tree: Node) -> Node:
    if (condition := _join(tests)) is None:
        return tree
    is_negative, inner = _as_term(tree)
    return add_terms([Term(is_negative, syntax.Choice(condition, inner, ZERO))])
