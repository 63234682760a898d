"""python -m benchmarks.robustness [--first SEED] [--count N] [--jobs J] [--only-default]"""

from __future__ import annotations

import argparse
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import pandas as pd

from benchmarks.robustness.trial import METHODS, trial


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=320)
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--only-default", action="store_true", help="skip the two rivals")
    parser.add_argument("--csv", help="write a row for each problem and method here")
    arguments = parser.parse_args()
    methods = list(METHODS)[: 1 if arguments.only_default else None]
    seeds = range(arguments.first, arguments.first + arguments.count)
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with ProcessPoolExecutor(arguments.jobs, multiprocessing.get_context("spawn")) as pool:
        rows = [row for rows in pool.map(partial(trial, methods=methods), seeds) for row in rows]
    table = pd.DataFrame(rows)
    if arguments.csv:
        table.to_csv(arguments.csv, index=False)
    table["certified"] = table.status == "optimal"
    best = table[table.certified].groupby("seed").objective.min().reindex(table.seed).to_numpy()
    table["poorer"] = table.certified & (table.objective > best * (1 + 1e-6))
    table["false_optimal"] = table.fault.notna()
    table["false_infeasible"] = table.status == "infeasible"
    by_method = table.groupby("method", sort=False)
    summary = by_method[["certified", "false_optimal", "false_infeasible", "poorer"]].sum()
    summary.insert(1, "share", (summary.certified / len(seeds)).map("{:.1%}".format))
    summary["median_seconds"] = by_method.seconds.median().round(2)
    summary["most_seconds"] = by_method.seconds.max().round(1)
    print(f"Seeds {seeds.start} to {seeds.stop - 1}\n{summary.to_string()}")
    missed = table[(table.method == "default") & (~table.certified | table.false_optimal)]
    if len(missed):
        print(f"\nMissed by the defaults\n{missed.iloc[:, :10].to_string(index=False)}")
    return int(summary.false_optimal.sum() + summary.false_infeasible.sum() > 0)


if __name__ == "__main__":
    raise SystemExit(main())
