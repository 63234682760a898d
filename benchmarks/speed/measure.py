"""Run a command as a process of its own, and take its wall time and peak memory."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import time
from typing import Any, NamedTuple

_ENOUGH_SECONDS, _MOST_REPEATS = 12, 5


class Run(NamedTuple):
    seconds: float
    megabytes: float
    result: dict[str, Any]


def once(
    module: str, *arguments: object, cores: int | None = None, codes: tuple[int, ...] = (0,)
) -> Run:
    def pin() -> None:
        if cores:
            os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])

    command = [sys.executable, "-m", module, *map(str, arguments)]
    started = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, preexec_fn=pin) as process:
        assert process.stdout is not None
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if os.waitstatus_to_exitcode(status) not in codes:
        raise RuntimeError(f"{command} failed: {output[-500:]!r}")
    return Run(time.perf_counter() - started, usage.ru_maxrss / 1024, json.loads(output))


def typical(module: str, *arguments: object, cores: int | None = None) -> Run:
    """The median of up to five runs; a long one is run once."""
    runs: list[Run] = []
    while len(runs) < _MOST_REPEATS and sum(run.seconds for run in runs) < _ENOUGH_SECONDS:
        runs.append(once(module, *arguments, cores=cores))
    return sorted(runs, key=lambda run: run.seconds)[len(runs) // 2]


def product(*arguments: object, cores: int | None = None) -> Run:
    return typical("pyomo_epi", *arguments, "--json", cores=cores)


def peer(*arguments: object) -> Run:
    return typical("benchmarks.speed.peers", *arguments)
