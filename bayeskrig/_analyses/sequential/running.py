"""Calling a simulator, one run at a time, so that each result is safe as soon as it exists."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor, Future, as_completed
from typing import Any

import numpy as np
import pandas as pd

from bayeskrig._analyses.integrals.response import Simulator
from bayeskrig._base.arrays import Array
from bayeskrig._base.cluster import Workers
from bayeskrig._base.messages import listing
from bayeskrig._io.frames import by_name, to_pandas

# A value for each output, or what went wrong.
Outcome = dict[str, float] | str


def make(
    runs: Mapping[int, tuple[Simulator, Array]],
    outputs: Sequence[str] | None,
    executor: Executor | None,
    finish: Callable[[int, Outcome], bool],
) -> None:
    """Hand `finish` each run's number and outcome as it arrives, until that returns False."""
    if executor is None and (client := Workers.current().client) is not None:
        executor = client.get_executor(pure=False)
    if executor is None:
        for number, (simulator, point) in runs.items():
            if not finish(number, _attempt(simulator, point, outputs)):
                break
        return
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor(pure=False)  # A Dask client.
    futures: dict[Future[Outcome], int] = {
        executor.submit(_attempt, simulator, point, outputs): number
        for number, (simulator, point) in runs.items()
    }
    troubles: list[BaseException] = []

    def collect(future: Future[Outcome]) -> bool:
        # An error here is the executor's, not the point's: its run stays open.
        if error := future.exception():
            troubles.append(error)
        goes_on = bool(error) or finish(futures[future], future.result())
        del futures[future]
        return goes_on

    try:
        for future in as_completed(list(futures)):
            if not collect(future):
                break
    finally:
        # Runs that have begun are paid for, so even an interrupt waits for them, once.
        for future in as_completed([one for one in futures if not one.cancel()]):
            collect(future)
    if troubles:
        raise troubles[0]


def _attempt(simulator: Simulator, point: Array, outputs: Sequence[str] | None) -> Outcome:
    try:
        result = simulator(point[None].copy())
        values = {} if result is None else _named(result, outputs)
    except (Exception, SystemExit) as error:
        return f"{type(error).__name__}: {error}"[:500]
    if broken := [name for name, value in values.items() if not np.isfinite(value)]:
        return f"The simulator returned {values[broken[0]]} for {listing(broken)}."
    return values or f"The simulator returned {result!r}."


def _named(result: Any, outputs: Sequence[str] | None) -> dict[str, float]:
    """By the names of the `outputs`, if those fit."""
    result = to_pandas(result, outputs or ())
    if isinstance(result, pd.Series) and len(result) > 1:
        result = by_name(result) or result
    if isinstance(result, Mapping | pd.DataFrame):
        numeric = [name for name in result if np.asarray(result[name]).dtype.kind not in "US"]
        names = outputs if outputs and set(outputs) <= set(result) else numeric
        return {str(name): np.asarray(result[name], dtype=float).item() for name in names}
    values = np.asarray(result, dtype=float).ravel()
    if not outputs or len(outputs) != values.size:
        outputs = ["y"] if values.size == 1 else [f"y{k + 1}" for k in range(values.size)]
    return dict(zip(outputs, values.tolist(), strict=True))
