"""States and controls over time, and the course of a solve."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pyomo_epi.analysis.solution import Solution, arrays_of
from pyomo_epi.analysis.validation import Validation, residuals_of
from pyomo_epi.language.problem import Problem, system_of
from pyomo_epi.language.system import Block, System
from pyomo_epi.pmp.dynamics import Dynamics, Trajectory
from pyomo_epi.report.figures import style

Runs = Mapping[str, Trajectory]
NO_CONTROL = "no control"
_MOST_PANELS = 20
_MOST_LINES = 6
_NAMES_BY_STATUS = {
    "optimal": "optimal control",
    "simulated": "given controls",
    "infeasible": "nearest to feasible",
    "not_converged": "best point found (not optimal)",
}


def with_and_without(solution: Solution) -> Runs:
    system, at = system_of(solution.problem), arrays_of(solution).trajectory
    if solution.status == "simulated" and np.array_equal(at.decisions, system.off):
        return {NO_CONTROL: at}
    return and_no_control(system, {_NAMES_BY_STATUS[solution.status]: at})


def and_no_control(system: System, runs: Runs) -> Runs:
    idle = Dynamics(system).simulate(system.off)
    return {**runs, NO_CONTROL: idle} if idle.is_finite else runs


def line_style(runs: Runs, name: str) -> dict[str, Any]:
    if name == NO_CONTROL:
        return {
            "color": style.GREY,
            "linestyle": "--",
            "linewidth": 1.3,
            "label": name,
            "zorder": 1,
        }
    number = list(runs).index(name)
    return {
        "color": style.COLOURS[number % len(style.COLOURS)],
        "linestyle": style.DASHES[number % len(style.DASHES)],
        "linewidth": 1.7,
        "label": style.as_text(name),
    }


def over_time(problem: Problem, runs: Runs, states: bool = True, controls: bool = True) -> Figure:
    system = system_of(problem)
    shown_states = system.states[: _MOST_PANELS * states]
    active = [block for block in system.controls if block.name in problem.active_controls]
    shown_controls = (active or list(system.controls))[: _MOST_PANELS * controls]
    figure, axes = style.panels(len(shown_states) + len(shown_controls), problem.name)
    for panel, block in zip(axes, shown_states, strict=False):
        _draw_state(panel, system, block, runs)
    for panel, block in zip(axes[len(shown_states) :], shown_controls, strict=True):
        draw_control(panel, system, block, runs)
    style.legend(figure)
    return figure


def _draw_state(axes: Axes, system: System, block: Block, runs: Runs) -> None:
    times, axis = style.clock(system)
    for name, at in runs.items():
        axes.plot(times, at.states[:, block.span].sum(axis=1), **line_style(runs, name))
    draw_limits(axes, system, block, next(iter(runs.values())))
    style.label(axes, f"{block.name}, total" if block.size > 1 else block.name, axis)


def draw_limits(axes: Axes, system: System, block: Block, at: Trajectory) -> None:
    """The limits of any constraint whose value along `at` is this state itself."""
    times = style.clock(system)[0]
    for limit in system.constraints if block.size == 1 else ():
        values = at.states[limit.steps, block.start]
        is_on_it = limit.size == 1 and np.array_equal(at.rows[limit.rows], values) and values.any()
        for side in (limit.lower, limit.upper) if is_on_it and limit.kind != "total" else ():
            if np.isfinite(side).all() and side.any():
                marker = "x" if len(side) == 1 else ""
                axes.plot(times[limit.steps], side[:, 0], f"k:{marker}", lw=1, label="limit")


def draw_control(axes: Axes, system: System, block: Block, runs: Runs) -> None:
    times, axis = style.clock(system)
    used = {name: at.controls[:, block.span] for name, at in runs.items()}
    if len(used) > 1:
        used.pop(NO_CONTROL, None)
    if len(used) == 1 and block.size > _MOST_LINES:
        heat_map(axes, system, block, next(iter(used.values())), f"control {block.name}")
        return
    for name, values in used.items():
        if len(used) > 1 or block.size == 1:
            style.staircase(axes, times, values.mean(axis=1), **line_style(runs, name))
            continue
        for own, colour, column in zip(block.names, style.COLOURS[1:], values.T, strict=False):
            style.staircase(axes, times, column, color=colour, label=style.as_text(own))
    title = f"control {block.name}" + ", mean" * (len(used) > 1 and block.size > 1)
    style.label(axes, title, axis)
    _draw_bounds(axes, system, block, np.array(list(used.values())))


def _draw_bounds(axes: Axes, system: System, block: Block, values: np.ndarray) -> None:
    """A bound so far off that it would flatten the curve is written in a corner instead."""
    times, remarks = style.clock(system)[0], []
    reach = 10 * max(np.ptp(values), np.abs(values).max()) or np.inf
    for word, bounds in (("min", system.lower), ("max", system.upper)):
        side = bounds[system.slots[:, block.span]].mean(axis=1)
        if not np.isfinite(side).all():
            continue
        if np.abs(side - values.mean()).min() <= reach:
            style.staircase(axes, times, side, color="k", ls=":", lw=1, label="limit", zorder=1)
        else:
            remarks.append(f"{word} {side[-1]:.3g}")
    if remarks:
        axes.set_title(f"{axes.get_title()} ({', '.join(remarks)}, off scale)", fontsize=10)


def heat_map(axes: Axes, system: System, block: Block, values: np.ndarray, title: str) -> None:
    """Members down the side, time along the bottom."""
    times, axis = style.clock(system)
    extent = (0, times[-1], block.size - 0.5, -0.5)
    image = axes.imshow(values.T, aspect="auto", extent=extent, interpolation="nearest")
    ticks = np.unique(np.linspace(0, block.size - 1, 12).round().astype(int))
    axes.set_yticks(ticks, [style.as_text(",".join(block.labels[at]), 16) for at in ticks], size=7)
    axes.figure.colorbar(image, ax=axes).ax.tick_params(labelsize=8)
    style.label(axes, title, axis)


def by_member(problem: Problem, at: Trajectory) -> Figure:
    """Each member's curve against its own peak, so that a village shows as well as a city."""
    system = system_of(problem)
    blocks = [block for block in system.states if block.size > 1][:_MOST_PANELS]
    figure, axes = style.panels(len(blocks), problem.name, size=(4, 3))
    for panel, block in zip(axes, blocks, strict=True):
        values = at.states[:, block.span]
        peaks = np.maximum(np.abs(values).max(axis=0), np.finfo(float).tiny)
        heat_map(panel, system, block, values / peaks, f"{block.name}, share of its own peak")
    return figure


def convergence(problem: Problem, solutions: Mapping[str, Solution]) -> Figure:
    """With one solution its phases are told apart; with several, the solutions."""
    figure, (left, right) = style.panels(2, f"{problem.name}: convergence", size=(4, 2.8))
    lines = {}
    for name, solution in solutions.items():
        # The look into another valley starts from full effort, whose cost would dwarf the rest.
        history = solution.history.query("phase != 'second sweep'").reset_index(drop=True)
        history = history.rename_axis("iteration").reset_index()
        parts = history.groupby("phase", sort=False) if len(solutions) == 1 else [(name, history)]
        lines.update({str(key).replace("ipopt", "IPOPT"): part for key, part in parts if len(part)})
    # Earlier lines have larger markers, since a warm start begins with the sweep's own points.
    sizes = (4.5, 3, 2) if len(solutions) > 1 else (3,) * len(lines)
    for (name, part), colour, size in zip(lines.items(), style.COLOURS, sizes, strict=False):
        look: dict[str, Any] = {
            "color": colour,
            "marker": "o",
            "markersize": size,
            "linewidth": 1,
            "label": name,
        }
        left.plot(part.iteration, part.objective, **look)
        right.plot(
            part.iteration, np.maximum(part[["residual", "violation"]].max(axis=1), 1e-16), **look
        )
    right.set_yscale("log")
    for axes in (left, right):
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    style.label(left, "objective", "iteration")
    style.label(right, "residual or violation, whichever is larger", "iteration")
    style.legend(figure)
    return figure


def against_optimum(validation: Validation) -> Figure:
    problem, system = validation.problem, system_of(validation.problem)
    runs = validation_runs(validation)
    blocks, (times, axis) = system.controls[:6], style.clock(system)
    title = f"{problem.name}: the given controls are {validation.verdict}"
    figure, axes = style.panels(2 * len(blocks), title, columns=2, size=(4, 2.3))
    residuals = np.nan_to_num(residuals_of(validation), posinf=1)
    for number, block in enumerate(blocks):
        draw_control(axes[2 * number], system, block, runs)
        panel, own = axes[2 * number + 1], residuals[:, block.span].sum(axis=1)
        panel.fill_between(times, np.append(own, own[-1]), step="post", color=style.ORANGE, lw=0)
        panel.set_ylim(0, 1.05 * max(residuals.sum(axis=1).max(), validation.tolerance / len(own)))
        style.label(panel, f"PMP residual of the given {block.name}", axis, "share of J")
    style.legend(figure)
    return figure


def validation_runs(validation: Validation) -> Runs:
    best = {"optimum": validation.best} if validation.best.status == "optimal" else {}
    return {
        name: arrays_of(one).trajectory for name, one in {**best, "given": validation.given}.items()
    }
