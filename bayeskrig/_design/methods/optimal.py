"""Designs that are best for a model.

A regression is kriging with no field and a nugget of 1, so one set of formulas serves both: D is
the entropy, I the IMSE and G the MMSE. A is the IMSE of the coefficients.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky
from scipy.linalg.lapack import dtrtri

from bayeskrig._base.arrays import Array, Indices
from bayeskrig._base.messages import plural, warn
from bayeskrig._design.methods.exchange import Loss, exchange, soft_max
from bayeskrig._design.methods.fields import Field, OrthonormalTrend
from bayeskrig._design.methods.task import Task

KERNEL_CRITERIA, TREND_CRITERIA = ("entropy", "imse", "mmse"), ("D", "A", "E", "G", "I")
# The precision of a vague prior on the coefficients, which ranks designs that are still singular.
_VAGUE = 1e-7
# As a share of the field's variance. Below this, rounding would choose the runs.
_JITTER = 1e-9
_MOST_KRIGED = 500


@dataclass(frozen=True)
class _Sites:
    """The trend's terms and the field's coordinates and variances, with a row per site."""

    terms: Array
    points: Array
    variances: Array

    def __getitem__(self, rows: Indices) -> "_Sites":
        return _Sites(self.terms[rows], self.points[rows], self.variances[rows])


class _DesignVariance:
    """What is left unknown after runs at some `sites`. `log_det` is of R and F'R⁻¹F together."""

    def __init__(self, sites: _Sites, field: Field | None, noise: float, vague: float):
        self._sites, self._field, self._whitened, self.log_det = sites, field, sites.terms, 0.0
        if field and len(sites.terms):
            matrix = field.between(sites.points, sites.points) + noise * np.eye(len(sites.terms))
            self._root, self.log_det = _inverse_root(matrix)
            self._whitened = self._root.T @ sites.terms
        information = self._whitened.T @ self._whitened + vague * np.eye(sites.terms.shape[1])
        self._trend_root, log_det = _inverse_root(information)
        self.log_det += log_det

    def parts(self, sites: _Sites) -> tuple[Array, Array, Array]:
        """Variances, and the rows w and u for which a covariance is k - w·w' + u·u'."""
        explained, terms = np.zeros((len(sites.terms), 0)), sites.terms
        if self._field and len(self._whitened):
            explained = self._field.between(sites.points, self._sites.points) @ self._root
            terms = terms - explained @ self._whitened
        trend = terms @ self._trend_root
        return (
            np.maximum(sites.variances - _squares(explained), 0) + _squares(trend),
            explained,
            trend,
        )


def optimal(
    task: Task,
    criterion: str,
    basis: OrthonormalTrend,
    field: Field | None,
    noise: float,
    repeats: bool,
) -> Array:
    if field:
        task.check_size(_MOST_KRIGED)
    if task.total < len(basis):
        raise ValueError(
            f"The trend has {len(basis)} coefficients, so n must be at least "
            f"{len(basis) - len(task.old)}; got {plural(task.n, 'run')}."
        )

    def sites_at(unit: Array, *, after_existing: bool = False) -> _Sites:
        terms = basis(task.table(unit) if after_existing else task.domain._decode(unit))
        if not field:
            return _without_field(terms)
        points = field.coordinates(unit, after_existing=after_existing)
        return _Sites(terms, points, field.variances(points))

    count = min(max(512, 16 * task.total), 2048) * (1 + task.is_finite)
    nodes = sites_at(task.nodes(count) if criterion in ("mmse", "G") else task.sample[:count])
    magnitude = np.abs(nodes.variances).mean()
    noise += _JITTER * magnitude
    vague = _VAGUE / (magnitude + noise)
    if criterion == "I":
        moments = np.linalg.qr(sites_at(task.sample).terms).R
        nodes = _without_field(moments)
    elif criterion in ("A", "E"):
        nodes = _without_field(basis.coefficients)

    def objective(pool: Array, sharpness: int | None) -> Loss:
        sites = sites_at(pool, after_existing=True)
        prior = field.between(sites.points, nodes.points) if field else None

        def loss(others: Indices, trials: Indices) -> Array:
            kriged = _DesignVariance(sites[others], field, noise, vague)
            variances, w, u = kriged.parts(sites[trials])
            if criterion in ("entropy", "D"):
                return -kriged.log_det - np.log(variances + noise)
            before, w_nodes, u_nodes = kriged.parts(nodes)
            falls = np.hstack([u, -w]) @ np.hstack([u_nodes, w_nodes]).T
            if prior is not None:
                falls += prior[trials]
            falls /= np.sqrt(variances + noise)[:, None]
            if criterion == "E":
                after = u_nodes @ u_nodes.T - falls[:, :, None] * falls[:, None, :]
                return soft_max(np.linalg.eigvalsh(after).clip(0), sharpness)
            if criterion in ("mmse", "G"):
                return soft_max(np.maximum(before - falls**2, 0), sharpness)
            return before.sum() - _squares(falls)

        return loss

    found = exchange(task, objective, repeats=repeats)
    if np.linalg.matrix_rank(basis(task.table(found)), tol=1e-4) < len(basis):
        raise ValueError(
            f"No {plural(task.n, 'new run')} were found that determine the trend's {len(basis)} "
            "coefficients. Raise n, or use a simpler trend."
        )
    if field:
        kriged = _DesignVariance(sites_at(found, after_existing=True), field, noise, vague)
        if kriged.parts(nodes)[0].mean() < _JITTER * magnitude:
            warn(
                "Under this kernel, fewer runs would already leave no variance above rounding, so "
                "it says little about where they go. Give a kernel with a shorter range."
            )
    return found


def _without_field(terms: Array) -> _Sites:
    return _Sites(terms, terms[:, :0], np.zeros(len(terms)))


def _inverse_root(matrix: Array) -> tuple[Array, float]:
    """S with SS' = matrix⁻¹, and the matrix's log determinant."""
    if not len(matrix):
        return matrix, 0.0
    factor = cholesky(matrix, check_finite=False)
    return dtrtri(factor)[0], 2 * float(np.log(factor.diagonal()).sum())


def _squares(rows: Array) -> Array:
    return np.einsum("ij,ij->i", rows, rows)
