"""Run scenarios on this machine: in this process, or in a pool of workers."""

from __future__ import annotations

import atexit
import contextlib
import gc
import itertools
import os
import signal
import threading
import time
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait

from threadpoolctl import threadpool_limits

from pyomo_epi.base.own_process import streamline
from pyomo_epi.base.streams import standard_streams
from pyomo_epi.tasks.study.worker import Job, Record, Task, failure, run_task

_ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
DIED = "The process that ran it died, perhaps for lack of memory."
_job: list[Job] = []


def run_here(job: Job, tasks: Iterable[Task]) -> Generator[Record, None, None]:
    import cyipopt  # noqa: F401  Its own BLAS must be loaded before its threads can be limited.

    with threadpool_limits(1):
        for task in tasks:
            yield run_task(job, task)


def run_in_processes(job: Job, tasks: Iterable[Task], jobs: int) -> Generator[Record, None, None]:
    """When a worker dies, each scenario that was under way runs again alone, to find the cause."""
    waiting = iter(tasks)
    while lost := (yield from _run_pool(job, waiting, jobs, 2 * jobs)):
        suspects = iter(lost)
        while fatal := (yield from _run_pool(job, suspects, 1, 1)):
            yield failure(fatal[0], DIED)


def _run_pool(
    job: Job, tasks: Iterator[Task], jobs: int, at_once: int
) -> Generator[Record, None, list[Task]]:
    """Returns the tasks that a dead worker took with it, of the `at_once` that were sent."""
    # Unlike the standard pool, this one does not run the user's script again in each worker.
    from loky import ProcessPoolExecutor

    pool = ProcessPoolExecutor(
        jobs, initializer=_adopt, initargs=(job, os.getpid()), env=_ONE_THREAD
    )
    under_way: dict[str, Task] = {}
    futures: set[Future[Record]] = set()
    try:
        while True:
            for task in itertools.islice(tasks, at_once - len(futures)):
                under_way[task.key] = task
                # Starting a worker flushes both streams.
                with standard_streams():
                    futures.add(pool.submit(_run, task))
            if not futures:
                return []
            done, futures = wait(futures, return_when=FIRST_COMPLETED)
            for future in sorted(done, key=lambda one: one.exception() is not None):
                record = future.result()
                del under_way[record["key"]]
                yield record
    except BrokenExecutor:
        return list(under_way.values())
    finally:
        pool.shutdown(kill_workers=bool(under_way))


def _adopt(job: Job, parent: int) -> None:
    """Ctrl-C is the parent's to handle, and a worker must not outlive a parent that is killed."""

    def leave_with_parent() -> None:
        import psutil

        with contextlib.suppress(psutil.NoSuchProcess):
            process = psutil.Process(parent)
            while process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        os._exit(1)

    streamline()
    # The study waits for its workers to end, and a last walk over a Pyomo model would delay that.
    atexit.register(gc.freeze)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=leave_with_parent, daemon=True).start()
    _job[:] = [job]


def _run(task: Task) -> Record:
    return run_task(_job[0], task)
