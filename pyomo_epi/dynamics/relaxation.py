"""State a system that holds min, max or abs as a smooth one.

Where an optimum wants max(a, b) low, a slack s with s >= a and s >= b takes its place exactly: the
epigraph form (Boyd and Vandenberghe 2004, section 4.1.3). Elsewhere it is smoothed to
(a + b + sqrt((a - b)^2 + width^2))/2, which is at most width/2 above it (Chen and Harker 1993).
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_epi.base.errors import InputError
from pyomo_epi.dynamics.ocp import Ocp
from pyomo_epi.dynamics.passes import Dynamics
from pyomo_epi.ir.blocks import Constraint, Control
from pyomo_epi.ir.monotonicity import wanted_low
from pyomo_epi.ir.sets import IndexSet
from pyomo_epi.ir.system import System
from pyomo_epi.ir.tape import Operation, Tape

_TAPES = ("stage", "terminal")


class _Kink(NamedTuple):
    tape: str
    number: int
    operation: Operation
    takes_slack: bool


class Relaxation:
    def __init__(self, ocp: Ocp) -> None:
        self._exact = system = ocp.system
        self._kinks = [
            _Kink(name, number, operation, number in low)
            for name in _TAPES
            for low in [wanted_low(system, getattr(system, name))]
            for number, operation in enumerate(getattr(system, name).operations)
            if operation.kind == "maximum"
        ]
        self.has_slacks = any(kink.takes_slack for kink in self._kinks)
        self.is_exact = all(kink.takes_slack for kink in self._kinks)
        """Whether slacks alone will do."""
        stage, terminal = map(self._probed, _TAPES)
        self._probe = Dynamics(replace(system, stage=stage, terminal=terminal))
        runs = [
            self._sides(one.decisions) for one in (ocp.first_guess, *dict(ocp.guesses()).values())
        ]
        self._scales = [_scale(*np.concatenate(sides, axis=1)) for sides in zip(*runs, strict=True)]

    def _probed(self, name: str) -> Tape:
        """The tape, with both sides of each kink as its last outputs."""
        tape = getattr(self._exact, name)
        sides = (at for kink in self._kinks if kink.tape == name for at in kink.operation.operands)
        return replace(tape, results=(*tape.results, *sides))

    def _sides(self, decisions: np.ndarray) -> list[np.ndarray]:
        """For each kink: [2, steps, entries]."""
        at = self._probe.simulate(decisions)
        left = {"stage": at.outputs, "terminal": at.final_outputs[None, :]}
        sides = []
        for kink in reversed(self._kinks):
            left[kink.tape], own = np.split(left[kink.tape], [-2 * kink.operation.size], axis=1)
            sides.append(np.array(np.hsplit(own, 2)))
        return sides[::-1]

    def system(self, width: float, use_slacks: bool, decisions: np.ndarray) -> System:
        """`width` is a share of each kink's scale. Each slack's `off` is tight at `decisions`."""
        exact = self._exact
        slacks = _Slacks(exact)
        tapes = {name: _Rewriter(getattr(exact, name)) for name in _TAPES}
        parts = zip(self._kinks, self._sides(decisions), self._scales, strict=True)
        for kink, sides, scale in parts:
            if use_slacks and kink.takes_slack:
                slacks.add(kink, tapes[kink.tape], np.nan_to_num(sides.max(axis=0), posinf=0))
            else:
                tapes[kink.tape].smooth(kink.number, width * scale)
        own, added = exact.slots.shape[1], slacks.system.slots.shape[1] - exact.slots.shape[1]
        stage, terminal = (tapes[name].finish(own, added) for name in _TAPES)
        return replace(slacks.system, stage=stage, terminal=terminal)


def stated_exactly(ocp: Ocp) -> Ocp:
    """The same problem with slacks in place of its kinks, for a solver that takes one NLP."""
    if ocp.system.is_smooth:
        return ocp
    relaxation = Relaxation(ocp)
    if not relaxation.is_exact:
        raise InputError(
            "to_pyomo: This model has a min, max or abs that no slack states exactly, so no one "
            "smooth NLP is the same problem. Use solve, or smooth it in the model: for max(a, b) "
            "write (a + b + sqrt((a - b)^2 + width^2))/2, with a small width."
        )
    return Ocp(relaxation.system(0, True, ocp.first_guess.decisions))


def _scale(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """How far the gap between the two sides moves. If it does not, the size of the smaller side."""
    gap = np.nan_to_num(first - second, posinf=0, neginf=0)
    sizes = np.nan_to_num(np.abs([first, second])).max(axis=1)
    choices = [np.ptp(gap, axis=0), sizes.min(axis=0), sizes.max(axis=0)]
    return np.select([choice > 0 for choice in choices], choices, 1)


class _Rewriter:
    """Replaces operations of a tape. Until `finish`, new ones stand at its end, out of order."""

    def __init__(self, tape: Tape) -> None:
        self.tape, self.fixed = tape, tape.fixed
        self.operations, self.results = list(tape.operations), list(tape.results)

    def emit(self, kind: str, operands: tuple[int, ...], size: int, data: object = None) -> int:
        self.operations.append(Operation(kind, operands, size, data))
        return len(self.operations) - 1

    def numbers(self, values: np.ndarray) -> int:
        self.fixed = np.append(self.fixed, values)
        return self.emit("fixed", (), len(values), len(self.fixed) - len(values))

    def smooth(self, number: int, widths: np.ndarray) -> None:
        _, sides, size, _ = self.operations[number]
        square = self.emit("power", (self.emit("-", sides, size),), size, 2.0)
        root = self.emit("sqrt", (self.emit("+", (square, self.numbers(widths**2)), size),), size)
        twice = self.emit("+", (self.emit("+", sides, size), root), size)
        self.operations[number] = Operation("*", (self.numbers(np.array([0.5])), twice), size)

    def finish(self, own: int, added: int) -> Tape:
        """Delayed values follow the controls, so they move up by the `added` slacks."""
        ordered: list[Operation] = []
        places: dict[int, int] = {}

        def place(number: int) -> int:
            if number not in places:
                kind, operands, size, data = self.operations[number]
                data = data + added if kind == "control" and data >= own else data
                operands = tuple(map(place, operands))
                ordered.append(Operation(kind.replace("slack", "control"), operands, size, data))
                places[number] = len(ordered) - 1
            return places[number]

        # In their old order, so that the recursion stays shallow.
        for number in range(len(self.operations)):
            place(number)
        return Tape(tuple(ordered), tuple(map(place, self.results)), self.fixed, self.tape.varying)


class _Slacks:
    """A system that gains a hidden control, and a constraint or two, for each slack."""

    def __init__(self, system: System) -> None:
        self.system = system

    def add(self, kink: _Kink, tape: _Rewriter, tight: np.ndarray) -> None:
        system, (_, sides, size, _) = self.system, kink.operation
        labels = tuple(map(str, range(size)))
        sets = (IndexSet(f"slack_entries_{size}", labels, np.arange(size)),) if size > 1 else ()
        hold = 1 if kink.tape == "stage" else system.horizon
        block = Control(f"slack_{len(system.hidden) + 1}", sets, system.slots.shape[1], hold)
        tape.operations[kink.number] = Operation("slack", (), size, block.start)
        # A side that is a number is a bound, which every solver keeps more easily than a row.
        floor = tape.tape.numbers_of(tape.operations[sides[1]])
        lower = np.broadcast_to(-np.inf if floor is None else floor, tight.shape)
        positions = len(system.lower) + np.arange(tight.size).reshape(tight.shape)
        self.system = replace(
            system,
            hidden=(*system.hidden, block),
            slots=np.hstack([system.slots, np.broadcast_to(positions, (system.horizon, size))]),
            lower=np.append(system.lower, lower),
            upper=np.append(system.upper, np.full(tight.size, np.inf)),
            off=np.append(system.off, tight),
        )
        for letter, side in zip("ab" if floor is None else "a", sides, strict=False):
            self._keep_above(kink, tape, replace(block, name=f"{block.name}_{letter}"), side)

    def _keep_above(self, kink: _Kink, tape: _Rewriter, block: Control, side: int) -> None:
        system = self.system
        output = sum(tape.operations[result].size for result in tape.results)
        tape.results.append(tape.emit("-", (side, kink.number), block.size))
        if kink.tape == "stage":
            steps = np.arange(system.horizon)
            stage, terminal = output - len(system.initial), None
        else:
            steps, stage, terminal = np.array([system.horizon]), None, output
        upper = np.zeros((len(steps), block.size))
        head = (block.name, block.sets, len(system.row_lower), "path")
        rows = Constraint(*head, steps, upper - np.inf, upper, stage, terminal)
        self.system = replace(system, constraints=(*system.constraints, rows))
