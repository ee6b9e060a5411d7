"""Where work is done: on this machine's threads, or on the workers of a Dask cluster."""

import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar, copy_context
from importlib import import_module
from typing import Any
from weakref import WeakKeyDictionary

from bayeskrig._messages import warn
from bayeskrig._threads import become_worker, parallel_map, serial_blas

# Each task sent to a cluster costs about a millisecond, so items go in at most this many.
_TASKS = 16


@contextmanager
def cluster(client: Any) -> Iterator[Any]:
    """Inside this block, paths and the runs of a loop are computed on a Dask cluster.

    That covers Sobol indices, failure probabilities and every other analysis on paths. `client` is
    a `distributed.Client`, or the address of a scheduler. Results are the same as without.
    """
    with ExitStack() as stack:
        if isinstance(client, str):
            client = stack.enter_context(_connect(client))
        elif not hasattr(client, "get_executor"):
            raise TypeError(
                "client must be a distributed.Client, or a scheduler's address such as "
                f'"tcp://127.0.0.1:8786"; got {client!r}.'
            )
        if not client.nthreads():
            warn("The Dask cluster has no workers yet. The work will wait for them.")
        stack.callback(_WORKERS.reset, _WORKERS.set(_Remote(client)))
        yield client


def optional(module: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise ImportError('This needs Dask: pip install "bayeskrig[dask]".') from None


def _connect(address: str) -> Any:
    try:
        return optional("distributed").Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise ValueError(f"No Dask scheduler answers at {address!r}: {error}") from None


def alone(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function as one task among several, so on one thread."""
    context = copy_context()
    context.run(become_worker)
    with serial_blas():
        return context.run(function, *arguments)


class Workers:
    """Calls `function(shared, item, ...)` for each item. `cost` is the operations of one call."""

    client: Any = None

    @staticmethod
    def current() -> "Workers":
        return _WORKERS.get() or Workers()

    def hold(
        self, function: Callable[..., Any], shared: Any, items: Sequence[Any], *, cost: float
    ) -> Any:
        """The results, left where they were made, for `apply`."""
        return parallel_map(lambda item: function(shared, item), items, cost=cost)

    def apply(
        self, function: Callable[..., Any], shared: Any, held: Any, *more: Any, cost: float
    ) -> list[Any]:
        return parallel_map(lambda item: function(shared, item, *more), held, cost=cost)

    def each(
        self, function: Callable[..., Any], shared: Any, items: Sequence[Any]
    ) -> Iterator[Any]:
        """The results for a few large items, one by one."""
        return (function(shared, item) for item in items)


class _Remote(Workers):
    def __init__(self, client: Any):
        self.client, self._sent = client, WeakKeyDictionary[Any, Any]()

    def hold(
        self, function: Callable[..., Any], shared: Any, items: Sequence[Any], *, cost: float
    ) -> Any:
        size = -(-len(items) // _TASKS)
        parts = (_Opaque(items[start : start + size]) for start in range(0, len(items), size))
        return [self._submit(_Opaque.mapped, part, function, self._send(shared)) for part in parts]

    def apply(
        self, function: Callable[..., Any], shared: Any, held: Any, *more: Any, cost: float
    ) -> list[Any]:
        if self.client.status != "running":
            raise ValueError("These paths were kept on a cluster whose client has been closed.")
        given = self._send(shared), *(self._submit(_Opaque.opened, _Opaque(one)) for one in more)
        futures = [self._submit(_Opaque.mapped, part, function, *given) for part in held]
        return [result for part in self.client.gather(futures) for result in part.opened()]

    def each(
        self, function: Callable[..., Any], shared: Any, items: Sequence[Any]
    ) -> Iterator[Any]:
        futures = [
            self._submit(_Opaque.mapped, _Opaque([item]), function, self._send(shared))
            for item in items
        ]
        while futures:
            yield futures.pop(0).result().opened()[0]

    def _send(self, shared: Any) -> Any:
        # As a task, unlike scattered data, it can be made again if its worker dies.
        if shared not in self._sent:
            self._sent[shared] = self._submit(_Opaque.opened, _Opaque(shared))
        return self._sent[shared]

    def _submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        key = f"bayeskrig-{uuid.uuid4().hex}"
        return self.client.submit(alone, function, *arguments, key=key)


class _Opaque:
    """Dask searches lists and dataclasses for its own tasks, and rebuilds them. Not this."""

    def __init__(self, content: Any):
        self._content = content

    def opened(self) -> Any:
        return self._content

    def mapped(self, function: Callable[..., Any], shared: Any, *more: Any) -> "_Opaque":
        return _Opaque([function(shared, item, *more) for item in self._content])


_WORKERS: ContextVar[Workers | None] = ContextVar("workers", default=None)
