"""Evaluate expressions over whole sets at once, into numbers or onto a tape."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from pyomo_epi.base.errors import ExpressionError
from pyomo_epi.ir.sets import IndexSet, label_text
from pyomo_epi.ir.tape import OPERATORS, TapeWriter, Value, Wire
from pyomo_epi.model import syntax
from pyomo_epi.model.declarations import Formula, Index
from pyomo_epi.model.frames import SCALAR, Frame, Table, all_pairs, flat_keys, matching_pairs
from pyomo_epi.model.interpreter import evaluate

_ROUNDING = 1e-11
"""Numbers this near, as a share of their size, count as equal where a switch in time is decided or
a whole number is taken. So 3*0.1 <= 0.3 holds, and floor(0.3/0.1) is 3."""


@dataclass(frozen=True)
class Lowering:
    """The interpreter's scope for numbers and tapes. Each value has an entry for each frame row."""

    writer: TapeWriter
    sets: Mapping[str, IndexSet]
    tables: dict[str, Table]
    frame: Frame = SCALAR
    earlier: Callable[[str, float], Table] | None = None
    """Gives the values that a state or a control had a lag ago."""
    settle: Callable[[syntax.Node], dict[str, Table]] | None = None
    """Gives the tables by which a switch is decided, if those are of another time than these."""
    timed: frozenset[str] = frozenset()
    """In an ODE, t and all that depends on it."""
    span: float = 0
    """The final time."""

    def table(
        self,
        formula: Formula,
        indices: Sequence[Index] = (),
        tree: syntax.Node | None = None,
        allow_sparse: bool = False,
    ) -> Table:
        """A formula, or the part `tree` of it, for every combination of the indices."""
        tree = tree or formula.tree
        is_sparse = allow_sparse and len(indices) > 1 and bool(self._support(tree))
        try:
            scope = self
            for index in indices:
                _, frame = scope._bind(index.name, index.over, tree if is_sparse else None)
                scope = replace(self, frame=frame)
            value = scope.value(tree)
        except ExpressionError as error:
            raise formula.error(str(error), error.offset) from None
        sets = tuple(self.sets[index.over] for index in indices)
        return Table(sets, tuple(scope.frame.columns.values()), value, is_sparse)

    def value(self, tree: syntax.Node) -> Value:
        return evaluate(tree, self) if self.frame.size else np.zeros((1, 0))

    def number(self, value: float) -> Value:
        return np.full((1, 1), value, dtype=float)

    def apply(self, operation: str, *operands: Value) -> Value:
        if any(isinstance(one, Wire) for one in operands):
            operands = tuple(v if isinstance(v, Wire) else self._guard(v) for v in operands)
        return self.writer.apply(operation, *operands)

    def name(self, node: syntax.Name) -> Value:
        table = self.tables[node.name]
        value = self._look_up(node, table) if table.sets else table.value
        return self._guard(value) if isinstance(value, Wire) else value

    def choice(self, node: syntax.Choice) -> Value:
        mask = self.mask(node.condition)
        if mask.size == 1:
            return self.value(node.then if mask.all() else node.otherwise)
        if len(mask) == 1:
            parts = (self._where(mask, node.then), self._where(~mask, node.otherwise))
            return self.writer.apply("+", *parts)
        branches = (
            replace(self, frame=self.frame.only_when(taken))._where(
                np.asarray(taken.any(axis=0)), branch
            )
            for taken, branch in ((mask, node.then), (~mask, node.otherwise))
        )
        return self.writer.choose(mask, *branches)

    def extremum(self, node: syntax.Extremum) -> Value:
        """The tape has only `max`: min(a, b) is -max(-a, -b), and abs(a) is max(a, -a)."""
        values = [self.value(operand) for operand in node.operands]
        if node.function == "max":
            return reduce(self.writer.maximum, values)
        negatives = [self.apply("neg", value) for value in values]
        if node.function == "abs":
            return self.writer.maximum(*values, *negatives)
        return self.apply("neg", reduce(self.writer.maximum, negatives))

    def rounding(self, node: syntax.Rounding) -> Value:
        if node.function != "mod":
            return self.whole_number(node.function, *node.operands)
        value, period = map(self.value, node.operands)
        count = self.whole_number(
            "floor", syntax.Chain(node.operands[0], (("/", node.operands[1]),))
        )
        rest = self.apply("-", value, self.apply("*", period, count))
        if isinstance(rest, Wire):
            return rest
        return np.where(np.abs(rest) <= _ROUNDING * np.abs(value), 0, rest)

    @np.errstate(all="ignore")
    def whole_number(self, function: str, tree: syntax.Node) -> np.ndarray:
        """The `floor` or the `ceil` of an expression."""
        values = self._evaluate_by_piece(tree)
        is_whole = np.abs(values - values.round()) <= _ROUNDING * np.abs(values)
        return np.where(is_whole, values.round(), getattr(np, function)(values))

    def delayed(self, node: syntax.Delayed) -> Value:
        """The lag may differ between the members of a set, so each lag takes its own rows."""
        if self.earlier is None:
            raise ExpressionError("A delay cannot be used here.", node.of.offset)
        # A lag is constant, so it is the same whether or not a branch is taken.
        lags = np.asarray(replace(self, frame=replace(self.frame, active=None)).value(node.lag))
        parts = []
        for lag in np.unique(lags).tolist():
            if not 0 <= lag < np.inf:
                message = f"A lag is a finite number, zero or above. This one is {lag:g}."
                raise ExpressionError(message, node.of.offset)
            tables = {**self.tables, node.of.name: self.earlier(node.of.name, lag)}
            parts.append(replace(self, tables=tables)._where(lags == lag, node.of))
        return reduce(lambda first, second: self.writer.apply("+", first, second), parts)

    def sum(self, node: syntax.Sum) -> Value:
        if node.around is None:
            owners, frame = self._bind(node.index, node.over, node.body)
        else:
            grid = self.frame.roots[node.around]
            if grid.shape is None:
                raise ExpressionError(f"{grid.name} is not a grid, so it has no neighbours.")
            owners, cells = grid.neighbours(self.frame.columns[node.around])
            frame = self.frame.bound(node.index, grid, owners, cells)
        body = node.body
        if node.condition is not None:
            body = syntax.Choice(node.condition, body, syntax.Number(0))
        return self.writer.add_up(replace(self, frame=frame).value(body), owners, self.frame.size)

    def mask(self, node: syntax.Node) -> np.ndarray:
        match node:
            case syntax.Logic("not", (operand,)):
                return ~self.mask(operand)
            case syntax.Logic(operator, operands):
                combine = np.logical_and if operator == "and" else np.logical_or
                return reduce(combine, map(self.mask, operands))
            case syntax.Member(index, over):
                subset = self.sets[over]
                return np.isin(self._column(index, subset), subset.members)[None, :]
            case syntax.Compare(operator, left, right) if syntax.compares_indices(
                node, self.frame.roots
            ):
                sides = [
                    side.name if isinstance(side, syntax.Name) else side for side in (left, right)
                ]
                root = next(self.frame.roots[side] for side in sides if isinstance(side, str))
                return OPERATORS[operator](*(self._column(side, root) for side in sides))[None, :]
        assert isinstance(node, syntax.Compare)
        return self.compare(node)

    @np.errstate(all="ignore")
    def compare(self, node: syntax.Compare) -> np.ndarray:
        left, right = self._evaluate_by_piece(node.left), self._evaluate_by_piece(node.right)
        if node.names & self.timed:
            # The sides of t - 1/3 == 0 are too small to measure their own rounding by.
            least = self.span / 10 if node.operator in ("==", "!=") else 0
            size = np.maximum(np.minimum(np.abs(left), np.abs(right)), least)
            left = np.where(np.abs(left - right) <= _ROUNDING * size, right, left)
        return np.asarray(self.writer.apply(node.operator, left, right))

    def _evaluate_by_piece(self, tree: syntax.Node) -> np.ndarray:
        scope = self
        if self.settle and tree.names & self.timed:
            scope = replace(self, tables=self.settle(tree), settle=None)
        return np.asarray(scope.value(tree))

    def _guard(self, value: Value) -> Value:
        active = self.frame.active
        return value if active is None else self.writer.guard(active, value)

    def _where(self, mask: np.ndarray, tree: syntax.Node) -> Value:
        """The tree's value in the rows that the mask marks, and zero in the others."""
        rows = np.flatnonzero(np.broadcast_to(mask.ravel(), self.frame.size))
        value = replace(self, frame=self.frame.rows(rows)).value(tree)
        return self.writer.add_up(value, rows, self.frame.size)

    def _column(self, index: str | syntax.Node, over: IndexSet) -> np.ndarray:
        if isinstance(index, str):
            if self.frame.roots[index] is not over.root:
                own = self.frame.roots[index].name
                raise ExpressionError(f"'{index}' runs over {own}, but is used for {over.name}.")
            return self.frame.columns[index]
        label = label_text(index.value) if isinstance(index, syntax.Number) else index.text  # type: ignore[union-attr]
        return np.full(self.frame.size, over.root.position(label, ExpressionError))

    def _look_up(self, node: syntax.Name, table: Table) -> Value:
        columns = [self._column(*pair) for pair in zip(node.indices, table.sets, strict=False)]
        size = self.frame.size
        rows, entries = matching_pairs(flat_keys(columns, table.sets, size), table.keys)
        if table.elsewhere is None:
            for column, over in zip(columns, table.sets, strict=True):
                if over.parent is not None and len(outside := np.setdiff1d(column, over.members)):
                    label = over.root.labels[outside[0]]
                    raise ExpressionError(
                        f"'{node.name}' has no value for '{label}', which is not in {over.name}. "
                        f"Write ({node.name}[i] if i in {over.name} else 0).",
                        node.offset,
                    )
        found = self.writer.take(table.value, entries) if len(rows) else np.zeros((1, 0))
        value = self.writer.add_up(found, rows, size)
        if table.elsewhere and len(rows) < size:
            filling = np.where(np.isin(np.arange(size), rows), 0.0, table.elsewhere)
            return self.writer.apply("+", value, filling[None, :])
        return value

    def _bind(self, index: str, over: str, body: syntax.Node | None) -> tuple[np.ndarray, Frame]:
        """Add an index to the frame, but no value at which a sparse matrix makes `body` 0."""
        members, root = self.sets[over].members, self.sets[over].root
        support = self._support(body, index) if body else None
        if not support:
            owners, values = all_pairs(self.frame.size, members)
        else:
            found = [self._nonzero_pairs(matrix, index, root) for matrix in support]
            owners, values = np.divmod(np.unique(np.concatenate(found)), len(root))
            kept = np.isin(values, members)
            owners, values = owners[kept], values[kept]
        return owners, self.frame.bound(index, root, owners, values)

    def _nonzero_pairs(self, matrix: syntax.Name, index: str, root: IndexSet) -> np.ndarray:
        """row * len(root) + value, for each frame row and value of `index` with an entry."""
        table = self.tables[matrix.name]
        axis = matrix.indices.index(index)
        if table.sets[axis].root is not root:
            wanted = table.sets[axis].name
            raise ExpressionError(f"'{index}' runs over {root.name}, but is used for {wanted}.")
        known = [
            position
            for position, used in enumerate(matrix.indices[: len(table.sets)])
            if isinstance(used, syntax.Label) or used in self.frame.columns
        ]
        sets = [table.sets[position] for position in known]
        columns = [self._column(matrix.indices[at], table.sets[at]) for at in known]
        keys = flat_keys([table.columns[position] for position in known], sets, table.size)
        keys, values = np.divmod(np.unique(keys * len(root) + table.columns[axis]), len(root))
        rows, entries = matching_pairs(flat_keys(columns, sets, self.frame.size), keys)
        return rows * len(root) + values[entries]

    def _support(self, node: syntax.Node, index: str | None = None) -> list[syntax.Name] | None:
        """Sparse matrices, indexed by `index`, such that the node is 0 wherever they all are."""
        match node:
            case syntax.Name(name, indices):
                is_sparse = name in self.tables and self.tables[name].is_sparse
                return [node] if is_sparse and (index is None or index in indices) else None
            case syntax.Number(0):
                return []
            case syntax.Negate(inner) | syntax.Sum(body=inner):
                return self._support(inner, index)
            case syntax.Chain(first, rest) if node.is_product:
                factors = [first, *(factor for sign, factor in rest if sign == "*")]
                return next(filter(None, (self._support(part, index) for part in factors)), None)
            case syntax.Chain() | syntax.Choice():
                terms = [part for part in syntax.children(node) if not syntax.is_condition(part)]
                supports = [self._support(term, index) for term in terms]
                if None not in supports:
                    return [matrix for support in supports for matrix in support or ()] or None
        return None
