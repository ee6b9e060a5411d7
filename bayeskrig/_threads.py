"""Parallel work by threads, which need no `__main__` guard and share the data."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import TypeVar

import scipy.linalg  # noqa: F401  Loads the BLAS that the controller has to find.
from threadpoolctl import ThreadpoolController

T = TypeVar("T")
R = TypeVar("R")

# Below this many operations per task, threads spend their time waiting for the interpreter.
_WORTH_A_THREAD = 2e6
_MOST_THREADS = 8
_IS_WORKER = ContextVar("is_worker", default=False)


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


class _SerialBlas:
    """Keeps BLAS on one thread: faster on small matrices, and the same bits on any core count.

    The limit is process-wide, so it is lifted only when its last user leaves.
    """

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._limit = _controller().limit(limits=1, user_api="blas")
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._limit.restore_original_limits()


serial_blas = _SerialBlas()


def thread_count() -> int:
    if setting := os.environ.get("BAYESKRIG_THREADS"):
        if not setting.isdecimal() or int(setting) < 1:
            raise ValueError(f"BAYESKRIG_THREADS must be 1 or more; got {setting!r}.")
        return int(setting)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MOST_THREADS)


def become_worker() -> None:
    """Mark this thread as one of several, so that it starts none of its own."""
    _IS_WORKER.set(True)


def parallel_map(function: Callable[[T], R], items: Sequence[T], *, cost: float) -> list[R]:
    """`function` of each item, in order. `cost` is the rough operation count of one call."""
    is_worth_it = cost > _WORTH_A_THREAD and not _IS_WORKER.get()
    threads = min(thread_count(), len(items)) if is_worth_it else 1
    with serial_blas():
        if threads <= 1:
            return [function(item) for item in items]
        with ThreadPoolExecutor(threads, initializer=become_worker) as pool:
            return list(pool.map(function, items))
