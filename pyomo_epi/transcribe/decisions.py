"""Lay out the states and the controls on a grid, with their initial values and bounds."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pyomo_epi.base.calendar import when
from pyomo_epi.base.limits import MAX_VALUES
from pyomo_epi.ir.blocks import Block, Control
from pyomo_epi.ir.grid import RESOLUTION, TimeGrid
from pyomo_epi.model import syntax
from pyomo_epi.model.breakpoints import find_breakpoints, find_turning_points, merge_times
from pyomo_epi.model.declarations import Declaration
from pyomo_epi.model.model import Model, Time

_SAMPLES = np.linspace(0, 1, 9)
"""Of a bound in each smooth piece. A dip between two is at most 1/64 of the piece's own bend."""


class State(NamedTuple):
    block: Block
    initial: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


class Decisions(NamedTuple):
    """One control's bounds and `off` value for each period: [periods, size]."""

    block: Control
    lower: np.ndarray
    upper: np.ndarray
    off: np.ndarray
    max_change: np.ndarray
    warnings: tuple[str, ...] = ()


def lay_out_states(model: Model, grid: TimeGrid) -> Iterator[State]:
    for entry, block in _entries(model, grid, model.states):
        lower, upper = _bounds(model, entry)
        if "initial" in entry.fields:
            initial = model.field(entry, "initial")
        else:
            initial = _free(model, grid, model.names[syntax.initial_name(entry.name)], block).off
        for at in np.flatnonzero((initial < lower) | (initial > upper))[:1]:
            raise entry.error(
                f"{block.names[at]} starts at {initial[0, at]:g}, outside its bounds "
                f"{lower[0, at]:g} to {upper[0, at]:g}."
            )
        yield State(block, initial[0], lower[0], upper[0])


def lay_out_inputs(
    model: Model, grid: TimeGrid, switched_off: Collection[str]
) -> Iterator[Decisions]:
    """The controls, and then the free final time and initial values as single decisions."""
    for entry, block in _entries(model, grid, model.inputs):
        if entry.section == "free":
            yield _free(model, grid, entry, block)
            continue
        hold = _hold(model, grid, entry)
        starts = np.arange(0, grid.horizon, hold)
        *by_step, warnings = _bounds_by_step(model, grid, entry)
        lower, upper = (np.broadcast_to(one, (grid.horizon, block.size)) for one in by_step)
        lower, upper = np.maximum.reduceat(lower, starts), np.minimum.reduceat(upper, starts)
        for period, at in np.argwhere(lower > upper)[:1]:
            raise entry.error(
                f"No one value of {block.names[at]} meets its bounds through the {hold} steps "
                f"that begin {_when(model, grid.times[starts[period]])}."
            )
        off = np.broadcast_to(model.field(entry, "off"), lower.shape)
        max_change = model.field(entry, "max_change", np.inf)[0]
        if (max_change <= 0).any():
            raise entry.error('max_change must be above zero. For no change use hold = "horizon".')
        if entry.name in switched_off:
            lower, upper, warnings = off, off, ()
        control = Control(block.name, block.sets, block.start, hold)
        yield Decisions(control, lower, upper, off, max_change, warnings)


def _entries(
    model: Model, grid: TimeGrid, blocks: Sequence[Block]
) -> Iterator[tuple[Declaration, Block]]:
    for block in blocks:
        entry, count = model.names[block.name], block.span.stop * (grid.horizon + 1)
        if count > MAX_VALUES:
            raise entry.error(
                f"The {entry.section} need {count:,} values over the horizon; the limit is "
                f"{MAX_VALUES:,}. Shorten the horizon or use smaller sets."
            )
        yield entry, block


def _free(model: Model, grid: TimeGrid, entry: Declaration, block: Block) -> Decisions:
    lower, upper = _bounds(model, entry)
    if state := syntax.state_behind(entry.name):
        least, most = _bounds(model, model.names[state])
        lower, upper = np.maximum(lower, least), np.minimum(upper, most)
        if (lower > upper).any():
            raise entry.error(f"No such initial value is within the bounds of {state}.")
        is_boxed = np.isfinite(lower) & np.isfinite(upper)
        middle = (np.where(is_boxed, lower, 0) + np.where(is_boxed, upper, 0)) / 2
        guess = np.where(is_boxed, middle, np.clip(1.0, lower, upper))
    else:
        guess = np.full((1, 1), model.end)
    if "guess" in entry.fields:
        guess = model.field(entry, "guess")
        if ((guess < lower) | (guess > upper)).any():
            raise entry.error("The guess must lie between min and max.")
    control = Control(block.name, block.sets, block.start, grid.horizon)
    return Decisions(
        control, lower, upper, np.clip(guess, lower, upper), np.full(block.size, np.inf)
    )


def _hold(model: Model, grid: TimeGrid, entry: Declaration) -> int:
    if entry.is_single_decision:
        return grid.horizon
    stated = 1
    if "hold" in entry.fields:
        stated = model.whole_number(entry.formula("hold"))
    # Decision times that the model asks for stay when the step is cut; others follow the step.
    is_policy = stated > 1 or "max_change" in entry.fields
    return min(stated * grid.refinement, grid.horizon) if is_policy else 1


def _bounds_by_step(
    model: Model, grid: TimeGrid, entry: Declaration
) -> tuple[np.ndarray, np.ndarray, tuple[str, ...]]:
    """The tightest bounds at any time in each step, and a warning if they cannot all be kept."""
    if not any(one.tree.names & model.timed for one in entry.bounds):
        return *_bounds(model, entry), ()
    at_nodes = _bounds(model, entry, Time.of(grid.times[:-1]))
    if not model.is_continuous:
        return *at_nodes, ()
    breakpoints = find_breakpoints(model, entry.bounds)
    edges = grid.with_nodes(breakpoints.times)
    edges = edges.with_nodes(
        merge_times(grid.end, find_turning_points(model, entry.bounds, edges.times, {}))
    )
    starts, lengths = edges.times[:-1], np.diff(edges.times)
    lower, upper = _bounds(model, entry, Time.of(starts))
    for share in _SAMPLES:
        low, high = _bounds(model, entry, Time.of(starts + share * lengths, starts + lengths / 2))
        lower, upper = np.maximum(lower, low), np.minimum(upper, high)
    firsts = np.searchsorted(starts, grid.times[:-1])
    lower, upper = (np.broadcast_to(one, (len(starts), one.shape[1])) for one in (lower, upper))
    widths = upper - lower
    lower, upper = np.maximum.reduceat(lower, firsts), np.minimum.reduceat(upper, firsts)
    owners = np.searchsorted(grid.times, starts, "right") - 1
    is_narrowed = (widths > (upper - lower)[owners]).any(axis=1)
    warnings = list(_on_lost_window(model, grid, entry, breakpoints.times, starts[is_narrowed]))
    warnings += [
        f"A bound of {entry.name} takes a value of its own at t = {time:g} alone. A control must "
        "keep its bounds through a whole step, so a wider bound at one instant allows nothing."
        for time in breakpoints.instants[:1]
    ]
    is_crossed = lower > upper
    warnings += [
        f"No constant value of {entry.name} keeps its bounds through the step that begins "
        f"{_when(model, grid.times[step])}. In such steps it keeps them only at the start."
        for step in np.flatnonzero(is_crossed.any(axis=1))[:1]
    ]
    lower, upper = (
        np.where(is_crossed, at_nodes[0], lower),
        np.where(is_crossed, at_nodes[1], upper),
    )
    return lower, upper, tuple(warnings)


def _on_lost_window(
    model: Model, grid: TimeGrid, entry: Declaration, jumps: np.ndarray, narrowed: np.ndarray
) -> Iterator[str]:
    """A window lies between two jumps of a bound. `narrowed` are times whose step is stricter."""
    ends = np.union1d(jumps, [0, grid.end])
    places = grid.position_of(ends)
    has_no_step = np.floor(places[1:]) <= np.ceil(places[:-1])
    windows = np.searchsorted(ends, narrowed + RESOLUTION * grid.end) - 1
    for at in windows[has_no_step[windows]][:1]:
        advice = "Choose a dt that has steps at those times."
        if not model.has_delays:
            advice = "Write split_steps = true, to have steps at those times."
        yield (
            f"The bounds of {entry.name} are wider from t = {ends[at]:g} to {ends[at + 1]:g}, but "
            f"no whole step lies in that window, so {entry.name} cannot use it. {advice}"
        )


def _bounds(
    model: Model, entry: Declaration, t: Time | None = None
) -> tuple[np.ndarray, np.ndarray]:
    lower, upper = np.broadcast_arrays(
        model.field(entry, "min", -np.inf, t), model.field(entry, "max", np.inf, t)
    )
    for row, at in np.argwhere((lower > upper) | (lower == np.inf) | (upper == -np.inf))[:1]:
        moment = f" {_when(model, np.asarray(t.value)[row, 0])}" if t and len(lower) > 1 else ""
        raise entry.error(
            f"The bounds of {model.block(entry).names[at]} are crossed{moment}: min is "
            f"{lower[row, at]:g} and max is {upper[row, at]:g}."
        )
    return lower, upper


def _when(model: Model, time: float) -> str:
    return when(time, model.is_continuous, None)
