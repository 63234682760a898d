"""A tape as CasADi expressions, with any implicit equations in it solved by Newton's method."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import casadi
import numpy as np

from pyomo_epi.ir.tape import INPUTS, Tape

_SHORT_VECTOR = 30
"""Below this mean length, scalar operations beat CasADi's overhead for each vector operation."""
_NEWTON = {
    # The other linear solvers raise on a NaN, where a search only needs to see one.
    "linear_solver": "qr",
    "error_on_fail": False,
    "show_eval_warnings": False,
    # The residual of a stiff equation is no guide to the distance from its root.
    "line_search": False,
    "abstol": 0,
}
_APPROACH = {"abstolStep": 1e-7, "max_iter": 40}
"""Until the step is small beside the largest state. Far from a root it may only halve each time."""
_POLISH = {"abstolStep": 0, "max_iter": 2}
"""Each doubles the digits, and gives a state of any size its own."""
_BACKWARD_ERROR = 1e-9
"""A root is accepted if its residual is this share of the terms that cancel in it."""
_ROUNDING = 1e-20
"""What a QR solve leaks from the largest state into an empty one. It could seed an epidemic."""


class CasadiAlgebra:
    """Runs a tape on symbols. Its implicit equations are collected, and not solved."""

    def __init__(self, tape: Tape, states: int, controls: int) -> None:
        is_scalar = tape.work < _SHORT_VECTOR * len(tape.operations)
        self.kind = casadi.SX if is_scalar else casadi.MX
        sizes = (states, controls, len(tape.fixed), tape.varying.shape[1])
        self.symbols = {name: self.kind.sym(name, n) for name, n in zip(INPUTS, sizes, strict=True)}
        self.unknowns: dict[int, list[Any]] = {}
        self.guesses: dict[int, list[Any]] = {}
        self.residuals: dict[int, list[Any]] = {}

    def input(self, kind: str, start: int, size: int) -> Any:
        return self.symbols[kind][start : start + size]

    def take(self, vector: Any, positions: np.ndarray) -> Any:
        return casadi.vec(vector[positions.tolist()])

    def add_up(self, vector: Any, owners: np.ndarray, size: int) -> Any:
        pattern = casadi.Sparsity(size, len(owners), list(range(len(owners) + 1)), owners.tolist())
        return casadi.densify(casadi.mtimes(casadi.DM(pattern, 1.0), vector))

    def call(self, function: str, vector: Any, *others: Any) -> Any:
        if function != "maximum":
            return getattr(casadi, function)(vector)
        # C's fmax would return the other operand in place of a NaN.
        (other,) = others
        return casadi.fmax(vector, other) + _nan_unless((vector <= other) + (other < vector))

    def choose(self, flags: Any, mask: np.ndarray, then: Any, otherwise: Any) -> Any:
        return casadi.if_else(flags, then, otherwise)

    def guard(self, flags: Any, vector: Any) -> Any:
        return casadi.if_else(flags, vector, 1)

    def unknown(self, system: int, guess: Any) -> Any:
        self.guesses.setdefault(system, []).append(guess)
        self.unknowns.setdefault(system, []).append(self.kind.sym("unknown", guess.numel()))
        return self.unknowns[system][-1]

    def equation(self, system: int, residual: Any) -> None:
        self.residuals.setdefault(system, []).append(residual)

    def join(self, vectors: Sequence[Any]) -> Any:
        return casadi.densify(casadi.vertcat(*vectors))


def tape_function(tape: Tape, states: int, controls: int) -> casadi.Function:
    """A tape's results as a function of its four inputs, given the sizes of the first two."""
    inputs, results = tape_expressions(tape, states, controls)
    return casadi.Function("tape", inputs, [results])


def tape_expressions(tape: Tape, states: int, controls: int) -> tuple[list[Any], Any]:
    """The symbols of the four inputs, and the results."""
    if tape.unknown_count:
        implicit = ImplicitTape(tape, states, controls)
        return implicit.inputs, implicit.results(implicit.roots, *implicit.inputs)
    algebra = CasadiAlgebra(tape, states, controls)
    return list(algebra.symbols.values()), tape.run(algebra)


class ImplicitTape:
    """A tape that has unknowns. Derivatives pass through them by the implicit function theorem."""

    def __init__(self, tape: Tape, states: int, controls: int) -> None:
        algebra = CasadiAlgebra(tape, states, controls)
        results, symbols = tape.run(algebra), list(algebra.symbols.values())
        unknowns, guesses, residuals = (
            [casadi.vertcat(*parts) for parts in by_system.values()]
            for by_system in (algebra.unknowns, algebra.guesses, algebra.residuals)
        )
        arguments = [casadi.vertcat(*unknowns), *symbols]
        self.results = casadi.Function("results", arguments, [results])
        self.residuals = casadi.Function("residuals", arguments, [casadi.vertcat(*residuals)])
        """Like `results`, a function of the unknowns and then the four inputs."""
        self.inputs = [casadi.MX.sym("input", one.numel()) for one in symbols]
        roots: list[Any] = []
        for system, (unknown, guess, residual) in enumerate(
            zip(unknowns, guesses, residuals, strict=True)
        ):
            known = casadi.vertcat(*symbols, *unknowns[:system])
            values = casadi.vertcat(*self.inputs, *roots)
            start = casadi.Function("guess", [known], [guess])(values)
            roots.append(_find_root(unknown, known, residual, start, values))
        self.roots = casadi.vertcat(*roots)
        """The unknowns, in terms of `inputs`."""

    def linearise(self, seeds: Any) -> list[Any]:
        """The multipliers of the residuals that make seeds·results stationary in the unknowns, and
        the size of each residual's slope in its own unknown."""
        at, weights = (casadi.MX.sym("at", one.numel()) for one in (self.roots, seeds))
        slope = casadi.gradient(casadi.dot(weights, self.results(at, *self.inputs)), at)
        jacobian = casadi.jacobian(self.residuals(at, *self.inputs), at)
        found = [-casadi.solve(jacobian.T, slope, "qr"), casadi.fabs(casadi.diag(jacobian))]
        linear = casadi.Function("linear", [at, weights, *self.inputs], found)
        return linear.call([self.roots, seeds, *self.inputs])


def _find_root(unknown: Any, known: Any, residual: Any, guess: Any, values: Any) -> Any:
    """The root near the guess when `known` has these values, or NaN if none is found."""
    kind = type(unknown)
    scaled, unit = kind.sym("scaled", unknown.numel()), kind.sym("unit")
    in_units = casadi.Function("residual", [unknown, known], [residual])(unit * scaled, known)
    equations = casadi.Function("scaled", [scaled, casadi.vertcat(unit, known)], [in_units / unit])
    approach, polish = (
        casadi.rootfinder("newton", "newton", equations, _NEWTON | own)
        for own in (_APPROACH, _POLISH)
    )
    largest = casadi.mmax(casadi.fabs(guess))
    size = as_constant(largest + (largest == 0))
    given = casadi.vertcat(size, values)
    root = size * polish(as_constant(approach(guess / size, given)), given)

    start = kind.sym("guess", unknown.numel())
    sizes = casadi.fabs(unknown) + casadi.fabs(start)
    peak, slopes = casadi.mmax(sizes), casadi.fabs(casadi.jacobian(residual, unknown))
    allowed = _BACKWARD_ERROR * casadi.mtimes(slopes, sizes + _BACKWARD_ERROR * peak)
    is_leak = (start == 0) * (casadi.fabs(unknown) < _ROUNDING * peak)
    correction = _nan_unless(casadi.fabs(residual) <= allowed) - is_leak * unknown
    flags = {"is_diff_in": [False] * 3, "never_inline": True}
    correct = casadi.Function("correct", [unknown, known, start], [correction], flags)
    return root + correct(root, values, guess)


def as_constant(value: Any) -> Any:
    """With no derivative. CasADi's `stop_diff` would compute all that led to it once more."""
    same = casadi.MX.sym("same", value.numel())
    flags = {"is_diff_in": [False], "never_inline": True}
    return casadi.Function("constant", [same], [same], flags)(value)


def _nan_unless(condition: Any) -> Any:
    return casadi.if_else(condition, 0, np.nan)
