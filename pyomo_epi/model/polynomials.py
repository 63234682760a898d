"""A normal form for the terms of equations, in which equal terms are equal whatever their spelling.

A term is a number times a monomial: a product of powers of factors that cannot be multiplied out.
It is summed over its indices, which count among its factors, and is added to one entry of a state.
So a term of `S[r]` that sums over `s` has the indices r and s, as has its partner in `S[s]`.
"""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Literal, NamedTuple

import numpy as np

from pyomo_epi.base.errors import InputError
from pyomo_epi.ir.sets import IndexSet
from pyomo_epi.ir.tape import TapeWriter
from pyomo_epi.model import syntax
from pyomo_epi.model.declarations import Declarations, Expression, Formula, Index
from pyomo_epi.model.fingerprints import Fingerprints
from pyomo_epi.model.frames import Table
from pyomo_epi.model.lowering import Lowering
from pyomo_epi.model.syntax import Node
from pyomo_epi.model.terms import TermSplitter
from pyomo_epi.model.trees import ONE, ZERO, links_of, rename_indices, with_children, words_of

ADJACENT = "(adjacent)"
"""Names a matrix that is 1 where two cells of a grid are neighbours."""
_SMALL = 1e-6
"""The typical value of a factor that varies, so that 1 - u and 1 - I/K count as positive."""
_LARGE = 2
"""That of one that exceeds 1, so that 1 - 1/(1 + b*I) counts as positive too."""
_PROBE = syntax.Number(1e-3)
"""What varies is set to this, to see which of the two holds: small, but not lost in 1 + b*I."""
_MOST_INDICES = 5
"""Every order of a term's indices is tried: 120 at most. Further sums stay whole."""
_MOST_OPENINGS = 50
"""Of names within the denominators and powers of one term, so that the recursion stays shallow."""
_HIGHEST_POWER = 16
"""A higher power stays whole, since numbers are raised to it exactly."""

Kind = Literal["index", "condition", "constant", "input", "state", "function"]
"""An `input` varies with time or a control, and a `function` is of the states."""


@dataclass(frozen=True, order=True)
class Factor:
    """Factors that are equal are one object, which has the spelling that was met first."""

    fingerprint: int
    tree: Node = field(compare=False)
    kind: Kind = field(compare=False)
    typical: float = field(compare=False)
    position: int = field(compare=False)
    entry: syntax.Name | None = field(compare=False)
    """The entry of a state that it is the present or the next value of."""


Monomial = frozenset[tuple[Factor, int]]
Polynomial = dict[Monomial, Fraction]


class Domain(NamedTuple):
    """What an index runs over: the members of a set that meet the conditions on `variable`."""

    over: IndexSet
    variable: str
    conditions: tuple[Node, ...]
    size: int


@dataclass
class _Product:
    number: Fraction
    sets: dict[str, IndexSet]
    powers: list[tuple[Node, int]] = field(default_factory=list)
    openings: int = 0


class FullSplitter(TermSplitter):
    """Opens every name that stands for a formula, other than a next value."""

    def __init__(self, model: Declarations) -> None:
        super().__init__(model)
        parameters = {entry.name for entry in model.section("parameters")}
        self.derived = {entry.name for entry in model.section("definitions") if not entry.next_of}
        # A parameter that only gives each member its value is data.
        self.derived |= {
            entry.name
            for entry in model.section("parameters")
            if model.uses[entry.name] & parameters
            and not entry.is_series
            and not (entry.indices and isinstance(entry.formula().tree, syntax.Choice))
        }

    def stays_whole(self, tree: Node) -> bool:
        return isinstance(tree, syntax.Name) and tree.name not in self.derived


class Expander:
    """Expands the equations of one model, whose terms then share their factors."""

    def __init__(
        self, model: Declarations, sets: Mapping[str, IndexSet], tables: Mapping[str, Table]
    ) -> None:
        self.model, self._scope = model, Lowering(TapeWriter(1), sets, dict(tables))
        self._splitter = FullSplitter(model)
        self._fingerprints = Fingerprints(model, self._splitter.derived)
        self._factors: dict[int, Factor] = {}
        self._probes: dict[str, Node] = {}
        self._domains: dict[tuple[str, bytes], str] = {}
        self.domains: dict[str, Domain] = {}
        """By the word that begins the name of every index over it."""

    def expand(
        self, state: str, equation: Expression
    ) -> Iterator[tuple[syntax.Name, Monomial, Fraction]]:
        """Each term, after the entry of the state that it is added to. Like terms stay apart."""
        own = {index.name: f"#{at}" for at, index in enumerate(equation.indices)}
        for is_negative, tree in self._splitter.split(equation.tree, own):
            sets = {own[index.name]: self._scope.sets[index.over] for index in equation.indices}
            product = _Product(Fraction(-1 if is_negative else 1), sets)
            self._gather(rename_indices(tree, own, ()), 1, product)
            end = syntax.Name(state, tuple(own.values()))
            if product.number and (term := self._normalise(end, product)):
                yield *term, product.number

    def rename(self, monomial: Monomial, indices: Mapping[str, str]) -> Monomial:
        return self._collect(((one.tree, power) for one, power in monomial), indices)

    def domain_of(self, index: str) -> Domain:
        return self.domains[index.partition(".")[0]]

    def _gather(self, tree: Node, power: int, product: _Product) -> None:
        """Multiply the product by a power of the tree."""
        match tree:
            case syntax.Number(value) if math.isfinite(value) and (value or power > 0):
                product.number *= Fraction(repr(value)) ** power
            case syntax.Negate(operand):
                product.number *= -1 if power % 2 else 1
                self._gather(operand, power, product)
            case syntax.Chain() if tree.is_product:
                for sign, factor in links_of(tree):
                    self._gather(factor, power if sign == "*" else -power, product)
            case syntax.Power(base, syntax.Negate(exponent)):
                self._gather(syntax.Power(base, exponent), -power, product)
            case syntax.Power(base, syntax.Number(n)) if (
                n % 1 == 0 < abs(n * power) <= _HIGHEST_POWER
            ):
                self._gather(base, int(n) * power, product)
            case syntax.Choice(condition, then, syntax.Number(0)) if power == 1:
                product.powers += [(one, 1) for one in _split_condition(condition)]
                self._gather(then, 1, product)
            case syntax.Sum() if power == 1 and len(product.sets) < _MOST_INDICES:
                index = f"#{len(product.sets)}"
                if tree.around:
                    product.powers.append((syntax.Name(ADJACENT, (tree.around, index)), 1))
                sets = self._scope.sets
                product.sets[index] = (
                    product.sets[tree.around].root if tree.around else sets[tree.over]
                )
                body = (
                    syntax.Choice(tree.condition, tree.body, ZERO) if tree.condition else tree.body
                )
                self._gather(rename_indices(body, {tree.index: index}, ()), 1, product)
            case syntax.Name() if product.openings < _MOST_OPENINGS and (inner := self._open(tree)):
                product.openings += 1
                self._gather(inner, power, product)
            case _:
                product.powers.append((tree, power))

    def _open(self, name: syntax.Name) -> Node | None:
        """The plain product that a name stands for, if it does."""
        if self._splitter.stays_whole(name):
            return None
        terms = self._splitter.split(name)
        if len(terms) != 1 or terms[0].tree == name:
            return None
        if any(isinstance(node, syntax.Sum | syntax.Choice) for node in syntax.walk(terms[0].tree)):
            return None
        return syntax.Negate(terms[0].tree) if terms[0].is_negative else terms[0].tree

    def _normalise(
        self, end: syntax.Name, product: _Product
    ) -> tuple[syntax.Name, Monomial] | None:
        """Name the indices in the one way that every spelling of the term leads to."""
        by_domain: dict[str, list[str]] = {}
        for index, over in product.sets.items():
            members, conditions = self._restrict(index, over, product)
            if not len(members):
                return None
            trees = [tree for tree, _ in product.powers]
            if len(members) == 1 < len(over.root) and not any(_tests(t, index) for t in trees):
                label = syntax.Label(over.root.labels[members[0]])
                product.powers = [(_put_label(t, index, label), n) for t, n in product.powers]
                end = replace(end, indices=tuple(label if i == index else i for i in end.indices))
            else:
                word = self._name_domain(Domain(over, index, conditions, len(members)), members)
                by_domain.setdefault(word, []).append(index)
                product.powers.append((syntax.Name(index), 1))
        candidates = []
        for orders in itertools.product(*map(itertools.permutations, by_domain.values())):
            names = {
                index: f"{word}.{at}"
                for word, order in zip(by_domain, orders, strict=True)
                for at, index in enumerate(order)
            }
            candidates.append((rename_entry(end, names), self._collect(product.powers, names)))
        return min(candidates, key=_rank_naming)

    def _restrict(
        self, index: str, over: IndexSet, product: _Product
    ) -> tuple[np.ndarray, tuple[Node, ...]]:
        """The members at which a term is not zero. Conditions on the index alone leave the term."""
        conditions = [
            t for t, _ in product.powers if syntax.is_condition(t) and words_of(t) == {index}
        ]
        product.powers = [(tree, n) for tree, n in product.powers if tree not in conditions]
        for tree, power in product.powers:
            if isinstance(tree, syntax.Name) and power > 0 and index in tree.indices:
                entry = self.model.names.get(tree.name)
                if entry and entry.section == "controls" and "off" not in entry.fields:
                    own = entry.indices[tree.indices.index(index)].over
                    conditions += [syntax.Member(index, own)] if own != over.name else []
        members = over.members
        if conditions:
            test = syntax.Choice(syntax.Logic("and", tuple(conditions)), ONE, ZERO)
            table = self._scope.table(Formula("", "", test), [Index(index, over.name)])
            members = members[np.broadcast_to(np.ravel(table.value) != 0, len(members))]
        return np.sort(members), tuple(conditions)

    def _name_domain(self, domain: Domain, members: np.ndarray) -> str:
        root = domain.over.root
        if (key := (root.name, members.tobytes())) not in self._domains:
            for over in self._scope.sets.values():
                if over.root is root and np.array_equal(np.sort(over.members), members):
                    domain = domain._replace(over=over, conditions=())
                    break
            self._domains[key] = f"@{len(self._domains)}"
            self.domains[self._domains[key]] = domain
        return self._domains[key]

    def _collect(self, powers: Iterable[tuple[Node, int]], indices: Mapping[str, str]) -> Monomial:
        total = Counter[Factor]()
        for tree, power in powers:
            factor = self._intern(rename_indices(tree, indices, ()) if indices else tree)
            total[factor] = 1 if factor.kind == "condition" else total[factor] + power
        return frozenset((factor, power) for factor, power in total.items() if power)

    def _intern(self, tree: Node) -> Factor:
        if isinstance(tree, syntax.Name) and tree.name == ADJACENT:
            tree = replace(tree, indices=tuple(sorted(tree.indices, key=str)))
        if (key := self._fingerprints.compute(tree)) not in self._factors:
            (kind, typical), entry = self._describe(tree), self._find_entry(tree)
            self._factors[key] = Factor(key, tree, kind, typical, len(self._factors), entry)
        return self._factors[key]

    def _find_entry(self, tree: Node) -> syntax.Name | None:
        if not isinstance(tree, syntax.Name) or tree.name not in self.model.names:
            return None
        state = self.model.names[tree.name].next_of or tree.name
        return replace(tree, name=state) if state in self.model.equations else None

    @np.errstate(all="ignore")
    def _describe(self, tree: Node) -> tuple[Kind, float]:
        """A factor's kind and its typical value, which for a table is its mean."""
        name = tree.name if isinstance(tree, syntax.Name) else ""
        if name.startswith("@"):
            return "index", self.domain_of(name).size
        if syntax.is_condition(tree):
            return "condition", 1
        if self._find_entry(tree):
            return "state", _SMALL
        if varies := self.model.varies_with(tree):
            typical = _LARGE if self._probe(tree) > 1 else _SMALL
            return "function" if "state" in varies else "input", typical
        if table := self._scope.tables.get(name):
            total = np.broadcast_to(np.asarray(table.value), (1, table.size)).sum()
            value = total / math.prod(map(len, table.sets))
        else:
            value = (
                _SMALL if any(w.startswith("@") for w in words_of(tree)) else self._evaluate(tree)
            )
        return "constant", float(value) if value and math.isfinite(value) else _SMALL

    def _probe(self, tree: Node) -> float:
        """A rough value of a factor that varies, from one term of a sum and one branch of an if."""

        def fix(node: Node) -> Node:
            match node:
                case syntax.Sum(body=inner) | syntax.Choice(then=inner) | syntax.Delayed(of=inner):
                    return fix(inner)
                case syntax.Name(name):
                    return self._probes.get(name, _PROBE)
            return with_children(node, fix)

        for name in self.model.needed_by(tree):
            if name not in self._probes and self.model.names[name].section != "sets":
                if not self.model.varies[name] and name in self._scope.tables:
                    self._probes[name] = syntax.Number(self._describe(syntax.Name(name))[1])
                elif name in self._splitter.derived:
                    value = self._evaluate(fix(self.model.names[name].formula().tree))
                    self._probes[name] = syntax.Number(value)
        return self._evaluate(fix(tree))

    def _evaluate(self, tree: Node) -> float:
        try:
            return np.asarray(self._scope.table(Formula("", "", tree)).value).item()
        except InputError:
            # It stands in a branch that the model never takes.
            return _SMALL


def rename_entry(entry: syntax.Name, indices: Mapping[str, str]) -> syntax.Name:
    used = (indices.get(i, i) if isinstance(i, str) else i for i in entry.indices)
    return syntax.Name(entry.name, tuple(used))


def _split_condition(condition: Node) -> list[Node]:
    if isinstance(condition, syntax.Logic) and condition.operator == "and":
        return [part for operand in condition.operands for part in _split_condition(operand)]
    return [condition]


def _tests(tree: Node, index: str) -> bool:
    """Whether the index stands anywhere that a label cannot."""
    return any(
        (isinstance(node, syntax.Member) and node.index == index)
        or (isinstance(node, syntax.Sum) and node.around == index)
        or (isinstance(node, syntax.Name) and node.name == index)
        or (isinstance(node, syntax.Name) and node.name == ADJACENT and index in node.indices)
        for node in syntax.walk(tree)
    )


def _put_label(tree: Node, index: str, label: syntax.Label) -> Node:
    if isinstance(tree, syntax.Name):
        return replace(tree, indices=tuple(label if i == index else i for i in tree.indices))
    return with_children(tree, lambda child: _put_label(child, index, label))


def _rank_naming(term: tuple[syntax.Name, Monomial]) -> tuple[object, ...]:
    """The states' indices come first, so that a further factor does not rename them."""
    end, monomial = term
    trees = (one.tree for one, _ in monomial if one.kind == "state")
    states = sorted((one.name, str(one.indices)) for one in trees if isinstance(one, syntax.Name))
    return states, sorted(monomial), str(end)
