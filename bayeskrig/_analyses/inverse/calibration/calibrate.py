"""Calibration, from the arguments to a result with its warnings."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import stats

from bayeskrig._analyses.inverse.calibration import tempering
from bayeskrig._analyses.inverse.calibration.curve_likelihood import CurveLikelihood
from bayeskrig._analyses.inverse.calibration.likelihood import Likelihood
from bayeskrig._analyses.inverse.calibration.result import Calibration
from bayeskrig._analyses.inverse.forward import Model
from bayeskrig._base.arrays import Array, Seed, seed_from
from bayeskrig._base.messages import listing, warn
from bayeskrig._base.progress import progress_bar
from bayeskrig._base.threads import serial_blas
from bayeskrig._emulator.curves.outputs import Curves, curve_emulator_of
from bayeskrig._io.frames import TableLike
from bayeskrig._numerics.chains import Chains

# A misfit that chance would exceed less often than this is worth a warning.
_RARE = 1e-3
# In sds. The mean of a normal law that is cut at its peak lies 1.32 from there.
_PILED = 1.2


def calibrate(
    fit: Model,
    X: TableLike | None,
    y: object,
    priors: Mapping[str, object],
    *,
    noise_sd: object = None,
    shape: object = 2.0,
    discrepancy: bool | Mapping[str, object] = False,
    draws: int = 1000,
    chains: int = 4,
    rng: Seed = None,
    progress: bool | None = None,
) -> Calibration:
    r"""Estimate a simulator's parameters from measurements of the real system.

    The *parameters* are inputs that are unknown, and the same for every measurement. The
    *conditions* are the other inputs, which are known. The result is the posterior of the
    parameters. It allows for the noise of the measurements and for the emulator's error.

    Parameters
    ----------
    fit : Fit, Outputs, Curves or callable
        An emulator whose inputs are the parameters and the conditions. Or a cheap function of an
        array with a row per point, whose columns are the parameters and then those of `X`. A
        function gets every column of `X` but the measurements, so drop any spare one.
    X : DataFrame, dict, array_like or None
        The conditions, with a row per measurement. None if there are no conditions.
    y : str, list of str, array_like or dict
        The measurements, as in `Kriging.fit`. With several outputs, NaN marks a missing one.
        For `Curves` they are one curve, or one for each row of `X`. With coordinates, as in a
        Series or an xarray array, they may lie between the simulator's own steps. The place along
        the curve then counts as one more condition, for the discrepancy and for `predict`.
    priors : dict or Laws
        From each parameter's name to ``(low, high)``, a continuous SciPy distribution, a proper
        `Prior` or a fixed number. Give `Laws` to correlate the parameters.
    noise_sd : float, list, str, prior or dict, optional
        The standard deviation of the measurements' noise. Give a number, a list with one per row,
        the name of a column of `X`, a prior, or a dict of those by output. A tuple is the uniform
        prior ``(low, high)``. The default is a log-normal prior, whose median is a tenth of the
        sd of the measurements, and whose logarithm has an sd of 2.
    shape : float or prior, default 2.0
        The exponent κ of the noise's density, from 0.5 to 20. 2 is the normal law, 1 is
        Laplace's, and larger values tend to the uniform. A prior makes it unknown.
    discrepancy : bool or dict, default False
        Whether the real system may differ from the simulator by a smooth function of the
        conditions. A dict gives numbers or priors for the "sd" and the "range" of that function,
        with the range as a share of the conditions' span. By default the sd is half-normal, with
        half the sd of the measurements as its scale, and the range is log-normal around 0.4.
    draws : int, default 1000
        The number of draws to keep per chain. The sampler works until they have converged.
    chains : int, default 4
        The number of chains.
    rng : int or numpy.random.Generator, optional
        The seed, which makes the result repeatable.
    progress : bool, optional
        Whether to show a progress bar. By default there is one in a notebook or a terminal.

    Returns
    -------
    Calibration
        The posterior of the parameters, and of the noise and the discrepancy if they are unknown.

    Warns
    -----
    KrigingWarning
        If the model misses the measurements by more than its errors allow, if the posterior piles
        up on a bound, if the likely inputs lie outside the runs, or if the sampler has not
        converged.

    See Also
    --------
    hidden_law : For unknown inputs that differ from one measurement to the next.
    invert : The inputs that give a wanted output.

    Notes
    -----
    With the parameters :math:`\theta` and the conditions :math:`x_i`, a measurement is

    .. math:: y_i = f(\theta, x_i) + \delta(x_i) + \varepsilon_i, \qquad
        p(\varepsilon) \propto \exp(-\lvert \varepsilon / s \rvert^\kappa).

    The noise has the generalised normal law of [1]_, with :math:`s` set so that its sd is
    `noise_sd`. The discrepancy :math:`\delta` is 0, or a Matérn 5/2 field for each output.

    At each :math:`\theta`, the emulator's error in :math:`f` is taken as normal. Its mean and
    its covariance over the measurements come from eight draws that represent the emulator's
    posterior. Noise that is not normal is convolved with that error by expectation propagation.

    The sampler's proposal is a mixture. It starts as the prior, and follows the likelihood as the
    likelihood's power rises to 1, so that separate modes keep their shares.

    References
    ----------
    .. [1] V. Trappler, *Notes*, on inverse problems and robust calibration, 2020.

    Examples
    --------
    Find the stiffness of a spring from four tests. The simulator is known only through 15 runs.

    >>> import bayeskrig as bk
    >>> runs = bk.design.latin_hypercube(15, {"stiffness": (3, 7), "load": (5, 45)}, rng=0)
    >>> emulator = bk.Kriging(nugget=0).fit(runs, runs["load"] / runs["stiffness"], rng=0)
    >>> tests = {"load": [10, 20, 30, 40], "y": [2.1, 3.9, 6.1, 7.9]}
    >>> found = bk.calibrate(emulator, tests, "y", {"stiffness": (3, 7)}, noise_sd=0.1, rng=0)
    >>> found.summary()[["lower", "median", "upper"]].round(1)  # may vary
               lower  median  upper
    stiffness    4.9     5.0    5.1
    >>> print(f"{float(found.parameters.mean()):.0f}")
    5
    """
    options, generator = Chains(draws, chains), np.random.default_rng(seed_from(rng))
    kind = CurveLikelihood if _is_one_quantity(fit) else Likelihood
    likelihood = kind(fit, X, y, priors, noise_sd, shape, discrepancy)
    unknowns, density = likelihood.unknowns, partial(_density, likelihood)
    with serial_blas(), progress_bar(progress) as bar:
        sample = tempering.sample(
            density, unknowns.correlation, unknowns.names, options, generator, bar
        )
        result = Calibration(likelihood, sample, ())
        result = replace(result, warnings=(*likelihood.data.forward.doubts(), *_warnings(result)))
    warn(*result.warnings)
    return result


def _is_one_quantity(fit: Model) -> bool:
    """Outputs that have only names may differ in their units, so each has a noise of its own."""
    if not isinstance(fit, Curves):
        return False
    layout = curve_emulator_of(fit).layout
    return any(layout.positions(dim) is not None for dim in layout.dims)


def _density(likelihood: Likelihood, positions: Array) -> tuple[Array, Array]:
    """The model is not run where the prior has no mass."""
    _, log_prior = likelihood.unknowns.decode(positions)
    possible = (np.abs(positions) < likelihood.unknowns.reach).all(axis=1) & (log_prior > -np.inf)
    log_likelihood = np.zeros(len(positions))
    log_likelihood[possible] = likelihood.at(positions[possible])
    possible &= np.isfinite(log_likelihood)
    return np.where(possible, log_prior, -np.inf), np.where(possible, log_likelihood, 0.0)


def _warnings(result: Calibration) -> list[str]:
    likelihood, values = result._likelihood, result._thinned(100)
    warnings = result._sample.diagnostics.advised(
        "Ask for more draws, narrow the priors, or fix a parameter that trades off against another."
    )
    n, squares = likelihood.seen.size, np.median(likelihood.misfit(values).squares)
    # The mean of n squares, as a scaled χ² with their variance under this shape of noise.
    kurtosis = stats.gennorm.stats(np.median(values["noise_shape"]), moments="k")
    df = 2 * n / (2 + max(float(kurtosis), 0))
    if stats.chi2.sf(squares * df / n, df) < _RARE:
        remedy = "" if likelihood.has_discrepancy else ", or allow for discrepancy=True"
        warnings.append(
            f"The calibrated model misses the measurements by {np.sqrt(squares / n):.2g} times "
            "what its errors allow, so the intervals are too narrow. Check noise_sd and the "
            f"priors' bounds{remedy}."
        )
    warnings += _piled_up(result) + _idle_conditions(likelihood, result._thinned(1))
    return warnings + likelihood.data.forward.strays(likelihood.table(values), "the likely inputs")


def _piled_up(result: Calibration) -> list[str]:
    values, settings = result._thinned(1000), result._likelihood.unknowns.settings
    return [
        f"The posterior of {name!r} piles up on its bound, {end:g}. If the truth may lie beyond, "
        "widen the prior: the other parameters make up for it."
        for name, prior in settings.items()
        if isinstance(prior, tuple | list)
        for end in prior
        if abs(values[name].mean() - end) < _PILED * values[name].std()
    ]


def _idle_conditions(likelihood: Likelihood, values: dict[str, Array]) -> list[str]:
    """A function takes its columns by position, so a spare one shifts the rest."""
    data, idle = likelihood.data, []
    if data.forward.fits or likelihood.has_discrepancy:
        return []
    usual = data.forward.centre(table := likelihood.table(values))
    for name in (name for name in data.known if table[name].nunique() > 1):
        with suppress(ValueError):  # The function may be undefined at such a mixture of rows.
            moved = data.forward.centre(table.assign(**{name: np.roll(table[name], 1)}))
            if np.array_equal(moved, usual):
                idle.append(name)
    if not idle:
        return []
    return [
        f"The function ignores {listing(idle)}. It gets the columns {listing(table.columns, 30)}, "
        "in that order: leave out of X any that it does not expect."
    ]
