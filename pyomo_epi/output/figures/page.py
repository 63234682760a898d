"""The page on which any figure of any result is drawn. It applies the options that they share."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator, NullLocator, ScalarFormatter

from pyomo_epi.base.errors import InputError
from pyomo_epi.base.numbers import counted
from pyomo_epi.output.figures import layout, style
from pyomo_epi.output.figures.dates import mark_dates
from pyomo_epi.output.figures.layout import Shape
from pyomo_epi.output.figures.text import as_symbol, as_text
from pyomo_epi.output.labels import given_label, symbol_of
from pyomo_epi.output.look import Look
from pyomo_epi.output.quantities import Quantity, check_names, named
from pyomo_epi.problem import Problem, system_of

_WHOLE_TICKS = 5
"""From this final time on, the ticks of time are whole numbers."""
_DECADES = 10
"""The most on a log scale. One person in the world is about 1e-10 of it."""


def drawn(
    drawing: Callable[[Page], None], problem: Problem, look: Look, axes: Any = None
) -> Figure:
    """`axes` are the user's own: one, or one for each panel."""
    check_names(problem, look)
    # On the user's axes our type and lines would differ from what is there already.
    with style.settings(look.style, is_whole=axes is None):
        page = Page(problem, look, axes)
        drawing(page)
        return page.finished()


class Page:
    """A drawing asks it for panels and for the text of names, and leaves the rest to it."""

    def __init__(self, problem: Problem, look: Look, axes: Any) -> None:
        self.problem, self.system, self.look = problem, system_of(problem), look
        self.heading = problem.name
        self.given: list[Axes] = [] if axes is None else list(np.ravel(np.array(axes, object)))
        if axes is not None and not (self.given and all(isinstance(a, Axes) for a in self.given)):
            raise InputError("axes: Give Matplotlib's Axes, such as those from plt.subplots().")
        self.lettered: list[Axes] = []
        self.last_steps: list[Callable[[], None]] = []
        """What can be drawn only when all else has its place."""
        self._panels: list[Axes] = []
        self._subtitle, self._has_chosen = "", False
        self._logarithmic: list[Axes] = []

    def panels(self, count: int, subtitle: str = "", **shape: Any) -> list[Axes]:
        """`shape` takes the fields of a Shape."""
        if self.given and len(self.given) < count:
            raise InputError(
                f"axes: This figure has {counted(count, 'panel')}, and needs an Axes for each. "
                f"It was given {len(self.given)}."
            )
        self._subtitle = subtitle
        self._panels = self.given[:count] or layout.new_panels(count, Shape(**shape), self.look)
        self.lettered = self._panels
        return self._panels

    def chosen(self, usual: Sequence[Quantity]) -> list[Quantity]:
        """What `show` names, or else the figure's usual panels."""
        self._has_chosen = True
        return named(self.problem, self.look.show) or list(usual)

    def given_label(self, name: str) -> str | None:
        text = self.look.labels.get(name) or given_label(self.problem, name)
        return text and as_text(text)

    def symbol(self, name: str) -> str:
        parts = symbol_of(self.problem, name)
        return as_symbol(*parts) if parts else as_text(name, 44)

    def name(self, name: object) -> str:
        """The label of a name or of a member, such as `I[north]`, or else its symbol."""
        bare, bracket, members = str(name).partition("[")
        if text := self.given_label(str(name)):
            return text
        text = self.given_label(bare)
        gap = " " if text and bracket else ""
        return (text or self.symbol(bare)) + as_text(gap + bracket + members, 44)

    def words(self, text: object, longest: int = 60) -> str:
        """What is no name of the model, such as a member or a run. `labels` may replace it."""
        own = self.look.labels.get(str(text))
        return as_text(own) if own else as_text(text, longest)

    def times(self, controls: np.ndarray | None = None) -> np.ndarray:
        """Steps 0..N. With a free final time, each run's `controls` give it its own."""
        is_own = controls is not None and self.system.free_duration
        system = self.system.settled_at(controls) if is_own else self.system  # type: ignore[arg-type]
        return system.times

    def time_axis(self, axes: Axes) -> None:
        usual = "date" if self.system.calendar else "time" if self.system.dt else "step"
        axes.set_xlabel(self.given_label("t") or usual)
        axes.margins(x=0.02)
        if self.system.calendar:
            mark_dates(axes, self.system.calendar, layout.points_of("xtick.labelsize"))
        elif isinstance(ticks := axes.xaxis.get_major_locator(), MaxNLocator):
            ticks.set_params(integer=self.times()[-1] >= _WHOLE_TICKS or not self.system.dt)

    def is_logarithmic(self, name: str = "", usually: bool = True) -> bool:
        """`log=True` is for the sizes that are `usually` positive. A list names others too."""
        if isinstance(self.look.log, bool):
            return self.look.log and usually
        return any(one.name == name for one in named(self.problem, self.look.log, "log"))

    def allow_log(self, axes: Axes, name: str = "", usually: bool = True) -> None:
        if self.is_logarithmic(name, usually) and axes not in self._logarithmic:
            self._logarithmic.append(axes)

    def finished(self) -> Figure:
        if self.look.show and not self._has_chosen:
            raise InputError("show: This figure is not one of curves over time. Leave out show.")
        figure = self._panels[0].figure.figure
        for panel in self._logarithmic:
            _set_log_scale(panel)
        for panel in self._panels:
            style.space_markers(panel)
            layout.fit_words(panel)
        has_letters = not self.given if self.look.letters is None else self.look.letters
        if has_letters and len(self.lettered) > 1:
            layout.add_letters(self.lettered)
        entries = {
            text: handle
            for panel in self._panels
            for handle, text in zip(*panel.get_legend_handles_labels(), strict=True)
        }
        if self.given:
            self._finish_given(entries)
        else:
            self._finish_own(figure, entries)
        for step in self.last_steps:
            step()
        return figure

    def _finish_given(self, entries: dict[str, Any]) -> None:
        """The rest of the figure is the user's, so title and legend go on our first panel."""
        if isinstance(self.look.title, str):
            self._panels[0].set_title(as_text(self.look.title))
        if entries:
            self._panels[0].legend(list(entries.values()), list(entries))

    def _finish_own(self, figure: Figure, entries: dict[str, Any]) -> None:
        title, extra = self.look.title, 0.0
        if title:
            lines = title.split("\n") if isinstance(title, str) else [self.heading, self._subtitle]
            extra += layout.add_title(figure, "\n".join(as_text(x, 160) for x in lines if x))
        if entries:
            extra += layout.add_legend(figure, entries)
        if layout.size_of(self.look)[1] is None:
            figure.set_figheight(figure.get_figheight() + extra)
        for text in figure.findobj(Text) if mpl.rcParams["text.usetex"] else ():
            text.set_text(re.sub(r"(?<!\\)%", r"\\%", text.get_text()))


def _set_log_scale(panel: Axes) -> None:
    """Zeros are left out. Values of both signs get a scale that is linear near zero."""
    low, high = panel.dataLim.intervaly
    largest = max(abs(low), abs(high))
    if not 0 < largest < np.inf:
        return
    if low < -largest * 10.0**-_DECADES:
        panel.set_yscale("symlog", linthresh=10.0 ** np.floor(np.log10(largest) - 3))
        return
    panel.set_yscale("log", nonpositive="mask")
    panel.autoscale(axis="y")
    if panel.get_ylim()[0] < high * 10.0**-_DECADES:
        panel.set_ylim(high * 10.0**-_DECADES, 3 * high)
    elif panel.get_ylim()[1] < 10 * panel.get_ylim()[0]:
        # Within one power of ten, 60 reads better than 6 times 10 to the 1.
        panel.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
        panel.yaxis.set_major_formatter(ScalarFormatter())
        panel.yaxis.set_minor_locator(NullLocator())
