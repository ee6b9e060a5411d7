"""From the draws of a PyMC model to those of one kriging model. PyMC itself is not needed."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from bayeskrig._base import compat
from bayeskrig._base.arrays import Array
from bayeskrig._base.messages import listing, plural, unknown
from bayeskrig._base.threads import serial_blas
from bayeskrig._inference import sampling
from bayeskrig._inference.draws import LATENT
from bayeskrig._inference.target import likelihoods
from bayeskrig._inference.whitened import joint_log_density
from bayeskrig._kriging.observed.names import Names
from bayeskrig._kriging.observed.states import States
from bayeskrig._model.given import GIVEN
from bayeskrig._model.latent import LatentLaw
from bayeskrig._model.parameters import Unknown
from bayeskrig._model.problem import Problem
from bayeskrig._observations.data import Data
from bayeskrig._observations.given_mean import MEAN_DRAW, GivenMean
from bayeskrig._priors.prior import Choice


@dataclass(frozen=True, eq=False)
class Trace:
    """The groups of an `idata`, as one part of its model sees them."""

    names: Names
    posterior: xr.Dataset
    statistics: xr.Dataset
    observed: xr.Dataset
    constants: xr.Dataset

    @classmethod
    def of(cls, idata: compat.InferenceData, name: str | None) -> Self:
        if (posterior := compat.group(idata, "posterior")) is None:
            raise ValueError("idata must have a posterior group, as the result of pm.sample does.")
        statistics, observed, constants = (
            compat.group(idata, group) or xr.Dataset()
            for group in ("sample_stats", "observed_data", "constant_data")
        )
        if name is not None:
            name = _full_name(name, posterior, observed)
        return cls(Names(name), posterior, statistics, observed, constants)

    @property
    def given(self) -> list[str]:
        """The parameters that the user gave to `observe`, and any mean."""
        if self.names.part is None:
            return []
        prefix = self.names.given("")
        found = [str(key) for key in self.posterior.data_vars if str(key).startswith(prefix)]
        if (record := self.constants.get(self.names.list_of_given)) is not None:
            expected = [self.names.given(key) for key in record[record.dims[0]].to_numpy()]
            if lost := [key for key in expected if key not in found]:
                raise ValueError(
                    f"idata has no draws of {listing(lost)}, which observe() recorded for the fit. "
                    "Keep those among the var_names, or restore them by pm.compute_deterministics."
                )
        return [key.removeprefix(prefix) for key in found]

    def check_observed(self, data: Data) -> None:
        """The draws of one survey must not be put with the data of another."""
        if self.names.part in self.observed:
            theirs, ours = self.observed[self.names.part], np.hstack([one.y for one in data.parts])
            if theirs.shape != ours.shape or not np.allclose(theirs, ours, rtol=1e-6, atol=0):
                raise ValueError(
                    f"{self.names.part!r} observed other values than this y. Give from_idata the "
                    "same rows as observe(), in the same order."
                )

    def mean(self, data: Data) -> GivenMean:
        values = self._draws_of(self.posterior[self.names.given("mean")])
        if values.shape[2:] != (len(data),) or not np.isfinite(values).all():
            raise ValueError(
                f"Each draw of {self.names.given('mean')!r} must be "
                f"{plural(len(data), 'finite number')}. Give from_idata the same rows as observe()."
            )
        # Values by row are large and say nothing of other points. Nor do PyMC's own coordinates.
        variables = {
            str(key): np.concatenate(self._draws_of(variable))
            for key, variable in self.posterior.data_vars.items()
            if variable.dtype.kind in "fiub"
            and {"chain", "draw"} <= set(variable.dims)
            and not str(key).endswith(("__", "_given_mean", f"_{LATENT}_scores"))
        }
        return GivenMean(np.concatenate(values), data.samples, variables)

    def sampled(self, problem: Problem, rng: np.random.Generator) -> sampling.Sampled:
        """With draws of all that was integrated or summed out, given the rest."""
        parameters = problem.parameters
        shape = self.posterior.sizes["chain"], self.posterior.sizes["draw"]
        theta, summed = np.tile(parameters.fixed, (*shape, 1)), []
        for one in parameters.unknowns:
            if (values := self._values(problem, one)) is None:
                summed.append(one)
                continue
            theta[..., one.place] = values
            if not parameters.computable(theta)[..., one.place].all():
                raise ValueError(self._misfit(problem, one))
        if problem.data.mean:
            theta[..., parameters.places[MEAN_DRAW].start] = np.arange(np.prod(shape)).reshape(
                shape
            )
        latent = self._latent(problem)
        if summed:
            theta = _with_states(problem, States.of(summed), theta, latent, rng)
        diverging = None
        if "diverging" in self.statistics:
            diverging = self._draws_of(self.statistics["diverging"])
        return sampling.adopt(problem, theta, latent, diverging, rng)

    def _values(self, problem: Problem, one: Unknown) -> Array | None:
        """None for a `Choice` that the model summed over."""
        found: Mapping[object, xr.DataArray] = {
            **self.statistics.data_vars,
            **self.posterior.data_vars,
        }
        name, axis = self._name_of(one), problem.parameters.axes.get(one.parameter)
        if isinstance(one.prior, Choice) and self.names.part is not None:
            return None
        if name in found:
            variable = found[name]
            if axis:
                variable = _in_order(variable, self.names(axis.name), list(axis.labels))
            values = self._draws_of(variable)
            values = values.reshape(*values.shape[:2], -1)
            if values.shape[-1] != (len(axis.labels) if axis else 1):
                raise ValueError(self._misfit(problem, one))
            return values[..., one.entries]
        if isinstance(one.prior, Choice):
            if (index := found.get(f"{one.name}_index")) is None:
                return None
            return np.array(one.prior.values)[self._draws_of(index).astype(int)][..., None]
        if one.name != one.parameter and self.names(one.name) in found:
            return self._draws_of(found[self.names(one.name)])[..., None]
        hint = "For a part that observe() added, give its name=."
        if self.names.part is not None:
            hint = "The name and the Kriging model must be those of the call to observe()."
        raise ValueError(
            f"idata has no draws of {name!r}. It has {listing(self.posterior.data_vars)}. {hint}"
        )

    def _name_of(self, one: Unknown) -> str:
        return self.names.given(one.parameter) if one.prior == GIVEN else self.names(one.parameter)

    def _misfit(self, problem: Problem, one: Unknown) -> str:
        axis = problem.parameters.axes.get(one.parameter)
        size = plural(len(axis.labels) if axis else 1, "number")
        return f"Each draw of {self._name_of(one)!r} must be {size}, {one.support}."

    def _latent(self, problem: Problem) -> Array | None:
        if not problem.latent:
            return None
        name, count = self.names(LATENT), problem.latent.rows.size
        if name in self.posterior:
            values = self._draws_of(self.posterior[name])
            if values.shape[2:] == (count,) and np.isfinite(values).all():
                return values
        raise ValueError(
            f"idata needs draws of {name!r}, each of {plural(count, 'finite number')}, as the "
            "models of to_pymc() and observe() make them."
        )

    @staticmethod
    def _draws_of(variable: xr.DataArray) -> Array:
        return variable.transpose("chain", "draw", ...).to_numpy()


def _in_order(variable: xr.DataArray, dim: str, labels: list[str]) -> xr.DataArray:
    """That of the labels, if it has them."""
    has_them = dim in variable.coords and set(variable[dim].to_numpy()) == set(labels)
    return variable.sel({dim: labels}) if has_them else variable


def _full_name(name: object, posterior: xr.Dataset, observed: xr.Dataset) -> str:
    """With the prefix that a named model gives it, if the user left that out."""
    if not isinstance(name, str):
        raise TypeError(f"name must be the one that observe() was given; got {name!r}.")
    if observed:
        known = [str(key) for key in observed.data_vars]
        fitting = [key for key in known if f"::{key}".endswith(f"::{name}")]
        if not fitting:
            raise ValueError(unknown("name", name, known))
    else:
        # Not every sampler keeps the observed data.
        keys = [f"::{key}" for key in posterior.data_vars if f"::{name}_" in f"::{key}"]
        fitting = sorted({f"{key.rpartition(f'::{name}_')[0]}::{name}"[2:] for key in keys})
    if len(fitting) > 1 and name not in fitting:
        raise ValueError(f"Several parts are called {name!r}. Give one of {listing(fitting)}.")
    return fitting[0] if len(fitting) == 1 else name


def _with_states(
    problem: Problem, states: States, theta: Array, latent: Array | None, rng: np.random.Generator
) -> Array:
    """Each draw of θ, in a state drawn from its posterior given all else."""
    thetas = states.thetas(np.concatenate(theta))
    if latent is None:
        logs = np.array([likelihoods(problem, rows)[0] for rows in thetas])
    else:
        with serial_blas():
            logs = np.array([_joint(problem, rows, np.concatenate(latent)) for rows in thetas])
    chosen = states.draw(logs.T, rng)
    return thetas[chosen, np.arange(chosen.size)].reshape(theta.shape)


def _joint(problem: Problem, thetas: Array, latents: Array) -> list[float]:
    pairs = zip(thetas, latents, strict=True)
    return [joint_log_density(LatentLaw(problem, theta), latent) for theta, latent in pairs]
