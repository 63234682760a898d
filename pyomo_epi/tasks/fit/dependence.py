"""What follows the estimates in a model, and what `fit` must refuse."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from pyomo_epi.ir.source import Source
from pyomo_epi.model import syntax
from pyomo_epi.model.model import Model
from pyomo_epi.problem import Problem, model_of, stepping_of

_SMOOTH_SWITCH = (
    "a condition depends on it. To estimate the time t0 of a change from a to b, make the change "
    "smooth: a + (b - a)*(1 + tanh(t - t0))/2."
)
_NO_LAG = (
    "the length of a delay depends on it. Fit with several fixed lags and compare their AIC, or "
    "put a chain of compartments in the delay's place."
)


def _followers(model: Model, parameters: Sequence[str]) -> dict[str, str]:
    """The parameters, then all that depends on them, in order; each with a parameter behind it."""
    behind = {name: name for name in parameters}
    for name in model.order:
        if used := sorted(model.uses[name] & behind.keys()):
            behind[name] = behind[used[0]]
    return behind


def refuse_unfittable(problem: Problem, parameters: Sequence[str]) -> None:
    model = model_of(problem)
    for entry in model.section("free"):
        if state := syntax.state_behind(entry.name):
            raise entry.error(
                "fit cannot take a free initial value. Estimate it, with --estimate "
                f"{state}=LOW:HIGH, or give it, with --set {state}=VALUE."
            )
        raise entry.error(
            "fit cannot take a free final time. Give the time that the data cover, as with "
            "--set duration=100."
        )
    behind = _followers(model, parameters)
    for source, tree, role in _fixed_parts(problem):
        for name in sorted(tree.names & behind.keys()):
            raise source.error(f"'{behind[name]}' cannot be estimated, since {role}")


def _fixed_parts(problem: Problem) -> Iterator[tuple[Source, syntax.Node, str]]:
    """The expressions that must be plain numbers before the tapes are written."""
    model = model_of(problem)
    for setting in stepping_of(problem).formulas:
        yield setting, setting.tree, "the model's steps depend on it."
    for entry in (*model.names.values(), *model.equations.values()):
        for field, formula in entry.formulas():
            if entry.section == "sets":
                yield formula, formula.tree, "a set depends on it."
            elif field in ("off", "history"):
                yield formula, formula.tree, f"the '{field}' of {entry.name} depends on it."
            elif entry.section != "controls":
                for node in syntax.walk(formula.tree):
                    if isinstance(node, syntax.Delayed):
                        yield formula, node.lag, _NO_LAG
                    elif isinstance(node, syntax.Rounding):
                        yield formula, node, f"{node.function} makes the model jump with it."
                    elif isinstance(node, syntax.Choice | syntax.Sum) and node.condition:
                        yield formula, node.condition, _SMOOTH_SWITCH
