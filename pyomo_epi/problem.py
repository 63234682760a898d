"""The Problem: a checked model with all its numbers worked out."""

from __future__ import annotations

import copy
import os
from collections.abc import Iterable, Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pyomo_epi.base.errors import ExpressionError, InputError, did_you_mean
from pyomo_epi.base.numbers import counted
from pyomo_epi.integrators import Integrator, RungeKutta4, find_integrator
from pyomo_epi.ir.grid import TimeGrid
from pyomo_epi.ir.system import System
from pyomo_epi.language.catalog import find_model, read_model, with_parents
from pyomo_epi.language.changes import (
    NO_CONTROL,
    as_names,
    is_data_file,
    with_constraint,
    with_values,
    without_constraint,
)
from pyomo_epi.language.checking import check
from pyomo_epi.language.document import Document
from pyomo_epi.language.evaluation import evaluate_model
from pyomo_epi.language.files import Files
from pyomo_epi.language.reading import read_declarations
from pyomo_epi.language.stepping import Stepping
from pyomo_epi.language.storing import stored_entries, with_infinities
from pyomo_epi.model.model import Model
from pyomo_epi.transcribe.transcription import transcribe

if TYPE_CHECKING:
    from pyomo.core import ConcreteModel

    from pyomo_epi.dynamics.ocp import Ocp


class Problem:
    """An optimal control problem. It never changes: `modified` returns another.

    The keyword arguments are the keys and sections of a model file, with a dict for each section.
    `load` makes a problem from a file.

    Examples:
        >>> Problem(
        ...     horizon=50,
        ...     states={"S": 0.99, "I": 0.01},
        ...     controls={"u": {"min": 0, "max": 1}},
        ...     next={"S": "S - (1 - u)*S*I/2", "I": "I + (1 - u)*S*I/2 - I/4"},
        ...     objective={"running": "I + u^2"},
        ... )
    """

    def __init__(self, **model: Any) -> None:
        self._build(with_parents(Document(model), Path()), None, None)

    @classmethod
    def _of(
        cls,
        document: Document,
        only: tuple[str, ...] | None,
        files: Files | None = None,
    ) -> Problem:
        problem = cls.__new__(cls)
        problem._build(document, only, files)
        return problem

    def _build(self, document: Document, only: tuple[str, ...] | None, files: Files | None) -> None:
        declared, self._stepping = read_declarations(document)
        declared = check(declared, self._stepping, document.origin)
        controls = [entry.name for entry in declared.section("controls")]
        if only == (NO_CONTROL,) and NO_CONTROL not in controls:
            only = ()
        for name in only or ():
            if name not in controls:
                raise InputError(f"only: '{name}' is not a control.{did_you_mean(name, controls)}")
        self._only = None if only is None else tuple(name for name in controls if name in only)
        self._integrator = _integrator(document, self._stepping)
        self._files = Files(files)
        self._model, self._grid = evaluate_model(declared, self._stepping, self._files)
        # The caller's arrays and dicts may change later; this problem must not.
        self._document = Document(copy.deepcopy(document.entries), document.origin, document.places)
        self._system = transcribe_like(self)

    @property
    def name(self) -> str:
        """The model's title."""
        return self._model.name

    @property
    def horizon(self) -> int:
        """The number of steps, N. States live on steps 0 to N, and controls on 0 to N - 1."""
        return self._system.horizon

    @property
    def states(self) -> tuple[str, ...]:
        """The names of the states."""
        return tuple(block.name for block in self._system.states)

    @property
    def controls(self) -> tuple[str, ...]:
        """The names of all the controls, in use or not."""
        return tuple(entry.name for entry in self._model.section("controls"))

    @property
    def active_controls(self) -> tuple[str, ...]:
        """The controls that `only` has not fixed at their `off` value."""
        return self.controls if self._only is None else self._only

    @property
    def constraints(self) -> tuple[str, ...]:
        """The names of the constraints."""
        return tuple(self._model.constraints)

    @property
    def parameters(self) -> dict[str, float]:
        """The value of each parameter that is one number."""
        return {
            entry.name: float(np.asarray(self._model.tables[entry.name].value)[0, 0])
            for entry in self._model.section("parameters")
            if not entry.indices and not entry.is_series
        }

    @property
    def sets(self) -> dict[str, tuple[str, ...]]:
        """The labels of each index set, such as the regions or the age groups."""
        return {name: over.labels for name, over in self._model.sets.items()}

    @cached_property
    def _ocp(self) -> Ocp:
        # This imports CasADi, which loading and checking a model do without.
        from pyomo_epi.dynamics.ocp import Ocp

        return Ocp(self._system)

    def modified(
        self,
        set: Mapping[str, Any] | None = None,
        *,
        only: str | Iterable[str] | None = None,
        drop: str | Iterable[str] = (),
        add: Mapping[str, Mapping[str, str]] | None = None,
    ) -> Problem:
        """This problem with other values, fewer controls, or other constraints.

        Args:
            set: New values by name. A name is that of a parameter, a set, a data file, a setting at
                the top of a model file, a state (`"I"`, for its initial value), or a field of a
                state or a control (`"u.max"`).
            only: The controls to use. The others are fixed at their `off` value.
            drop: The constraints to leave out.
            add: More constraints by name, as in `{"beds": {"path": "I <= 0.1"}}`.

        Returns:
            A new problem. This one stays as it was.
        """
        document = _changed(self._document, set, drop, add)
        names_a_file = any(is_data_file(v) or isinstance(v, Mapping) for v in (set or {}).values())
        files = None if names_a_file else self._files
        return self._of(document, self._only if only is None else as_names(only), files=files)

    def to_pyomo(self) -> ConcreteModel:
        """The nonlinear programme as a plain Pyomo model, for `SolverFactory("pyomo_epi")`."""
        from pyomo_epi.dynamics.accuracy import is_integrated_well
        from pyomo_epi.dynamics.relaxation import stated_exactly
        from pyomo_epi.solvers.nlp.export import exported_model

        if self._stepping.is_open and not is_integrated_well(self._model, self._ocp):
            raise InputError(
                f"to_pyomo: The model gives no step, and {self.horizon} steps are too few for its "
                "rates. Give 'horizon', or let a solve choose: solve(model).problem.to_pyomo()."
            )
        problem = with_steps(self, split_steps=True) if self._stepping.is_open else self
        return exported_model(stated_exactly(problem._ocp), self.name, self.parameters)

    def to_dict(self) -> dict[str, Any]:
        """The resolved model, with its data inside, as plain values that `from_dict` reads back."""
        only = None if self._only is None else list(self._only)
        return {"model": stored_entries(self._document, self._model, self._files), "only": only}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Problem:
        """The problem whose `to_dict` gave these values."""
        only = stored.get("only")
        document = with_parents(Document(with_infinities(stored["model"])), Path())
        return cls._of(document, None if only is None else as_names(only))

    def __reduce__(self) -> tuple[Any, ...]:
        return Problem.from_dict, (self.to_dict(),)

    def __repr__(self) -> str:
        return (
            f"<Problem {self.name!r}: {counted(self.horizon, 'step')}, "
            f"states {', '.join(self.states)}; "
            f"controls {', '.join(self.active_controls) or 'none'}>"
        )


ModelLike = Problem | str | os.PathLike[str]


def load(
    model: ModelLike,
    set: Mapping[str, Any] | None = None,
    *,
    only: str | Iterable[str] | None = None,
    drop: str | Iterable[str] = (),
    add: Mapping[str, Mapping[str, str]] | None = None,
) -> Problem:
    """Read a model and its data files, and check them.

    Args:
        model: The path of a model file, the name of a built-in model, or a `Problem`.
        set: New values by name, as in `{"beta": 0.3, "u.max": 0.5}`. See `Problem.modified`.
        only: The controls to use. The others are fixed at their `off` value.
        drop: The constraints to leave out.
        add: More constraints by name, as in `{"beds": {"path": "I <= 0.1"}}`.

    Returns:
        The problem, which every other function takes as its `model`.

    Raises:
        InputError: The model, its data or one of the changes cannot be used.
    """
    if isinstance(model, Problem):
        is_changed = set or only is not None or drop or add
        return model.modified(set, only=only, drop=drop, add=add) if is_changed else model
    document = _changed(read_model(find_model(model)), set, drop, add)
    return Problem._of(document, None if only is None else as_names(only))


def system_of(problem: Problem) -> System:
    """The solvers' view of a problem. Not part of the public API."""
    return problem._system


def ocp_of(problem: Problem) -> Ocp:
    """A problem's dynamics, first guesses and scales. Not part of the public API."""
    return problem._ocp


def model_of(problem: Problem) -> Model:
    """A problem's equations, costs and limits, apart from any grid. Not part of the public API."""
    return problem._model


def stepping_of(problem: Problem) -> Stepping:
    """What a problem's file says of its steps. Not part of the public API."""
    return problem._stepping


def integrator_of(problem: Problem) -> Integrator | None:
    """None for difference equations. Not part of the public API."""
    return problem._integrator


def files_of(problem: Problem) -> Files:
    """What was read for a problem's data. Not part of the public API."""
    return problem._files


def assumptions_of(problem: Problem) -> tuple[str, ...]:
    """What was assumed of a problem's data and its steps, as warnings. Not part of the API."""
    return *problem._files.assumptions(), *problem._system.warnings


def transcribe_like(
    problem: Problem,
    model: Model | None = None,
    grid: TimeGrid | None = None,
    integrator: Integrator | None = None,
) -> System:
    """A System with the problem's own parts, but for those given. Not part of the API."""
    switched_off = set(problem.controls).difference(problem.active_controls)
    parts = model or problem._model, grid or problem._grid, integrator or problem._integrator
    try:
        return transcribe(*parts, switched_off)
    except ExpressionError as error:
        raise InputError(f"{problem._document.origin}: {error}") from None


def on_grid(problem: Problem, grid: TimeGrid) -> Problem:
    """The problem on a grid that its file does not state. Not part of the public API."""
    moved = with_system(problem, transcribe_like(problem, grid=grid))
    moved._grid = grid
    return moved


def on_grid_of(base: Problem, variant: Problem) -> Problem:
    """A variant on the nodes of its base, whatever its own breakpoints. Not part of the API."""
    is_own = variant._stepping.split_steps and variant._grid.end == base._grid.end
    return on_grid(variant, base._grid) if is_own else variant


def rewritten(problem: Problem, document: Document) -> Problem:
    """The problem of another document that uses the same data files. Not part of the public API."""
    return Problem._of(document, problem._only, files=problem._files)


def with_steps(problem: Problem, **settings: int | str | bool) -> Problem:
    """With another `horizon`, `substeps` or `scheme`, even if a parameter has that name."""
    document = problem._document.making_way_for(settings)
    for name, value in settings.items():
        document = document.with_entry((name,), value, document.place("duration"))
    return Problem._of(document, problem._only, files=problem._files)


def with_system(problem: Problem, system: System) -> Problem:
    """The same model, as another System states it. Not part of the public API."""
    other = Problem.__new__(Problem)
    vars(other).update(vars(problem))
    other._system = system
    vars(other).pop("_ocp", None)
    return other


def document_of(problem: Problem) -> Document:
    """A problem's entries as they were written. Not part of the public API."""
    return problem._document


def _integrator(document: Document, stepping: Stepping) -> Integrator | None:
    if stepping.duration is None:
        return None
    scheme = RungeKutta4.name if stepping.scheme is None else stepping.scheme
    if not (integrator := find_integrator(scheme)):
        raise document.error(
            ("scheme",), f"Unknown scheme.{did_you_mean(scheme, Integrator.by_name)}"
        )
    return integrator


def _changed(
    document: Document,
    values: Mapping[str, Any] | None,
    drop: str | Iterable[str],
    add: Mapping[str, Mapping[str, str]] | None,
) -> Document:
    document = with_values(document, values or {})
    for name in dict.fromkeys(as_names(drop)):
        document = without_constraint(document, name)
    for key, constraint in (add or {}).items():
        document = with_constraint(document, key, constraint)
    return document
