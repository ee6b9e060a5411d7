"""A model bound to data: what is fixed, what integrates out, and what is left to find."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from bayeskrig._arrays import Array, Indices
from bayeskrig._messages import listing, plural
from bayeskrig._model import conjugate
from bayeskrig._model.data import Data
from bayeskrig._model.defaults import Scales
from bayeskrig._model.named_priors import joint_prior
from bayeskrig._model.parameters import Axis, Parameters
from bayeskrig._model.space import Space
from bayeskrig._model.tidy import rows_where
from bayeskrig._model.transforms import TRANSFORMS
from bayeskrig._model.trend import middle
from bayeskrig._priors import ByName, Choice, Prior
from bayeskrig._solvers.dense import Points

if TYPE_CHECKING:
    from bayeskrig._model.kriging import Kriging


@dataclass(frozen=True)
class Method:
    """`restricted` integrates the trend out of the likelihood; `penalised` adds the log prior."""

    name: str
    title: str
    restricted: bool
    penalised: bool

    @property
    def is_posterior(self) -> bool:
        return self.restricted and self.penalised


BAYES = Method("bayes", "Bayesian kriging", True, True)
PLUG_IN_METHODS = {
    method.name: method
    for method in (
        Method("reml", "restricted maximum likelihood", True, False),
        Method("ml", "maximum likelihood", False, False),
        Method("cv", "leave-one-out cross-validation", True, False),
        Method("map", "the posterior mode", True, True),
        Method("pml", "penalised maximum likelihood", False, True),
    )
}


class Problem:
    """`response` is the transformed y less `offset`, which the constant's coefficient absorbs.

    `variance_prior` is None if σ² is in θ. The coefficients are in θ unless their prior is flat or
    is the `trend_prior`.
    """

    def __init__(self, model: "Kriging", data: Data, method: Method = BAYES):
        self.model, self.method = model, method
        self.data = data = data.without_repeats() if model._interpolates else data
        model.kernel._check_dimension(len(data.inputs))
        self.space = Space(data, model.trend)
        self.sites = self.space.encode(data.frame)
        self.transform = TRANSFORMS[model.transform]
        self.transformed = self._transformed()
        self.log_jacobian = float(self.transform.log_slope(self.transformed).sum())
        self.offset = middle(self.transformed) if self.terms else 0.0
        self.response = self.transformed - self.offset
        self.has_known_noise = bool(data.noise.any())
        self.warnings = list(data.warnings)

        self.scales, residual = self._least_squares()
        settings = model.kernel._settings() | self._trend_settings() | self._variance_settings()
        if model._averages_forms and len(data.inputs) > 1:
            settings["product"] = None
        inputs = Axis("input", data.inputs)
        axes = {name: inputs for name in settings if model.kernel._is_per_input(name)}
        axes["coefficients"] = Axis("term", self.terms)
        self.parameters = Parameters(settings, axes, self.scales)
        self.least_sum_of_squares = self._check_information(residual)
        self.joint_prior = joint_prior(self)

    def __reduce__(self) -> tuple[Any, ...]:
        # Process pools pickle fits, and the trend's closures are cheap to build again.
        return Problem, (self.model, self.data, self.method)

    @property
    def terms(self) -> list[str]:
        return self.space.trend.names

    @property
    def df(self) -> float:
        """The Student processes' degrees of freedom; infinite if they are Gaussian."""
        if self.variance_prior and self.method == BAYES:
            return len(self.data) - self.flat_terms + self.variance_prior.df
        return np.inf

    @property
    def cost(self) -> float:
        """The rough operation count of one likelihood."""
        n = len(self.data)
        return n**3 / 3 + 20 * n**2

    def on(self, data: Data) -> "Problem":
        return Problem(self.model, data, self.method)

    def variances(self, values: Mapping[str, Array]) -> tuple[float, float, Array]:
        """σ², or 1 if it is factored out; then the nugget and each row's noise as shares of it."""
        sigma2 = float(values["variance"][0]) if "variance" in values else 1.0
        ratio = float(
            values["nugget"][0] / sigma2 if "nugget" in values else values["nugget_ratio"][0]
        )
        return sigma2, ratio, self.data.noise / sigma2 + ratio

    def exact_matches(self, targets: Points) -> tuple[Indices, Indices]:
        """The targets at which the field was observed without noise, and the rows that did so."""
        near = np.isin(targets.coordinates[0], self.sites.coordinates[0]) & self.model._interpolates
        if not near.any():
            return np.zeros(0, int), np.zeros(0, int)
        known = {
            key: row for row, key in enumerate(self.sites.tuples()) if not self.data.noise[row]
        }
        rows = np.array([known.get(key, -1) for key in targets[near].tuples()])
        return np.flatnonzero(near)[rows >= 0], rows[rows >= 0]

    def centred(self, coefficients: Array) -> Array:
        """The user's coefficients as those of the centred basis and response."""
        return coefficients @ self.space.trend.to_centred.T - self._offsets()

    def uncentred(self, coefficients: Array) -> Array:
        return np.linalg.solve(self.space.trend.to_centred, (coefficients + self._offsets()).T).T

    def _offsets(self) -> Array:
        return self.offset * (np.arange(len(self.terms)) == 0)

    def _transformed(self) -> Array:
        data, transform = self.data, self.transform
        if (invalid := data.y <= transform.lowest).any():
            raise ValueError(
                f"transform={transform.name!r} needs values above {transform.lowest:g}, but "
                f"{data.response!r} is {listing(np.unique(data.y[invalid]), 3)} in "
                f"{rows_where(invalid, data.frame.index)}. Add a constant, or use no transform."
            )
        return transform.forward(data.y)

    def _least_squares(self) -> tuple[Scales, Array]:
        basis = self.sites.basis
        lengths = np.where(basis.any(axis=1), np.linalg.norm(basis, axis=1), 1.0)
        coefficients = np.linalg.lstsq(basis.T / lengths, self.response)[0] / lengths
        spans = self.space.spans
        if self.model.kernel.isotropic or self.model.kernel.azimuth is not None:
            shared = 2 if not self.model.kernel.isotropic else spans.size
            spans = np.r_[[np.sqrt(np.mean(spans[:shared] ** 2))] * shared, spans[shared:]]
        spread = np.var(self.response) if self.terms else np.mean(self.response**2)
        variance = float(spread) or float(self.data.noise.mean()) or 1.0
        steps = np.diag(np.sqrt(0.1 * variance * len(self.data)) / lengths)
        root = np.linalg.solve(self.space.trend.to_centred, steps)
        scales = Scales(
            len(self.data.inputs),
            self.model._interpolates,
            spans,
            variance,
            self.uncentred(coefficients),
            root,
        )
        return scales, self.response - coefficients @ basis

    def _trend_settings(self) -> dict[str, Any]:
        setting = self.model.coefficients
        if not self.method.is_posterior and not _has_numbers(setting):
            setting = None  # Least squares estimates them, whatever their prior.
        self.trend_prior = conjugate.normal_prior(setting, len(self.terms))
        self.flat_terms = len(self.terms) if conjugate.is_flat(setting) else 0
        if self.flat_terms:
            self.space.trend.check_determined(self.sites.basis)
        if isinstance(setting, float) and setting and len(self.terms) > 1:
            raise ValueError(f"coefficients needs a list, for the terms {listing(self.terms, 20)}.")
        if self.trend_prior:
            root = np.linalg.solve(self.space.trend.to_centred.T, self.trend_prior.root.T).T
            self.prior_rows = np.c_[root, root @ self.centred(self.trend_prior.mean)]
            self.prior_log_det = 2 * np.log(self.trend_prior.root.diagonal()).sum()
        return {} if self.trend_prior or conjugate.is_flat(setting) else {"coefficients": setting}

    def _variance_settings(self) -> dict[str, Any]:
        model, setting = self.model, self.model.variance
        absolute = model.nugget is not None and model.nugget != 0
        settings = {"nugget": model.nugget} if absolute else {"nugget_ratio": model.nugget_ratio}
        if model.nugget == 0:
            settings["nugget_ratio"] = 0.0
        if not self.method.penalised and isinstance(setting, Prior):
            setting = None
        if not self.method.penalised and isinstance(model.nugget, Prior):
            settings, absolute = {"nugget_ratio": None}, False
        # σ² factors out only if every other variance is a multiple of it.
        in_own_units = self.trend_prior is not None and not self.trend_prior.times_variance
        factors_out = not (absolute or self.has_known_noise or in_own_units)
        has_closed_form = setting is None or self.method.is_posterior
        self.variance_prior = (
            conjugate.variance_prior(setting) if factors_out and has_closed_form else None
        )
        return settings if self.variance_prior else {"variance": setting} | settings

    def _check_information(self, residual: Array) -> float:
        """Refuse data that cannot tell the variance. Returns a floor for the sum of squares."""
        data, n = self.data, len(self.data)
        proper = self.method.penalised and self.model.variance is not None
        if proper or isinstance(self.model.variance, float | Choice):
            return 0.0
        if n <= max(self.flat_terms, 1):
            raise ValueError(
                f"{plural(n, 'row')} cannot tell the variance beside a trend of "
                f"{plural(len(self.terms), 'coefficient')}. Add rows, simplify the trend, or give "
                "variance a value."
            )
        if np.ptp(data.y) <= 4 * np.spacing(np.abs(data.y).max()):
            raise ValueError(
                f"{data.response!r} is constant (always {data.y[0]:g}), so there is no variation "
                "to model, and Sobol indices would be undefined."
            )
        floor = 1e-20 * n * self.scales.variance
        if residual @ residual > floor or not self.flat_terms:
            return 0.0
        self.warnings.append(
            f"The trend alone reproduces {data.response!r} exactly. Intervals will have almost "
            "no width, and the ranges mean nothing."
        )
        return 1e4 * floor


def _has_numbers(setting: Any) -> bool:
    """Whether some coefficient is fixed, or is to be picked from a list."""
    if isinstance(setting, ByName):
        setting = tuple(dict(setting.items).values())
    if isinstance(setting, tuple):
        return any(map(_has_numbers, setting))
    return isinstance(setting, float | Choice)
