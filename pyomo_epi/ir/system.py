"""A problem as flat arrays and two tapes: all that the solvers ever see."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyomo_epi.base.calendar import Calendar, when
from pyomo_epi.ir.blocks import Block, Constraint, Control, Delay, FreeInitial
from pyomo_epi.ir.grid import TimeGrid
from pyomo_epi.ir.source import Source
from pyomo_epi.ir.tape import Tape


@dataclass(frozen=True, eq=False)
class System:
    """The stage tape gives the next state, then its outputs. The terminal tape gives its outputs.

    Output 0 of each is the cost, with its sign turned if the model maximises. The unknowns are the
    decisions: one value for each control and each period over which it is held.
    """

    grid: TimeGrid
    sign: float
    """1, or -1 if the model maximises: objective = sign * cost."""
    states: tuple[Block, ...]
    controls: tuple[Control, ...]
    constraints: tuple[Constraint, ...]
    initial: np.ndarray
    slots: np.ndarray
    """[steps, controls]: the decision that gives each control its value at each step."""
    lower: np.ndarray
    upper: np.ndarray
    off: np.ndarray
    """Like `lower` and `upper`, a value for each decision."""
    stage: Tape
    terminal: Tape
    sources: Mapping[tuple[str, str], Source]
    """Under ("equation", state), ("objective", "running" or "final") and ("constraint", name)."""
    calendar: Calendar | None = None
    """The dates of its time, if the model has a `start`."""
    hidden: tuple[Control, ...] = ()
    """Unknowns that the model does not call controls: a free final time, free initial values and
    slacks. To a solver they are controls like any other. Their columns of `slots`, and their
    decisions, come after those of `controls`."""
    free_duration: Control | None = None
    """The hidden control that is the final time. If there is one, `grid` is that of `off`."""
    free_initial: tuple[FreeInitial, ...] = ()
    """For these states `initial` holds only that of `off`: see `initial_state`."""
    delays: tuple[Delay, ...] = ()
    """The tapes read these side by side, after the controls. With any, a step is no function of
    its own state and controls alone."""
    warnings: tuple[str, ...] = ()
    """What the model asks for and this grid cannot give."""

    @property
    def horizon(self) -> int:
        return self.grid.horizon

    @property
    def dt(self) -> float | None:
        """The longest step. None for difference equations."""
        return self.grid.dt

    @property
    def times(self) -> np.ndarray:
        return self.grid.times

    @cached_property
    def is_smooth(self) -> bool:
        """False if a min, max or abs depends on a state or a control."""
        operations = (*self.stage.operations, *self.terminal.operations)
        return all(operation.kind != "maximum" for operation in operations)

    @property
    def all_controls(self) -> tuple[Control, ...]:
        """A block for every column of `slots`."""
        return (*self.controls, *self.hidden)

    @cached_property
    def has_delayed_states(self) -> bool:
        return any(delay.kind == "state" for delay in self.delays)

    @property
    def control_width(self) -> int:
        """The size of the tapes' input `control`."""
        return self.slots.shape[1] + sum(delay.size for delay in self.delays)

    def step_inputs(self, states: np.ndarray, controls: np.ndarray) -> np.ndarray:
        """The stage tape's input `control` at every step."""
        if not self.delays:
            return controls
        return np.hstack([controls, *self._delayed(states, controls, np.arange(self.horizon))])

    def final_inputs(self, states: np.ndarray, controls: np.ndarray) -> np.ndarray:
        """That of the terminal tape."""
        return np.hstack([controls[-1], *self._delayed(states, controls, np.array(self.horizon))])

    def _delayed(
        self, states: np.ndarray, controls: np.ndarray, steps: np.ndarray
    ) -> list[np.ndarray]:
        sources = {"state": states, "control": controls}
        return [sources[d.kind][np.maximum(steps - d.steps, 0), d.span] for d in self.delays]

    def initial_state(self, controls: np.ndarray) -> np.ndarray:
        """The state at step 0 under these controls, by step."""
        initial = self.initial.copy()
        for state, control in self.free_initial:
            initial[state.span] = controls[0, control.span]
        return initial

    def completed(self, controls: np.ndarray) -> np.ndarray:
        """The model's own controls by step, with `off` for the hidden ones."""
        return np.hstack([controls, self.off[self.slots[:, controls.shape[1] :]]])

    def settled_at(self, controls: np.ndarray) -> System:
        """With `grid`, `initial` and `off` at the final time and the start that these choose."""
        if not self.hidden:
            return self
        off, grid = self.off.copy(), self.grid
        for block in self.hidden:
            off[self.slots[:, block.span]] = controls[:, block.span]
        if self.free_duration:
            grid = grid.stretch(float(controls[0, self.free_duration.start]))
        return replace(self, grid=grid, initial=self.initial_state(controls), off=off)

    @cached_property
    def pass_work(self) -> int:
        """The work of one pass of the stage tape over the horizon."""
        return self.horizon * self.stage.work

    @cached_property
    def state_names(self) -> list[str]:
        return [name for block in self.states for name in block.names]

    @cached_property
    def control_names(self) -> list[str]:
        return [name for block in self.controls for name in block.names]

    @cached_property
    def row_lower(self) -> np.ndarray:
        return np.concatenate([[], *(block.lower.ravel() for block in self.constraints)])

    @cached_property
    def row_upper(self) -> np.ndarray:
        return np.concatenate([[], *(block.upper.ravel() for block in self.constraints)])

    def when(self, position: float) -> str:
        """For a message. With a free final time, ask the system that is `settled_at` the run."""
        return when(float(self.grid.time_at(position)), self.dt is not None, self.calendar)

    def control(self, name: str) -> Control:
        return next(block for block in self.controls if block.name == name)

    def decisions_of(self, control: Control) -> np.ndarray:
        """[periods, size]: the positions of one control's decisions."""
        return self.slots[:: control.hold, control.span]

    def by_decision(self, by_step: np.ndarray) -> np.ndarray:
        """Add up a [steps, controls] array over the steps that share a decision."""
        return np.bincount(self.slots.ravel(), by_step.ravel(), len(self.lower))

    def decisions_from(self, controls: np.ndarray) -> np.ndarray:
        """The decisions behind a [steps, controls] array: each period's first value."""
        _, first = np.unique(self.slots, return_index=True)
        return controls.ravel()[first]

    def rows_of_kind(self, *kinds: str) -> np.ndarray:
        flags = np.zeros(len(self.row_lower), dtype=bool)
        for block in self.constraints:
            flags[block.rows] = block.kind in kinds
        return flags

    def locate(self, row: int) -> tuple[Constraint, float, int]:
        """A row's constraint, its position in time, and its entry at that position."""
        block = next(block for block in self.constraints if row < block.rows.stop)
        place, entry = divmod(row - block.start, block.size)
        return block, float(block.positions[place]), entry

    @cached_property
    def endpoint_rows(self) -> dict[str, int]:
        """The row of each final or total constraint, by name."""
        blocks = (block for block in self.constraints if block.kind in ("final", "total"))
        return {name: b.start + entry for b in blocks for entry, name in enumerate(b.names)}

    def prices(self, multipliers: np.ndarray) -> dict[str, float]:
        """Shadow prices: what a unit more on each final or total limit adds to the objective."""
        rows = self.endpoint_rows.items()
        return {name: float(-self.sign * multipliers[row]) + 0.0 for name, row in rows}

    def with_row_as_cost(self, row: int, direction: float) -> System:
        """This system with a final or total row, times `direction`, as its cost and not a limit."""
        block, _, entry = self.locate(row)
        lower, upper = block.lower.copy(), block.upper.copy()
        lower[0, entry], upper[0, entry] = -np.inf, np.inf
        freed = replace(block, lower=lower, upper=upper)

        def aimed(tape: Tape, cost: int, start: int | None) -> Tape:
            if start is None:
                return tape.with_result(cost, cost, 0)
            return tape.with_result(cost, cost + start + entry, direction)

        stage = aimed(self.stage, len(self.initial), block.stage)
        terminal = aimed(self.terminal, 0, block.terminal)
        constraints = tuple(freed if one is block else one for one in self.constraints)
        return replace(self, sign=1.0, constraints=constraints, stage=stage, terminal=terminal)

    @cached_property
    def structure(self) -> str:
        """The same for two systems that differ only in coefficients, initial values and bounds."""
        digest = hashlib.sha256(repr((self.horizon, self.sign, self.state_names)).encode())
        digest.update(repr([(block.names, block.hold) for block in self.all_controls]).encode())
        digest.update(repr(self.delays).encode())
        for block in self.constraints:
            sides = (np.isfinite(block.lower), np.isfinite(block.upper), block.lower == block.upper)
            digest.update(repr((block.names, block.kind, block.stage, block.terminal)).encode())
            digest.update(repr(block.points).encode())
            digest.update(np.packbits(sides).tobytes())
        for tape in (self.stage, self.terminal):
            digest.update(tape.structure.encode())
            for mask in (data for kind, _, _, data in tape.operations if kind == "choose"):
                digest.update(mask.tobytes())
        return digest.hexdigest()
