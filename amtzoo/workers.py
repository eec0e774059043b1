"""Worker processes, for chains and for a study's cells, and how many of them to start."""

import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable
from typing import Any

import cloudpickle
import loky
import psutil
from threadpoolctl import threadpool_limits

from amtzoo.memory import keep_freed_memory, slurm_cores

WATCH_SECONDS = 0.2  # between a worker's looks at its parent

_held: Any = None  # set in workers only


def usable_cores() -> int:
    """The cores that the affinity mask, a container's quota and a SLURM job all allow."""
    cores = loky.cpu_count()
    return min(cores, slurm_cores() or cores)


def worker_pool(size: int, held: Any = None, start_method: str | None = None) -> Any:
    """An executor whose workers leave Ctrl-C to this process, and do not outlive it.

    Each has its own copy of `held`; see `with_held`. With the start method `fork` it also has all
    that this process has compiled. Any other starts a fresh interpreter, which does not run the
    main script again. End the pool with `shutdown(kill_workers=True)`.
    """
    context = multiprocessing.get_context("fork") if start_method == "fork" else None
    payload = held if context else cloudpickle.dumps(held)
    arguments = os.getpid(), payload, context is None
    return loky.ProcessPoolExecutor(size, context=context, initializer=_start, initargs=arguments)


def with_held(task: Callable[..., Any], *arguments: Any) -> Any:
    """In a worker, call `task` with what the worker holds and these arguments."""
    return task(_held, *arguments)


def _start(parent: int, payload: Any, is_pickled: bool) -> None:
    global _held
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with, args=(parent,), daemon=True).start()
    _held = cloudpickle.loads(payload) if is_pickled else payload
    threadpool_limits(1)
    keep_freed_memory()


def _exit_with(parent: int) -> None:
    first = os.getppid()
    # On Windows an orphan keeps its dead parent's id.
    while os.getppid() == first and psutil.pid_exists(parent):
        time.sleep(WATCH_SECONDS)
    os._exit(1)
