"""The sections that set the default solve beside multiple shooting in CasADi."""

from __future__ import annotations

import math
import statistics
from collections.abc import Iterator, Sequence
from pathlib import Path

from benchmarks.speed.allocation import SIZES, write_allocation
from benchmarks.speed.measure import CAPPED, Run, Target, Timing, heading, once, row

PROBLEMS = {path.stem: path for path in sorted(Path(__file__).parent.glob("problems/*.toml"))}
_SOLVERS = ("ipopt", "fatrop")
_AGREEMENT = 1e-5
"""A peer stops with its barrier term still in J, which is up to 1e-6 of it with a linear cost."""
_FATROP_PATIENCE = 10
"""On a published problem fatrop gets this many times IPOPT's time, so a failure costs little."""


def _seconds(run: Run) -> str:
    if run.result["status"] == CAPPED:
        return f"> {run.seconds:.0f}"
    return f"{run.seconds:.2f}" + ("" if run.is_optimal else f" ({run.result['status']})")


def _difference(ours: Run, peer: Run) -> float:
    """Of our objective from the peer's, as a share of it."""
    if not (ours.is_optimal and peer.is_optimal):
        return math.nan
    return (ours.result["objective"] - peer.result["objective"]) / abs(peer.result["objective"])


def _cell(value: float, style: str = ".2f") -> str:
    return "-" if math.isnan(value) else format(value, style)


def _mean(ratios: Sequence[float]) -> float:
    known = [ratio for ratio in ratios if not math.isnan(ratio)]
    return statistics.geometric_mean(known) if known else math.nan


def published(timing: Timing, folder: Path, names: Sequence[str]) -> Iterator[Target]:
    """A ratio is our time over the peer's. It is left out unless both reach the same objective."""
    chosen = {name: path for name, path in PROBLEMS.items() if name in names or not names}
    rounds = (once("benchmarks.speed.warm", *chosen.values()) for _ in range(timing.repeats))
    warm_results = [
        sorted(results, key=lambda one: one["seconds"])[timing.repeats // 2]
        for results in zip(*(one.result for one in rounds), strict=True)
    ]
    columns = ("J", "ours, s", "IPOPT, s", "ratio", "fatrop, s", "ratio")
    warm_columns = ("ours warm, s", "IPOPT warm, s", "warm ratio", "warm ratio, fatrop")
    heading("Published problems", "problem", *columns, *warm_columns)
    table, disagreeing = [], 0
    for (name, path), warm_result in zip(chosen.items(), warm_results, strict=True):
        ours, warm = timing.product("solve", path), Run(warm_result["seconds"], 0, warm_result)
        ipopt = timing.peer("shooting", path, "ipopt")
        patience = Timing(timing.repeats, min(timing.cap, _FATROP_PATIENCE * ipopt.seconds))
        fatrop = patience.peer("shooting", path, "fatrop")
        ipopt_warm, fatrop_warm = (
            peer._replace(seconds=sum(peer.result.get("seconds", {"all": math.nan}).values()))
            for peer in (ipopt, fatrop)
        )
        pairs = ((ours, ipopt), (ours, fatrop), (warm, ipopt_warm), (warm, fatrop_warm))
        ratios = [
            own.seconds / peer.seconds if abs(_difference(own, peer)) <= _AGREEMENT else math.nan
            for own, peer in pairs
        ]
        table.append(ratios)
        disagreeing += math.isnan(ratios[0] + ratios[2])
        notes = [
            _seconds(peer) + (f" (J = {peer.result['objective']:.8g})" if apart else "")
            for peer in (ipopt, fatrop)
            for apart in [abs(_difference(ours, peer)) > _AGREEMENT]
        ]
        objective = _cell(ours.result["objective"] if ours.is_optimal else math.nan, ".8g")
        whole = (_seconds(ours), notes[0], _cell(ratios[0]), notes[1], _cell(ratios[1]))
        row(name, objective, *whole, _seconds(warm), *map(_cell, (ipopt_warm.seconds, *ratios[2:])))
    means = [_mean(column) for column in zip(*table, strict=True)]
    cells = [_cell(mean) for mean in means]
    row("geometric mean", "", "", "", cells[0], "", cells[1], "", "", *cells[2:])
    worst = max((ratios[0] for ratios in table if not math.isnan(ratios[0])), default=math.nan)
    yield Target("Published: problems on which we and IPOPT do not agree", disagreeing, "<=", 0)
    yield Target("Published: time against CasADi and IPOPT, mean", means[0], "<=", 3)
    yield Target("Published: the same, at worst", worst, "<=", 5)
    yield Target("Published: the same in a warm process, mean", means[2], "<=", 1)


def allocation(timing: Timing, folder: Path, names: Sequence[str]) -> Iterator[Target]:
    """A peer that reaches its cap is not tried on the larger problems, unless they are named."""
    heading("Allocation", "problem and solver", "J", "seconds", "MB", "its time over ours")
    solvers, ours_by_name = list(_SOLVERS), {}
    for name in (name for name in SIZES if name in names or not names):
        path = write_allocation(folder / name, *SIZES[name])
        ours = ours_by_name[name] = timing.product("solve", path)
        peers = {solver: timing.peer("shooting", path, solver) for solver in solvers}
        for solver, run in {"pyomo-epi": ours, **peers}.items():
            is_capped = run.result["status"] == CAPPED
            objective = _cell(run.result["objective"] if run.is_optimal else math.nan, ",.2f")
            ratio = ("> " if is_capped else "") + f"{run.seconds / ours.seconds:.1f}"
            row(f"{name}, {solver}", objective, _seconds(run), f"{run.megabytes:,.0f}", ratio)
            if is_capped and not names:
                solvers.remove(solver)
        yield Target(f"{name}: solves left uncertified", 0 if ours.is_optimal else 1, "<=", 0)
        for solver, run in peers.items():
            if run.is_optimal:
                yield Target(f"{name}: J above {solver}'s", _difference(ours, run), "<=", 1e-4)
        if name == "allocation-20":
            speed = peers["ipopt"].seconds / ours.seconds
            yield Target(f"{name}: speed against CasADi and IPOPT", speed, ">=", 8)
        elif name == "allocation-100":
            yield Target(f"{name}: MB", ours.megabytes, "<=", 1000)
            if smaller := ours_by_name.get("allocation-20"):
                yield Target(
                    f"{name}: time against 20 regions", ours.seconds / smaller.seconds, "<=", 6
                )
