"""Solve one generated problem by each method, and have the oracle judge each claimed optimum."""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import Any

import pyomo_epi
from benchmarks.robustness.generator import generate
from benchmarks.robustness.oracle import Oracle

METHODS: dict[str, dict[str, Any]] = {
    "default": {},
    "damped sweep": {"method": "sweep", "sweep": "damped", "fallback": False},
    "cold IPOPT": {"start": "cold", "fallback": False},
}


def trial(seed: int, methods: Sequence[str] = ("default",)) -> list[dict[str, Any]]:
    case = generate(seed)
    problem = pyomo_epi.Problem(**case.model)
    rows = []
    for method in methods:
        started = time.perf_counter()
        solution = pyomo_epi.solve(problem, **METHODS[method])
        seconds = time.perf_counter() - started
        fault = None
        if solution.status == "optimal":
            fault = Oracle(case.model).fault(solution.controls.to_numpy(), solution.objective)
        rows.append(
            {
                "seed": seed,
                "family": case.family,
                "cost": case.cost,
                "constraints": ", ".join(case.kinds),
                "horizon": problem.horizon,
                "method": method,
                "status": solution.status,
                "objective": solution.objective,
                "seconds": seconds,
                "fault": fault,
                "iterations": solution.iterations,
                "message": solution.message,
            }
        )
    return rows
