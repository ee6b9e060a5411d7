"""Weighing one model against another: evidence, Bayes factors and the likelihood-ratio test."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from bayeskrig._base.arrays import Array, Seed
from bayeskrig._base.messages import listing, plural, warn
from bayeskrig._base.progress import Progress, progress_bar
from bayeskrig._emulator.fit import Fit
from bayeskrig._fit.composite_fit import CompositeFit
from bayeskrig._fit.kriging_fit import KrigingFit
from bayeskrig._fit.plug_in import PlugIn
from bayeskrig._fit.posterior import Posterior
from bayeskrig._inference.marginal_likelihood import improper_priors, log_evidence
from bayeskrig._model.problem import Problem
from bayeskrig._priors import kinds
from bayeskrig._priors.kinds import LEAST_RATIO
from bayeskrig._priors.prior import Choice
from bayeskrig._priors.varying import change_of
from bayeskrig._results.base import Summarised
from bayeskrig._results.evidence import Evidence

_LEAST_DRAWS = 100


def evidence(fit: Posterior, *, rng: Seed = None, progress: bool | None = None) -> Evidence:
    r"""Compute the evidence, or marginal likelihood, of a Bayesian fit.

    The evidence is the density of the data under the model, averaged over the priors. Every prior
    must be proper. The default priors of the coefficients and the variance are not, so give those.

    Parameters
    ----------
    fit : Posterior
        The fit of a single `Kriging`.
    rng : int or numpy.random.Generator, optional
        The seed of the importance sampling.
    progress : bool, optional
        Whether to show a progress bar. By default it shows in terminals and notebooks.

    Returns
    -------
    Evidence
        Its attribute ``log`` is the natural logarithm of the evidence, and ``error`` is the Monte
        Carlo standard error of that logarithm. ``summary()`` has both as columns, and ``warnings``
        has any reason to doubt them.

    Raises
    ------
    ValueError
        If a prior is improper.

    Warns
    -----
    KrigingWarning
        If the integral rests on fewer than 100 effective draws.

    See Also
    --------
    bayes_factor : The ratio of two evidences, which allows some improper priors.

    Notes
    -----
    For a model :math:`M` with the parameters :math:`\theta`, the evidence is [1]_

    .. math:: p(y \mid M) = \int p(y \mid \theta, M) \, p(\theta \mid M) \, d\theta.

    References
    ----------
    .. [1] V. Trappler, *Notes*, on inverse problems and robust calibration, 2020.

    Examples
    --------
    >>> import bayeskrig as bk
    >>> model = bk.Kriging(
    ...     bk.Matern(1.5, isotropic=True),
    ...     coefficients=bk.Prior("Normal", mu=800, sigma=100),
    ...     variance=bk.Prior("InverseGamma", alpha=3, beta=8000),
    ... )
    >>> fit = model.fit(bk.datasets.topo(), "z", rng=0)
    >>> print(f"{bk.evidence(fit, rng=0).log:.1f}")  # may vary
    -247.6
    """
    _check_kind(Posterior, fit=fit)
    if improper := improper_priors(fit._problem):
        raise ValueError(
            f"The evidence is undefined, because the prior on {listing(improper)} is improper. "
            "Give proper priors, or use bayes_factor on two models that share the improper ones."
        )
    return _weigh([fit], rng, progress)


def bayes_factor(
    first: Posterior, second: Posterior, *, rng: Seed = None, progress: bool | None = None
) -> Evidence:
    r"""Compute how much more likely the data are under one model than under another.

    Parameters
    ----------
    first, second : Posterior
        The fits of two `Kriging` models to the same values of y, in the same order.
    rng : int or numpy.random.Generator, optional
        The seed of the importance sampling.
    progress : bool, optional
        Whether to show a progress bar. By default it shows in terminals and notebooks.

    Returns
    -------
    Evidence
        Its attribute ``log`` is the natural logarithm of the Bayes factor, which is positive if
        the data favour `first`. ``error`` is the Monte Carlo standard error of that logarithm.
        It also has ``summary()`` and ``warnings``, and prints its finding in words.

    Raises
    ------
    ValueError
        If an improper prior does not cancel between the two models.

    Warns
    -----
    KrigingWarning
        If an integral rests on fewer than 100 effective draws.

    See Also
    --------
    evidence : The marginal likelihood of one model.
    compare : Score the predictions of any models.

    Notes
    -----
    The Bayes factor is the ratio of the two evidences [1]_,

    .. math:: B = \frac{p(y \mid M_1)}{p(y \mid M_2)}.

    The default improper priors on the coefficients and the variance cancel in this ratio, but only
    if both models have them, with the same trend and transform. The factor depends on how wide the
    priors are of any parameters that the models do not share.

    References
    ----------
    .. [1] V. Trappler, *Notes*, on inverse problems and robust calibration, 2020.

    Examples
    --------
    >>> import bayeskrig as bk
    >>> runs, y = bk.testfunctions.branin.runs(20, rng=0)
    >>> smooth = bk.Kriging(bk.Matern(2.5), nugget=0).fit(runs, y, rng=0)
    >>> rough = bk.Kriging(bk.Matern(0.5), nugget=0).fit(runs, y, rng=0)
    >>> print(bk.bayes_factor(smooth, rough, rng=0))  # may vary
    Bayes factor
    The data favour the first model by a factor of 733.6. That depends on how wide the priors of
    unshared parameters are.
                   log    error
    Bayes factor 6.598 0.008136
    """
    _check_kind(Posterior, first=first, second=second)
    _check_same_data(first, second)
    if names := _uncancelled(first._problem, second._problem):
        raise ValueError(
            f"The Bayes factor is undefined: the improper prior on {listing(names)} "
            "does not cancel between these models. Give proper priors, or compare their "
            "predictions with bayeskrig.compare."
        )
    return _weigh([first, second], rng, progress)


def log_evidences(fits: Mapping[str, Fit], rng: np.random.Generator, progress: Progress) -> Array:
    """Of the members of an ensemble, up to a constant that they share."""
    posteriors = {name: fit for name, fit in fits.items() if isinstance(fit, Posterior)}
    problems = {name: fit._problem for name, fit in posteriors.items()}
    remedy = 'Use weights="stacking", which takes any models'
    if others := [name for name in fits if name not in problems]:
        raise ValueError(
            f"Only a Kriging has an evidence, and {listing(others)} is none. {remedy}."
        )
    first, *later = problems
    for name in later:
        _check_same_data(posteriors[first], posteriors[name])
        if names := _uncancelled(problems[first], problems[name]):
            raise ValueError(
                f"The evidence cannot weigh {first!r} against {name!r}: the improper prior on "
                f"{listing(names)} does not cancel between them. {remedy}, or give proper priors."
            )
    return np.array([log_evidence(problem, rng, progress)[0] for problem in problems.values()])


def _uncancelled(a: Problem, b: Problem) -> list[str]:
    """The parameters whose improper priors leave the ratio of two evidences undefined."""
    improper = improper_priors(a)
    shared = improper == improper_priors(b) and set(improper) <= {"coefficients", "variance"}
    cancels = (
        shared
        and a.transformed.transform == b.transformed.transform
        and (a.variance_prior is None) == (b.variance_prior is None)
    )
    if "coefficients" in improper:
        cancels = (
            cancels
            and a.trend_prior.flat_terms == b.trend_prior.flat_terms > 0
            and _same_trend(a, b)
        )
    return [] if cancels else sorted({*improper, *improper_priors(b)})


def _weigh(fits: list[Posterior], rng: Seed, progress: bool | None) -> Evidence:
    generator = np.random.default_rng(rng)
    with progress_bar(progress) as bar:
        logs, errors, counts = zip(
            *(log_evidence(fit._problem, generator, bar) for fit in fits), strict=True
        )
    warnings = []
    if min(counts) < _LEAST_DRAWS:
        warnings.append(
            f"The integral rests on only {min(counts):.0f} effective draws, so it and its error "
            "are unreliable. Narrow the model: fix nu, use fewer inputs, or give priors."
        )
    warn(*warnings)
    return Evidence(logs[0] - sum(logs[1:]), math.hypot(*errors), len(fits) > 1, tuple(warnings))


@dataclass(frozen=True, eq=False, repr=False)
class LikelihoodRatio(Summarised):
    """Twice the gain in log likelihood, the number of extra parameters, and the p-value."""

    statistic: float
    df: int
    p_value: float
    warnings: tuple[str, ...]

    def summary(self) -> pd.DataFrame:
        return pd.DataFrame(
            {"statistic": self.statistic, "df": self.df, "p_value": self.p_value}, ["test"]
        )

    @property
    def _title(self) -> str:
        return "Likelihood-ratio test"

    def _findings(self) -> str:
        return (
            f"If the simpler model were right, {plural(self.df, 'more parameter')} would gain this "
            f"much with probability {self.p_value:.2g}, by a large-sample approximation."
        )


def likelihood_ratio_test(simple: PlugIn, full: PlugIn) -> LikelihoodRatio:
    """Test whether a plug-in fit gains significantly over that of a simpler model.

    Parameters
    ----------
    simple, full : PlugIn
        Fits to the same data. The model of `full` must be that of `simple`, with more left to
        estimate. Both need ``method="ml"``, or "reml" if they have the same trend. Neither may
        have a `Choice`, so fix the smoothness, as in ``Matern(2.5)``.

    Returns
    -------
    LikelihoodRatio
        Its attributes are the ``statistic``, which is twice the gain in log likelihood; ``df``,
        the number of extra parameters; and the ``p_value``. A small p-value speaks against the
        simple model. ``summary()`` has the three as columns.

    Raises
    ------
    ValueError
        If the models are not nested, or their likelihoods cannot be compared.

    See Also
    --------
    bayes_factor : Weigh two Bayesian fits, which need not be nested.

    Notes
    -----
    The p-value rests on a large-sample approximation: if the simple model is right, the statistic
    has a chi-squared distribution with ``df`` degrees of freedom. A nugget of 0 lies on the bound
    of its range. So a test for a nugget averages the p-values for ``df`` and ``df - 1``.

    Examples
    --------
    The heights give no reason for a separate range along each axis.

    >>> import bayeskrig as bk
    >>> topo = bk.datasets.topo()
    >>> one_range = bk.Kriging(bk.Matern(1.5, isotropic=True)).plug_in(topo, "z")
    >>> two_ranges = bk.Kriging(bk.Matern(1.5)).plug_in(topo, "z")
    >>> bk.likelihood_ratio_test(one_range, two_ranges).summary().round(1)
          statistic  df  p_value
    test        0.5   1      0.5
    """
    _check_kind(PlugIn, simple=simple, full=full)
    _check_same_data(simple, full)
    a, b = simple._problem, full._problem
    if not (
        simple.method == full.method == "ml"
        or (
            simple.method == full.method == "reml"
            and _same_trend(a, b)
            and a.trend_prior.flat_terms == b.trend_prior.flat_terms
        )
    ):
        raise ValueError('Both fits need method="ml", or method="reml" and the same trend.')
    if any(isinstance(u.prior, Choice) for u in (*a.parameters.unknowns, *b.parameters.unknowns)):
        raise ValueError(
            "The test does not hold for a Choice. Fix the smoothness, as in Matern(2.5)."
        )
    df = _freedom(b) - _freedom(a)
    statistic = 2 * (full.log_likelihood - simple.log_likelihood)
    tests_nugget = a.noise.interpolates and not b.noise.interpolates
    if (
        tests_nugget
        and np.min(full.parameters["nugget_ratio"]) < 2 * LEAST_RATIO * b.space.kernel.magnitude
    ):
        statistic = max(statistic, 0.0)  # The search stops just short of no nugget at all.
    if df < 1 or statistic < -1e-3 or not _contains(full, simple):
        raise ValueError(
            "full must be the model of simple with more left to estimate, and fit at least as "
            f"well; it has {df} more parameters and gains {statistic / 2:.3g} in log likelihood. "
            "For models that are not nested, use bayes_factor or compare."
        )
    statistic = max(statistic, 0.0)
    p_value = stats.chi2.sf(statistic, df)
    if tests_nugget:
        p_value = (p_value + (stats.chi2.sf(statistic, df - 1) if df > 1 else statistic == 0)) / 2
    return LikelihoodRatio(statistic, df, float(p_value), ())


def _freedom(problem: Problem) -> int:
    parameters = problem.parameters
    unknown = sum(unknown.size for unknown in parameters.unknowns)
    for name, values in parameters.split(parameters.fixed).items():
        # Only the ratios of the groups' variances matter.
        unknown -= parameters.kind_of(name) is kinds.GROUP_SHARE and bool(np.isnan(values).all())
    return unknown + problem.trend_prior.flat_terms + bool(problem.variance_prior)


def _contains(full: PlugIn, simple: PlugIn) -> bool:
    """Whether `full` has the same form, and fixes nothing at a value that `simple` does not."""
    a, b = simple._problem, full._problem
    forms = {
        (
            p.transformed.transform._name,
            type(p.model.family),
            *((type(k), bool(vars(k).get("product"))) for k, _ in p.model.kernel._walk()),
        )
        for p in (a, b)
    }
    values, fixed = (
        simple.summary()["value"],
        dict(zip(b.parameters.labels, b.parameters.fixed, strict=True)),
    )
    agrees = all(
        np.isnan(value) or values.get(label, value) == value for label, value in fixed.items()
    )
    return (
        len(forms) == 1
        and agrees
        and set(a.space.terms) <= set(b.space.terms)
        and _changes(a) <= _changes(b)
        and set(simple.inputs) <= set(full.inputs)
    )


def _changes(problem: Problem) -> set[str]:
    """The labels of the coefficients by which parameters vary."""
    names = {change_of(name) for name in problem.model._varying}
    return {label for label in problem.parameters.labels if label.partition("[")[0] in names}


def _same_trend(a: Problem, b: Problem) -> bool:
    return a.space.terms == b.space.terms and np.array_equal(a.sites.basis, b.sites.basis)


def _check_same_data(first: KrigingFit, second: KrigingFit) -> None:
    if not np.array_equal(first.y, second.y):
        raise ValueError("The two fits must be to the same values of y, in the same order.")
    a, b = first._problem, second._problem
    if not np.array_equal(a.data.censoring, b.data.censoring):
        raise ValueError("The two fits must have the same rows censored, on the same sides.")
    if a.model._family._atoms(a.data.y) != b.model._family._atoms(b.data.y):
        raise ValueError(
            f"{a.model.family!r} and {b.model.family!r} cannot be weighed by their likelihoods: "
            "one gives a probability where the other gives a density. Compare their CRPS, with "
            "compare()."
        )
    # Other neighbours alone can move a log likelihood by far more than a parameter does.
    setups = first._problem.solver, second._problem.solver
    if setups[0].approximation != setups[1].approximation:
        for setup in setups:
            setup.require("a ratio of likelihoods whose neighbours differ", "Use compare().")


def _check_kind(kind: type[Fit], **fits: object) -> None:
    for name, fit in fits.items():
        if isinstance(fit, CompositeFit):
            raise TypeError(
                f"{name} is made of several models, and has no one likelihood. Give the fit of a "
                "single Kriging, or compare predictions with bayeskrig.compare."
            )
        if not isinstance(fit, kind):
            maker = "fit()" if kind is Posterior else "plug_in()"
            raise TypeError(f"{name} must be the result of {maker}; got {type(fit).__name__}.")
