"""A study over time: a curve for each scenario, or bands over its samples."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pyomo_epi.base.errors import InputError
from pyomo_epi.language.changes import NO_CONTROL as NO_STRATEGY
from pyomo_epi.output.figures import curves, style
from pyomo_epi.output.figures.curves import Curve, Panel
from pyomo_epi.output.figures.page import Page
from pyomo_epi.output.figures.trajectories import draw_constraints, usual_panels
from pyomo_epi.output.frames import set_columns
from pyomo_epi.output.quantities import CONTROLS, STATES, Quantity
from pyomo_epi.problem import ocp_of
from pyomo_epi.tasks.study.by_scenario import ONE_SCENARIO
from pyomo_epi.tasks.study.figures.plotted import Plotted, scenario_text

_MOST_SHADES = 8
"""Entries in the legend of curves that run from dark to light."""


def states(study: Plotted, page: Page) -> None:
    _by_scenario(study, page, STATES)


def controls(study: Plotted, page: Page) -> None:
    _by_scenario(study, page, CONTROLS)


def _by_scenario(study: Plotted, page: Page, usual: str) -> None:
    quantities, remark = usual_panels(page, [usual])
    panels = [_panel(page, study.tables.get(f"scenario_{one.kind}"), one) for one in quantities]
    titles = list(dict.fromkeys(title for panel in panels for title in panel.curves))
    varied = study.solved[study.varied]
    is_ordered = varied.shape[1] == 1 and varied.dtypes.iloc[0].kind in "if"
    if is_ordered and len(titles) == len(varied):
        titles = [titles[at] for at in np.argsort(varied.iloc[:, 0].to_numpy())]
    named = style.evenly_spaced(len(titles) - 1, _MOST_SHADES if is_ordered else len(titles))
    looks = curves.run_lines(page, titles, is_ordered, NO_STRATEGY)
    lines = {
        title: {**look, "label": scenario_text(page, title) if at in named else None}
        for at, (title, look) in enumerate(looks.items())
    }
    page.heading = study.name
    curves.draw_panels(page, panels, lines, remark)


def _panel(page: Page, table: pd.DataFrame | None, quantity: Quantity) -> Panel:
    """The table's columns begin with the scenario or plan, the step, and any time and date."""
    found = {}
    for title, rows in () if table is None else table.groupby(table.iloc[:, 0], sort=False):
        if (curve := _curve(page, rows, quantity)).values.size:
            found[str(title)] = curve
    if not found:
        raise InputError(f"show: This study keeps no curves of '{quantity.name}'. {ONE_SCENARIO}")
    return Panel(quantity, found)


def _curve(page: Page, rows: pd.DataFrame, quantity: Quantity) -> Curve:
    system, last = page.system, int(rows.iloc[-1, 1])
    # Each scenario may have its own step, its own start and its own members.
    times = rows.iloc[:, 2 if system.dt else 1].to_numpy(float)
    times = np.unique(times) if len(times) > last + 1 else times
    if quantity.kind == CONTROLS:
        # The table lacks the end of the last step.
        is_own = not system.grid.is_even and times[-1] < system.grid.end <= times[-1] + (
            system.dt or 1
        )
        last_step = times[-1] - times[-2] if last else system.dt or 1
        times = np.append(times, system.grid.end if is_own else times[-1] + last_step)
    if system.calendar:
        start = pd.Timestamp(rows.iloc[0, 3 if system.dt else 2])
        times = times + system.calendar.time_of(start.to_pydatetime())
    if "variable" not in rows or pd.api.types.is_numeric_dtype(rows.variable):
        return Curve(times, rows.filter([quantity.name]).to_numpy(float), [""])
    own = rows[rows.variable == quantity.name]
    values = own.value.to_numpy(float).reshape(last + 1, -1)
    members = own.reindex(columns=set_columns(quantity.block))[: values.shape[1]].to_numpy(str)
    is_covered = np.array([quantity.covers(labels) for labels in members], dtype=bool)
    return Curve(times, values[:, is_covered], [", ".join(one) for one in members[is_covered]])


def _banded(page: Page) -> tuple[list[Quantity], str]:
    quantities, remark = usual_panels(page, [STATES, CONTROLS])
    for one in quantities:
        if one.picked or one.kind not in (STATES, CONTROLS):
            raise InputError(f"show: Bands are kept for whole states and controls, not {one.name}.")
    return quantities, remark


def _draw_band(
    page: Page, axes: Axes, table: pd.DataFrame, quantity: Quantity, number: int, text: str
) -> None:
    rows, look = table[table.variable == quantity.name], style.line(number)
    is_control, is_free = quantity.kind == CONTROLS, page.system.free_duration
    steps = np.arange(len(rows) + is_control)
    times = (
        steps / steps[-1]
        if is_free
        else page.system.grid.time_at(steps)
        if not page.system.grid.is_even
        else steps * (page.system.dt or 1)
    )
    curves.draw_curve(page, axes, quantity, times, rows["median"].to_numpy(), label=text, **look)
    rows = rows.iloc[np.minimum(steps, len(rows) - 1)]
    step = "post" if axes.lines[-1].get_drawstyle() == "steps-post" else None
    for low, high in (("q05", "q95"), ("q25", "q75")):
        shade = {"color": look["color"], "alpha": 0.18, "linewidth": 0, "step": step}
        axes.fill_between(times, rows[low], rows[high], **shade)
    axes.set_ylabel(curves.title_of(page, quantity, quantity.block.size > 1))
    page.allow_log(axes, quantity.name, not is_control)
    if is_free:
        axes.set_xlabel("share of the final time")
    else:
        page.time_axis(axes)


def bands(study: Plotted, page: Page) -> None:
    quantities, remark = _banded(page)
    panels = study.panels(page, len(quantities), remark or "Each sample under its own optimum")
    for axes, one in zip(panels, quantities, strict=True):
        _draw_band(page, axes, study.tables["bands"], one, 0, "median, with 50% and 90% bands")


def plans(study: Plotted, page: Page) -> None:
    (quantities, remark), tables = _banded(page), study.tables
    names, guess = list(tables["plans"].plan), ocp_of(page.problem).first_guess
    subtitle = remark or "Median, 50% and 90% bands on fresh samples"
    panels = study.panels(page, len(quantities) + (not page.look.show), subtitle)
    for axes, one in zip(panels, quantities, strict=False):
        if one.kind == CONTROLS:
            schedules = _panel(page, tables["plan_controls"], one)
            curves.draw_panel(page, axes, schedules, curves.run_lines(page, names), [])
            continue
        for number, plan in enumerate(names):
            own = tables["plan_bands"][tables["plan_bands"].plan == plan]
            _draw_band(page, axes, own, one, number, page.words(plan))
        draw_constraints(page, guess, axes, guess.states[:, one.block.span].sum(axis=1))
    if not page.look.show:
        _draw_trials(page, panels[-1], tables["plan_trials"], names)


def _draw_trials(page: Page, axes: Axes, trials: pd.DataFrame, names: Sequence[str]) -> None:
    has_misses = trials.violation.any()
    for number, plan in enumerate(names):
        own = trials[trials.plan == plan]
        shown = own.violation * 100 if has_misses else own.objective
        axes.plot(np.linspace(0, 100, len(own)), np.sort(shown), **style.line(number))
    what = "worst miss, % of a limit's room" if has_misses else page.given_label("J") or "objective"
    axes.set(xlabel="percentile of the samples", ylabel=what)
