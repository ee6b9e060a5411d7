"""What an emulator tells of itself, for plots and reports."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from bayeskrig._base.arrays import Array
from bayeskrig._numerics.diagnostics import Diagnostics
from bayeskrig._observations.transforms import Transform
from bayeskrig._priors.prior import Choice


@dataclass(frozen=True)
class Description:
    """A fit in words.

    `subject` says what it was fitted to, `structure` is a sentence on the model, and `settings`
    has each part and prior. `method` is enough to repeat the fit. `diagnostics` are those of the
    sampler, if one was used. `is_estimated` is False if every parameter was given.
    """

    subject: str
    structure: str
    settings: Mapping[str, str]
    method: str
    is_bayesian: bool
    is_estimated: bool
    diagnostics: Diagnostics | None = None


@dataclass(frozen=True)
class ParameterDraws:
    """The `prior` is a `Choice`, draws, or None if it is improper or joint.

    `is_notable` is False for coefficients under a flat prior, which plots leave out by default.
    """

    posterior: Array
    prior: Array | Choice | None
    has_log_axis: bool
    is_notable: bool = True


@dataclass(frozen=True)
class Semivariogram:
    """`residuals` are those of the transformed response about its least-squares trend.

    `draws` maps two tables of points to, for each of some draws, the variance of the noise and the
    field's semivariance between matching rows. `covariances` likewise gives the field's covariance
    of each row of one table with each of the other. `basis` has the trend's terms, as (row, term).
    `obstacle` says why there is no semivariogram, if so.
    """

    residuals: Array
    is_isotropic: bool
    transform: Transform
    inputs: Sequence[str]
    draws: Callable[[pd.DataFrame, pd.DataFrame], Iterator[tuple[float, Array]]]
    covariances: Callable[[pd.DataFrame, pd.DataFrame], Iterator[Array]]
    basis: Array
    obstacle: str = ""
