"""The figures over time of one problem's runs: an optimum, no control, someone else's controls."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from pyomo_epi.base.names import NO_CONTROL
from pyomo_epi.dynamics.passes import Dynamics, Trajectory
from pyomo_epi.ir.system import System
from pyomo_epi.output.definitions import definition_values
from pyomo_epi.output.figures import curves, heat_map, style
from pyomo_epi.output.figures.curves import Curve, Panel
from pyomo_epi.output.figures.page import Page
from pyomo_epi.output.quantities import (
    CONTROLS,
    COSTATES,
    DEFINITIONS,
    MOST_PANELS,
    STATES,
    Quantity,
    of_kind,
)

Runs = Mapping[str, Trajectory]
_FLATTENS = 10
"""A bound this many times the curve's size away would flatten it."""


def and_no_control(system: System, runs: Runs) -> Runs:
    idle = Dynamics(system).simulate(system.off)
    return {**runs, NO_CONTROL: idle} if idle.is_finite else runs


def usual_panels(page: Page, kinds: Sequence[str]) -> tuple[list[Quantity], str]:
    """What `show` names, or else all of these kinds that fit, with a subtitle if some do not."""
    every = [of_kind(page.problem, kind) for kind in kinds]
    count = sum(map(len, every))
    while sum(map(len, every)) > MOST_PANELS:
        max(every, key=len).pop()
    is_cut = count > MOST_PANELS and not page.look.show
    remark = f"{MOST_PANELS} of {count:,} panels: choose others with show" if is_cut else ""
    return page.chosen([one for some in every for one in some]), remark


def over_time(
    runs: Runs,
    costates: Mapping[str, np.ndarray],
    page: Page,
    kinds: Sequence[str] = (STATES, CONTROLS),
) -> None:
    """`costates` are by run, and those of the cost that is minimised."""
    quantities, remark = usual_panels(page, kinds)
    panels = [panel_of(page, runs, one, costates) for one in quantities]
    limits = partial(draw_limits, page, next(iter(runs.values())))
    curves.draw_panels(page, panels, curves.run_lines(page, list(runs)), remark, limits)


def panel_of(
    page: Page, runs: Runs, quantity: Quantity, costates: Mapping[str, np.ndarray]
) -> Panel:
    block = quantity.block
    if quantity.kind == COSTATES:
        values = {name: page.system.sign * own[:, block.span] for name, own in costates.items()}
    elif quantity.kind == DEFINITIONS:
        values = {name: definition_values(page.problem, [block], at) for name, at in runs.items()}
    else:
        values = {name: getattr(at, quantity.kind)[:, block.span] for name, at in runs.items()}
    if quantity.kind == CONTROLS and len(values) > 1:
        values.pop(NO_CONTROL, None)
    members = quantity.members()
    names = [", ".join(block.labels[at]) for at in members]
    times = {run: page.times(at.controls) for run, at in runs.items()}
    return Panel(
        quantity, {r: Curve(times[r], own[:, members], names) for r, own in values.items()}
    )


def draw_limits(page: Page, at: Trajectory, axes: Axes, panel: Panel) -> None:
    """A control's bounds, or those of any constraint whose value along `at` is this very curve."""
    if panel.is_map:
        return
    if panel.quantity.kind == CONTROLS:
        _draw_bounds(page, page.times(at.controls), axes, panel)
    elif panel.quantity.adds_up:
        draw_constraints(page, at, axes, next(iter(panel.curves.values())).values.sum(axis=1))


def draw_constraints(page: Page, at: Trajectory, axes: Axes, values: np.ndarray) -> None:
    times = page.times(at.controls)
    for limit in page.system.constraints if values.any() else ():
        is_single = limit.size == 1 and limit.kind in ("final", "path", "bound")
        nodes = slice(None, None, limit.points)
        if is_single and np.allclose(
            at.rows[limit.rows][nodes], values[limit.steps[nodes]], 1e-12, 0
        ):
            for side in (limit.lower[nodes], limit.upper[nodes]):
                if np.isfinite(side).all() and side.any():
                    marks = {"marker": "x", "ls": "", "color": style.reference()["color"]}
                    look = marks if len(side) == 1 else style.reference()
                    text = page.words("final limit" if len(side) == 1 else "limit")
                    axes.plot(times[limit.steps[nodes]], side[:, 0], label=text, **look)


def _draw_bounds(page: Page, times: np.ndarray, axes: Axes, panel: Panel) -> None:
    """A bound so far off that it would flatten the curve is written above the panel instead."""
    system, quantity, remarks = page.system, panel.quantity, []
    values = np.array([curve.values for curve in panel.curves.values()])
    reach = _FLATTENS * max(np.ptp(values), np.abs(values).max()) or np.inf
    for word, bounds in (("min", system.lower), ("max", system.upper)):
        own = bounds[system.slots[:, quantity.block.span]][:, quantity.members()]
        # The mean of unlike bounds limits the members' mean, but no one member.
        side, is_shared = own.mean(axis=1), (own == own[:, :1]).all()
        if not np.isfinite(side).all() or (panel.is_by_member and not is_shared):
            continue
        if np.abs(side - values.mean()).min() <= reach:
            look = {**style.reference(), "label": page.words("limit"), "zorder": 1.9}
            curves.draw_curve(page, axes, quantity, times, side, **look)
        else:
            remarks.append(f"{word} {side[-1]:.3g}")
    if remarks:
        axes.set_title(f"{', '.join(remarks)}, off scale", size="small")


def by_member(at: Trajectory, page: Page) -> None:
    """Each member's curve against its own peak, so that a village shows as well as a city."""
    blocks = [block for block in page.system.states if block.size > 1][:MOST_PANELS]
    heights = [heat_map.height_for(block.size) for block in blocks]
    every = page.panels(len(blocks), narrowest=heat_map.NARROWEST, heights=heights)
    for axes, block in zip(every, blocks, strict=True):
        values = at.states[:, block.span]
        peaks = np.maximum(np.abs(values).max(axis=0), np.finfo(float).tiny)
        names = [", ".join(labels) for labels in block.labels]
        meaning = f"{page.name(block.name)}, share of its own peak"
        times, is_log = page.times(at.controls), page.is_logarithmic(block.name)
        heat_map.heat_map(page, axes, times, values / peaks, names, meaning, peaks, is_log)
