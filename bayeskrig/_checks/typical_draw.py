"""The Gaussian law of the rows at one typical draw of the parameters.

With that law held, the likelihood of other values, of more terms or of fewer rows has a closed
form. So a cure can be tried in a millisecond, where a new fit would take seconds.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import linalg, special

from bayeskrig._base.arrays import Array, Indices
from bayeskrig._observations.data import Data
from bayeskrig._solvers.solver import jitters, not_definite, units_of

_SIMULATIONS = 1000


@dataclass(frozen=True, eq=False)
class TypicalDraw:
    """`values` are those of the `data` on the Gaussian scale, less any `known` trend.

    The `whitener` W takes them to `df` independent errors of one variance, whatever the trend's
    coefficients are. `noise` is each row's own variance, in the same units.
    """

    data: Data
    values: Array
    known: Array
    whitener: Array
    df: int
    noise: Array

    @classmethod
    def of(
        cls, data: Data, values: Array, *, known: Array, field: Array, noise: Array, basis: Array
    ) -> Self:
        """From the covariance of the `field`, and a column of the `basis` for each unknown term."""
        whitener = linalg.lapack.dtrtri(_factor(field, noise), lower=True)[0]
        terms = _orthonormal(whitener @ _orthonormal(basis))
        whitener -= terms @ (terms.T @ whitener)
        return cls(data, values, known, whitener, len(values) - terms.shape[1], noise)

    @cached_property
    def errors(self) -> Array:
        return self.whitener @ (self.values - self.known)

    @cached_property
    def squares(self) -> float:
        return float(self.errors @ self.errors)

    @cached_property
    def precision(self) -> Array:
        return self.whitener.T @ self.whitener

    @cached_property
    def weights(self) -> Array:
        """The precision matrix times the values."""
        return self.errors @ self.whitener

    @cached_property
    def diagonal(self) -> Array:
        """One over the variance of each row, given the others."""
        found = np.square(self.whitener).sum(axis=0)
        return np.maximum(found, 1e-12 * np.median(found))

    @property
    def scores(self) -> Array:
        """Each row's error when it is left out, over its sd."""
        return self.weights / np.sqrt(self.diagonal * self.squares / self.df)

    @cached_property
    def independent_scores(self) -> Array:
        """Those nearest to the `scores` that are uncorrelated, so that each tells something new."""
        left, _, right = np.linalg.svd(self.whitener / np.sqrt(self.diagonal))
        left, right = left[:, : self.df], right[: self.df]
        variances = np.maximum(np.square(right).sum(axis=0), 1e-12) * self.squares / self.df
        return self.errors @ left @ right / np.sqrt(variances)

    @property
    def relative_error(self) -> float:
        """That of a left-out row, over the sd of the values."""
        return float(np.sqrt(np.mean(np.square(self.weights / self.diagonal))) / self.values.std())

    @property
    def noise_share(self) -> float:
        """How much of the variance of a left-out row is noise."""
        return float(np.mean(self.noise * self.diagonal))

    def simulated_scores(self, groups: Indices | None = None) -> Array:
        """(simulation, row): the `scores` of data that follow this law.

        Rows with the same label among the `groups` are left out together.
        """
        weights = self._simulated_weights
        scores = weights / np.sqrt(self.diagonal)
        if groups is None:
            return scores
        for label in np.flatnonzero(np.bincount(groups) > 1):
            rows = np.flatnonzero(groups == label)
            covariance = linalg.pinvh(self.precision[np.ix_(rows, rows)])
            sds = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
            scores[:, rows] = weights[:, rows] @ covariance / sds
        return scores

    def with_terms(self, terms: Array) -> Self:
        """With more terms in the trend."""
        directions = _orthonormal(self.whitener @ terms)
        whitener = self.whitener - directions @ (directions.T @ self.whitener)
        return replace(self, whitener=whitener, df=self.df - directions.shape[1])

    def gain_from(self, squares: float) -> float:
        """That in the log likelihood, if the sum of squares fell to this."""
        return float(-self.df / 2 * np.log(max(squares / self.squares, 1e-12)))

    def test_terms(self, terms: Array) -> tuple[float, float]:
        """The F test of more terms in the trend: its p-value, and the share of the variance that
        they explain beyond chance.
        """
        directions = _orthonormal(self.whitener @ terms)
        count, spare = directions.shape[1], self.df - directions.shape[1]
        if not count or spare < 3:
            return 1.0, 0.0
        left = max(1 - np.square(self.errors @ directions).sum() / self.squares, 0.0)
        return float(special.betainc(spare / 2, count / 2, left)), 1 - left * self.df / spare

    @cached_property
    def _simulated_weights(self) -> Array:
        return normals(len(self.values)) @ self.whitener


def normals(count: int) -> Array:
    """(simulation, count). The seed is fixed, so that a fit's grades never change."""
    return np.random.default_rng(0).standard_normal((_SIMULATIONS, count))


def _factor(field: Array, noise: Array) -> Array:
    units = units_of(field.diagonal().copy())
    for jitter in jitters(sparing=False):
        factor, failed = linalg.lapack.dpotrf(field + np.diag(noise + jitter * units), lower=True)
        if not failed:
            return factor
    raise not_definite()


def _orthonormal(columns: Array) -> Array:
    """A basis of the same space, without the columns that repeat others."""
    if not columns.size:
        return columns
    lengths = np.linalg.norm(columns, axis=0)
    basis, triangle, _ = linalg.qr(
        columns / np.maximum(lengths, 1e-9 * lengths.max() + 1e-300),
        mode="economic",
        pivoting=True,
        check_finite=False,
    )
    return basis[:, np.abs(triangle.diagonal()) > 1e-7]
