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
    r"""Estimate the normal law of inputs that differ between measurements, and are never seen.

    Each row of the measurements has its own values of the *hidden inputs*, such as the friction
    of a river in each flood. The result gives their means, sds and correlations. For a skewed
    input, fit the emulator on the logarithm of that input.

    Parameters
    ----------
    fit : Fit, Outputs or callable
        An emulator whose inputs are the hidden inputs and the known conditions. Or a cheap
        function of an array whose columns are the hidden inputs, and then those of `X`.
    X : DataFrame, dict, array_like or None
        The known conditions, with a row per measurement. None if there are no conditions.
    y : str, list of str, array_like or dict
        The measurements, as in `calibrate`. There must be at least two more rows than there are
        hidden inputs.
    bounds : dict
        From each hidden input's name to ``(low, high)``, between which all its values lie. The
        bounds also scale the priors.
    noise_sd : float, list, str or dict, optional
        The standard deviation of the measurements' noise. Give a number, a list with one per row,
        the name of a column of `X`, or a dict of those by output. By default it is unknown, and
        the data say much about it only if there are more outputs than hidden inputs. "ecme"
        needs it.
    method : {"bayes", "sem", "ecme"}, default "bayes"
        "bayes" gives the posterior. "sem" maximises the likelihood by stochastic EM. "ecme"
        maximises the likelihood of the linearised model. That takes few calls of the model, but
        is biased if the model is not linear in the hidden inputs.
    start : dict, optional
        From an input's name to the ``(mean, sd)`` at which the search starts. The default is the
        middle of the bounds, and 0.3 of their width.
    prior : dict, optional
        From an input's name to the ``(mean, sd)`` of a normal prior on its mean, for "bayes". The
        default is the middle of the bounds, and their width.
    draws : int, default 500
        The number of draws to keep per chain. The sampler works until they have converged.
    chains : int, default 4
        The number of chains.
    rng : int or numpy.random.Generator, optional
        The seed, which makes the result repeatable.
    progress : bool, optional
        Whether to show a progress bar. By default there is one in a notebook or a terminal.

    Returns
    -------
    HiddenLaw
        The estimated law, with intervals, and the hidden values of each row.

    Warns
    -----
    KrigingWarning
        If the measurements say little about an input, if over 5% of its law lies beyond the
        bounds, if no hidden values reproduce some row, if the method has not converged, or if
        "ecme" finds that the model is not linear.

    See Also
    --------
    calibrate : For unknown inputs that are the same in every measurement.

    Notes
    -----
    With the hidden inputs :math:`x_i` and the conditions :math:`d_i`, the outputs of row :math:`i`
    are

    .. math:: y_i = f(x_i, d_i) + \varepsilon_i, \qquad x_i \sim N(\mu, C),

    where the noise :math:`\varepsilon_i` is normal. The model, "sem" and "ecme" follow chapter 5
    of [1]_.

    For "bayes", :math:`C` has Huang and Wand's prior. Each correlation is uniform, and each sd is
    half-Student with half the width of the bounds as its scale. An unknown `noise_sd` is
    half-Student too, on the scale of the sd of the measurements.

    "bayes" and "sem" start with twelve walkers, which find the solutions of each row as its noise
    is lowered. Chains then move every row at once: by Gauss-Newton proposals whose length each row
    adapts, by jumps between the row's solutions, and by draws from the law.

    The emulator's error has the joint covariance of all the rows. That covariance is averaged over
    the places where the warm-up found the rows, and is then held fixed. Its leading components,
    with 97% of the variance, are unknowns that all the rows share. They move together with
    :math:`\mu`, and the rows follow. "ecme" weighs each row by its own error, and counts the
    shared part in its intervals.

    References
    ----------
    .. [1] P. Barbillon, *Méthodes d'interpolation à noyaux pour l'approximation de fonctions type
       boîte noire coûteuses*, PhD thesis, Université Paris-Sud 11, 2010.
       https://tel.archives-ouvertes.fr/tel-00559502

    Examples
    --------
    Each of 30 stones has its own density, but only its volume and its mass are measured.

    >>> import bayeskrig as bk, numpy as np
    >>> volume, density = np.linspace(1, 4, 30), np.random.default_rng(0).normal(2.7, 0.2, 30)
    >>> def mass(points):  # The columns are the density and the volume.
    ...     return points[:, 0] * points[:, 1]
    >>> stones = {"volume": volume, "y": density * volume}
    >>> law = bk.hidden_law(mass, stones, "y", {"density": (1, 5)}, noise_sd=0.01, rng=0)
    >>> law.summary()["estimate"].round(1)
    mean[density]    2.7
    sd[density]      0.2
    Name: estimate, dtype: float64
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
    """The means, sds and correlations of hidden inputs, as `hidden_law` returns them.

    `mean`, `sd` and `correlation` have a dimension ``draw``. With "bayes" it holds the posterior
    draws. With "sem" and "ecme" it holds one estimate.

    Attributes
    ----------
    method : str
        "bayes", "sem" or "ecme".
    warnings : tuple of str
        The warnings that were raised when the result was computed.

    Examples
    --------
    >>> import bayeskrig as bk
    >>> def mass(points):  # The columns are the density and the volume.
    ...     return points[:, 0] * points[:, 1]
    >>> stones = {"volume": [1, 2, 3, 4, 5, 6], "y": [2.6, 5.6, 7.2, 11.6, 13.5, 15.0]}
    >>> bounds = {"density": (1, 5)}
    >>> law = bk.hidden_law(mass, stones, "y", bounds, noise_sd=0.05, method="ecme")
    >>> law.values.median("draw").sel(input="density").values.round(1)  # Of each stone.
    array([2.6, 2.8, 2.4, 2.9, 2.7, 2.5])
    """

    method: str
    _population: Population
    _found: HiddenEstimate
    warnings: tuple[str, ...]

    @property
    def mean(self) -> xr.DataArray:
        """The mean of each hidden input, in its own units, with the dimensions (draw, input)."""
        return self._by_input(self._draws[:, : self._population.q], "draw")

    @property
    def sd(self) -> xr.DataArray:
        """The sd of each hidden input, in its own units, with the dimensions (draw, input)."""
        return self._by_input(self._draws[:, self._population.q : 2 * self._population.q], "draw")

    @property
    def correlation(self) -> xr.DataArray:
        """The correlations between the hidden inputs, with the dimensions (draw, input, other)."""
        q, names = self._population.q, self._population.names
        matrices, (i, j) = np.tile(np.eye(q), (len(self._draws), 1, 1)), np.triu_indices(q, 1)
        matrices[:, i, j] = matrices[:, j, i] = self._draws[:, 2 * q : 2 * q + i.size]
        return xr.DataArray(matrices, {"input": names, "other": names}, ("draw", "input", "other"))

    @property
    def values(self) -> xr.DataArray:
        """Some draws of the hidden inputs of each row, with the dimensions (draw, row, input)."""
        population = self._population
        found = self._by_input(population.low + population.width * self._found.x, "draw", "row")
        return found.assign_coords(row=population.data.conditions.index.to_numpy())

    @property
    def laws(self) -> Laws:
        """The estimated normal law as `Laws`, for `propagate`, `sobol` and the other analyses.

        It has the posterior medians of the means and the sds, and the posterior mean of the
        correlations. So it leaves out the uncertainty about the law itself.
        """
        pairs = zip(self.mean.median("draw").data, self.sd.median("draw").data, strict=True)
        normals = dict(zip(self._population.names, (stats.norm(*p) for p in pairs), strict=True))
        return Laws(normals, self.correlation.mean("draw").to_numpy())

    @property
    def converged(self) -> bool:
        """Whether the sampler, or the search for the maximum likelihood, has converged."""
        return self._found.converged

    @cached_property
    def idata(self) -> compat.InferenceData:
        """The posterior draws for ArviZ. Only the method "bayes" has them."""
        if self.method != "bayes":
            raise AttributeError(f'method="{self.method}" has no draws, so no idata.')
        posterior, data = summaries.labelled(self._chains), self._population.data
        return compat.inference_data({"posterior": posterior, "observed_data": data.dataset()})

    @property
    def criterion(self) -> Criterion:
        """A criterion for `suggest`, which places runs where the hidden inputs lie.

        It is the fall in the emulator's variance there. The result for a function has no emulator
        to improve, and raises a ValueError.
        """
        return self._population.data.forward.criterion(self._places)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate the estimates of the law's parameters, with their intervals.

        Parameters
        ----------
        level : float, default 0.95
            The probability that each interval holds.

        Returns
        -------
        DataFrame
            The rows are ``mean[name]`` and ``sd[name]`` for each input, ``correlation[a, b]`` for
            each pair, and ``noise_sd[output]`` where that is unknown. The columns are ``estimate``,
            ``lower`` and ``upper``. With "bayes" these are the posterior median and a credible
            interval, and the sampler's diagnostics follow. Otherwise they are the maximum of the
            likelihood and a large-sample interval.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> def mass(points):  # The columns are the density and the volume.
        ...     return points[:, 0] * points[:, 1]
        >>> stones = {"volume": [1, 2, 3, 4, 5, 6], "y": [2.6, 5.6, 7.2, 11.6, 13.5, 15.0]}
        >>> bounds = {"density": (1, 5)}
        >>> law = bk.hidden_law(mass, stones, "y", bounds, noise_sd=0.05, method="ecme")
        >>> law.summary().round(2)
                       estimate  lower  upper
        mean[density]      2.65   2.51   2.79
        sd[density]        0.17   0.10   0.30
        """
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
        """Draw the law of the first two hidden inputs, or of the only one, with each row's values.

        One input is drawn as a density. Two are drawn as the ellipse that holds 95% of their law.
        A posterior has a line for each of about 40 draws.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> def mass(points):  # The columns are the density and the volume.
        ...     return points[:, 0] * points[:, 1]
        >>> stones = {"volume": [1, 2, 3, 4, 5, 6], "y": [2.6, 5.6, 7.2, 11.6, 13.5, 15.0]}
        >>> bounds = {"density": (1, 5)}
        >>> law = bk.hidden_law(mass, stones, "y", bounds, noise_sd=0.05, method="ecme")
        >>> law.plot().get_title()
        'Law of the hidden inputs'
        """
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
