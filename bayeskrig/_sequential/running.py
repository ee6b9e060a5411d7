"""Calling a simulator, one run at a time, so that each result is safe as soon as it exists."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor, Future, as_completed
from typing import Any

import numpy as np
import pandas as pd

from bayeskrig._arrays import Array
from bayeskrig._cluster import Workers
from bayeskrig._laws.response import Simulator
from bayeskrig._messages import listing

# A value for each output, or what went wrong.
Outcome = dict[str, float] | str


def make(
    simulator: Simulator,
    points: Mapping[int, Array],
    outputs: Sequence[str] | None,
    executor: Executor | None,
    finish: Callable[[int, Outcome], None],
) -> None:
    """Hand `finish` each run's number and outcome, in the order in which they arrive."""
    if (executor := executor or Workers.current().client) is None:
        for number, point in points.items():
            finish(number, _attempt(simulator, point, outputs))
        return
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor(pure=False)  # A Dask client.
    futures: dict[Future[Outcome], int] = {
        executor.submit(_attempt, simulator, point, outputs): number
        for number, point in points.items()
    }
    # An error here is the executor's, not the point's: its run stays open, and the others go on.
    trouble: BaseException | None = None
    try:
        for future in as_completed(list(futures)):
            if (error := future.exception()) is None:
                finish(futures.pop(future), future.result())
            trouble = trouble or error
    finally:
        for future, number in futures.items():
            if not future.cancel() and future.done() and future.exception() is None:
                finish(number, future.result())
    if trouble:
        raise trouble


def _attempt(simulator: Simulator, point: Array, outputs: Sequence[str] | None) -> Outcome:
    try:
        values = _named(simulator(point[None].copy()), outputs)
    except Exception as error:
        return f"{type(error).__name__}: {error}"[:500]
    if broken := [name for name, value in values.items() if not np.isfinite(value)]:
        return f"The simulator returned {values[broken[0]]} for {listing(broken)}."
    return values


def _named(result: Any, outputs: Sequence[str] | None) -> dict[str, float]:
    if isinstance(result, Mapping | pd.DataFrame):
        names = outputs or list(result)
        return {str(name): np.asarray(result[name], dtype=float).item() for name in names}
    values = np.asarray(result, dtype=float).ravel()
    names = outputs or (["y"] if values.size < 2 else [f"y{k + 1}" for k in range(values.size)])
    if values.size != len(names):
        raise ValueError(
            f"Given one point, as an array with one row, the simulator must return a value for "
            f"{listing(names)}; it returned the shape {np.shape(result)}."
        )
    return dict(zip(names, values.tolist(), strict=True))
