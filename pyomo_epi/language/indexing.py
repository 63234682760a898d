"""Work out which set each index runs over, and check that names are used with the right indices."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from pyomo_epi.base.errors import did_you_mean
from pyomo_epi.model import syntax
from pyomo_epi.model.declarations import Declaration, Declarations, Formula, Index

_PREDEFINED_HINTS = {"pi": " Declare it: pi = 3.141592653589793.", "e": " For e^x write exp(x)."}


def with_index_sets(model: Declarations) -> Declarations:
    """Fill in the set of each index that a key such as `force[r]` leaves unsaid."""
    sets = [entry.name for entry in model.section("sets")]
    names = dict(model.names)
    # An index may take its set from a name that is declared further down.
    pending = list(names.values())
    while pending:
        inferred = (_inferred(entry, names, sets) for entry in pending)
        changed = {one.name: one for one in inferred if one.indices != names[one.name].indices}
        names |= changed
        pending = [
            entry
            for entry in names.values()
            if entry.indices and any(changed.keys() & tree.names for tree in _trees(entry))
        ]
    constraints = {name: _inferred(entry, names, sets) for name, entry in model.constraints.items()}
    for entry in (*names.values(), *constraints.values()):
        for index in entry.indices:
            if index.name in names and index.name != index.over:
                raise entry.error(f"The index '{index.name}' is also a declared name. Rename it.")
            if index.over and index.over not in sets:
                raise entry.error(f"Unknown set '{index.over}'.{did_you_mean(index.over, sets)}")
            if not index.over:
                example = f"{entry.name}[{index.name} in {sets[0] if sets else 'region'}]"
                raise entry.error(f"Say which set '{index.name}' runs over, as in \"{example}\".")
    equations = {name: _like(entry, names[name]) for name, entry in model.equations.items()}
    return replace(model, names=names, equations=equations, constraints=constraints)


def _trees(entry: Declaration) -> list[syntax.Node]:
    """Those of its formulas and, for a flow, its ends."""
    return [*(formula.tree for _, formula in entry.formulas()), *filter(None, entry.ends or ())]


def _inferred(entry: Declaration, names: Mapping[str, Declaration], sets: list[str]) -> Declaration:
    if all(index.over for index in entry.indices):
        return entry
    found = {name: name for name in sets}
    for tree in _trees(entry):
        for node in reversed(list(syntax.walk(tree))):
            if isinstance(node, syntax.Sum) and node.around and node.index in found:
                found[node.around] = _wider(found.get(node.around), found[node.index], names)
            elif isinstance(node, syntax.Name) and node.name in names:
                for used, declared in zip(node.indices, names[node.name].indices, strict=False):
                    if isinstance(used, str) and declared.over:
                        found[used] = _wider(found.get(used), declared.over, names)
    indices = tuple(Index(i.name, i.over or found.get(i.name, "")) for i in entry.indices)
    return replace(entry, indices=indices)


def _wider(known: str | None, other: str, names: Mapping[str, Declaration]) -> str:
    """In `u[c]*S[c]`, with u on a subset of the cells, c runs over all the cells."""
    if known is None or known not in names:
        return other
    is_subset = "of" in getattr(names[known].fields.get("members"), "content", ())
    return other if is_subset else known


def _like(equation: Declaration, state: Declaration) -> Declaration:
    pairs = list(zip(equation.indices, state.indices, strict=False))
    same_count = len(equation.indices) == len(state.indices)
    if not same_count or any(own.over not in ("", declared.over) for own, declared in pairs):
        raise equation.error(f'An equation has the indices of its state: write "{state.key}".')
    return replace(equation, indices=tuple(Index(own.name, its.over) for own, its in pairs))


def check_names(model: Declarations, formula: Formula, bound: set[str]) -> None:
    """Every name is declared, and every index is bound by the key or by a sum."""
    _NameCheck(model, formula).visit(formula.tree, bound)


class _NameCheck:
    def __init__(self, model: Declarations, formula: Formula) -> None:
        self.names = model.names
        self.model = model
        self.formula = formula

    def is_set(self, name: str) -> bool:
        return name in self.names and self.names[name].section == "sets"

    def visit(self, node: syntax.Node, bound: set[str]) -> None:
        match node:
            case syntax.Name():
                self.name(node, bound)
            case syntax.Delayed(of, lag):
                self.delayed(of, is_later=isinstance(lag, syntax.Negate))
            case syntax.Label():
                raise self.formula.error("A label can only be compared with an index.")
            case syntax.Member(index, over):
                self.index(index, bound)
                self.index_set(over)
            case syntax.Sum(_, index, over, around):
                self.index(around, bound) if around else self.index_set(over)
                if index in bound or index == syntax.TIME or index in self.names:
                    raise self.formula.error(f"'{index}' is in use. Give the sum another index.")
                bound = bound | {index}
            case syntax.Compare("==" | "!=", left, right) if syntax.compares_indices(node, bound):
                for side in (left, right):
                    if not isinstance(side, syntax.Label | syntax.Number):
                        self.index(getattr(side, "name", "?"), bound)
                return
        for child in syntax.children(node):
            self.visit(child, bound)

    def index(self, index: str, bound: set[str], offset: int | None = None) -> None:
        if index not in bound:
            raise self.formula.error(
                f"'{index}' is not an index here. Bind it in the key or with "
                f"sum(... for {index} in SET); for one member, put its label in quotes.",
                offset,
            )

    def delayed(self, node: syntax.Name, is_later: bool) -> None:
        name, entry = node.name, self.names.get(node.name)
        if entry is None or entry.section in ("states", "controls"):
            return
        if is_later:
            message, sign = "Only a state has a next value, as in I(t + 1).", "+"
            parts = "(t + 1) after each of its states"
        else:
            message, sign = "Only a state or a control can be delayed, as in I(t - 3).", "-"
            parts = "each of its states and controls delayed"
        if entry.section == "definitions":
            message += f" Write out '{name}' with {parts}."
        message += f" For a product write {name}*(t {sign} ...)."
        raise self.formula.error(message, node.offset)

    def index_set(self, name: str) -> None:
        if not self.is_set(name):
            hint = did_you_mean(name, (entry.name for entry in self.model.section("sets")))
            raise self.formula.error(f"Unknown set '{name}'.{hint}")

    def name(self, node: syntax.Name, bound: set[str]) -> None:
        name, used, entry = node.name, node.indices, self.names.get(node.name)
        if name == syntax.TIME and not used:
            return
        if name in bound or self.is_set(name):
            raise self.formula.error(f"'{name}' is a set or an index, not a number.", node.offset)
        if entry is None and (state := syntax.state_behind(name)):
            raise self.formula.error(f"initial takes a state, and '{state}' is none.", node.offset)
        if entry is None:
            hint = _PREDEFINED_HINTS.get(name) or did_you_mean(name, self.names)
            raise self.formula.error(f"Unknown name '{name}'.{hint}", node.offset)
        if entry.is_series and used[-1:] == (syntax.TIME,):
            used = used[:-1]
        if len(used) != len(entry.indices) or syntax.TIME in used:
            sets = " and ".join(index.over for index in entry.indices)
            message = f"'{name}' is indexed by {sets}." if sets else f"Write {name}, with no index."
            raise self.formula.error(message, node.offset)
        for index in used:
            if isinstance(index, str):
                self.index(index, bound, node.offset)
