"""Work out a model's sets, parameters, data and steps: from its declarations to the Model."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import fields, replace

import numpy as np

from pyomo_epi.base.limits import MAX_HORIZON, MAX_SUBSTEPS
from pyomo_epi.ir.grid import RESOLUTION, TimeGrid
from pyomo_epi.ir.sets import IndexSet
from pyomo_epi.ir.tape import TapeWriter
from pyomo_epi.language.data import read_data
from pyomo_epi.language.files import Files
from pyomo_epi.language.flows import check_flow_members
from pyomo_epi.language.sets import build_set
from pyomo_epi.language.stepping import FIRST_HORIZON, Stepping, first_horizon
from pyomo_epi.language.timeline import Timeline
from pyomo_epi.model import syntax
from pyomo_epi.model.breakpoints import all_breakpoints
from pyomo_epi.model.declarations import DURATION, Data, Declaration, Declarations, Formula
from pyomo_epi.model.frames import Table
from pyomo_epi.model.lowering import Lowering
from pyomo_epi.model.model import Model, require_finite


def evaluate_model(
    declared: Declarations, stepping: Stepping, files: Files
) -> tuple[Model, TimeGrid]:
    """The model, and the time grid that its file asks for."""
    evaluation = _Evaluation(declared, stepping, files)
    grid = evaluation.even_grid()
    # A series in a file is read as time, so the steps must be known before the parameters.
    evaluation.timeline = Timeline(grid.horizon, grid.dt, declared.dating, stepping.is_open)
    evaluation.work_out(declared.order)
    check_flow_members(declared, evaluation.model.sets)
    evaluation.read_fields()
    evaluation.check_namesakes()
    model = replace(evaluation.model, end=grid.end)
    substeps = model.whole_number(stepping.substeps) if stepping.substeps else 1
    if stepping.substeps and substeps > MAX_SUBSTEPS:
        raise stepping.substeps.error(f"The limit is {MAX_SUBSTEPS}. Use a shorter dt.")
    grid = replace(grid, substeps=substeps, inner_points=stepping.inner_points)
    # A lag is counted in whole steps, so delays need even ones.
    if stepping.split_steps and not model.has_delays:
        grid = grid.with_nodes(all_breakpoints(model))
    return model, grid


class _Evaluation:
    timeline: Timeline

    def __init__(self, declared: Declarations, stepping: Stepping, files: Files) -> None:
        self._stepping, self._files = stepping, files
        self._sets: dict[str, IndexSet] = {}
        self._tables: dict[str, Table] = {}
        self._series_times: dict[str, np.ndarray] = {}
        self._data: dict[tuple[str, str], Table] = {}
        self.model = Model(
            **{one.name: getattr(declared, one.name) for one in fields(declared)},
            sets=self._sets,
            tables=self._tables,
            series_times=self._series_times,
            data=self._data,
        )
        """It fills as the work goes on."""

    def even_grid(self) -> TimeGrid:
        model, stepping, dt = self.model, self._stepping, None
        if stepping.dt and stepping.duration and not model.has_free_duration:
            dt = self._even_step(stepping.horizon, stepping.dt, stepping.duration)
        self.work_out(model.needed_by(stepping.horizon.tree))
        horizon = model.whole_number(stepping.horizon)
        if horizon > MAX_HORIZON:
            raise stepping.horizon.error(f"The limit is {MAX_HORIZON:,} steps.")
        if model.has_free_duration:
            dt = self._guess_duration(model.names[DURATION]) / horizon
        return TimeGrid.even(horizon, dt)

    def _guess_duration(self, entry: Declaration) -> float:
        model = self.model
        self.work_out(model.needed_by(*(one.tree for _, one in entry.formulas())))
        lower, upper = (model.number(entry.formula(side)) for side in ("min", "max"))
        if not 0 <= lower < math.inf or not upper > 0:
            raise entry.error("Give a min of zero or more, and a max above zero.")
        if "guess" not in entry.fields:
            return (lower + upper) / 2 if upper < math.inf else max(2 * lower, 1)
        if not (guess := model.finite_number(entry.formula("guess"))) > 0:
            raise entry.error("The guess must be above zero.")
        return guess

    def _even_step(self, horizon: Formula, dt: Formula, duration: Formula) -> float:
        model = self.model
        self.work_out(model.needed_by(horizon.tree, dt.tree, duration.tree))
        if horizon.tree != syntax.Chain(duration.tree, (("/", dt.tree),)):
            model.whole_number(horizon)
        step, span = model.finite_number(dt), model.finite_number(duration)
        if not step > 0:
            raise dt.error("The step length must be above zero.")
        if not span > 0:
            raise duration.error("This must be above zero.")
        count = round(model.finite_number(horizon))
        if not math.isclose(span, count * step, rel_tol=RESOLUTION):
            raise duration.error(
                f"{count} steps of {step:g} end at {count * step:g}, not {span:g}. "
                "Give two of duration, dt and horizon, with a whole number of steps."
            )
        return step

    def check_namesakes(self) -> None:
        model = self.model
        for name, setting in (("horizon", self._stepping.horizon), ("dt", self._stepping.dt)):
            own = model.names.get(name)
            if not setting or not own or own.section != "parameters" or own.indices:
                continue
            if model.varies_with(setting.tree):
                raise own.error("With a free final time the step's length is free. Delete this.")
            if not own.is_series and model.number(own.formula()) != model.number(setting):
                raise own.error(
                    f"This differs from the model's own '{name}' ({setting.place}). Delete one of "
                    f'them, or write {name} = "{name}" at the top.'
                )

    def work_out(self, names: Sequence[str]) -> None:
        model, tables = self.model, self._tables
        for name in names:
            entry = model.names[name]
            if name in self._sets or name in tables:
                continue
            if entry.section == "sets":
                self._sets[name] = build_set(entry, self._sets, model.whole_number, self._files)
            elif name == FIRST_HORIZON:
                if not (span := model.finite_number(entry.formula())) > 0:
                    raise entry.error("This must be above zero.")
                tables[name] = Table((), (), np.full((1, 1), float(first_horizon(span))))
            elif entry.section == "initial":
                tables[name] = self._table(model.names[str(syntax.state_behind(name))], "initial")
            elif entry.is_series or not model.varies[name]:
                tables[name] = self._table(entry, "value")
                if entry.section == "parameters":
                    require_finite(entry.fields["value"], np.asarray(tables[name].value))

    def read_fields(self) -> None:
        for entry in (*self.model.section("states"), *self.model.section("controls")):
            for field, source in entry.fields.items():
                if isinstance(source, Data):
                    self._data[entry.name, field] = self._table(entry, field)

    def _table(self, entry: Declaration, field: str) -> Table:
        source = entry.fields[field]
        if isinstance(source, Formula):
            scope = Lowering(TapeWriter(1), self._sets, self._tables)
            return scope.table(source, entry.indices, allow_sparse=field == "value")
        sets = self.model.block(entry).sets
        timeline = self.timeline if entry.is_series else None
        positions, values = read_data(entry, field, sets, timeline, self._files)
        if timeline:
            starts = np.arange(len(values))
            if timeline.dt and (function := self._files.loaded[entry.name, field].function):
                starts, values = function
            self._series_times[entry.name] = starts * timeline.step
        columns = tuple(over.members[positions[:, axis]] for axis, over in enumerate(sets))
        return Table(sets, columns, values, is_sparse=len(sets) > 1)
