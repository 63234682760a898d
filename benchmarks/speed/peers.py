"""python -m benchmarks.speed.peers MODEL zero|sweep|GUESS.npy: one peer's solve, as JSON.

MODEL is `dengue`, or the side of the grid.
"""

from __future__ import annotations

import json
import sys
import time
from typing import Any

import numpy as np

from benchmarks.speed.peer_models import Dengue, Grid

Model = Dengue | Grid


def simulate(model: Model, controls: np.ndarray) -> np.ndarray:
    states = np.empty((model.horizon + 1, len(model.initial)))
    states[0] = model.initial
    for step in range(model.horizon):
        states[step + 1] = model.step(states[step], controls[step], np.hstack)
    return states


def damped_sweep(model: Model, tolerance: float = 1e-6) -> tuple[np.ndarray, int]:
    controls = np.zeros_like(model.upper)
    for count in range(1, 1000):
        states, costate, best = simulate(model, controls), model.final, np.empty_like(controls)
        for step in reversed(range(model.horizon)):
            costate, slope = model.adjoint(states[step], controls[step], costate)
            costate, best[step] = costate + model.running, -slope / model.weights
        best = np.clip(best, 0, model.upper)
        if np.abs(best - controls).sum() <= tolerance * best.sum():
            return best, count
        controls = (controls + best) / 2
    return controls, count


def by_sweep(model: Model) -> dict[str, Any]:
    started = time.perf_counter()
    controls, count = damped_sweep(model)
    states = simulate(model, controls)
    cost = states[:-1].sum(0) @ model.running + states[-1] @ model.final
    cost += (controls**2).sum(0) @ model.weights / 2
    return {"objective": cost, "sweeps": count, "seconds": {"sweep": time.perf_counter() - started}}


def by_casadi(model: Model, guess: np.ndarray) -> dict[str, Any]:
    """Every state and control an unknown, exact derivatives, states >= 0, a simulated start."""
    import casadi

    started = time.perf_counter()
    count, horizon = len(model.initial), model.horizon
    x, u = casadi.SX.sym("x", count), casadi.SX.sym("u", len(model.weights))
    step = casadi.Function("step", [x, u], [model.step(x, u, casadi.vcat, casadi.DM)])
    later, controls = casadi.MX.sym("X", count, horizon), casadi.MX.sym("U", u.numel(), horizon)
    before = casadi.horzcat(model.initial, later[:, :-1])
    cost = casadi.dot(casadi.sum2(before), model.running) + casadi.dot(later[:, -1], model.final)
    problem = {
        "x": casadi.veccat(later, controls),
        "f": cost + casadi.dot(casadi.sum2(controls**2), model.weights) / 2,
        "g": casadi.vec(later - step.map(horizon)(before, controls)),
    }
    quiet = {"ipopt.print_level": 0, "ipopt.sb": "yes", "print_time": False}
    solver = casadi.nlpsol("peer", "ipopt", problem, quiet)
    built = time.perf_counter()
    found = solver(
        x0=np.concatenate([simulate(model, guess)[1:].ravel(), guess.ravel()]),
        lbx=0,
        ubx=np.concatenate([np.full(later.numel(), np.inf), model.upper.ravel()]),
        lbg=0,
        ubg=0,
    )
    seconds = {"build": built - started, "ipopt": time.perf_counter() - built}
    return {
        "objective": float(found["f"]),
        "iterations": solver.stats()["iter_count"],
        "seconds": seconds,
    }


def main(name: str, how: str) -> None:
    model = Dengue() if name == "dengue" else Grid(int(name))
    if how == "sweep":
        result = by_sweep(model)
    elif how == "zero":
        result = by_casadi(model, np.zeros_like(model.upper))
    else:
        # The guess is a gift: it is read from a file, and its making is not timed.
        result = by_casadi(model, np.load(how))
    print(json.dumps(result))


if __name__ == "__main__":
    main(*sys.argv[1:])
