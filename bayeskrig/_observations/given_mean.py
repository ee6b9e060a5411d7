"""A mean that the user's own PyMC model adds to the trend. It differs from draw to draw."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Self, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayeskrig._base.arrays import Array, Indices
from bayeskrig._base.messages import listing, plural

# From a table of points, and the model's variables in one draw, to the mean at each point.
MeanFunction: TypeAlias = Callable[[pd.DataFrame, Mapping[str, Array]], ArrayLike]
# The entry of θ that says which draw's mean goes with it.
MEAN_DRAW = "mean_draw"
# A function reproduces the sampled mean if it is within this share of the mean's size.
_TOLERANCE = 1e-5
_CHECKED_DRAWS = 5


@dataclass(frozen=True, eq=False)
class GivenMean:
    """Arrays have the draws on their first axis, chain after chain.

    `values` has a column for each of the data's `samples`, which rise. `variables` are those of the
    user's model, from which a `function` finds the mean elsewhere. A saved file has no function.
    """

    values: Array
    samples: Indices
    variables: Mapping[str, Array]
    function: MeanFunction | None = None

    def of_rows(self, samples: Indices) -> Array:
        return self.values[:, np.searchsorted(self.samples, samples)]

    def at(self, frame: pd.DataFrame, draw: int) -> Array:
        if self.function is None:
            raise ValueError(
                "This fit has a mean from your PyMC model, which it knows only at the fitted rows. "
                "Give it a function for other points, as in fit.with_mean(lambda X, draw: "
                'draw["slope"] * X["x"]), or give predict() its values as mean=.'
            )
        variables = {name: values[draw] for name, values in self.variables.items()}
        try:
            found = np.asarray(self.function(frame.copy(deep=False), variables), dtype=float)
        except KeyError as error:
            raise ValueError(
                f"The mean function asks for {error}. Its points have the columns "
                f"{listing(frame.columns, 30)}, and its draw has {listing(variables, 30)}. For "
                "another column of X, give the function to from_idata."
            ) from error
        if found.shape not in ((), (len(frame),)):
            raise ValueError(
                f"The mean function must return a value for each of {plural(len(frame), 'point')}; "
                f"got the shape {found.shape}."
            )
        if not np.isfinite(found).all():
            point = frame.iloc[np.isfinite(found).argmin()]
            raise ValueError(f"The mean function is not finite at {point.to_dict()}.")
        return np.broadcast_to(found, len(frame))

    def with_function(self, function: MeanFunction, frame: pd.DataFrame) -> Self:
        """It must give the sampled values at the data's rows, which are `frame`."""
        if not callable(function):
            raise TypeError(
                "mean must be a function of a table and a draw, such as lambda X, draw: "
                f'draw["slope"] * X["x"]; got a {type(function).__name__}. Give values at new '
                "points to predict() instead."
            )
        other = replace(self, function=function)
        for draw in np.linspace(0, len(self.values) - 1, _CHECKED_DRAWS).astype(int):
            sampled, found = self.values[draw], other.at(frame, draw)
            row = np.abs(found - sampled).argmax()
            if abs(found[row] - sampled[row]) > _TOLERANCE * np.abs(sampled).max():
                raise ValueError(
                    f"The mean function gives {found[row]:g} in row {frame.index[row]}, where the "
                    f"PyMC model had {sampled[row]:g}. It must be the same formula as the mean= of "
                    "observe()."
                )
        return other
