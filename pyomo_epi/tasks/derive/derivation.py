"""`derive`: a model's necessary conditions, to read or to paste into a paper."""

from __future__ import annotations

import copy
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

from pyomo_epi.base.terminal import Terminal
from pyomo_epi.model.trees import as_equation
from pyomo_epi.problem import ModelLike, load
from pyomo_epi.tasks.derive.controls import characterisation
from pyomo_epi.tasks.derive.exposition import exposition, free_derivative
from pyomo_epi.tasks.derive.statement import objective_parts
from pyomo_epi.tasks.derive.typesetting.document import Paragraph, Value
from pyomo_epi.tasks.derive.typesetting.latex import latex_document
from pyomo_epi.tasks.derive.typesetting.mathml import html_fragment
from pyomo_epi.tasks.derive.typesetting.plain import PlainText

if TYPE_CHECKING:
    from collections.abc import Callable, Mapping

    from pyomo_epi.model.trees import Equation
    from pyomo_epi.tasks.derive.symbolic.pontryagin import Conditions


@dataclass(frozen=True, repr=False)
class Derivation:
    """The optimality system of a problem, as text and as LaTeX. Jupyter shows it typeset."""

    name: str
    """The model's title."""
    text: str
    """Plain text, with formulas in the syntax of a model file."""
    latex: str
    """A whole document, for pdflatex."""
    _html: str
    _formulas: dict[str, Any]
    _text_for: Callable[[Terminal], str] = field(compare=False)

    def summary(self) -> dict[str, Any]:
        """The right-hand sides as text, each on one line, with the indices of its own key.

        `controls` holds a formula for the optimal value, or else the equation that it solves.
        `gradients` holds the derivative by each control in use, and `where` the other derivatives
        that the formulas refer to by name. `free` holds the derivative by a free final time and by
        each free initial value, which is zero between its bounds.
        """
        formulas = copy.deepcopy(self._formulas)
        return {"name": self.name, **formulas, "text": self.text, "latex": self.latex}

    def __str__(self) -> str:
        return self.text

    def __repr__(self) -> str:
        return f"<Derivation of {self.name!r}: print it, or see .latex>"

    def _repr_html_(self) -> str:
        return self._html


def derive(model: ModelLike) -> Derivation:
    """Derive the conditions of Pontryagin's maximum principle, in symbols.

    These are necessary conditions, not sufficient ones. For a model with `[rates]` they are those
    of continuous time, which the solver's costates meet only up to the error of its scheme.

    Args:
        model: A `Problem`, the path of a model file, or the name of a built-in model.

    Returns:
        The problem, with its Hamiltonian, adjoint, transversality conditions and optimal controls.
    """
    # This imports SymPy, which the statement of a model does without.
    from pyomo_epi.tasks.derive.symbolic.pontryagin import conditions_of

    problem = load(model)
    conditions = conditions_of(problem)
    vocabulary, blocks = conditions.vocabulary, exposition(problem, conditions)
    plain = PlainText(vocabulary)
    notes = [plain.sentence(block) for block in blocks if isinstance(block, Paragraph)]
    return Derivation(
        problem.name,
        plain.page(problem.name, blocks, Terminal()),
        latex_document(problem.name, blocks, vocabulary),
        html_fragment(blocks, vocabulary, problem.name),
        {**_formulas(conditions, plain), "notes": [note for note in notes if note.endswith(".")]},
        partial(plain.page, problem.name, blocks),
    )


def _formulas(conditions: Conditions, plain: PlainText) -> dict[str, Any]:
    def written(equations: Mapping[str, Equation]) -> dict[str, str]:
        return {key: plain.formula(Value(one.value)) for key, one in equations.items()}

    model, laws = conditions.vocabulary.model, conditions.laws
    optimal = {law.control.name: characterisation(law, model.maximize) for law in laws}
    controls = written(conditions.off) | {name: plain.formula(one) for name, one in optimal.items()}
    at_end = (equation for law in laws for equation in law.at_end)
    named = (*conditions.by_definition, *conditions.final_by_definition, *at_end)
    return {
        "objective": plain.formula(*objective_parts(conditions.vocabulary)),
        "equations": written({name: as_equation(one) for name, one in model.equations.items()}),
        "hamiltonian": plain.formula(Value(conditions.hamiltonian)),
        "final_cost": plain.formula(Value(conditions.final_cost)),
        "adjoint": written(conditions.adjoint),
        "transversality": written(conditions.transversality),
        "free": {one.entry.name: plain.formula(*free_derivative(one)) for one in conditions.free},
        "controls": {entry.name: controls[entry.name] for entry in model.section("controls")},
        "gradients": written({law.control.name: law.gradient for law in laws}),
        "where": written({plain.formula(Value(one.left)): one for one in named}),
    }
