"""A judge of generated problems that shares no code with the package.

The generator writes its equations in Python's syntax, so Python evaluates them here, on CasADi
symbols. A claimed optimum is false if it misses a constraint, if its objective is not what a
simulation gives, or if a linear programme finds a nearby feasible step that lowers it.
"""

from __future__ import annotations

import re
from typing import Any

import casadi
import numpy as np
from scipy.optimize import linprog

_TOLERANCE = 1e-5
_RADIUS = 1e-2


class Oracle:
    def __init__(self, model: dict[str, Any]) -> None:
        self.model, self.horizon = model, model["horizon"]
        self.state = casadi.SX.sym("x", len(model["states"]))
        self.control = casadi.SX.sym("u", len(model["controls"]))
        self.time = casadi.SX.sym("t")
        self.names = {"cos": casadi.cos, "t": self.time, **model["parameters"]}
        self.names |= zip(model["states"], self.state.elements(), strict=True)
        self.names |= zip(model["controls"], self.control.elements(), strict=True)
        for name, text in model["definitions"].items():
            self.names[name] = eval(text, self.names)
        self.initial = [
            x["initial"] if isinstance(x, dict) else x for x in model["states"].values()
        ]
        equations = [model["next"][name] for name in model["states"]]
        self.run = self._function(*equations).mapaccum(self.horizon)

    def _function(self, *texts: str) -> casadi.Function:
        values = casadi.vertcat(*(eval(text, self.names) for text in texts))
        return casadi.Function("f", [self.state, self.control, self.time], [values])

    def states(self, controls: np.ndarray) -> np.ndarray:
        later = self.run(self.initial, controls.T, np.arange(self.horizon)[None, :])
        return np.vstack([self.initial, later.full().T])

    def _problem(self, controls: casadi.MX) -> tuple[casadi.MX, casadi.MX, casadi.MX]:
        """The objective, and the rows that must be <= 0 and == 0, each relative to its limit."""
        steps = np.arange(self.horizon)[None, :]
        states = casadi.horzcat(self.initial, self.run(self.initial, controls, steps))

        def along(text: str) -> casadi.MX:
            return self._function(text).map(self.horizon)(states[:, :-1], controls, steps).T

        def at_end(text: str) -> casadi.MX:
            return self._function(text)(states[:, -1], 0, self.horizon)

        objective = self.model["objective"]
        cost = casadi.sum1(along(objective["running"])) + at_end(objective.get("final", "0*I"))
        rows: dict[str, list[Any]] = {"<=": [], "==": []}
        for constraint in self.model["constraints"].values():
            ((kind, text),) = constraint.items()
            body, relation, limit = re.split(" (<=|==) ", text)
            values = [at_end(body)] if kind == "final" or body == "I" else []
            if kind != "final":
                values.append(casadi.sum1(along(body)) if kind == "total" else along(body))
            rows[relation] += [value / float(limit) - 1 for value in values]
        for number, state in enumerate(self.model["states"].values()):
            if isinstance(state, dict) and "max" in state:
                rows["<="].append(states[number, :].T / state["max"] - 1)
        for number, control in enumerate(self.model["controls"].values()):
            if "max_change" in control:
                change = casadi.diff(controls[number, :].T) / control["max_change"]
                rows["<="] += [change - 1, -change - 1]
        return cost, *(casadi.vertcat(casadi.MX(0, 1), *rows[kind]) for kind in ("<=", "=="))

    def fault(self, controls: np.ndarray, objective: float) -> str | None:
        """Why these controls are not a local optimum with this objective, or None if they are."""
        specs = list(self.model["controls"].values())
        holds = [np.arange(self.horizon) // spec.get("hold", 1) for spec in specs]
        parts = [casadi.MX.sym("share", int(period[-1]) + 1) for period in holds]
        schedule = casadi.horzcat(
            *(s["max"] * part[h.tolist()] for s, part, h in zip(specs, parts, holds, strict=True))
        )
        shares = casadi.vertcat(*parts)
        point = np.concatenate(
            [u[:: s.get("hold", 1)] / s["max"] for u, s in zip(controls.T, specs, strict=True)]
        )
        symbolic = self._problem(schedule.T)
        evaluate = casadi.Function("values", [shares], list(symbolic))

        def measure(at: np.ndarray) -> tuple[float, float]:
            cost, below, equal = (value.full().ravel() for value in evaluate(at))
            return cost[0], max(below.max(initial=0), np.abs(equal).max(initial=0))

        cost, miss = measure(point)
        if miss > _TOLERANCE or point.min() < 0 or point.max() > 1 + 1e-12:
            return f"misses a constraint by {miss:.1e}"
        if abs(cost - objective) > 1e-8 * cost:
            return f"claims {objective!r} where a simulation gives {cost!r}"
        below = evaluate(point)[1].full().ravel()
        near = np.flatnonzero(below > -0.05)
        stacked = casadi.vertcat(symbolic[0] / cost, symbolic[1][near.tolist(), 0], symbolic[2])
        slopes = casadi.Function("slopes", [shares], [casadi.jacobian(stacked, shares)])(point)
        gradient, of_below, of_equal = np.split(slopes.full(), [1, 1 + len(near)])
        step = linprog(
            gradient[0] / (np.abs(gradient).max() or 1),
            *(of_below, np.maximum(-below[near], 0), of_equal, np.zeros(len(of_equal))),
            np.column_stack([np.maximum(-point, -_RADIUS), np.minimum(1 - point, _RADIUS)]),
        ).x
        for length in 0.25 ** np.arange(12) if step is not None else ():
            lower, new_miss = measure(np.clip(point + length * step, 0, 1))
            if lower < cost * (1 - _TOLERANCE) and new_miss <= max(miss, 1e-8):
                return f"a nearby feasible point is better by {1 - lower / cost:.1e}"
        return None
