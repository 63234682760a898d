"""The reference solution of a model's ODE, against which every scheme and grid is checked.

The stepping is that of CVODES (Hindmarsh and others 2005), which comes inside CasADi: Adams
methods, and BDF once those fail. It starts afresh wherever a control or a coefficient jumps.
Delays go by the method of steps (Bellen and Zennaro 2003, chapter 3), on a polynomial past.
"""

from __future__ import annotations

import bisect
import contextlib
import io
from collections.abc import Iterator
from functools import cache, partial
from typing import Any

import casadi
import numpy as np

from pyomo_epi.base.interrupts import is_interrupted, watching_for_interrupt
from pyomo_epi.ir.casadi_functions import as_constant, tape_function
from pyomo_epi.ir.compiled import Compiled
from pyomo_epi.ir.grid import RESOLUTION
from pyomo_epi.ir.tape import Tape, TapeWriter, Value
from pyomo_epi.model.breakpoints import all_breakpoints, find_turning_points, merge_times
from pyomo_epi.model.model import Model, Point, Time, read_inputs, split_blocks

_RTOL = 1e-10
"""For each restart, of which there may be thousands. Together they leave an error near 1e-8."""
_ADAMS = {
    "linear_multistep_method": "adams",
    "nonlinear_solver_iteration": "functional",
    # An interval that is not stiff takes a few dozen.
    "max_num_steps": 500,
}
_BDF = {"max_num_steps": 100_000}
_METHODS = ((_ADAMS, 1e-150), (_BDF, 1e-150), (_BDF, 1e-6))
"""Each with the least size of a state, as a share of the largest. An epidemic can grow back from
any trace, so small states keep their digits unless rounding in their rates forbids it."""
_DEGREE = 6
"""Of the polynomial that stands for the solution inside an interval."""
_TAIL_FOR_LIMITS, _TAIL_FOR_DELAYS = 1e-4, 1e-6
"""An interval is halved until its last Chebyshev coefficients are this share of each state. The
error of a delayed state is integrated, and that of a peak is only reported."""
_MOST_HALVINGS, _MOST_ITERATIONS = 12, 8


class IntegrationError(Exception):
    """The ODE has no solution that can be followed past `time`."""

    def __init__(self, time: float) -> None:
        super().__init__(time)
        self.time = time


class Reference:
    """The solution under controls [steps, inputs] that are constant between the `nodes`.

    Unless it `is_dense`, it is known only at the nodes. The integrals of the model's integrands
    from t = 0 follow the states.
    """

    def __init__(
        self,
        model: Model,
        nodes: np.ndarray,
        controls: np.ndarray,
        initial: np.ndarray,
        is_dense: bool = False,
    ) -> None:
        self.model, self._nodes, self._controls, self._initial = model, nodes, controls, initial
        self._degree = _DEGREE if is_dense or model.has_delays else 1
        self._tail = _TAIL_FOR_DELAYS if model.has_delays else _TAIL_FOR_LIMITS
        self._lags: dict[tuple[str, float], Value] = {}
        self._edges: list[float] = [0.0]
        self._samples: list[np.ndarray] = []
        edges = self._restarts()
        tape = self._write(edges)
        if self._lags:
            # What jumps or bends at one time does so again a lag later.
            shifted = (edges + lag for _, lag in self._lags)
            tape = self._write(edges := self._with_times(edges, *shifted))
        # CasADi prints the inputs of a call that fails.
        with (
            contextlib.redirect_stderr(io.StringIO()),
            watching_for_interrupt(),
            np.errstate(all="ignore"),
        ):
            self._integrate(tape, edges)

    @property
    def edges(self) -> np.ndarray:
        """The solution is smooth between these times."""
        return np.array(self._edges)

    def values(self, times: np.ndarray) -> np.ndarray:
        """[times, states and integrals]"""
        edges = self._edges
        first = max(bisect.bisect_right(edges, times.min()) - 1, 0)
        first = min(first, len(edges) - 2)
        near = np.array(edges[first : max(bisect.bisect_right(edges, times.max()), first + 1) + 1])
        rows = np.clip(np.searchsorted(near, times, "right") - 1, 0, len(near) - 2)
        shares = np.clip((times - near[rows]) / np.diff(near)[rows], 0, 1)
        samples = np.array(self._samples[first : first + len(near) - 1])[rows]
        return np.einsum("tk,tks->ts", _weights(self._degree, shares), samples)

    def at(self, times: np.ndarray, inside: np.ndarray | None = None) -> Point:
        """The model along the solution. `inside` chooses the side of a jump, as in `Time`."""
        side = times + RESOLUTION * self._nodes[-1] / 10 if inside is None else inside
        values = split_blocks(self.model.states, self.values(times))
        values |= split_blocks(self.model.inputs, self._controls_at(side))
        past = partial(self._past, times, side)
        return self.model.at(TapeWriter(len(times)), Time.of(times, inside), values, past=past)

    def _restarts(self) -> np.ndarray:
        model = self.model
        edges = self._with_times(self._nodes, all_breakpoints(model))
        blocks = [one for one in model.inputs if model.names[one.name].is_single_decision]
        sides = (side for one in model.relations if one.kind == "path" for side in one.sides)
        expressions = (*model.rates_and_integrands, *sides)
        held = split_blocks(blocks, self._controls[:1])
        return self._with_times(edges, find_turning_points(model, expressions, edges, held))

    def _with_times(self, edges: np.ndarray, *others: np.ndarray) -> np.ndarray:
        return np.array([0, *merge_times(edges[-1], edges, *others), edges[-1]])

    def _write(self, edges: np.ndarray) -> Tape:
        """Its input `control` holds the model's inputs, t, and then each delayed value."""
        model, writer, width = self.model, TapeWriter(len(edges) - 1), self._controls.shape[1]
        states = read_inputs(writer, "state", model.states)
        values, self._lags = states | read_inputs(writer, "control", model.inputs), {}

        def past(name: str, lag: float) -> Value:
            if lag and (name, lag) not in self._lags:
                start = width + 1 + sum(one.size for one in self._lags.values())
                self._lags[name, lag] = writer.emit("control", (), values[name].size, start)
            return self._lags[name, lag] if lag else values[name]

        t = Time(writer.emit("control", (), 1, width), (edges[:-1, None] + edges[1:, None]) / 2)
        point = model.at(writer, t, values, past=past)
        return writer.finish(point.evaluate_all(model.rates_and_integrands))

    def _integrate(self, tape: Tape, edges: np.ndarray) -> None:
        delayed = sum(one.size for one in self._lags.values())
        cvodes = _Cvodes(tape, len(self._initial), self._controls.shape[1], delayed, self._degree)
        now = np.append(self._initial, np.zeros(cvodes.size - len(self._initial)))
        peaks, controls = np.abs(self._initial), self._controls_at((edges[:-1] + edges[1:]) / 2)
        for known, stop in zip(
            np.hstack([controls, tape.varying]), edges[1:].tolist(), strict=True
        ):
            waiting = [(stop, 0)]
            while waiting:
                start, (stop, depth) = self._edges[-1], waiting.pop()
                if self._step(cvodes, now, known, stop, peaks) or depth == _MOST_HALVINGS:
                    now = self._samples[-1][-1]
                    continue
                del self._edges[-1], self._samples[-1]
                waiting += [(stop, depth + 1), ((start + stop) / 2, depth + 1)]

    def _step(
        self, cvodes: _Cvodes, now: np.ndarray, known: np.ndarray, stop: float, peaks: np.ndarray
    ) -> bool:
        """Add an interval, and say whether its polynomial follows the solution well enough."""
        start = self._edges[-1]
        self._edges.append(stop)
        self._samples.append(samples := np.empty((self._degree + 1, len(now))))
        samples[:] = now
        if not self._lags:
            cvodes.run(start, stop, known, now[:0], samples)
            return self._degree == 1 or self._is_resolved(samples[:, : len(peaks)], peaks)
        times = start + (stop - start) * _points(self._degree)
        side = np.full_like(times, (start + stop) / 2)
        # A lag shorter than the interval reads the interval itself, so that is iterated.
        is_implicit = min(lag for _, lag in self._lags) < (stop - start) * (1 - RESOLUTION)
        for _ in range(_MOST_ITERATIONS):
            before = samples.copy()
            past = np.hstack([self._past(times, side, *key) for key in self._lags])
            cvodes.run(start, stop, known, past, samples)
            allowed = self._tail**1.5 * np.abs(samples).max(axis=0)
            if not is_implicit or (np.abs(samples - before) <= allowed).all():
                is_smooth = self._is_resolved(past, np.zeros(past.shape[1]))
                return is_smooth and self._is_resolved(samples[:, : len(peaks)], peaks)
        return False

    def _is_resolved(self, samples: np.ndarray, peaks: np.ndarray) -> bool:
        """`peaks`, the largest values so far, are brought up to date."""
        np.maximum(peaks, np.abs(samples).max(axis=0), out=peaks)
        return bool(
            (np.abs(_to_chebyshev(self._degree)[-2:] @ samples) <= self._tail * peaks).all()
        )

    def _controls_at(self, times: np.ndarray) -> np.ndarray:
        steps = np.searchsorted(self._nodes, times, "right") - 1
        return self._controls[np.clip(steps, 0, len(self._controls) - 1)]

    def _past(self, times: np.ndarray, side: np.ndarray, name: str, lag: float) -> np.ndarray:
        model = self.model
        block = next(one for one in (*model.states, *model.inputs) if one.name == name)
        if block in model.states:
            values = self.values(np.maximum(times - lag, 0))[:, block.span]
        else:
            values = self._controls_at(side - lag)[:, block.span]
        is_early = side < lag
        history = model.history(name, times - lag) if is_early.any() else None
        return values if history is None else np.where(is_early[:, None], history, values)


class _Cvodes:
    """One interval at a time, as s goes from 0 to 1, with each state in units of its own size."""

    def __init__(self, tape: Tape, states: int, controls: int, delayed: int, degree: int) -> None:
        rates = tape_function(tape, states, controls + 1 + delayed)
        self.size, self._degree = rates.numel_out(0), degree
        kind = casadi.SX if rates.is_a("SXFunction") else casadi.MX
        s, y, units, span = (kind.sym("x", n) for n in (1, self.size, self.size, 2))
        u, varying = kind.sym("u", controls), kind.sym("varying", tape.varying.shape[1])
        past, length = kind.sym("past", delayed, degree + 1), span[1] - span[0]
        powers = casadi.vertcat(*((2 * s - 1) ** k for k in range(degree + 1)))
        earlier = casadi.mtimes(past, casadi.mtimes(casadi.DM(_to_powers(degree).T), powers))
        inputs = casadi.vertcat(u, span[0] + s * length, earlier)
        slopes = rates((units * y)[:states], inputs, tape.fixed, varying) * length / units
        known = casadi.vertcat(units, span, u, varying, casadi.vec(past))
        self._ode = {"t": s, "x": y, "p": known, "ode": slopes}
        self._sizes = self.size, 2, controls + varying.numel(), past.numel()
        self._methods = self._each_method()
        self._method: Compiled | None = next(self._methods)

    def run(
        self, start: float, stop: float, known: np.ndarray, past: np.ndarray, samples: np.ndarray
    ) -> None:
        """Fill in the samples from the first. A method that fails is not tried again."""
        while self._method:
            with contextlib.suppress(RuntimeError):
                self._method([samples[0], np.array([start, stop]), known, past], [samples[1:]])
                if np.isfinite(samples[-1]).all():
                    return
            if is_interrupted():
                # CasADi reports Ctrl-C as one more failure.
                raise KeyboardInterrupt
            self._method = next(self._methods, None)
        raise IntegrationError(start)

    def _each_method(self) -> Iterator[Compiled]:
        inputs: list[Any] = [casadi.MX.sym("input", size) for size in self._sizes]
        sizes = casadi.fabs(inputs[0])
        largest = casadi.mmax(sizes) + (casadi.mmax(sizes) == 0)
        for method, least in _METHODS:
            # An empty state has no size to go by, and is soon far above this one.
            units = casadi.fmax(sizes + (sizes == 0) * 1e-12 * largest, least * largest + 1e-290)
            options = {"reltol": _RTOL, "abstol": _RTOL / 100, **method}
            options |= {"disable_internal_warnings": True, "show_eval_warnings": False}
            grid = _points(self._degree)[1:].tolist()
            ode = dict(self._ode)
            if method is _ADAMS and isinstance(ode["x"], casadi.MX):
                # CasADi would build a large model's Jacobian, which these methods never use.
                ode["ode"] = casadi.substitute(ode["ode"], ode["x"], as_constant(ode["x"]))
            cvodes = casadi.integrator("reference", "cvodes", ode, 0, grid, options)
            reached = cvodes(x0=inputs[0] / units, p=casadi.vertcat(units, *inputs[1:]))["xf"]
            yield Compiled(casadi.Function("interval", inputs, [reached * units]))


@cache
def _points(degree: int) -> np.ndarray:
    """The Chebyshev-Lobatto points from 0 to 1."""
    return (1 - np.cos(np.pi * np.arange(degree + 1) / degree)) / 2


@cache
def _to_chebyshev(degree: int) -> np.ndarray:
    """From the samples to the polynomial's coefficients."""
    return np.linalg.inv(np.cos(np.outer(np.arccos(2 * _points(degree) - 1), range(degree + 1))))


@cache
def _to_powers(degree: int) -> np.ndarray:
    return np.linalg.inv(np.vander(2 * _points(degree) - 1, increasing=True))


def _weights(degree: int, shares: np.ndarray) -> np.ndarray:
    """Of each sample, in the polynomial's value at these shares of the interval."""
    weights = np.vander(2 * shares - 1, degree + 1, increasing=True) @ _to_powers(degree)
    # At an end only that end counts, however much larger the other samples are.
    is_end = (shares == 0) | (shares == 1)
    weights[is_end] = weights[is_end].round()
    return weights
