"""Whether the data or the priors decide the answer, by strengthening the priors a little.

Every prior is raised to a power slightly above 1, the draws are reweighted, and the changes are
scaled up to those of a prior that counts double (Kallioinen and others' power-scaling).
"""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayeskrig._base.arrays import Array, normalised, thinned
from bayeskrig._base.messages import listing
from bayeskrig._base.threads import parallel_map
from bayeskrig._inference.target import Target
from bayeskrig._model.conjugate import VariancePrior
from bayeskrig._model.latent import process_at
from bayeskrig._model.problem import Problem
from bayeskrig._results import drawing
from bayeskrig._results.base import Result
from bayeskrig._solvers.functionals import Points

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POWER = 1.1
_POOL = 1000
# A doubled prior alone would narrow its parameter by 29%. These mark about half of such an effect.
_MOST_SHIFT, _MOST_CHANGE = 0.25, 0.15


@dataclass(frozen=True, eq=False, repr=False)
class PriorSensitivity(Result):
    _table: pd.DataFrame
    warnings: tuple[str, ...]

    def summary(self) -> pd.DataFrame:
        """For priors that count double: the `shift` of each posterior mean, in posterior sds, and
        the relative `change` of its sd. Positive parameters are measured by their logarithm, and
        predictions by the root mean square over the points.
        """
        return self._table.copy()

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        ax, table = drawing.axes(ax), self._table[::-1]
        rows = np.arange(len(table))
        for offset, column, limit, colour, label in [
            (0.2, "shift", _MOST_SHIFT, drawing.BLUE, "shift of the mean"),
            (-0.2, "change", _MOST_CHANGE, drawing.ORANGE, "change of the sd"),
        ]:
            ax.barh(rows + offset, table[column].abs() / limit, 0.38, color=colour, label=label)
        ax.axvline(1, color=drawing.GREY, linestyle="--", linewidth=1)
        ax.set_yticks(rows, map(drawing.plain, table.index))
        ax.set(
            xlabel="effect of doubling the priors (above 1, the prior matters)", title=self._title
        )
        ax.legend(frameon=False)
        return ax

    @property
    def _title(self) -> str:
        return "Sensitivity to the priors"

    def _findings(self) -> str:
        open_ = list(
            self._table.index[self._table["prior_matters"]].drop("prediction", errors="ignore")
        )
        text = (
            f"The data do not determine {listing(open_)}."
            if open_
            else "The data determine every parameter."
        )
        hinges = self._table.loc["prediction", "prior_matters"]
        return f"{text} The predictions {'depend' if hinges else 'hardly depend'} on the priors."


def assess(problem: Problem, support: Array, weights: Array, targets: Points) -> PriorSensitivity:
    pool, weights = thinned(weights, _POOL)
    support, parameters = support[pool], problem.parameters
    values = {
        name: parameters.kind_of(name).measure(part)
        for name, part in problem.reported(support, np.ones(len(support))).items()
        if parameters.is_unknown(name)
    }
    known = {label: part for label, part in parameters.scalars(values) if np.ptp(part) > 0}
    stronger = _stronger(problem)
    before = _conditionals(problem, support, targets)
    after = before if stronger is problem else _conditionals(stronger, support, targets)
    log_prior = Target(problem).log_prior(support)
    tilted = normalised(np.log(weights) + (_POWER - 1) * log_prior + after[0] - before[0])

    labels = list(known)
    if problem.variance_prior:
        labels.append("variance")
    if problem.trend_prior.normal:
        labels += [f"coefficients[{term}]" for term in problem.space.terms]
    columns = np.reshape(list(known.values()), (len(known), len(weights))).T
    moments = []
    for shares, (_, means, variances) in (weights, before), (tilted, after):
        means, variances = np.hstack([columns, means]), np.hstack([0 * columns, variances])
        centre = shares @ means
        moments.append((centre, np.sqrt(shares @ (variances + (means - centre) ** 2)) + 1e-300))
    (centre, sd), (moved, new_sd) = moments
    doubling = math.log(2) / math.log(_POWER)
    effects = np.c_[(moved - centre) / sd * doubling, (new_sd / sd) ** doubling - 1]
    rows = [*effects[: len(labels)], np.sqrt(np.mean(effects[len(labels) :] ** 2, axis=0))]
    table = pd.DataFrame(rows, [*labels, "prediction"], ["shift", "change"])
    table["prior_matters"] = (table.abs() > [_MOST_SHIFT, _MOST_CHANGE]).any(axis=1)
    warning = (
        "The data do not determine the predictions: stronger priors would change them. Add rows, "
        "or make sure that the priors say what you believe."
    )
    return PriorSensitivity(table, (warning,) if table.loc["prediction", "prior_matters"] else ())


def _stronger(problem: Problem) -> Problem:
    """The problem with its proper conjugate priors raised to the power, which keeps them so."""
    if (variance := problem.variance_prior) and variance.df:
        stronger = VariancePrior(_POWER * variance.df, _POWER * variance.sum_of_squares)
        problem = replace(problem, variance_prior=stronger)
    if normal := problem.trend_prior.normal:
        normal = replace(normal, rows=math.sqrt(_POWER) * normal.rows)
        problem = replace(problem, trend_prior=replace(problem.trend_prior, normal=normal))
    return problem


def _conditionals(problem: Problem, support: Array, targets: Points) -> tuple[Array, Array, Array]:
    """Given each θ: the log likelihood, and means and variances of all that is integrated out."""

    def one(theta: Array) -> tuple[float, Array, Array]:
        process = process_at(problem, theta, sparing=bool(problem.latent))
        kriged, means, variances = process.krige(targets), [], []
        if problem.variance_prior:
            means.append(math.log(process.scale))
            variances.append(2 / problem.df)
        if problem.trend_prior.normal:
            root = np.linalg.solve(problem.centring.to_centred, process.solver.trend_root)
            means += list(problem.centring.uncentred(process.coefficients))
            variances += list(process.scale * np.square(root).sum(axis=1))
        noise = process.nugget_at(targets) + process.solver.jitter
        spread = kriged.interpolation + kriged.trend + noise
        return (
            process.log_likelihood,
            np.r_[means, kriged.mean],
            np.r_[variances, process.scale * spread],
        )

    likelihoods, means, variances = zip(
        *parallel_map(one, list(support), cost=problem.solver.cost), strict=True
    )
    return np.array(likelihoods), np.array(means), np.array(variances)
