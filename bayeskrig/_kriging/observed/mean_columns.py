"""A mean function may read columns that the kriging model does not. The fit then keeps those."""

from dataclasses import replace

import pandas as pd

from bayeskrig._io import frames
from bayeskrig._observations.data import Data
from bayeskrig._observations.given_mean import GivenMean, MeanFunction


def with_mean(
    data: Data, mean: GivenMean, function: MeanFunction | None, table: pd.DataFrame
) -> Data:
    """`table` is the user's own, with all its rows and columns."""
    if function is None:
        return replace(data, mean=mean)
    if callable(function) and not _runs(function, mean, data.frame):
        others = table.iloc[data.samples].drop(columns=data.frame.columns, errors="ignore")
        whole = data.frame.assign(**{str(name): own.array for name, own in others.items()})
        if not _runs(function, mean, whole):
            mean.with_function(function, whole)  # It says what the function could have had.
        used = [n for n in others.columns if not _runs(function, mean, whole.drop(columns=n))]
        text = {name for name in used if frames.holds_text(whole[name])}
        times = frames.times_in(whole[used], text)
        added = frames.select(whole, used, text, times)
        frame = data.frame.assign(**{name: added[name].array for name in used})
        data = replace(data, frame=frame, times={**data.times, **times})
    return replace(data, mean=mean.with_function(function, data.frame))


def _runs(function: MeanFunction, mean: GivenMean, frame: pd.DataFrame) -> bool:
    try:
        function(frame.copy(), {name: values[0] for name, values in mean.variables.items()})
    except (KeyError, AttributeError, NameError):
        return False
    return True
