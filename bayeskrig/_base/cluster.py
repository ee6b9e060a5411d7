"""Where work is done: on this machine's threads, or on the workers of a Dask cluster."""

import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Generic, TypeAlias, TypeVar
from weakref import WeakKeyDictionary

from bayeskrig._base.messages import warn
from bayeskrig._base.threads import alone, parallel_map

if TYPE_CHECKING:
    from distributed import Client, Future

T = TypeVar("T")
R = TypeVar("R")
# Results that stay where they were made: the results themselves, or a cluster's futures of them.
Held: TypeAlias = Sequence[object]

# Each task sent to a cluster costs about a millisecond, so items go in at most this many.
_TASKS = 16


@contextmanager
def cluster(client: "Client | str") -> Iterator["Client"]:
    """Compute paths and the runs of a loop on a Dask cluster, inside a ``with`` block.

    That covers Sobol indices, failure probabilities and every other analysis that works on paths.
    Results are the same as without a cluster. Fitting stays on this machine. It needs the extra
    ``dask``, and the workers need the same release of bayeskrig.

    Parameters
    ----------
    client : distributed.Client or str
        A client, or the address of a scheduler, such as ``"tcp://127.0.0.1:8786"``. A client that
        is made from an address is closed when the block ends.

    Yields
    ------
    distributed.Client
        The client in use.

    Raises
    ------
    ValueError
        If no scheduler answers at the address within ten seconds.

    Warns
    -----
    KrigingWarning
        If the cluster has no workers yet. The work then waits for them.

    Examples
    --------
    This cluster lives inside the present process. For a real one, only the client differs.

    >>> import bayeskrig as bk
    >>> from distributed import Client
    >>> fit = bk.Kriging(bk.Matern(1.5)).plug_in(bk.datasets.topo(), "z")
    >>> local = dict(processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None)
    >>> with Client(**local) as client, bk.cluster(client):
    ...     heights = fit.paths(20, rng=0)([[2.0, 3.0], [4.0, 3.0]])
    >>> heights.shape
    (20, 2)
    """
    with ExitStack() as stack:
        if isinstance(client, str):
            client = _connect(client)
            stack.enter_context(client)
        elif not hasattr(client, "get_executor"):
            raise TypeError(
                "client must be a distributed.Client, or a scheduler's address such as "
                f'"tcp://127.0.0.1:8786"; got {client!r}.'
            )
        if not client.nthreads():
            warn("The Dask cluster has no workers yet. The work will wait for them.")
        stack.callback(_WORKERS.reset, _WORKERS.set(_Remote(client)))
        yield client


def optional(module: str) -> ModuleType:
    try:
        return import_module(module)
    except ImportError:
        raise ImportError('This needs Dask: pip install "bayeskrig[dask]".') from None


def _connect(address: str) -> "Client":
    try:
        return optional("distributed").Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise ValueError(f"No Dask scheduler answers at {address!r}: {error}") from None


class Workers:
    """Calls `function(shared, item, ...)` for each item. `cost` is the operations of one call."""

    client: "Client | None" = None

    @staticmethod
    def current() -> "Workers":
        return _WORKERS.get() or Workers()

    def hold(
        self,
        function: Callable[..., object],
        shared: object,
        items: Sequence[object],
        *,
        cost: float,
    ) -> Held:
        """The results, left where they were made, for `apply`."""
        return parallel_map(lambda item: function(shared, item), items, cost=cost)

    def apply(
        self, function: Callable[..., R], shared: object, held: Held, *more: object, cost: float
    ) -> list[R]:
        return parallel_map(lambda item: function(shared, item, *more), held, cost=cost)

    def each(
        self, function: Callable[..., R], shared: object, items: Sequence[object]
    ) -> Iterator[R]:
        """The results for a few large items, one by one."""
        return (function(shared, item) for item in items)


class _Remote(Workers):
    client: "Client"

    def __init__(self, client: "Client"):
        self.client = client
        self._sent: WeakKeyDictionary[object, Future] = WeakKeyDictionary()

    def hold(
        self,
        function: Callable[..., object],
        shared: object,
        items: Sequence[object],
        *,
        cost: float,
    ) -> Held:
        size = -(-len(items) // _TASKS)
        parts = (_Opaque(items[start : start + size]) for start in range(0, len(items), size))
        return [self._submit(_Opaque.mapped, part, function, self._send(shared)) for part in parts]

    def apply(
        self, function: Callable[..., R], shared: object, held: Held, *more: object, cost: float
    ) -> list[R]:
        if self.client.status != "running":
            raise ValueError("These paths were kept on a cluster whose client has been closed.")
        given = self._send(shared), *(self._submit(_Opaque.opened, _Opaque(one)) for one in more)
        futures = [self._submit(_Opaque.mapped, part, function, *given) for part in held]
        return [result for part in self.client.gather(futures) for result in part.opened()]

    def each(
        self, function: Callable[..., R], shared: object, items: Sequence[object]
    ) -> Iterator[R]:
        futures = [
            self._submit(_Opaque.mapped, _Opaque([item]), function, self._send(shared))
            for item in items
        ]
        while futures:
            yield futures.pop(0).result().opened()[0]

    def _send(self, shared: object) -> "Future":
        # As a task, unlike scattered data, it can be made again if its worker dies.
        if shared not in self._sent:
            self._sent[shared] = self._submit(_Opaque.opened, _Opaque(shared))
        return self._sent[shared]

    def _submit(self, function: Callable[..., object], *arguments: object) -> "Future":
        key = f"bayeskrig-{uuid.uuid4().hex}"
        return self.client.submit(alone, function, *arguments, key=key)


class _Opaque(Generic[T]):
    """Dask searches lists and dataclasses for its own tasks, and rebuilds them. Not this."""

    def __init__(self, content: T):
        self._content = content

    def opened(self) -> T:
        return self._content

    def mapped(
        self: "_Opaque[Sequence[object]]", function: Callable[..., R], shared: object, *more: object
    ) -> "_Opaque[list[R]]":
        return _Opaque([function(shared, item, *more) for item in self._content])


_WORKERS: ContextVar[Workers | None] = ContextVar("workers", default=None)
