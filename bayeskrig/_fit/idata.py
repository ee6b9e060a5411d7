"""Draws as the labelled groups that ArviZ reads."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import log_ndtr
from xarray.core import indexing

from bayeskrig._base.arrays import Array
from bayeskrig._base.messages import warn
from bayeskrig._base.threads import parallel_map
from bayeskrig._fit import folds
from bayeskrig._fit.latent_idata import pointwise_terms
from bayeskrig._inference.draws import LATENT, Draws
from bayeskrig._model.problem import Problem
from bayeskrig._model.process import Process
from bayeskrig._priors import kinds
from bayeskrig._results.student import log_density
from bayeskrig._version import __version__

_RESERVED = {"chain", "draw", "row"}


def stored_groups(problem: Problem, draws: Draws) -> dict[str, xr.Dataset]:
    variables, statistics = draws.variables(problem), dict(draws.statistics)
    # ArviZ cannot summarise or plot an infinite value, or a form that never changes.
    for unknown in problem.parameters.unknowns:
        is_form = unknown.slot.kind in (kinds.PRODUCT, kinds.HELPS)
        if is_form or np.inf in getattr(unknown.prior, "values", ()):
            statistics[unknown.name] = variables.pop(unknown.name)
    observed = {response_name(problem): ("row", problem.data.y.copy())}
    posterior = _chains(problem, variables, draws)
    if problem.latent and draws.latent is not None:
        posterior[LATENT] = ("chain", "draw", "row"), draws.latent.copy()
        posterior["row"] = problem.latent.rows
    return {
        "posterior": posterior,
        "sample_stats": _chains(problem, statistics, draws),
        "observed_data": xr.Dataset(observed, {"row": np.arange(len(problem.data))}),
    }


def lazy_groups(problem: Problem, draws: Draws, seed: int) -> dict[str, xr.Dataset]:
    conditionals = _Conditionals(problem, draws, seed)
    return {
        group: pointwise(problem, indexing.LazilyIndexedArray(_Lazy(conditionals, group)))
        for group in ("log_likelihood", "posterior_predictive")
    }


def pointwise(problem: Problem, values: Any) -> xr.Dataset:
    dims = "chain", "draw", "row"
    coords = {dim: np.arange(size) for dim, size in zip(dims, values.shape, strict=True)}
    return xr.Dataset({response_name(problem): xr.Variable(dims, values)}, coords)


def response_name(problem: Problem) -> str:
    """The response's name, if netCDF and ArviZ can take it as that of a variable."""
    name = problem.data.response
    is_plain = (
        name[:1].isalpha() and name.isprintable() and "/" not in name and name == name.strip()
    )
    return name if is_plain and name not in _RESERVED else "y"


def _chains(problem: Problem, variables: Mapping[str, Array], draws: Draws) -> xr.Dataset:
    axes = problem.parameters.axes
    chains, length = draws.theta.shape[:2]
    coords: dict[str, Any] = {"chain": np.arange(chains), "draw": np.arange(length)}
    coords |= {axes[name].name: list(axes[name].labels) for name in variables if name in axes}
    labelled = {}
    for name, values in variables.items():
        dims = ["chain", "draw"]
        if name in axes:
            dims.append(axes[name].name)
        labelled[name] = (dims, values.copy())
    attrs = {"inference_library": "bayeskrig", "inference_library_version": __version__}
    return xr.Dataset(labelled, coords, attrs | {"sampler": draws.sampler})


class _Conditionals:
    """For each draw of the covariance parameters, the normal law of each row given the others."""

    def __init__(self, problem: Problem, draws: Draws, seed: int):
        self._problem, self._draws, self._seed = problem, draws, seed
        self.shape = (*draws.theta.shape[:2], len(problem.data))

    @cached_property
    def groups(self) -> dict[str, Array]:
        problem, n = self._problem, self.shape[2]
        singles = folds.predictable(problem, list(np.arange(n)[:, None]))
        groups = {
            name: np.full(self.shape, np.nan) for name in ("log_likelihood", "posterior_predictive")
        }
        if len(singles) < n:
            warn("The trend cannot be fitted without some rows, so their pointwise terms are NaN.")
        if not singles:
            return groups
        if problem.latent:
            rows, rng = np.concatenate(singles), np.random.default_rng([self._seed, 1])
            terms = pointwise_terms(problem, self._draws, rows, rng)
            groups["log_likelihood"][..., rows], groups["posterior_predictive"][..., rows] = terms
            return groups

        def errors(theta: Array) -> Array:
            return folds.errors(Process(problem, theta, sparing=True), singles)[:2]

        theta = self._draws.theta
        distinct, index = np.unique(theta.reshape(-1, theta.shape[2]), axis=0, return_inverse=True)
        found = np.stack(parallel_map(errors, list(distinct), cost=3 * problem.solver.cost), axis=1)
        error, variances = found[:, index.reshape(self.shape[:2])]
        sigma2 = (problem.parameters.split(theta) | self._draws.integrated)["variance"]
        scale = np.sqrt(variances * sigma2.reshape(*self.shape[:2], -1)[..., :1])
        rows, transform = np.concatenate(singles), problem.transformed.transform
        u, own_scale = problem.transformed.shared[rows], problem.component_transform(theta)
        density = log_density(np.inf, error / scale) - np.log(scale)
        density += transform._log_slope(u) + own_scale.log_slope(u)
        density = np.where(u > transform._floor, density, log_ndtr(error / scale))
        noise = np.random.default_rng([self._seed, 1]).standard_normal(error.shape)
        groups["log_likelihood"][..., rows] = density
        groups["posterior_predictive"][..., rows] = problem.backward(
            own_scale.forward(u) - error + scale * noise, theta
        )
        return groups


class _Lazy(xr.backends.BackendArray):
    """One group's values, through xarray's interface for arrays that are read on demand."""

    def __init__(self, conditionals: _Conditionals, group: str):
        self._conditionals, self._group = conditionals, group
        self.shape, self.dtype = conditionals.shape, np.dtype(float)

    def __deepcopy__(self, memo: dict[int, object]) -> "_Lazy":
        return self  # ArviZ copies its input, and the copies should share one computation.

    def __getitem__(self, key: Any) -> Array:
        return indexing.explicit_indexing_adapter(
            key,
            self.shape,
            indexing.IndexingSupport.BASIC,
            lambda basic: self._conditionals.groups[self._group][basic].copy(),
        )
