"""Families whose mean is the inverse link of the latent value."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import ClassVar

import numpy as np
import pandas as pd

from bayeskrig._base.arrays import Array, Mask
from bayeskrig._base.messages import listing
from bayeskrig._io.frames import rows_where
from bayeskrig._observations.data import Data
from bayeskrig._observations.families import Family, Given
from bayeskrig._observations.likelihoods import LinkLikelihood, RowNormals
from bayeskrig._observations.noise import Noise, NuggetRatio, noise_of
from bayeskrig._observations.transformed import GaussianValues, TransformedResponse
from bayeskrig._observations.transforms import Log, Transform
from bayeskrig._priors import kinds
from bayeskrig._priors.prior import Vector


@dataclass(frozen=True, repr=False)
class LinkFamily(Family):
    """y has the mean size·μ, where the link of μ is the latent value: trend + field + nugget.

    A subclass gives the law of y, whose log density must be concave in the latent value.
    """

    _link: ClassVar[Transform] = Log()
    _variance_kind = kinds.LINK_VARIANCE
    _mean_name = "mean"
    # The argument that gives each row's size, if there is one.
    _size_name: ClassVar[str] = ""
    # Where the family has a spread of its own, the data can hardly tell a nugget from it.
    _has_nugget: ClassVar[bool] = False

    def _log_kernel(self, y: Array, latent: Array, given: Given) -> Array:
        """The terms of the log density that depend on the latent value."""
        raise NotImplementedError

    def _log_constant(self, y: Array, given: Given) -> Array:
        """The other terms."""
        raise NotImplementedError

    def _cdf(self, y: Array, latent: Array, given: Given) -> Array:
        """At values of 0 or more, which are whole if the family is discrete."""
        raise NotImplementedError

    def _variance(self, mean: Array, given: Given) -> Array:
        """That of y, given μ."""
        raise NotImplementedError

    def _check(self, data: Data) -> None:
        """Refuse values that cannot occur."""
        raise NotImplementedError

    def _typical(self, data: Data) -> Array:
        """A finite latent value that suits each row, whatever the parameters."""
        return self._turning_point(data.y, {"size": data.sizes})

    def _turning_point(self, y: Array, given: Given) -> Array:
        """About the latent value at which `_cdf` is a half. It is finite at a y of 0 too."""
        return np.log((y + 0.5) / given["size"])

    def _largest(self, sizes: Array) -> Array:
        """The greatest y that is possible."""
        return np.full(np.shape(sizes), np.inf)

    def _blur(self, latent: Array, given: Given) -> Array:
        """The variance of one observation's error, on the scale of the link."""
        spread = self._variance(self._link._backward(latent), given) / given["size"] ** 2
        return spread * np.exp(2 * self._link._log_slope(latent))

    def __post_init__(self) -> None:
        super().__post_init__()
        size = self._size
        if size is None or isinstance(size, str):
            return
        if isinstance(size, bool) or not isinstance(size, Real):
            raise TypeError(
                f"{self._size_name} takes the name of a column, or one number for all the rows; "
                f"got a {type(size).__name__}. Put values that differ by row in a column of X."
            )
        if not (0 < size < math.inf and self._takes_sizes(np.array(float(size)))):
            raise ValueError(f"{self._size_name} must be {self._valid_sizes}; got {size!r}.")
        vars(self)[self._size_name] = float(size)

    @property
    def _size(self) -> str | float | None:
        return getattr(self, self._size_name) if self._size_name else None

    @property
    def _valid_sizes(self) -> str:
        return "above 0"

    def _takes_sizes(self, sizes: Array) -> Mask:
        return (sizes > 0) & (sizes < np.inf)

    def _check_sizes(self, sizes: Array, index: pd.Index) -> None:
        if (wrong := ~self._takes_sizes(sizes)).any():
            raise ValueError(
                f"The {self._size_name} {self._size!r} must be {self._valid_sizes}, but is "
                f"{listing(np.unique(sizes[wrong]), 3)} in {rows_where(wrong, index)}. Correct "
                "that, or leave those rows out."
            )

    def _nuggets(self, nugget: Vector, nugget_ratio: Vector) -> tuple[Vector, Vector]:
        is_unset = nugget is None and nugget_ratio is None
        return (0.0, None) if is_unset and not self._has_nugget else (nugget, nugget_ratio)

    def _noise(self, nugget: Vector, nugget_ratio: Vector) -> Noise:
        noise = noise_of(nugget, nugget_ratio)
        # Even without a nugget the field does not pass through the data.
        return NuggetRatio(0.0) if noise.interpolates else noise

    def _transform(self, setting: str | Transform | None) -> Transform:
        if setting is not None:
            raise ValueError(
                f"transform does not go with family={self._name!r}, which has the "
                f"{self._link._name} as its link. Leave transform out."
            )
        return self._link

    def _response(self, transform: Transform, data: Data) -> TransformedResponse:
        if (censored := data.censoring != 0).any():
            raise ValueError(
                f"Censoring does not go with family={self._name!r}, and {data.response!r} is "
                f"censored in {rows_where(censored, data.frame.index)}. Use the Gaussian or "
                'Student family, with transform="log" for positive values.'
            )
        self._check_sizes(data.sizes, data.frame.index)
        self._check(data)
        typical = self._typical(data)
        return TransformedResponse(transform, typical, GaussianValues(typical, data.noise, 0.0))

    def _refuse(self, wrong: Mask, data: Data, needed: str, remedy: str) -> None:
        if wrong.any():
            raise ValueError(
                f"family={self._name!r} needs {needed}, but {data.response!r} is "
                f"{listing(np.unique(data.y[wrong]), 3)} in "
                f"{rows_where(wrong, data.frame.index)}. {remedy}"
            )

    def _open_sides(self, data: Data) -> Array:
        return (data.y == self._largest(data.sizes)).astype(int) - (data.y == 0)

    def _one_sided(self, side: int) -> str:
        return "0" if side < 0 else "cases"

    def _likelihood(self, data: Data, transformed: Array, given: Given) -> LinkLikelihood:
        return LinkLikelihood(
            kernel=lambda latent: self._log_kernel(data.y, latent, given),
            constant=self._log_constant(data.y, given),
            start=RowNormals(transformed, self._blur(transformed, given)),
        )


def softplus(x: Array) -> Array:
    """log(1 + exp(x)), several times quicker than `np.logaddexp`."""
    return np.maximum(x, 0.0) + np.log1p(np.exp(-np.abs(x)))
