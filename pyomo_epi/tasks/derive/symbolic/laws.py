"""Characterise each optimal control: a closed form, a switching function, or just stationarity."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import sympy

from pyomo_epi.base.errors import InputError
from pyomo_epi.ir.tape import TapeWriter
from pyomo_epi.model import declarations, syntax
from pyomo_epi.model.declarations import Declaration, Formula
from pyomo_epi.model.model import Model
from pyomo_epi.model.syntax import Node
from pyomo_epi.model.trees import ONE, Equation, entry_of, names_of
from pyomo_epi.tasks.derive.symbolic.affine import Affine, Dependence
from pyomo_epi.tasks.derive.symbolic.algebra import Algebra, Expression, common_factor
from pyomo_epi.tasks.derive.symbolic.arrangement import positive_first, tree_of, unsigned
from pyomo_epi.tasks.derive.symbolic.lagrangian import limit_of, sample_times


@dataclass(frozen=True)
class ChangeLimit:
    limit: Node
    into: syntax.Name
    out_of: syntax.Name
    """The multipliers of the change into a decision, and of the change from it to the next."""


@dataclass(frozen=True)
class Law:
    control: Declaration
    shape: Literal["linear", "quadratic", "concave", "other"]
    """`concave` is quadratic, but curved the wrong way or not at all at the model's values."""
    lower: Node | None
    upper: Node | None
    hold: int
    change: ChangeLimit | None
    gradient: Equation
    """The derivative of the Lagrangian by one decision."""
    coupled: tuple[str, ...]
    """The controls left in the closed form or, if there is none, the others in the gradient."""
    at_end: tuple[Equation, ...] = ()
    """Names for what the final cost adds."""
    closed_form: Node | None = None
    """Before it is clipped to the bounds."""
    curvature: Equation | None = None
    """Given if the closed form holds only where this has the right sign."""

    @property
    def is_bang_bang(self) -> bool:
        """A linear control that is free to jump between two finite bounds."""
        may_jump = self.change is None and not self.control.is_single_decision
        return self.shape == "linear" and may_jump and None not in (self.lower, self.upper)


class LawFinder:
    """`stage` and `final` are derivatives of the Hamiltonian and the final cost by a control."""

    def __init__(
        self, control: Declaration, hold: int, horizon: int, model: Model, algebra: Algebra
    ) -> None:
        self._control, self._hold = control, hold
        self._model, self._algebra, self._is_single = model, algebra, hold >= horizon
        self._vocabulary = vocabulary = algebra.vocabulary
        self._sign = -1 if model.maximize else 1
        self._change = self._change_limit()
        # In continuous time a control with a limit on its change is constant through each step.
        is_stepped = vocabulary.is_continuous and self._change is not None
        self._is_summed = hold > 1 or control.is_single_decision or is_stepped
        self._at_end: dict[Expression, Equation] = {}

    def law(self, stage: Expression, final: Expression, dependence: Dependence) -> Law:
        control, algebra, vocabulary = self._control, self._algebra, self._vocabulary
        present = dependence.controls_in(stage) | dependence.controls_in(final)
        is_linear = control.name not in present
        is_plain = not self._is_summed and self._change is None
        letter = vocabulary.hamiltonian if is_plain else vocabulary.gradient
        direct = sympy.S.Zero
        if self._change:
            direct = algebra.symbol(self._change.into) - algebra.symbol(self._change.out_of)
        total = self._over_decision(stage, final) + direct
        law = Law(
            control,
            "linear" if is_linear else "other",
            limit_of(control, "min", self._model, vocabulary),
            limit_of(control, "max", self._model, vocabulary),
            self._hold,
            self._change,
            self._named(vocabulary.switching if is_linear else letter, total),
            tuple(sorted(present - {control.name}, key=vocabulary.rank)),
        )
        entry = entry_of(control.name, control.indices)
        now, end = dependence.split(stage, entry), dependence.split(final, entry)
        if now and end and (now.slope != 0 or end.slope != 0):
            law = self._quadratic(law, now, end, direct)
            if law.closed_form:
                left = {name for part in (*now, *end) for name in dependence.controls_in(part)}
                law = replace(law, coupled=tuple(sorted(left, key=vocabulary.rank)))
        return replace(law, at_end=tuple(self._at_end.values()))

    def _quadratic(self, law: Law, now: Affine, end: Affine, direct: Expression) -> Law:
        signs = {sign for part in (now, end) if part.slope != 0 for sign in self._signs(part.slope)}
        if True not in signs:
            return replace(law, shape="concave")
        sign = self._sign
        above = self._over_decision(-sign * now.constant, -sign * end.constant, "0") - sign * direct
        below = self._over_decision(sign * now.slope, sign * end.slope, self._control.name)
        curvature = None
        if False in signs:
            letter = self._vocabulary.coined[law.gradient.name].letter
            curvature = self._named(letter, sign * below, self._control.name)
        closed_form = _quotient(above, below, self._algebra)
        return replace(law, shape="quadratic", closed_form=closed_form, curvature=curvature)

    def _signs(self, slope: Expression) -> set[bool]:
        """Whether a second derivative is that of an optimum; both answers if that varies."""
        tree, model = tree_of(slope, self._algebra), self._model
        is_known = model.varies_with(tree) <= {"time"}
        if not is_known or not names_of(tree).isdisjoint(self._vocabulary.coined):
            return {True, False}
        point = model.at(TapeWriter(1), sample_times(model))
        try:
            values = point.evaluate(
                declarations.Expression(Formula("", "", tree), self._control.indices, tree)
            )
        except InputError:
            # Too large to work out at every step.
            return {True, False}
        return set(np.unique(self._sign * np.asarray(values) > 0).tolist())

    def _over_decision(self, stage: Expression, final: Expression, *marks: str) -> Expression:
        """Add up what the steps that share a decision contribute, and what the end does."""
        algebra, vocabulary = self._algebra, self._vocabulary
        if self._is_summed and stage != 0:
            steps = vocabulary.all_steps if self._control.is_single_decision else vocabulary.period
            sign, body = unsigned(algebra.factored(stage), algebra)
            stage = sign * algebra.symbol(syntax.Sum(body, vocabulary.step, steps))
        if any(map(vocabulary.is_stepwise, names_of(tree_of(final, algebra)))):
            if -final in self._at_end:
                return stage - algebra.symbol(self._at_end[-final].left)
            if final not in self._at_end:
                self._at_end[final] = self._named(vocabulary.final_cost, final, *marks)
            final = algebra.symbol(self._at_end[final].left)
        return stage + final

    def _named(self, letter: str, value: Expression, *marks: str) -> Equation:
        control = self._control
        name = self._vocabulary.coin(
            letter, control.name, *marks, role="derivative", is_stepwise=not self._is_summed
        )
        return Equation(
            name, control.indices, tree_of(self._algebra.factored(value), self._algebra)
        )

    def _change_limit(self) -> ChangeLimit | None:
        control, vocabulary = self._control, self._vocabulary
        limit = limit_of(control, "max_change", self._model, vocabulary)
        if limit is None or self._is_single:
            return None
        names = (
            vocabulary.coin(
                vocabulary.multiplier, control.name, way, role="multiplier", is_stepwise=False
            )
            for way in ("in", "out")
        )
        return ChangeLimit(limit, *(entry_of(name, control.indices) for name in names))


def _quotient(above: Expression, below: Expression, algebra: Algebra) -> Node:
    """One fraction without common factors, in which a weight such as 2.5 stays underneath."""
    above, below = algebra.factored(above), algebra.factored(below)
    if above == 0:
        return tree_of(above, algebra)
    common = common_factor([above, below])
    numbers = [part.as_coeff_Mul()[0] for part in (above, below)]
    if all(number.is_Integer for number in numbers):
        common *= sympy.gcd(*numbers)
    above, below = above / common, below / common
    divisors = [f for f in sympy.Mul.make_args(above) if f.is_Pow and f.exp.is_negative]
    moved = sympy.Mul(*divisors)
    top, bottom = (positive_first(part / moved, algebra) for part in (above, below))
    return top if bottom == ONE else syntax.Chain(top, (("/", bottom),))
