"""python -m benchmarks.speed [PART ...]: the product beside its peers, as Markdown tables.

The parts are peers, large, scaling and studies; by default all. It needs a quiet Linux machine.
"""

from __future__ import annotations

import math
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.speed.measure import Run, once, peer, product
from benchmarks.speed.peer_models import Dengue, Grid
from benchmarks.speed.peers import damped_sweep
from benchmarks.speed.regions import write_regions

Target = tuple[str, float, str, float]
"""What is measured, its value, >= or <=, and the target."""


def table(title: str, runs: dict[str, Run]) -> None:
    """Also checks that all the runs found the same objective."""
    print(f"\n{title}\n\n| run | J | seconds | MB | sweeps | IPOPT iterations | seconds by phase |")
    print("| --- | ---: | ---: | ---: | ---: | ---: | --- |")
    for name, (seconds, megabytes, result) in runs.items():
        phases = {phase: spent for phase, spent in result["seconds"].items() if spent >= 0.02}
        phases["start-up and rest"] = seconds - sum(phases.values())
        iterations = result.get("iterations", "-") if result.get("method") != "sweep" else "-"
        print(
            f"| {name} | {result['objective']:,.3f} | {seconds:.2f} | {megabytes:,.0f} | "
            f"{result.get('sweeps', '-')} | {iterations} | "
            + ", ".join(f"{phase} {spent:.2f}" for phase, spent in phases.items())
            + " |",
            flush=True,
        )
    objectives = [run.result["objective"] for run in runs.values()]
    if not math.isclose(min(objectives), max(objectives), rel_tol=1e-6):
        raise SystemExit(f"The objectives disagree: {objectives}")


def peers(folder: Path) -> Iterator[Target]:
    for title, model, name, by_hand in (
        ("Dengue", "dengue", "dengue", Dengue()),
        ("Grid 5x5", "grid-sir", "5", Grid(5)),
    ):
        np.save(guess := folder / "guess.npy", damped_sweep(by_hand, tolerance=1e-2)[0])
        runs = {
            "pyomo-epi, full": product("solve", model),
            "pyomo-epi, reduced": product("solve", model, "--formulation", "reduced"),
            "pyomo-epi, sweep": product("solve", model, "--method", "sweep"),
            "CasADi from zero control": peer(name, "zero"),
            "CasADi from a good guess": peer(name, guess),
            "NumPy damped sweep": peer(name, "sweep"),
        }
        table(title, runs)
        full, reduced, _, from_zero, *_ = runs.values()
        yield (
            f"{title}, full: speed against CasADi from zero",
            from_zero.seconds / full.seconds,
            ">=",
            6,
        )
        if model == "grid-sir":
            yield f"{title}, full: MB", full.megabytes, "<=", 1000
            yield f"{title}, reduced: the same", from_zero.seconds / reduced.seconds, ">=", 15


def large(folder: Path) -> Iterator[Target]:
    grid = ("solve", "grid-sir", "--set", "M=50")
    runs = {
        "pyomo-epi, auto (reduced)": product(*grid),
        "pyomo-epi, sweep": product(*grid, "--method", "sweep"),
        "NumPy damped sweep": peer(50, "sweep"),
    }
    table("Grid 50x50", runs)
    auto, sweep, _ = runs.values()
    yield "Grid 50x50: time against the sweep alone", auto.seconds / sweep.seconds, "<=", 3
    yield "Grid 50x50: MB", auto.megabytes, "<=", 4000
    yield (
        "Grid 50x50: error against -10505.08555",
        abs(auto.result["objective"] / -10505.08555 - 1),
        "<=",
        1e-6,
    )
    for title, links in (("6 links each", 6), ("all linked", 99)):
        towns, trips = write_regions(100, folder, links)
        swaps = ("--set", f"regions.csv={towns}", "--set", f"mobility.csv={trips}")
        run = product("solve", "regional-vaccine", *swaps)
        table(f"100 regions, {title}", {f"pyomo-epi, auto ({run.result['formulation']})": run})


def scaling(folder: Path) -> Iterator[Target]:
    """Cold starts, so that IPOPT has iterations to time. A warm start may take none."""

    def cost(model: str, formulation: str, *values: str) -> np.ndarray:
        settings = [word for value in values for word in ("--set", value)]
        options = ("--formulation", formulation, "--start", "cold", "--no-fallback", "--json")
        run = once(
            "pyomo_epi", "solve", model, *settings, *options, "--ipopt", "max_iter=12", codes=(0, 4)
        )
        return np.array([run.result["seconds"]["ipopt"] / run.result["iterations"], run.megabytes])

    pairs = {
        "horizon x10, full (dengue, 600 to 6,000)": (
            cost("dengue", "full"),
            cost("dengue", "full", "horizon=6000", "h=0.05"),
        ),
        "horizon x10, reduced (grid 16x16, 70 to 700)": (
            cost("grid-sir", "reduced", "M=16", "horizon=70"),
            middle := cost("grid-sir", "reduced", "M=16"),
        ),
        "cells x10.2, reduced (grid 16x16 to 51x51)": (middle, cost("grid-sir", "reduced", "M=51")),
    }
    for name, (small, big) in pairs.items():
        for what, ratio in zip(("time per iteration", "memory"), big / small, strict=True):
            yield f"{name}: {what}", ratio, "<=", 13


def studies(folder: Path) -> Iterator[Target]:
    dengue = ("study", "dengue", "--vary", "b=linspace(0.4, 0.6, 200)", "--json", "--out")
    alone = product("solve", "dengue", cores=1)
    one = once("pyomo_epi", *dengue, folder / "one", "--jobs", 1, cores=1)
    two = once("pyomo_epi", *dengue, folder / "two", "--jobs", 2)
    small = ("study", "sirs-isoperimetric", "--set", "horizon=10", "--json", "--jobs", 1, "--vary")
    few, many = (
        once("pyomo_epi", *small, f"C=linspace(1, 40, {count})", "--out", folder / str(count))
        for count in (1000, 10000)
    )
    runs = {
        "one dengue solve, one core": alone,
        "200 dengue scenarios, one core": one,
        "200 dengue scenarios, two jobs": two,
        "1,000 small scenarios": few,
        "10,000 small scenarios": many,
    }
    print("\nStudies\n\n| run | seconds | MB |\n| --- | ---: | ---: |")
    for name, run in runs.items():
        print(f"| {name} | {run.seconds:.1f} | {run.megabytes:.0f} |")
        if set(run.result.get("statuses", ["optimal"])) != {"optimal"}:
            raise SystemExit(f"Not every scenario was solved: {run.result['statuses']}")
    yield "A scenario against a separate solve", one.seconds / 200 / alone.seconds, "<=", 0.1
    yield "Speed of two jobs against one", one.seconds / two.seconds, ">=", 1.6
    yield "Memory, 10,000 scenarios against 1,000", many.megabytes / few.megabytes, "<=", 1.1


def main(names: list[str]) -> int:
    parts = {part.__name__: part for part in (peers, large, scaling, studies)}
    if set(names) - parts.keys():
        raise SystemExit(__doc__)
    with tempfile.TemporaryDirectory() as folder:
        targets = [target for name in names or parts for target in parts[name](Path(folder))]
    print("\nTargets\n\n| measure | value | target | met |\n| --- | ---: | ---: | --- |")
    missed = 0
    for measure, value, relation, goal in targets:
        is_met = value >= goal if relation == ">=" else value <= goal
        missed += not is_met
        print(f"| {measure} | {value:.3g} | {relation} {goal:g} | {'yes' if is_met else 'NO'} |")
    return int(missed > 0)


if __name__ == "__main__":
    raise SystemExit(main(sys.argv[1:]))
