"""The values of a model's [definitions] along a trajectory."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from pyomo_epi.base.errors import ExpressionError, InputError
from pyomo_epi.dynamics.passes import Trajectory
from pyomo_epi.ir.blocks import Block, Delay
from pyomo_epi.ir.casadi_functions import tape_function
from pyomo_epi.ir.compiled import Repeated
from pyomo_epi.ir.system import System
from pyomo_epi.ir.tape import Tape
from pyomo_epi.model.declarations import AT_FINAL_STEP
from pyomo_epi.output.frames import frame_of
from pyomo_epi.problem import Problem, document_of, model_of, system_of
from pyomo_epi.transcribe.step import StepWriter

if TYPE_CHECKING:
    import pandas as pd

_ALWAYS_STORED = 100_000
"""Values of one definition: a few megabytes of text."""


def definition_blocks(problem: Problem) -> list[Block]:
    return [model_of(problem).block(entry) for entry in model_of(problem).section("definitions")]


def stored_definitions(problem: Problem) -> list[Block]:
    """Those for a result folder. One over all pairs of regions would dwarf the other tables.

    One that the model never uses may be faulty, which must not cost the user a solved result.
    """
    system = system_of(problem)
    most = max(len(system.initial), _ALWAYS_STORED // (system.horizon + 1))
    blocks = [block for block in definition_blocks(problem) if block.size <= most]
    if _can_evaluate(problem, blocks):
        return blocks
    return [block for block in blocks if _can_evaluate(problem, [block])]


def _can_evaluate(problem: Problem, blocks: Sequence[Block]) -> bool:
    try:
        write_definitions(problem, blocks)
    except InputError:
        return False
    return True


def write_definitions(problem: Problem, blocks: Sequence[Block]) -> tuple[Tape, System]:
    """A tape of these definitions at the nodes 0..N, and the system with its delays."""
    model, system, delays = model_of(problem), system_of(problem), list[Delay]()
    step = StepWriter(model, system.grid, np.arange(system.horizon + 1), delays)
    try:
        values = step.now.evaluate_all(model.names[block.name].expression() for block in blocks)
        return step.writer.finish(values), replace(system, delays=tuple(delays))
    except ExpressionError as error:
        raise InputError(f"{document_of(problem).origin}: {error}") from None


def definition_values(problem: Problem, blocks: Sequence[Block], at: Trajectory) -> np.ndarray:
    """[N + 1, members], side by side. One that uses a control has no value at step N."""
    if not blocks:
        return np.zeros((len(at.states), 0))
    tape, system = write_definitions(problem, blocks)
    parts = system.step_inputs(at.states, at.controls), system.final_inputs(at.states, at.controls)
    function = Repeated(
        tape_function(tape, len(system.initial), system.control_width), len(at.states)
    )
    (values,) = function(at.states, np.vstack(parts), tape.fixed, tape.varying)
    has_end = [model_of(problem).varies[block.name] <= AT_FINAL_STEP for block in blocks]
    values[-1, ~np.repeat(has_end, [block.size for block in blocks])] = np.nan
    return values


def definition_frame(problem: Problem, blocks: Sequence[Block], at: Trajectory) -> pd.DataFrame:
    system = system_of(problem).settled_at(at.controls)
    return frame_of(system, blocks, definition_values(problem, blocks, at))
