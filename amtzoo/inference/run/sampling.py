"""Running several chains, in rounds, on one core or in worker processes."""

import multiprocessing
import multiprocessing.connection
import os
import signal
import threading
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from typing import Any

import cloudpickle
from threadpoolctl import threadpool_limits

from amtzoo.inference.run.chain import Chain, advance, begin
from amtzoo.inference.run.problem import Problem
from amtzoo.memory import keep_freed_memory

ROUND_SECONDS = 2.0  # between reports
LEAST_SWEEPS = 10  # in a round, so that sending a long recording's state stays a small cost

type Runner = Callable[[Callable[..., Chain], list[tuple[Any, ...]]], list[Chain]]

_worker_problem: Problem  # set in worker processes only


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def warm_up(problem: Problem, report: Callable[[int, int], None]) -> None:
    """Compile every step, or load it from the cache, before any worker starts."""
    point, total = problem.point(problem.initvals), len(problem.steps) + 1
    for done, step in enumerate(problem.steps):
        report(done, total)
        if hasattr(step, "warm_up"):
            step.warm_up(point)
    report(total - 1, total)
    problem.record(point)
    report(total, total)


def sample(
    problem: Problem,
    chains: int | Sequence[Chain],
    *,
    tune: int,
    draws: int,
    seed: int,
    cores: int = 1,
    start_method: str | None = None,
) -> Generator[list[Chain]]:
    """Advance new or resumed chains to `tune + draws` sweeps, yielding them after each round.

    All chains have the same length whenever they are yielded, so each yield can be a checkpoint.
    """
    count = chains if isinstance(chains, int) else len(chains)
    with _runner(problem, min(cores, count), start_method) as run:
        if isinstance(chains, int):
            chains = run(begin, [(seed, index, tune) for index in range(count)])
        chains, size = list(chains), LEAST_SWEEPS
        yield chains
        while (left := tune + draws - chains[0].sweeps) > 0:
            started, size = time.monotonic(), min(size, left)
            later = run(advance, [(chain.without_history(), size, tune) for chain in chains])
            chains = [old.followed_by(new, tune) for old, new in zip(chains, later, strict=True)]
            pace = ROUND_SECONDS / max(time.monotonic() - started, 1e-3)
            size = max(LEAST_SWEEPS, int(size * min(pace, 10)))
            yield chains


@contextmanager
def _runner(problem: Problem, cores: int, start_method: str | None) -> Iterator[Runner]:
    """A way to run `task(problem, *arguments)` for each of a list of arguments."""
    # One thread a chain: more would fight for cores, and change the rounding of sums.
    with threadpool_limits(1):
        if cores == 1:
            yield lambda task, calls: [task(problem, *arguments) for arguments in calls]
            return
        context = multiprocessing.get_context(start_method)
        payload = problem if context.get_start_method() == "fork" else cloudpickle.dumps(problem)
        stop, stopper = context.Pipe(duplex=False)
        pool = ProcessPoolExecutor(cores, context, _start_worker, (payload, stop))

        def run(task: Callable[..., Chain], calls: list[tuple[Any, ...]]) -> list[Chain]:
            futures = [pool.submit(_work, task, arguments) for arguments in calls]
            return [future.result() for future in futures]

        try:
            yield run
        except BaseException:
            stopper.send(None)  # do not wait for the round to end
            raise
        finally:
            pool.shutdown(cancel_futures=True)


def _start_worker(payload: Problem | bytes, stop: Any) -> None:
    global _worker_problem
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent handles Ctrl-C
    threading.Thread(target=_exit_with_parent, args=(stop,), daemon=True).start()
    _worker_problem = cloudpickle.loads(payload) if isinstance(payload, bytes) else payload
    threadpool_limits(1)
    keep_freed_memory()


def _exit_with_parent(stop: Any) -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    multiprocessing.connection.wait([stop, parent.sentinel])
    os._exit(1)


def _work(task: Callable[..., Chain], arguments: tuple[Any, ...]) -> Chain:
    return task(_worker_problem, *arguments)
