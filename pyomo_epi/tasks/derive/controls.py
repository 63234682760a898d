"""The section that characterises the optimal controls."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from pyomo_epi.model import syntax
from pyomo_epi.model.trees import ZERO, entry_of
from pyomo_epi.tasks.derive.symbolic.vocabulary import Vocabulary
from pyomo_epi.tasks.derive.typesetting.document import (
    EQUALS,
    Aside,
    Block,
    Clipped,
    Display,
    Heading,
    Marked,
    Math,
    Paragraph,
    Value,
    joined,
    ranges,
    row,
    say,
)

if TYPE_CHECKING:
    from pyomo_epi.tasks.derive.symbolic.laws import Law
    from pyomo_epi.tasks.derive.symbolic.pontryagin import Conditions


def control_section(conditions: Conditions) -> Iterator[Block]:
    vocabulary = conditions.vocabulary
    if conditions.laws or conditions.off:
        yield Heading("Optimal controls")
    if conditions.laws:
        words = _signs(vocabulary)
        yield say(
            "At an optimum the derivative with respect to a control is zero between its bounds, "
            "{} zero at its lower bound, and {} zero at its upper bound.",
            *words,
        )
    for law in conditions.laws:
        sentences = [_shape(law, vocabulary), *_remarks(law, vocabulary)]
        if off := conditions.off.get(law.control.name):
            sets = " and ".join(index.over for index in off.indices)
            sentences.append(say("Outside {} it has its off value, {}.", sets, off.value))
        yield joined(sentences)
        yield Display(list(_rows(law, vocabulary)))
    active = {law.control.name for law in conditions.laws}
    if unused := [row(one) for name, one in conditions.off.items() if name not in active]:
        yield say("Not in use, and so fixed at the off value:")
        yield Display(unused)


def characterisation(law: Law, is_maximum: bool) -> Value | Clipped:
    """The optimal value if there is a formula for it; otherwise the equation that it solves."""
    gradient = law.gradient.value
    if law.closed_form:
        return Clipped(law.closed_form, law.lower, law.upper)
    if law.is_bang_bang and law.lower and law.upper:
        favours_lower = syntax.Compare("<" if is_maximum else ">", gradient, ZERO)
        return Value(syntax.Choice(favours_lower, law.lower, law.upper))
    return Value(syntax.Compare("==", gradient, ZERO))


def _rows(law: Law, vocabulary: Vocabulary) -> Iterator[list[Math]]:
    control = entry_of(law.control.name, law.control.indices)
    where = ranges(law.control.indices)
    yield row(law.gradient)
    yield from ([*row(one, right="end"), Aside("at the end")] for one in law.at_end)
    if law.curvature:
        yield row(law.curvature)
    optimal = Marked(control, "optimal")
    if law.closed_form:
        yield [optimal, EQUALS, Clipped(law.closed_form, law.lower, law.upper), *where]
        return
    if law.is_bang_bang and law.lower and law.upper:
        name = vocabulary.coin(control.name, "singular", role="given", is_stepwise=False)
        signs = "<>" if vocabulary.model.maximize else "><"
        low, high = (syntax.Compare(sign, law.gradient.left, ZERO) for sign in signs)
        rest = syntax.Choice(high, law.upper, entry_of(name, law.control.indices))
        yield [optimal, EQUALS, Value(syntax.Choice(low, law.lower, rest)), *where]
        return
    inside: list[Math] = [Value(law.gradient.left), EQUALS, Value(ZERO)]
    limits = [(law.lower, control), (control, law.upper)]
    tests = tuple(syntax.Compare("<", low, high) for low, high in limits if low and high)
    if tests:
        inside += [Aside("where"), Value(syntax.Logic("and", tests))]
    yield [*inside, *where]


def _shape(law: Law, vocabulary: Vocabulary) -> Paragraph:
    control, gradient = syntax.Name(law.control.name), syntax.Name(law.gradient.name)
    is_maximum = vocabulary.model.maximize
    if law.shape == "quadratic":
        clipped = ", clipped to the bounds" if law.lower or law.upper else ""
        found = say(
            "The optimal {} is the root of the derivative {}{}.", control, gradient, clipped
        )
        if not law.curvature:
            return found
        sign = syntax.Compare("<" if is_maximum else ">", syntax.Name(law.curvature.name), ZERO)
        proviso = say("This holds where {}; elsewhere only the signs of {} apply.", sign, gradient)
        return joined([found, proviso])
    if law.shape == "concave":
        return say(
            "At this model's values the problem is not strictly {} in {}, so a root of {} is no "
            "strict {}. Expect the control at its bounds, except on a singular arc.",
            *("concave" if is_maximum else "convex", control, gradient),
            "maximum" if is_maximum else "minimum",
        )
    if law.shape == "other":
        return say("For {} no closed form is given: solve the stationarity equation.", control)
    if law.gradient.value == ZERO:
        return say("{} has no effect on the objective or the constraints.", control)
    if not law.is_bang_bang:
        return say("{} enters linearly, so it is at a bound unless {} is zero.", control, gradient)
    return say(
        "{} enters linearly, so it is bang-bang, with the switching function {}. Where that stays "
        "zero the control is singular: it may lie between its bounds, at the value that keeps "
        "{} at zero.",
        *(control, gradient, gradient),
    )


def _remarks(law: Law, vocabulary: Vocabulary) -> Iterator[Paragraph]:
    control = law.control
    total = "integrated" if vocabulary.is_continuous else "summed"
    if control.is_single_decision:
        yield say("It has one value throughout, so its derivative is {} over the horizon.", total)
    elif law.hold > 1:
        yield say(
            "It is held for {} steps at a time, so its derivative is {} over each such period.",
            *(str(law.hold), total),
        )
    elif law.change and vocabulary.is_continuous:
        yield say("It is constant through each step, which is the period of the integral.")
    bounds = (bound for bound in (law.lower, law.upper) if bound)
    if law.hold > 1 and any(map(vocabulary.model.varies_with, bounds)):
        yield say("Its bounds are the tightest of those steps.")
    if change := law.change:
        into, out_of = syntax.Name(change.into.name), syntax.Name(change.out_of.name)
        signs = _signs(vocabulary)
        yield say(
            "It changes by at most {} between decisions. {} is the multiplier of the change into "
            "a decision: {} zero on the steepest rise, {} zero on the steepest fall, and zero "
            "otherwise and at the first decision. {} is that of the next decision, or zero at "
            "the last.",
            *(change.limit, into, *signs, out_of),
        )
    if law.coupled:
        names = [syntax.Name(name) for name in law.coupled]
        listed = ", ".join(
            "other entries of {}" if n == control.name else "{}" for n in law.coupled
        )
        yield say(f"It is coupled to {listed}: their conditions must be solved together.", *names)


def _signs(vocabulary: Vocabulary) -> tuple[str, str]:
    return ("at most", "at least") if vocabulary.model.maximize else ("at least", "at most")
