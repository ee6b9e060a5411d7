"""Noise with heavy tails. It is normal noise whose variance differs from row to row."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from bayeskrig._base.arrays import Array
from bayeskrig._kernels.kernel import parameter
from bayeskrig._numerics.importance import log_sum
from bayeskrig._observations.data import Data
from bayeskrig._observations.families import Family, Given
from bayeskrig._observations.likelihoods import (
    RowLikelihood,
    RowNormals,
    Tilted,
    at_values,
    beyond_limits,
)
from bayeskrig._observations.links import softplus
from bayeskrig._observations.noise import Noise, NoiseScale, noise_of
from bayeskrig._observations.transformed import TransformedResponse
from bayeskrig._observations.transforms import Transform
from bayeskrig._priors import kinds
from bayeskrig._priors.prior import Scalar, Vector

# With more degrees of freedom than this, a rule for the variances could not tell the difference.
_NEARLY_NORMAL = 1e4
# Nodes stay close for so many steps each way, and then spread out.
_CLOSE = 7


@dataclass(frozen=True, repr=False)
class Student(Family):
    r"""Noise with heavy tails, so that a few wild values do little harm.

    It goes with a transform and with censored rows, as Gaussian noise does, but not with
    ``nugget=0``. `Fit.outliers` lists the rows that the fit discounted.

    Parameters
    ----------
    df : float, Prior or Choice, optional
        The degrees of freedom. The fewer they are, the heavier the tails. By default 1/df is
        uniform from 0 to 0.4, so the noise may be nearly Gaussian, and always has a variance.

    Notes
    -----
    With g as the model's transform, if it has one, and T as a Student variable with `df` degrees
    of freedom,

    .. math:: g(y) = \text{trend} + \text{field} + \sqrt{\text{nugget}} \; T.

    So the nugget is the squared scale of the noise, and is smaller than its variance.

    Examples
    --------
    >>> import bayeskrig as bk
    >>> y = [1.0, 2.1, 2.9, 4.1, 50.0, 5.9, 7.1, 8.0, 8.9, 10.1]
    >>> model = bk.Kriging(bk.Matern(2.5, range=10), nugget=0.01, family=bk.families.Student(df=4))
    >>> fit = model.plug_in(range(10), y)
    >>> fit.outliers().round(1)
       observed  field  weight
    4      50.0    5.0     0.0
    """

    df: Scalar = parameter(kinds.DEGREES_OF_FREEDOM)

    _name, _title = "student", "Student"

    def _noise(self, nugget: Vector, nugget_ratio: Vector) -> Noise:
        if (form := noise_of(nugget, nugget_ratio)).interpolates:
            raise ValueError(
                'family="student" does not go with nugget=0, since the nugget is the squared '
                "scale of its noise. Leave one of them out."
            )
        return NoiseScale(form.setting, form)

    def _response(self, transform: Transform, data: Data) -> TransformedResponse:
        response = transform._response(data)
        # A wild value must not set the scale of the priors.
        typical = replace(response.typical, values=_tamed(response.typical.values))
        return replace(response, typical=typical)

    def _likelihood(self, data: Data, transformed: Array, given: Given) -> "StudentLikelihood":
        return StudentLikelihood(transformed, data.censoring, given["nugget"], given["df"])

    def _draw(self, latent: Array, given: Given, rng: np.random.Generator) -> Array:
        return latent + np.sqrt(given["nugget"]) * rng.standard_t(given["df"], latent.shape)


@dataclass(frozen=True, eq=False)
class StudentLikelihood(RowLikelihood):
    """Where a row's side is not 0, its value is a limit that the observation lies beyond."""

    values: Array
    sides: Array
    squared_scale: Array
    df: Array

    def log(self, latent: Array) -> Array:
        df, scale = self.df, np.sqrt(self.squared_scale)
        z = (latent - self.values) / scale
        constant = -special.betaln(df / 2, 0.5) - np.log(df * self.squared_scale) / 2
        found = constant - (df + 1) / 2 * np.log1p(z**2 / df)
        if (rows := self._censored).size:
            chances = special.stdtr(df, self.sides[rows] * z[..., rows])
            found[..., rows] = np.log(np.maximum(chances, 1e-300))
        return found

    def rough(self, typical: RowNormals) -> RowNormals:
        # Each row starts with little weight, so that none pulls its neighbours before it is judged.
        wild = (self.values - typical.mean) ** 2
        variances = self.squared_scale + 0.02 * typical.variance + wild
        return RowNormals(
            typical.mean, np.where(self.sides, variances + typical.variance, variances)
        )

    def tilted(self, cavity: RowNormals, near: RowNormals) -> Tilted:
        misfit = np.max((self.values - cavity.mean) ** 2 + cavity.variance) / self.squared_scale
        factors, weights = variance_factors(self.df, math.log1p(misfit.item()) + 4)
        noise = self.squared_scale * factors
        parts = at_values(cavity, self.values, noise)
        if (rows := self._censored).size:
            own = RowNormals(cavity.mean[rows], cavity.variance[rows])
            beyond = beyond_limits(own, self.values[rows], self.sides[rows], noise)
            for whole, part in zip(parts, beyond, strict=True):
                whole[:, rows] = part
        log_mass = log_sum(terms := weights + parts.log_mass)
        shares = np.exp(terms - log_mass)
        mean = np.sum(shares * parts.mean, axis=0)
        variance = np.sum(shares * (parts.variance + (parts.mean - mean) ** 2), axis=0)
        return Tilted(log_mass, mean, variance)

    @property
    def least_noise(self) -> Array:
        return self.squared_scale

    def weights(self, latent: Array) -> Array:
        """What each row counts for, as a share of a typical one: its mean precision."""
        z = (latent - self.values) / np.sqrt(self.squared_scale)
        z = np.where(self.sides * z > 0, 0.0, z)
        return (self.df + 1) / (self.df + z**2)

    @cached_property
    def _censored(self) -> Array:
        return np.flatnonzero(self.sides)


def variance_factors(df: Array, reach: float, offsets: Array | float = 0.0) -> tuple[Array, Array]:
    """Student noise as a mixture: on a new first axis, factors of its squared scale, and the
    logarithms of their weights.

    It is the trapezoid rule in the factor's logarithm, up to `reach`. `offsets` move the nodes by
    shares of a step.
    """
    df = np.minimum(df, _NEARLY_NORMAL)
    step = np.minimum(1.1 * np.sqrt(2 / df), 0.8)
    count = 2 * _CLOSE + math.ceil(reach)
    places = np.arange(count).reshape(-1, *[1] * df.ndim) + 1 - _CLOSE + offsets
    logs = step * places + (1 - step) * softplus(places - _CLOSE)
    widths = step + (1 - step) * special.expit(places - _CLOSE)
    terms = np.log(widths) - df / 2 * (logs + np.expm1(-logs))
    return np.exp(logs), terms - log_sum(terms)


def _tamed(values: Array) -> Array:
    low, high = np.quantile(values, [0.1, 0.9])
    return np.clip(values, 2 * low - high, 2 * high - low) if low < high else values
