"""The law of hidden inputs, from the arguments to a result with its warnings."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from bayeskrig._analyses.inverse import summaries
from bayeskrig._analyses.inverse.forward import Model
from bayeskrig._analyses.inverse.hidden.chains import gibbs, sem
from bayeskrig._analyses.inverse.hidden.estimates import HiddenEstimate, labels
from bayeskrig._analyses.inverse.hidden.linearised import ecme
from bayeskrig._analyses.inverse.hidden.population import Population
from bayeskrig._analyses.inverse.hidden.walkers import Walkers
from bayeskrig._analyses.sequential.criterion import Criterion
from bayeskrig._base import compat, limits
from bayeskrig._base.arrays import Array, Seed, seed_from
from bayeskrig._base.messages import check_level, check_option, listing, plural, warn
from bayeskrig._base.progress import progress_bar
from bayeskrig._base.threads import serial_blas
from bayeskrig._design.laws.joint import Laws
from bayeskrig._io.frames import TableLike
from bayeskrig._results import drawing
from bayeskrig._results.base import Result, number

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_METHODS = {
    "bayes": "Bayesian inference",
    "sem": "stochastic EM",
    "ecme": "ECME on a linearised model",
}
# Shares of the bounds' width: the first law's sd, that of the prior on μ, and a vague interval.
_START_SD, _PRIOR_SD, _VAGUE = 0.3, 1.0, 0.5
_CUT_OFF = 0.05


def hidden_law(
    fit: Model,
    X: TableLike | None,
    y: object,
    bounds: Mapping[str, tuple[float, float]],
    *,
    noise_sd: object = None,
    method: Literal["bayes", "sem", "ecme"] = "bayes",
    start: Mapping[str, tuple[float, float]] | None = None,
    prior: Mapping[str, tuple[float, float]] | None = None,
    draws: int = 500,
    chains: int = 4,
    rng: Seed = None,
    progress: bool | None = None,
) -> "HiddenLaw":
    """The normal law of inputs that differ from one measurement to the next, and are never seen.

    Parameters
    ----------
    fit, X, y
        As in `calibrate`, with the hidden inputs in the place of the parameters.
    bounds
        From each hidden input's name to `(low, high)`, between which all its values lie.
    noise_sd
        The measurements' standard deviation: a number, a list with one per row, or a dict of those
        by output. By default it is unknown, which takes more outputs than hidden inputs.
    method
        "bayes" gives the posterior. "sem" maximises the likelihood by stochastic EM. "ecme" does so
        for the linearised model, which takes few calls, and is biased if the model is not linear.
    start
        From an input's name to the `(mean, sd)` at which the search starts.
    prior
        From an input's name to the `(mean, sd)` of a normal prior on its mean, for "bayes".
    draws, chains
        Draws to keep per chain. The sampler works until they have converged.
    """
    check_option("method", method, _METHODS)
    limits.DRAWS.check_argument("draws", draws, least=4)
    limits.CHAINS.check_argument("chains", chains)
    limits.DRAWS.check("draws over all the chains", draws * chains)
    if prior is not None and method != "bayes":
        raise ValueError(f'prior belongs to method="bayes", not "{method}".')
    population = Population(fit, X, y, bounds, noise_sd)
    first = population.normal(start, "start", _START_SD)
    on_mean, generator = (
        population.normal(prior, "prior", _PRIOR_SD),
        np.random.default_rng(seed_from(rng)),
    )
    with serial_blas(), progress_bar(progress) as bar:
        if method == "ecme":
            found = ecme(population, first)
        else:
            walkers = Walkers(population, first, on_mean, chains, generator)
            found = (gibbs if method == "bayes" else sem)(walkers, draws, generator, bar)
    result = HiddenLaw(method, population, found, ())
    warnings = *population.data.forward.doubts(), *found.warnings, *result._warnings()
    result = replace(result, warnings=warnings)
    warn(*result.warnings)
    return result


@dataclass(frozen=True, eq=False, repr=False)
class HiddenLaw(Result):
    """The means, sds and correlations of hidden inputs. Only a posterior has several draws."""

    method: str
    _population: Population
    _found: HiddenEstimate
    warnings: tuple[str, ...]

    @property
    def mean(self) -> xr.DataArray:
        """(draw, input)."""
        return self._by_input(self._draws[:, : self._population.q], "draw")

    @property
    def sd(self) -> xr.DataArray:
        """(draw, input)."""
        return self._by_input(self._draws[:, self._population.q : 2 * self._population.q], "draw")

    @property
    def correlation(self) -> xr.DataArray:
        """(draw, input, other)."""
        q, names = self._population.q, self._population.names
        matrices, (i, j) = np.tile(np.eye(q), (len(self._draws), 1, 1)), np.triu_indices(q, 1)
        matrices[:, i, j] = matrices[:, j, i] = self._draws[:, 2 * q : 2 * q + i.size]
        return xr.DataArray(matrices, {"input": names, "other": names}, ("draw", "input", "other"))

    @property
    def values(self) -> xr.DataArray:
        """Some draws of what the hidden inputs were in each row: (draw, row, input)."""
        population = self._population
        found = self._by_input(population.low + population.width * self._found.x, "draw", "row")
        return found.assign_coords(row=population.data.conditions.index.to_numpy())

    @property
    def laws(self) -> Laws:
        """The estimated law, for `propagate`, `sobol` and the rest."""
        pairs = zip(self.mean.median("draw").data, self.sd.median("draw").data, strict=True)
        normals = dict(zip(self._population.names, (stats.norm(*p) for p in pairs), strict=True))
        return Laws(normals, self.correlation.mean("draw").to_numpy())

    @property
    def converged(self) -> bool:
        return self._found.converged

    @cached_property
    def idata(self) -> compat.InferenceData:
        """The posterior draws for ArviZ."""
        if self.method != "bayes":
            raise AttributeError(f'method="{self.method}" has no draws, so no idata.')
        posterior, data = summaries.labelled(self._chains), self._population.data
        return compat.inference_data({"posterior": posterior, "observed_data": data.dataset()})

    @property
    def criterion(self) -> Criterion:
        """For `suggest`: the fall in the emulator's variance where the hidden inputs lie."""
        return self._population.data.forward.criterion(self._places)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Posterior medians with credible intervals, or estimates with large-sample intervals."""
        check_level(level)
        if diagnostics := self._found.diagnostics:
            table = summaries.summarise(self._chains, diagnostics, level).drop(
                columns=["mean", "sd"]
            )
            table.insert(0, "estimate", table.pop("median"))
            return table
        assert self._found.errors is not None
        names, z = labels(self._population), stats.norm.interval(level)
        rows = zip(names, self._draws[0], np.multiply.outer(self._found.errors, z), strict=True)
        ends = [[value, *_interval(name, value, reach)] for name, value, reach in rows]
        return pd.DataFrame(ends, names, ["estimate", "lower", "upper"])

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The law of the first two inputs, or of the only one, with each row's own values."""
        ax, names, rows = drawing.axes(ax), self._population.names, self.values.median("draw").data
        step = len(self._draws) // 40 + 1
        versions = (one.data[::step] for one in (self.mean, self.sd, self.correlation))
        style: dict[str, Any] = {
            "color": drawing.BLUE,
            "alpha": 0.2 if step > 1 else 1.0,
            "linewidth": 1,
        }
        label = "region that holds 95%" if names[1:] else "law"
        if step > 1:
            label += ", by draw"
        for k, law in enumerate(zip(*versions, strict=True)):
            ax.plot(*_outline(*law), label=None if k else label, **style)
        heights, marker = (rows[:, 1], "o") if names[1:] else (0 * rows[:, 0], "|")
        ax.scatter(
            rows[:, 0],
            heights,
            14 if names[1:] else 80,
            drawing.ORANGE,
            marker=marker,
            label="each row's value",
            zorder=3,
        )
        ax.set(xlabel=drawing.plain(names[0]), title=self._title)
        ax.set_ylabel(drawing.plain(names[1]) if names[1:] else "density")
        ax.margins(y=0.15)
        ax.legend(frameon=False, loc="upper center", ncols=2)
        return ax

    @property
    def _draws(self) -> Array:
        return np.concatenate(self._found.scalars)

    @property
    def _chains(self) -> dict[str, Array]:
        columns = np.moveaxis(self._found.scalars.copy(), -1, 0)
        return dict(zip(labels(self._population), columns, strict=True))

    @property
    def _places(self) -> pd.DataFrame:
        """The model's inputs, for a few versions of each row."""
        x = self._found.x
        return self._population.table(x[:: len(x) // max(500 // x.shape[1], 1) + 1])

    def _by_input(self, values: Array, *dims: str) -> xr.DataArray:
        return xr.DataArray(values, {"input": self._population.names}, (*dims, "input"))

    def _warnings(self) -> list[str]:
        population, table = self._population, self.summary()
        names, q, low = np.array(population.names), population.q, population.low
        warnings = population.data.forward.strays(self._places, "the hidden inputs")
        widths = (table["upper"] - table["lower"]).to_numpy()[: 2 * q].reshape(2, q)
        if (vague := widths.max(axis=0) > _VAGUE * population.width).any():
            warnings.append(
                f"The measurements say little about {listing(names[vague])}. Add rows under other "
                "conditions, measure another output, or give a prior."
            )
        law = stats.norm(*table["estimate"].to_numpy()[: 2 * q].reshape(2, q))
        if (cut := ~vague & (law.cdf(low) + law.sf(low + population.width) > _CUT_OFF)).any():
            warnings.append(
                f"Over {_CUT_OFF:.0%} of the law of {listing(names[cut])} lies beyond the bounds. "
                "Widen them, or use an input that is nearer to normal, such as its logarithm."
            )
        return warnings

    @property
    def _title(self) -> str:
        return "Law of the hidden inputs"

    def _findings(self) -> str:
        population, table = self._population, self.summary().map(number)

        def stated(label: str) -> str:
            return "{estimate} ({lower} to {upper})".format(**table.loc[label])

        parts = [
            f"{name} has the mean {stated(f'mean[{name}]')} and the sd {stated(f'sd[{name}]')}"
            for name in population.names[:4]
        ]
        allowing = ", and allow for the emulator's error" if population.data.forward.fits else ""
        return (
            f"By {_METHODS[self.method]} from {plural(len(population.y), 'row')}, "
            f"{'; '.join(parts)}. These are 95% intervals{allowing}. "
            f"The method has {'' if self.converged else 'NOT '}converged."
        )


def _interval(label: str, value: float, reach: Array) -> Array:
    """On the scale where the estimate is nearest to normal."""
    if label.startswith("mean"):
        return value + reach
    if label.startswith("correlation"):
        value = np.clip(value, -1 + 1e-12, 1 - 1e-12)
        return np.tanh(np.arctanh(value) + reach / (1 - value**2))
    with np.errstate(over="ignore"):
        return value * np.exp(reach / value)


def _outline(mean: Array, sd: Array, correlation: Array) -> tuple[Array, Array]:
    """A density, or the ellipse that holds 95% of the first two inputs."""
    if mean.size == 1:
        x = mean + sd * np.linspace(-3.5, 3.5, 100)
        return x, stats.norm.pdf(x, mean, sd)
    angles, radius = np.linspace(0, 2 * np.pi, 100), np.sqrt(stats.chi2.ppf(0.95, 2))
    x, y = np.cos(angles), np.cos(angles + np.arccos(correlation[0, 1]))
    return mean[0] + radius * sd[0] * x, mean[1] + radius * sd[1] * y
