"""Vecchia's approximation: each site is conditioned on a few earlier ones, not on all.

That makes K⁻¹ = W'W with a sparse W, in the notation of `solution`. A new point is kriged from its
own few neighbours, so its prediction does not depend on which other points are asked for.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import NoReturn

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular

from bayeskrig._base.arrays import Array, Indices, chunks
from bayeskrig._kernels.covariance import Covariance
from bayeskrig._solvers import local
from bayeskrig._solvers.functionals import Functionals, Points
from bayeskrig._solvers.neighbours import Graph
from bayeskrig._solvers.solver import (
    MOST_ROWS,
    Kriged,
    Solver,
    System,
    jitters,
    not_definite,
    units_of,
)

_TARGETS_AT_ONCE = 2**14
# If every site keeps this share of its variance given its neighbours, no jitter is needed.
_SAFE = 1e-9
# A larger fold is kriged from its neighbours outside it instead.
_MOST_INVERTED = 200


def refuse(what: str, remedy: str = "") -> NoReturn:
    raise ValueError(
        f"The Vecchia solver cannot do {what}. {remedy}{' Or fit' if remedy else 'Fit'} up to "
        f'{MOST_ROWS:,} sites with solver="dense".'
    )


class Vecchia(Solver):
    path_features = 2048

    def __init__(self, system: System, graph: Graph, *, sparing: bool):
        self.kernel, self.sites = kernel, sites = system.kernel, system.sites
        self.response, self.noise = system.response, system.noise
        self._graph, self._variances = graph, kernel.diagonal(sites.coordinates)
        units = units_of(self._variances)
        for self.jitter in jitters(sparing):
            diagonal = self._variances + self.padding
            self._links, left = local.solve(kernel, sites.coordinates, diagonal, graph.members)
            if (left > (0 if self.jitter else _SAFE * units[graph.members[:, -1]])).all():
                break
        else:
            raise not_definite()
        self._sds, self._own = np.sqrt(left), graph.members[:, -1]
        self._local = _Local(kernel, sites, diagonal, graph)
        self._reduce(self._whiten(np.vstack([sites.basis, self.response])), self._sds, system.prior)

    def solve(self, vector: Array) -> Array:
        return self._back(self._whiten(vector[None]))[0]

    def simulate(self, rng: np.random.Generator) -> Array:
        ranks = self._graph.ranks
        lower = self._root[np.argsort(ranks[self._own])][:, np.argsort(ranks)]
        return spsolve_triangular(lower.tocsr(), rng.standard_normal(ranks.size))[ranks]

    def precision_blocks(self, folds: Sequence[Indices]) -> Iterator[Array]:
        columns = self._root.tocsc()
        for fold in folds:
            own, trend = columns[:, fold], self.trend_weights[:, fold]
            yield (own.T @ own).toarray() - trend.T @ trend

    def held_out(self, folds: Sequence[Indices]) -> Iterator[tuple[Array, Array, float]]:
        if max(map(len, folds)) > _MOST_INVERTED:
            return map(self._from_the_others, folds)
        return super().held_out(folds)

    def _from_the_others(self, fold: Indices) -> tuple[Array, Array, float]:
        others = _Local(self.kernel, self.sites, self._local.diagonal, self._graph.without(fold))
        kriged = self._krige(others, self.sites[fold])
        variances = kriged.interpolation + kriged.trend + self.padding[fold]
        errors = self.response[fold] - kriged.mean
        return errors, variances, errors @ (errors / variances)

    def predict(self, targets: Functionals) -> Kriged:
        return self._krige(self._local, _values(targets))

    def covariance(self, targets: Functionals, others: Points | None = None) -> Array:
        """Exactly that of the errors which the neighbours' kriging makes."""
        a = _values(targets)
        ours, b = self._local.matrix(a), a if others is None else _values(others)
        theirs = ours if others is None else self._local.matrix(b)
        used = np.union1d(ours.indices, theirs.indices)
        if used.size > 2 * MOST_ROWS:
            refuse(
                "the joint covariance of so many scattered points", "Ask for fewer, or use paths()."
            )
        sites, left, right = self.sites[used], ours[:, used].tocsc(), theirs[:, used].tocsc()
        total = a.cross(self.kernel, b) + (left * self.padding[used]) @ right.T
        for rows in chunks(used.size, used.size):
            part = sites[rows]
            gaps = (right @ sites.cross(self.kernel, part)).T - part.cross(self.kernel, b)
            total += left[:, rows] @ gaps - a.cross(self.kernel, part) @ right[:, rows].T
        unknown = [
            self.trend_root.T @ (p.basis - (w @ self.sites.basis.T).T)
            for p, w in ((a, ours), (b, theirs))
        ]
        return total + unknown[0].T @ unknown[1]

    def smoother(self, values: Array) -> Callable[[Points], Array]:
        own = self._local  # The factor is large, and need not be kept.
        return lambda targets: own.apply(_values(targets), values)[0]

    def kriging_weights(self, targets: Points) -> Array:
        refuse("a correction of plug-in intervals", "With so many sites it would be tiny.")

    def unknown_trend(self, targets: Points) -> Array:
        return self.trend_root.T @ (targets.basis - self._local.apply(targets, self.sites.basis)[0])

    def _krige(self, neighbours: "_Local", targets: Points) -> Kriged:
        found, left = neighbours.apply(targets, np.vstack([self.sites.basis, self.response]))
        unknown = targets.basis - found[:-1]
        trend = np.square(self.trend_root.T @ unknown).sum(axis=0)
        return Kriged(found[-1] + self.coefficients @ unknown, np.maximum(left, 0.0), trend)

    def _whiten(self, rows: Array) -> Array:
        expected = np.empty((len(rows), self._own.size))
        local.combine(self._links, self._graph.members, rows, expected)
        return np.ascontiguousarray((rows[:, self._own] - expected) / self._sds)

    def _back(self, rows: Array) -> Array:
        return (self._root.T @ rows.T).T

    def _inverse(self) -> Array:
        if len(self.sites) > MOST_ROWS:
            refuse("this, which needs a matrix over all the sites")
        return (self._root.T @ self._root).toarray(order="C")

    def _inverse_diagonal(self) -> Array:
        return np.bincount(self._root.indices, self._root.data**2, len(self.sites))

    @cached_property
    def _root(self) -> sparse.csr_array:
        """W, with a row per term and a column per site."""
        entries = np.c_[-self._links, np.ones(self._sds.size)] / self._sds[:, None]
        return _sparse(entries, np.maximum(self._graph.members, 0), len(self.sites))


class _Local:
    """Simple kriging of new points, each from its neighbours."""

    def __init__(self, kernel: Covariance, sites: Points, diagonal: Array, graph: Graph):
        self._kernel, self._sites, self.diagonal, self._graph = kernel, sites, diagonal, graph

    def apply(self, targets: Points, values: Array) -> tuple[Array, Array]:
        """The kriging of each row of `values`, and the variance that is left."""
        found, left = np.empty((len(values), len(targets))), np.empty(len(targets))
        for start in range(0, len(targets), _TARGETS_AT_ONCE):
            rows = slice(start, start + _TARGETS_AT_ONCE)
            weights, members, left[rows] = self._solve(targets[rows].coordinates)
            local.combine(weights, members, values, part := np.empty((len(values), len(weights))))
            found[:, rows] = part
        return found, left

    def matrix(self, targets: Points) -> sparse.csr_array:
        weights, members, _ = self._solve(targets.coordinates)
        return _sparse(weights, members[:, :-1], len(self._sites))

    def _solve(self, points: Array) -> tuple[Array, Indices, Array]:
        n, own = len(self._sites), self._kernel.diagonal(points)
        members = np.c_[self._graph.around(points), n + np.arange(own.size)].astype(np.int32)
        coordinates = np.hstack([self._sites.coordinates, points])
        weights, left = np.empty((own.size, members.shape[1] - 1)), np.full(own.size, np.nan)
        # These systems are larger than the likelihood's, so one may need more jitter than they did.
        for jitter in jitters(True):
            if not (rows := np.flatnonzero(np.isnan(left))).size:
                return weights, members, left
            diagonal = np.r_[self.diagonal * (1 + jitter), own]
            weights[rows], left[rows] = local.solve(
                self._kernel, coordinates, diagonal, members[rows]
            )
        raise not_definite()


def _sparse(entries: Array, columns: Indices, width: int) -> sparse.csr_array:
    starts = entries.shape[1] * np.arange(len(entries) + 1)
    return sparse.csr_array((entries.ravel(), columns.ravel(), starts), (len(entries), width))


def _values(targets: Functionals) -> Points:
    if not isinstance(targets, Points):
        refuse("the exact law of a block average", "Its summary() and values come from paths.")
    if targets.directions is not None:
        refuse("derivatives", "Its predictions jump a little where the neighbours change.")
    return targets
