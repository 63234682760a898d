"""Models on a grid: maps at chosen steps, the curves of the marked cells, and an animation."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.patches import Rectangle
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from pyomo_epi.base.errors import InputError
from pyomo_epi.ir.blocks import Block
from pyomo_epi.ir.sets import IndexSet
from pyomo_epi.output.figures import curves, layout, style
from pyomo_epi.output.figures.page import Page, drawn
from pyomo_epi.output.figures.trajectories import Runs
from pyomo_epi.output.look import Look
from pyomo_epi.problem import Problem, model_of, system_of

# What one page holds, and six seconds of animation.
_MOST_STATES, _MOST_CELLS, _MOST_STEPS, _FRAMES = 4, 6, 8, 36
_MAP = 1.7
"""Inches for one map, at the most."""
_OUTLINES = ("#FF2020", "#FF9F1C", "#FF66FF", "#00B5CC")
_DASHES = ("-", ":", "--", "-.")


def grid_states(problem: Problem) -> list[Block]:
    """The states whose first index runs over a grid."""
    states = system_of(problem).states
    return [block for block in states if block.sets and block.sets[0].shape][:_MOST_STATES]


def _by_cell(block: Block, states: np.ndarray) -> np.ndarray:
    """[steps, rows, columns], summed over any further index."""
    shape = block.sets[0].shape
    assert shape is not None
    return states[:, block.span].reshape(len(states), *shape, -1).sum(axis=-1)


def marked_sets(problem: Problem) -> list[IndexSet]:
    """The subsets of the grid, such as the target and the sources, in the order declared."""
    grid, model = grid_states(problem)[0].sets[0], model_of(problem)
    declared = (model.sets[entry.name] for entry in model.section("sets"))
    return [over for over in declared if over.parent is not None and over.root is grid]


def marked_cells(problem: Problem) -> list[tuple[str, str, int]]:
    """The first few of each subset: its name, and the cell's label and position."""
    return [
        (over.name, label, member)
        for over in marked_sets(problem)
        for label, member in list(zip(over.labels, over.members, strict=True))[:3]
    ][:_MOST_CELLS]


def check_steps(problem: Problem, steps: Sequence[int], gif: bool) -> None:
    if (gif or steps) and not grid_states(problem):
        raise InputError(
            "Maps at chosen steps, and the GIF, are for states whose first index is on a grid."
        )
    if len(steps) > _MOST_STEPS or not all(0 <= step <= problem.horizon for step in steps):
        raise InputError(f"steps: Give up to {_MOST_STEPS} steps from 0 to {problem.horizon}.")


def _draw_map(page: Page, axes: Any, every: list[np.ndarray], values: np.ndarray) -> Any:
    """On the colour scale that `every` run of this state needs."""
    shape = values.shape
    image = axes.imshow(
        values,
        vmin=min(one.min() for one in every),
        vmax=max(one.max() for one in every),
        extent=(0.5, shape[1] + 0.5, shape[0] + 0.5, 0.5),
    )
    for number, over in enumerate(marked_sets(page.problem)[: len(_OUTLINES)]):
        colour, dashes = "black" if style.is_grey() else _OUTLINES[number], _DASHES[number]
        look: dict[str, Any] = {"fill": False, "ec": colour, "ls": dashes, "lw": 1}
        # On a white ground, to show against any shade.
        look |= {
            "label": page.name(over.name),
            "path_effects": [withStroke(linewidth=1.8, foreground="w")],
        }
        for row, column in zip(*np.divmod(over.members[:50], shape[1]), strict=True):
            axes.add_patch(Rectangle((column + 0.5, row + 0.5), 1, 1, **look))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(5, integer=True))
    return image


def maps(runs: Runs, steps: Sequence[int], page: Page) -> None:
    blocks = grid_states(page.problem)
    steps = steps or style.evenly_spaced(page.problem.horizon, 5)
    width = layout.size_of(page.look)[0] or min(_MAP * len(steps) + 1, 7)
    height = min((width - 1) / len(steps) + 0.1, _MAP)
    count = len(blocks) * len(runs) * len(steps)
    axes = page.panels(count, columns=len(steps), width=width, height=max(height, 0.7))
    places = np.array(axes, dtype=object).reshape(len(blocks), len(runs), len(steps))
    for block, of_state in zip(blocks, places, strict=True):
        every = [_by_cell(block, at.states) for at in runs.values()]
        for name, values, row in zip(runs, every, of_state, strict=True):
            for step, panel in zip(steps, row, strict=True):
                image = _draw_map(page, panel, every, values[step])
                panel.tick_params(labelleft=panel is row[0], labelbottom=panel in places[-1, -1])
            row[0].set_ylabel(page.words(name))
        layout.add_colour_bar(image, of_state.ravel().tolist(), page.name(block.name))
    for step, panel in zip(steps, places[0, 0], strict=True):
        panel.set_title(f"step {step}")
    # A row is one panel to the reader.
    page.lettered = list(places[:, :, 0].ravel())


def cells(runs: Runs, page: Page) -> None:
    blocks, marked = grid_states(page.problem), marked_cells(page.problem)
    lines = curves.run_lines(page, list(runs))
    each = iter(page.panels(len(marked) * len(blocks), columns=len(blocks), height=1.45))
    for role, label, member in marked:
        for block, panel in zip(blocks, each, strict=False):
            for name, at in runs.items():
                values = _by_cell(block, at.states).reshape(len(at.states), -1)[:, member]
                panel.plot(page.times(at.controls), values, **lines[name])
            panel.set(
                ylabel=page.name(block.name), title=f"{page.words(label)} ({page.name(role)})"
            )
            page.time_axis(panel)
            page.allow_log(panel, block.name)


def _frame(runs: Runs, shown: list[tuple[Any, np.ndarray]], page: Page) -> None:
    """Adds each image to `shown`, with its values at every step."""
    blocks = grid_states(page.problem)
    each = iter(page.panels(len(blocks) * len(runs), columns=len(blocks), height=2))
    every = {block: {n: _by_cell(block, at.states) for n, at in runs.items()} for block in blocks}
    for name in runs:
        for block, panel in zip(blocks, each, strict=False):
            values = every[block][name]
            shown.append((_draw_map(page, panel, [*every[block].values()], values[0]), values))
            layout.add_colour_bar(shown[-1][0], [panel])
            panel.set_title(f"{page.name(block.name)}, {page.words(name)}")
    page.heading, page.lettered = "step", []


def write_animation(problem: Problem, runs: Runs, path: Path) -> None:
    from matplotlib.animation import PillowWriter

    shown: list[tuple[Any, np.ndarray]] = []
    figure = drawn(partial(_frame, runs, shown), problem, Look())
    writer = PillowWriter(fps=6)
    with writer.saving(figure, path, dpi=110):
        for step in style.evenly_spaced(problem.horizon, _FRAMES):
            for image, values in shown:
                image.set_data(values[step])
            figure.suptitle(f"step {step}", size=style.TYPE_SIZE + 2)
            writer.grab_frame()
            figure.set_layout_engine("none")
