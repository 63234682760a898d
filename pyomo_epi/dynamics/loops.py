"""Write a vector graph as loops in LLVM's assembly language.

A vector that is used once is never stored: its expression goes into the loop of its user. So a
gather, a product and a sum become one sparse matrix product, in compressed rows (Saad 2003, section
3.5). The text holds only numbers and names of our own, and nothing of a model's text.
"""

from __future__ import annotations

import struct
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from pyomo_epi.dynamics.vector_graph import Node

C_FUNCTIONS = {"exp": 1, "log": 1, "sin": 1, "cos": 1, "tanh": 1, "pow": 2}
"""What the code calls in the C library, and how many arguments each takes."""
_INSTRUCTIONS = {
    "+": "fadd double {}, {}",
    "-": "fsub double {}, {}",
    "*": "fmul double {}, {}",
    "/": "fdiv double {}, {}",
    "neg": "fneg double {}",
    "^": "call double @pow(double {}, double {})",
    "maximum": "call double @llvm.maximum.f64(double {}, double {})",
    "sqrt": "call double @llvm.sqrt.f64(double {})",
    **{name: f"call double @{name}(double {{}})" for name, n in C_FUNCTIONS.items() if n == 1},
}
_LONGEST_UNROLLED, _FEWEST_UNROLLED = 16, 50
"""A loop's own upkeep doubles the cost of a short sum, but writing it out takes time to compile."""
_DEEPEST = 40
"""A longer chain of operations is cut by storing a vector, to keep our recursion shallow."""


class Program(NamedTuple):
    """`void run(i64 count, ptr arrays, ptr table, ptr work)` does one step for each of count rows.

    `arrays` holds, for each input and then each output, its address and the bytes between its rows.
    """

    text: str
    table: np.ndarray
    """Every list of positions that the loops look up."""
    work: int
    """How many numbers of scratch memory it needs."""


def write_program(inputs: Sequence[str], outputs: Sequence[Sequence[Node]]) -> Program:
    """`inputs` names the arrays that the graph reads. Each output is given in pieces."""
    writer = _Writer()
    arrays = [*inputs, *(f"output{number}" for number in range(len(outputs)))]
    with writer.loop("0", "%count") as step:
        for number, name in enumerate(arrays):
            start, stride = (writer.load("i64", "%arrays", 2 * number + at) for at in (0, 1))
            address = writer.emit(f"add i64 {start}, {writer.emit(f'mul i64 {step}, {stride}')}")
            writer.lines.append(f"%{name} = inttoptr i64 {address} to ptr")
        for node in _worth_storing([piece for pieces in outputs for piece in pieces]):
            writer.store(node)
        for number, pieces in enumerate(outputs):
            offset = 0
            for piece in pieces:
                writer.fill(f"%output{number}", offset, piece)
                offset += piece.size
    lines = [
        *(f"declare double @{f}({', '.join(['double'] * n)})" for f, n in C_FUNCTIONS.items()),
        "declare double @llvm.sqrt.f64(double)",
        "declare double @llvm.maximum.f64(double, double)",
        "define void @run(i64 %count, ptr %arrays, ptr noalias %table, ptr noalias %work)",
        "nounwind {",
        *writer.lines,
        "ret void }",
    ]
    table = np.concatenate([np.zeros(1), *writer.tables], dtype=np.int32, casting="unsafe")
    return Program("\n".join(lines), table, writer.work)


def _worth_storing(results: Sequence[Node]) -> Iterator[Node]:
    """Sums, and vectors whose entries are each read more than once. Operands come first."""
    nodes = results[0].graph.nodes if results else []
    reads = Counter(results)
    for node in reversed(nodes):
        if node.size and reads[node]:
            for operand in node.operands:
                # A gather is only a view, so it hands its readers on.
                repeats = node.kind == "take" and (reads[node] > 1 or node.size > operand.size)
                reads[operand] += 2 if repeats else 1
    depths: dict[Node, int] = {}
    for node in nodes:
        depths[node] = 1 + max((depths[operand] for operand in node.operands), default=0)
        is_shared = reads[node] > 1 and node.kind != "take" and node.operands
        if reads[node] and (is_shared or node.kind == "add_up" or depths[node] > _DEEPEST):
            depths[node] = 0
            yield node


class _Writer:
    def __init__(self) -> None:
        self.lines, self.block = ["entry:"], "entry"
        self.tables: list[np.ndarray] = []
        self.work = 0
        self._table_starts: dict[bytes, int] = {}
        self._table_length = 1
        self._offsets: dict[Node, int] = {}
        """Where each stored vector is in the scratch memory."""
        self._registers: dict[Node, str] = {}
        """The stored vectors of one entry."""

    def emit(self, instruction: str) -> str:
        name = f"%v{len(self.lines)}"
        self.lines.append(f"{name} = {instruction}")
        return name

    def load(self, kind: str, array: str, index: str | int) -> str:
        address = self.emit(f"getelementptr {kind}, ptr {array}, i64 {index}")
        return self.emit(f"load {kind}, ptr {address}")

    @contextmanager
    def loop(self, start: str, stop: str, total: str | None = None) -> Iterator[str]:
        """Yields the counter. The register `total` starts at 0; the body sets `total`.next."""
        name, before = f"loop{len(self.lines)}", self.block
        self.lines += [
            f"br label %{name}",
            f"{name}:",
            f"%{name}.at = phi i64 [{start}, %{before}], [%{name}.next, %{name}.step]",
            f"{total} = phi double [0.0, %{before}], [{total}.next, %{name}.step]" if total else "",
            f"%{name}.more = icmp slt i64 %{name}.at, {stop}",
            f"br i1 %{name}.more, label %{name}.body, label %{name}.end",
            f"{name}.body:",
        ]
        self.block = f"{name}.body"
        yield f"%{name}.at"
        self.lines += [
            f"br label %{name}.step",
            f"{name}.step:",
            f"%{name}.next = add nsw i64 %{name}.at, 1",
            f"br label %{name}",
            f"{name}.end:",
        ]
        self.block = f"{name}.end"

    def look_up(self, positions: np.ndarray, counter: str) -> str:
        """positions[counter], by arithmetic if they are evenly spaced, or else from the table."""
        if len(positions) < 2 or (positions == positions[0]).all():
            return str(positions[0] if len(positions) else 0)
        spacing = positions[1] - positions[0]
        if (np.diff(positions) == spacing).all():
            moved = counter if spacing == 1 else self.emit(f"mul nsw i64 {counter}, {spacing}")
            return self.emit(f"add nsw i64 {moved}, {positions[0]}")
        if (key := positions.tobytes()) not in self._table_starts:
            self._table_starts[key] = self._table_length
            self._table_length += len(positions)
            self.tables.append(positions)
        at = self.emit(f"add nsw i64 {counter}, {self._table_starts[key]}")
        return self.emit(f"sext i32 {self.load('i32', '%table', at)} to i64")

    def entry(self, node: Node, positions: np.ndarray, counter: str) -> str:
        """The value of node[positions[counter]]."""
        if node in self._registers:
            return self._registers[node]
        if node.kind == "number":
            return "0x" + struct.pack(">d", node.data).hex()
        if node in self._offsets or node.kind == "input":
            array, offset = node.data if node.kind == "input" else ("work", self._offsets[node])
            start = self.emit(f"getelementptr double, ptr %{array}, i64 {offset}")
            return self.load("double", start, self.look_up(positions, counter))
        if node.kind == "take":
            return self.entry(node.operands[0], node.data[positions], counter)
        operands = [self.entry(operand, positions, counter) for operand in node.operands]
        if node.kind == "choose":
            flag = self.emit(f"fcmp une double {operands[0]}, 0.0")
            return self.emit(f"select i1 {flag}, double {operands[1]}, double {operands[2]}")
        if node.kind == ">=":
            flag = self.emit(f"fcmp oge double {operands[0]}, {operands[1]}")
            return self.emit(f"uitofp i1 {flag} to double")
        return self.emit(_INSTRUCTIONS[node.kind].format(*operands))

    def _write(
        self, array: str, offset: int, rows: np.ndarray, value: Callable[[str], str]
    ) -> None:
        """array[offset + rows[counter]] = value(counter), for every counter."""
        if len(rows):
            with self.loop("0", str(len(rows))) if len(rows) > 1 else nullcontext("0") as counter:
                result, row = value(counter), self.look_up(rows, counter)
                start = self.emit(f"getelementptr double, ptr {array}, i64 {offset}")
                address = self.emit(f"getelementptr double, ptr {start}, i64 {row}")
                self.lines.append(f"store double {result}, ptr {address}")

    def fill(self, array: str, offset: int, node: Node) -> None:
        rows = np.arange(node.size)
        self._write(array, offset, rows, partial(self.entry, node, rows))

    def store(self, node: Node) -> None:
        if node.size == 1 and node.kind != "add_up":
            self._registers[node] = self.entry(node, np.arange(1), "0")
            return
        if node.kind == "add_up":
            self._store_sums(node)
        else:
            self.fill("%work", self.work, node)
        self._offsets[node] = self.work
        self.work += node.size

    def _store_sums(self, node: Node) -> None:
        """Rows of a common short length are written out term by term; the others get a loop."""
        (terms,) = node.operands
        lengths = np.bincount(node.data, minlength=node.size)
        starts = np.cumsum(lengths) - lengths
        is_left = np.ones(node.size, dtype=bool)
        for length, count in enumerate(np.bincount(lengths)[: _LONGEST_UNROLLED + 1]):
            if count >= max(_FEWEST_UNROLLED, node.size / 4):
                rows = np.flatnonzero(lengths == length)
                places = [starts[rows] + term for term in range(length)]
                self._write("%work", self.work, rows, partial(self._unrolled_sum, terms, places))
                is_left[rows] = False
        edges = np.append(0, np.cumsum(lengths[is_left]))
        summed = partial(self._looped_sum, terms, np.flatnonzero(is_left[node.data]), edges)
        self._write("%work", self.work, np.flatnonzero(is_left), summed)

    def _unrolled_sum(self, terms: Node, places: Sequence[np.ndarray], row: str) -> str:
        values = [self.entry(terms, positions, row) for positions in places] or ["0.0"]
        return reduce(lambda total, term: self.emit(f"fadd double {total}, {term}"), values)

    def _looped_sum(self, terms: Node, positions: np.ndarray, edges: np.ndarray, row: str) -> str:
        if not len(positions):
            return "0.0"
        total = f"%total{len(self.lines)}"
        with self.loop(self.look_up(edges[:-1], row), self.look_up(edges[1:], row), total) as at:
            self.lines.append(
                f"{total}.next = fadd double {total}, {self.entry(terms, positions, at)}"
            )
        return total
