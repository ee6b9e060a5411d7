"""The description of a response that jumps between two regimes."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from bayeskrig._base.arrays import Mask
from bayeskrig._base.progress import Progress
from bayeskrig._base.threads import serial_blas
from bayeskrig._fit import stacking
from bayeskrig._fit.composite_fit import Origin
from bayeskrig._fit.posterior import Posterior
from bayeskrig._fit.regimes import joint_model
from bayeskrig._fit.regimes.boundary import Boundary
from bayeskrig._fit.regimes.fit import RegimeFit
from bayeskrig._fit.regimes.search import MOST_RUNS, DistinctSites, Jump, find_jump
from bayeskrig._fit.regimes.sides import flat_regime
from bayeskrig._inference.sampling import Options
from bayeskrig._io.frames import TableLike
from bayeskrig._kriging.composite_model import CompositeModel
from bayeskrig._kriging.kriging import Kriging
from bayeskrig._model.preparation import completed
from bayeskrig._model.problem import Problem, bind
from bayeskrig._observations.channels import Remarks
from bayeskrig._observations.data import Data
from bayeskrig._priors.prior import Prior

# A jump with a log Bayes factor under this is in doubt.
_CLEAR = 3.0
# Beyond the trend's terms, for a regime to tell its own variance.
_FEWEST_SPARE_RUNS = 5


@dataclass(frozen=True, repr=False)
class Regimes(CompositeModel):
    """A model of a response that jumps across an unknown boundary, and is smooth on each side.

    Its `fit` finds which runs lie in each of two regimes. Each path of the fit jumps too, at a
    boundary of its own, so the paths do not overshoot as those of a continuous field must. If the
    runs show no jump, the fit says so in a warning, and is that of `model` alone.

    The result is a `Fit` that also has these members:

    - ``finding``: a sentence that describes the jump.
    - ``regimes``: a Series with the regime of each run. It is "upper" for the regime that is the
      higher one at the boundary, and "lower" for the other.
    - ``summary(level=0.95)``, ``idata`` and ``converged``: as for a `Posterior`. They are those of
      the kriging model, given the regime of each run.

    Parameters
    ----------
    model : Kriging, optional
        The model within a regime. The default is ``Kriging(nugget=0)``, for a simulator. Give
        ``Kriging()`` for noisy data. It must have the Gaussian family and unknown coefficients.

    See Also
    --------
    Auto : Look for a jump among other features.

    Notes
    -----
    The two regimes differ by a constant, and by as much of the field as the data ask for. A regime
    that is exactly constant stays so. The boundary is where a latent Gaussian function changes
    sign. The regimes of the runs themselves are estimated once, and then taken as known.

    A prediction is the mixture of the two regimes' distributions, so it has two modes near the
    boundary. The model takes up to 2,000 rows, with no censoring and no gradients.

    Examples
    --------
    >>> import numpy as np
    >>> import bayeskrig as bk
    >>> x = np.linspace(0, 1, 20)
    >>> fit = bk.Regimes().fit(x, np.sin(4 * x) + 2 * (x > 0.6), rng=0)
    >>> fit.predict([0.5, 0.7]).mean().round(2)
    array([0.91, 2.33])
    >>> fit.regimes.value_counts().to_dict()
    {'lower': 12, 'upper': 8}
    """

    model: Kriging | None = None

    def __post_init__(self) -> None:
        if self.model is None:
            vars(self)["model"] = Kriging(nugget=0)
        if not isinstance(self.model, Kriging):
            raise TypeError(
                "model must be a Kriging that has not been fitted, such as Kriging(nugget=0); got "
                f"{type(self.model).__name__}."
            )
        _refuse(joint_model.obstacle_in_model(self.model))

    @property
    def _within(self) -> Kriging:
        assert self.model is not None
        return self.model

    def __repr__(self) -> str:
        lines = [f"  {line}" for line in repr(self._within).splitlines()]
        return "\n".join(["Regimes, each with the model", *lines])

    def _prepared(self, X: TableLike, y: object, remarks: Remarks, drop: bool) -> list[Data]:
        separate = self._within._prepared(X, y, remarks, drop)
        for data in separate:
            _check(data)
        return separate

    def _narrowed(self, data: Data) -> Data:
        return self._within._narrowed(data)

    def _fitted(self, data: Data, options: Options, seed: int, progress: Progress) -> RegimeFit:
        _check(data)
        jump = find_jump(self._within, data, np.random.default_rng(seed))
        if jump is not None and jump.gain > 0:
            return self._fitted_with(jump, data, options, seed, progress)
        posterior = self._within._fitted(data, options, seed, progress)
        origin = Origin(self, stacking.rows_in_use([posterior], data), options, seed)
        sites = DistinctSites.of(self._within, data)
        warning = (
            f"The runs show no jump in {data.response!r}, so this is the fit of a continuous "
            "field. Use Kriging by itself, or add runs where you expect the jump."
        )
        boundary = Boundary.absent(sites.box, sites.points)
        return RegimeFit(origin, posterior, boundary, "", [*posterior.warnings, warning])

    def _fitted_with(
        self, jump: Jump, data: Data, options: Options, seed: int, progress: Progress
    ) -> RegimeFit:
        """Given what `find_jump` found for this model and these data."""
        sites = DistinctSites.of(self._within, data)
        with serial_blas():
            boundary = Boundary.drawn(
                sites.box,
                sites.points,
                sites.means(jump.labels) > 0,
                jump.evidence,
                np.random.default_rng([seed, 1]),
            )
        # An interpolating model leaves out exact repeats.
        plain = bind(completed(self._within, data), data)
        labels = jump.labels[np.isin(data.samples, plain.data.samples)]
        origin = Origin(self, plain.data, options, seed)
        posterior, warnings = self._posterior(origin, labels, plain, progress)
        if jump.gain < _CLEAR:
            warnings.append(
                f"The evidence for a jump in {data.response!r} is weak, at odds of about "
                f"{np.exp(jump.gain):.2g} to 1. To allow for both, use "
                "Ensemble([Regimes(model), model])."
            )
        return RegimeFit(origin, posterior, boundary, jump.phrase, warnings)

    def _posterior(
        self, origin: Origin, labels: Mask, plain: Problem, progress: Progress
    ) -> tuple[Posterior, list[str]]:
        """That of the field given the labels, and those of its warnings that matter."""
        data, settings = origin.data, (origin.options, origin.seed, progress)
        if (flat := flat_regime(data, labels)) is not None:
            with suppress(ValueError):  # The other regime's runs may not determine the trend.
                return self._posterior_alone(origin, labels != flat, plain, progress)
        model = joint_model.joint_model(self._within, data)
        posterior = model._fitted(joint_model.labelled(data, labels), *settings)
        # The trend reproduces a pure step exactly, which is no reason for doubt.
        is_step = posterior._problem.least_sum_of_squares
        return posterior, list(data.warnings if is_step else posterior.warnings)

    def _posterior_alone(
        self, origin: Origin, is_varied: Mask, plain: Problem, progress: Progress
    ) -> tuple[Posterior, list[str]]:
        """That of the one regime that is not constant."""
        data, model = origin.data.take(is_varied), self._within
        is_scarce = len(data) < len(plain.space.terms) + _FEWEST_SPARE_RUNS
        if is_scarce and model.variance is None:
            # So few runs cannot tell the variance, and the jump is the only other scale there is.
            values = plain.transformed.typical.values
            squares = np.mean(np.square(values[is_varied] - values[~is_varied][0]))
            model = replace(model, variance=Prior("InverseGamma", alpha=2, beta=float(squares)))
        posterior = model._fitted(data, origin.options, origin.seed, progress)
        found = posterior._diagnostics.warnings if is_scarce else posterior.warnings
        own = [f"In the regime that varies: {text}" for text in found if text not in data.warnings]
        return posterior, [*data.warnings, *own]


def _check(data: Data) -> None:
    _refuse(joint_model.obstacle_in_data(data))
    if len(data) > MOST_RUNS:
        _refuse(f"more than {MOST_RUNS:,} rows; got {len(data):,}. Fit a sample of them")


def _refuse(obstacle: str) -> None:
    if obstacle:
        raise ValueError(f"Regimes does not go with {obstacle}.")
