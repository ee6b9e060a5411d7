"""Parallel work by threads, which need no `__main__` guard and share the data."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, partial
from typing import TypeVar

import scipy.linalg  # noqa: F401  Loads the BLAS that the controller has to find.
from threadpoolctl import LibController, ThreadpoolController

T = TypeVar("T")
R = TypeVar("R")

# Below this many operations per task, threads spend their time waiting for the interpreter.
_WORTH_A_THREAD = 2e6
_MOST_THREADS = 8
_IS_WORKER = ContextVar("is_worker", default=False)


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def _has_one_pool(library: LibController) -> bool:
    """Whether a limit holds for the whole process. That of MKL or OpenMP holds for one thread."""
    return library.internal_api == "openblas" and library.threading_layer != "openmp"


def _set_threads(counts: Mapping[LibController, int]) -> None:
    if not counts:
        return
    # A thread that sets OpenBLAS's limit shuts the others out until it leaves some `with limit()`.
    with _controller().select(user_api=[]).limit():
        for library, count in counts.items():
            library.set_num_threads(count)


def _cap(libraries: Iterable[LibController]) -> dict[LibController, int]:
    """Put these libraries on one thread. Returns the former counts of those that had more."""
    counts = {library: library.get_num_threads() or 1 for library in libraries}
    former = {library: count for library, count in counts.items() if count > 1}
    _set_threads(dict.fromkeys(former, 1))
    return former


class _SerialBlas:
    """Keeps BLAS on one thread: faster on small matrices, and the same bits on any core count.

    Each thread sets and lifts its own limits. A limit that holds for the whole process is lifted
    only when its last user leaves.
    """

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        self._shared: dict[LibController, int] = {}

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            libraries = _controller().lib_controllers
            if not self._users:
                self._shared = _cap(one for one in libraries if _has_one_pool(one))
            own = _cap(one for one in libraries if not _has_one_pool(one))
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                _set_threads(own)
                if not self._users:
                    _set_threads(self._shared)


serial_blas = _SerialBlas()


def thread_count() -> int:
    if setting := os.environ.get("BAYESKRIG_THREADS"):
        if not setting.isdecimal() or int(setting) < 1:
            raise ValueError(f"BAYESKRIG_THREADS must be 1 or more; got {setting!r}.")
        return int(setting)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MOST_THREADS)


def usable_threads(cost: float) -> int:
    """How many tasks of this rough operation count can run side by side, from here."""
    return thread_count() if cost > _WORTH_A_THREAD and not _IS_WORKER.get() else 1


def alone(function: Callable[..., R], *arguments: object) -> R:
    """Call a function as one task among several, so that it starts no threads of its own."""
    token = _IS_WORKER.set(True)
    try:
        with serial_blas():
            return function(*arguments)
    finally:
        _IS_WORKER.reset(token)


def parallel_map(function: Callable[[T], R], items: Sequence[T], *, cost: float) -> list[R]:
    """`function` of each item, in order. `cost` is the rough operation count of one call."""
    threads = min(usable_threads(cost), len(items))
    with serial_blas():
        if threads <= 1:
            return [function(item) for item in items]
        with ThreadPoolExecutor(threads) as pool:
            return list(pool.map(partial(alone, function), items))
