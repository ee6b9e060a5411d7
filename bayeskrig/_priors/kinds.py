"""The kinds of parameter. Their default priors are stated here and nowhere else.

`docs/models.md` gives the reasons, and the calibration benchmark the evidence.
"""

import math
from dataclasses import dataclass

import numpy as np

from bayeskrig._base.arrays import Array
from bayeskrig._priors.prior import Choice, Prior, Support, show
from bayeskrig._priors.slots import PROFILE_STEPS, Kind, Scales, Slot

# Smooth simulators need ranges far longer than the design. The ranges share most of their doubt,
# but the more inputs there are, the likelier it is that some have no effect.
RANGE_MEAN, SHARED_SD, MOST_OWN_SD = 1.5, 2.5, 2.5
# On a map, noisy data cannot tell a long range from a longer one, so the prior has to.
MAP_MEAN, MAP_SHARED_SD, MAP_OWN_SD = -1.2, 1.0, 0.7
# Of the logarithm of a parameter that varies, about its typical value.
CHANGE_SCALE, CHANGE_DF = 0.6, 8.0
STRETCH_DF = 6.0
RATIO_MEAN, RATIO_SD = -5.0, 4.0
VARIANCE_SD = 4.0
# Counts that are mostly 0 hardly bound the variance from above, so the prior has to.
LINK_VARIANCE_SD = 2.0
PERIOD_MEAN, PERIOD_SD = -1.5, 1.0
OUTPUT_SD = 2.0
# A discrepancy may be tiny. Or it may be nearly linear, which takes a long range and a huge sill.
DISCREPANCY_SD = 8.0
# A few fine runs tell their level's spread poorly, so the prior of a scale has heavy tails.
SCALE_DF = 2.0
# From a plane that makes no difference to one that leaves nothing else.
TILT_MEAN, TILT_SD = -3.0, 10.0
# A hundred times the likelihood's jitter, which could otherwise take the nugget's place.
LEAST_RATIO = 1e-10

_NUS = 0.5, 1.5, 2.5, math.inf
# Noise hides the smoothness, and rough is then the safer guess. Without noise only the Gaussian
# limit needs holding back: it wins on a few runs more often than it is right.
NU_WITH_NOISE, NU_WITHOUT_NOISE = Choice(_NUS, [8, 4, 2, 1]), Choice(_NUS, [6, 6, 6, 1])


def smoothness(*, interpolates: bool, has_slopes: bool) -> Choice:
    """The default prior of a Matérn kernel's ν."""
    nu = NU_WITHOUT_NOISE if interpolates else NU_WITH_NOISE
    return Choice(nu.values[1:], nu.weights[1:]) if has_slopes else nu


def uniform(lower: float, upper: float) -> Prior:
    return Prior("Uniform", lower=lower, upper=upper)


class Range(Kind):
    def default_prior(self, slot: Slot, entries: slice, scales: Scales) -> Prior:
        centre = np.log(slot.spans[entries]) + RANGE_MEAN + math.log(slot.inputs) / 2
        return _log_normal(centre, min(slot.inputs / 2, MOST_OWN_SD), SHARED_SD)

    def describe_default(self, scales: Scales) -> str:
        return (
            f"log(range / span) ~ {RANGE_MEAN:g} + log(d)/2 + shared Normal(0, {SHARED_SD:g})"
            f" + own Normal(0, min(d/2, {MOST_OWN_SD:g}))"
        )

    def guesses(self, slot: Slot, entries: slice, scales: Scales, normal: Array) -> Array:
        # Ranges tend to be long together.
        typical = 0.4 * math.sqrt(slot.inputs) * slot.spans[entries]
        return typical * np.exp(1.3 * normal[:, :1] + 0.5 * normal[:, 1:])

    def penalised_complexity(self, prior: Prior, inputs: int) -> Prior | None:
        match prior.arguments:
            case {"below": limit, "probability": float(chance), **rest} if not rest:
                if 0 < chance < 1 and np.all(np.array(limit) > 0):
                    # range^(-d/2) is exponential.
                    scale = np.array(limit) * (-math.log(chance)) ** (2 / inputs)
                    return Prior("Frechet", alpha=inputs / 2, beta=scale)
        return None


class RangeOnAMap(Range):
    """That of a kernel on a plane or on the globe. Without noise, it is a simulator's."""

    def default_prior(self, slot: Slot, entries: slice, scales: Scales) -> Prior:
        if not scales.has_noise:
            return super().default_prior(slot, entries, scales)
        return _log_normal(np.log(slot.spans[entries]) + MAP_MEAN, MAP_OWN_SD, MAP_SHARED_SD)

    def describe_default(self, scales: Scales) -> str:
        if not scales.has_noise:
            return super().describe_default(scales)
        return (
            f"log(range / span) ~ {MAP_MEAN:g} + shared Normal(0, {MAP_SHARED_SD:g})"
            f" + own Normal(0, {MAP_OWN_SD:g})"
        )


class Change(Kind):
    """The coefficients of a parameter that varies. They share one unknown scale, which is
    integrated out: that leaves Student's law, with its peak at no change.
    """

    starts_from_prior = True

    def default_prior(self, slot: Slot, entries: slice, scales: Scales) -> Prior:
        sds = CHANGE_SCALE / slot.spans[entries]
        return Prior("MvStudentT", nu=CHANGE_DF, mu=0 * sds, scale=np.diag(sds**2))

    def describe_default(self, scales: Scales) -> str:
        return f"Student's with {CHANGE_DF:g} df, whose scale changes the log by {CHANGE_SCALE:g}"

    def guesses(self, slot: Slot, entries: slice, scales: Scales, normal: Array) -> Array:
        return CHANGE_SCALE / slot.spans[entries] * normal[:, 1:]

    def large_steps(self, values: Array, scales: Scales) -> Array:
        return np.ones(values.shape)


class Bend(Kind):
    """That of a shifted logarithm, which is the identity at 0."""

    def guesses(self, slot: Slot, entries: slice, scales: Scales, normal: Array) -> Array:
        return 0.5 * normal[:, 1:]

    def large_steps(self, values: Array, scales: Scales) -> Array:
        return np.ones(values.shape)


class Stretch(Bend):
    """Inputs tend to be stretched much or little together, so they share an unknown scale."""

    def default_prior(self, slot: Slot, entries: slice, scales: Scales) -> Prior:
        size = len(slot.axis.labels[entries]) if slot.axis else 1
        return Prior("MvStudentT", nu=STRETCH_DF, mu=np.zeros(size), scale=np.eye(size))

    def describe_default(self, scales: Scales) -> str:
        return f"Student's with {STRETCH_DF:g} df and a scale of 1"


class ResponseBend(Bend):
    is_of_covariance = False
    is_always_profiled = True


class Period(Kind):
    starts_from_prior = True

    def default_prior(self, slot: Slot, entries: slice, scales: Scales) -> Prior:
        return _log_normal(np.log(slot.spans[entries]) + PERIOD_MEAN, PERIOD_SD)

    def describe_default(self, scales: Scales) -> str:
        return f"log(period / span) ~ Normal({PERIOD_MEAN:g}, {PERIOD_SD:g})"


class Smoothness(Kind):
    starts_from_prior = is_always_profiled = True

    def default_prior(self, slot: Slot, entries: slice, scales: Scales) -> Choice:
        return scales.nu

    def describe_default(self, scales: Scales) -> str:
        odds = ":".join(f"{weight / scales.nu.weights[-1]:g}" for weight in scales.nu.weights)
        return f"{show(scales.nu.values)} with odds {odds}"

    def describe_posterior(self, name: str, values: Array, weights: Array) -> str:
        odds = [f"{nu:g} ({weights[values == nu].sum():.0%})" for nu in np.unique(values)]
        return f"The smoothness {name} is {', '.join(odds)}."

    def measure(self, values: Array) -> Array:
        return 1 / values

    def profile_values(self, estimate: float, error: float, scales: Scales) -> Array:
        return np.array([0.25, 0.5, 0.75, 1, 1.5, 2.5, 4, 8, np.inf])


class ProductForm(Kind):
    """1 if a kernel is a product over the inputs, and 0 if it is a function of the distance."""

    def describe_default(self, scales: Scales) -> str:
        return "no or yes, with even odds"

    def describe_posterior(self, name: str, values: Array, weights: Array) -> str:
        whose = "" if name == "product" else f" of {name.removesuffix('_product')}"
        return f"The product form{whose} has {weights @ values:.0%}."


@dataclass(frozen=True)
class Exponent(Kind):
    """A power of the distance. Its profile stops at `most`."""

    most: float = 2.0

    @property
    def has_log_axis(self) -> bool:
        return False

    def profile_values(self, estimate: float, error: float, scales: Scales) -> Array:
        return np.linspace(0.25, self.most, 15)


class Angle(Kind):
    def search_root(self, entries: slice, scales: Scales) -> Array:
        return np.array([[30.0]])

    def large_steps(self, values: Array, scales: Scales) -> Array:
        return np.full(values.shape, 60.0)

    def profile_values(self, estimate: float, error: float, scales: Scales) -> Array:
        return estimate + 90 * PROFILE_STEPS


class Share(Kind):
    starts_from_prior = True


class Unscaled(Kind):
    """A number of which nothing is known but its prior, as in a user's own kernel."""

    starts_from_prior = True

    def large_steps(self, values: Array, scales: Scales) -> Array:
        return np.clip(np.abs(values), 1e-6, 1e100)


@dataclass(frozen=True)
class FieldVariance(Kind):
    """Its default prior has a logarithm of this `sd`, about the variance of the `data`."""

    sd: float = VARIANCE_SD
    data: str = "y"

    def default_prior(self, slot: Slot, entries: slice, scales: Scales) -> Prior:
        # With noise of a known size the data allow σ² = 0, where 1/σ² has infinite mass.
        return _log_normal(np.log(scales.variance * slot.spans[entries]), self.sd)

    def describe_default(self, scales: Scales) -> str:
        return f"log(variance / var({self.data})) ~ Normal(0, {self.sd:g})"

    def guesses(self, slot: Slot, entries: slice, scales: Scales, normal: Array) -> Array:
        return scales.variance * slot.spans[entries] * np.exp(1.5 * normal[:, 1:])

    def penalised_complexity(self, prior: Prior, inputs: int) -> Prior | None:
        match prior.arguments:
            case {"sd_above": float(limit), "probability": float(chance), **rest} if not rest:
                if 0 < chance < 1 and limit > 0:
                    # σ is exponential.
                    return Prior("Weibull", alpha=0.5, beta=(limit / math.log(chance)) ** 2)
        return None


class VarianceRatio(Kind):
    """A later output's variance over that of the first."""

    def default_prior(self, slot: Slot, entries: slice, scales: Scales) -> Prior:
        return _log_normal(np.log(slot.spans[entries]), OUTPUT_SD)

    def describe_default(self, scales: Scales) -> str:
        return f"log(ratio / that of the data) ~ Normal(0, {OUTPUT_SD:g})"

    def guesses(self, slot: Slot, entries: slice, scales: Scales, normal: Array) -> Array:
        return slot.spans[entries] * np.exp(0.5 * normal[:, 1:])


class DiscrepancyRatio(VarianceRatio):
    """The variance of what a later level of fidelity adds, over that of the cheapest level."""

    def default_prior(self, slot: Slot, entries: slice, scales: Scales) -> Prior:
        return _log_normal(np.log(slot.spans[entries]), DISCREPANCY_SD)

    def describe_default(self, scales: Scales) -> str:
        return f"log(ratio / that of the data) ~ Normal(0, {DISCREPANCY_SD:g})"

    def guesses(self, slot: Slot, entries: slice, scales: Scales, normal: Array) -> Array:
        return slot.spans[entries] * np.exp(-2 + 2 * normal[:, 1:])


class LevelScale(Kind):
    """The factor from one level of fidelity to the next. Its unit is the ratio of their sds."""

    def default_prior(self, slot: Slot, entries: slice, scales: Scales) -> Prior:
        units = scales.steps[entries]
        return Prior("MvStudentT", nu=SCALE_DF, mu=0 * units, scale=np.diag(units**2))

    def describe_default(self, scales: Scales) -> str:
        return f"scale / (ratio of the levels' sds) ~ Student's with {SCALE_DF:g} df"

    def guesses(self, slot: Slot, entries: slice, scales: Scales, normal: Array) -> Array:
        return scales.steps[entries] * normal[:, 1:]

    def search_root(self, entries: slice, scales: Scales) -> Array:
        return np.diag(0.3 * scales.steps[entries])

    def large_steps(self, values: Array, scales: Scales) -> Array:
        return scales.steps


class Helps(Kind):
    """1 if a level of fidelity enters the next, and 0 if their scale is exactly 0."""

    def describe_default(self, scales: Scales) -> str:
        return "no, which makes the scale 0, or yes, with even odds"


class Tilt(Kind):
    """The variance of the plane in a discrepancy, over that of the rest."""

    starts_from_prior = True


class NoiseVariance(Kind):
    def default_prior(self, slot: Slot, entries: slice, scales: Scales) -> Prior:
        return _log_normal(np.log(_spreads(slot, entries, scales)) + RATIO_MEAN, RATIO_SD)

    def describe_default(self, scales: Scales) -> str:
        return f"log(nugget / var(y)) ~ Normal({RATIO_MEAN:g}, {RATIO_SD:g})"

    def guesses(self, slot: Slot, entries: slice, scales: Scales, normal: Array) -> Array:
        return _spreads(slot, entries, scales) * np.exp(-4 + 2 * normal[:, 1:])

    def profile_values(self, estimate: float, error: float, scales: Scales) -> Array:
        return scales.variance * np.geomspace(1e-6, 10, 22)


class NoiseShare(Kind):
    def default_prior(self, slot: Slot, entries: slice, scales: Scales) -> Prior:
        return Prior("LogNormal", mu=RATIO_MEAN + math.log(scales.magnitude), sigma=RATIO_SD)

    def describe_default(self, scales: Scales) -> str:
        return f"log(nugget_ratio) ~ Normal({RATIO_MEAN:g}, {RATIO_SD:g})"

    def guesses(self, slot: Slot, entries: slice, scales: Scales, normal: Array) -> Array:
        return scales.magnitude * np.exp(-4 + 3 * normal[:, 1:])

    def least_estimate(self, scales: Scales) -> float:
        return LEAST_RATIO * scales.magnitude

    def profile_values(self, estimate: float, error: float, scales: Scales) -> Array:
        return np.geomspace(1e-6, 10, 22)


class Coefficients(Kind):
    is_of_covariance = False

    def guesses(self, slot: Slot, entries: slice, scales: Scales, normal: Array) -> Array:
        return np.broadcast_to(scales.coefficients[entries], normal[:, 1:].shape)

    def search_root(self, entries: slice, scales: Scales) -> Array:
        rows = scales.coefficient_root[entries]
        return rows if rows.shape[0] == rows.shape[1] else np.sqrt(rows @ rows.T)

    def large_steps(self, values: Array, scales: Scales) -> Array:
        return np.linalg.norm(scales.coefficient_root, axis=1)

    def _check_prior(self, name: str, prior: Prior, *, vector: bool) -> None:
        if not (vector and prior.distribution in ("Normal", "MvNormal")):
            super()._check_prior(name, prior, vector=vector)


class OfFamily(Kind):
    """A parameter of the observations' own law."""

    starts_from_prior = True
    is_of_covariance = False

    @property
    def workable(self) -> tuple[float, float]:
        # Beyond this a law no longer changes, and its density is a difference of huge numbers.
        low, high = super().workable
        return low, min(high, 1e9)


class TweedieDispersion(OfFamily):
    """Its unit is that of y to a power between 0 and 1, so its prior widens with y's size."""

    def default_prior(self, slot: Slot, entries: slice, scales: Scales) -> Prior:
        size = float(np.log(slot.spans[0]))
        return Prior("LogNormal", mu=size / 2, sigma=math.hypot(2, size / 3))

    def describe_default(self, scales: Scales) -> str:
        return "log(dispersion) ~ Normal(m/2, √(4 + m²/9)), where m = log(mean |y|)"

    @property
    def workable(self) -> tuple[float, float]:
        return 1e-100, 1e100


_SHARES = Support(0, 1, closed=True)

RANGE = Range(Support(0))
RANGE_ON_A_MAP = RangeOnAMap(Support(0))
CHANGE = Change(Support())
STRETCH = Stretch(Support())
BEND = ResponseBend(Support(), Prior("Normal", mu=0, sigma=3))
GROUP_SHARE = Kind(Support(0), Prior("LogNormal", mu=0, sigma=2.5))
# Most inputs either interact freely or hardly at all.
ANOVA_WEIGHT = Kind(_SHARES, Prior("Beta", alpha=0.3, beta=0.3))
PERIOD = Period(Support(0))
# Beyond 100 a Matérn kernel cannot be told from the Gaussian, and is slow to compute.
NU = Smoothness(Support(0, 100, infinite=True))
PRODUCT = ProductForm(_SHARES, Choice([0, 1]))
POWER = Exponent(Support(0, 2), uniform(0.5, 2))
VARIOGRAM_POWER = Exponent(Support(0, 2), uniform(0.1, 1.9), most=1.99)
POSITIVE = Kind(Support(0), Prior("LogNormal", mu=0.5, sigma=1.5))
REAL = Unscaled(Support())
ANGLES = {
    "azimuth": Angle(Support(degrees=True), uniform(0, 180)),
    "dip": Angle(Support(degrees=True), uniform(-90, 90)),
    "roll": Angle(Support(degrees=True), uniform(-90, 90)),
}
SHARE = Share(_SHARES)
SIMILARITY = Kind(_SHARES, uniform(0, 1))
CORRELATION = Kind(Support(-1, 1, closed=True), uniform(-1, 1))
VARIANCE = FieldVariance(Support(0))
LINK_VARIANCE = FieldVariance(Support(0), sd=LINK_VARIANCE_SD, data="link(y)")
VARIANCE_RATIO = VarianceRatio(Support(0))
DISCREPANCY_RATIO = DiscrepancyRatio(Support(0))
SCALE = LevelScale(Support())
HELPS = Helps(_SHARES, Choice([0, 1]))
TILT = Tilt(Support(0, closed=True), Prior("LogNormal", mu=TILT_MEAN, sigma=TILT_SD))
NUGGET = NoiseVariance(Support(0, closed=True))
NUGGET_RATIO = NoiseShare(Support(0, closed=True))
COEFFICIENTS = Coefficients(Support())
COUNT_DISPERSION = OfFamily(Support(0), Prior("LogNormal", mu=-1.5, sigma=2))
GAMMA_SHAPE = OfFamily(Support(0), Prior("LogNormal", mu=1.5, sigma=2))
# 1/df is uniform. It stops short of 1/2, so that a new observation has a variance.
DEGREES_OF_FREEDOM = OfFamily(Support(0), Prior("Pareto", alpha=1, m=2.5))
TWEEDIE_POWER = OfFamily(Support(1, 1.99), uniform(1.05, 1.95))
TWEEDIE_DISPERSION = TweedieDispersion(Support(0))
# The parameters of every model, which are reported even where they are integrated out.
OF_THE_MODEL: dict[str, Kind] = {
    "coefficients": COEFFICIENTS,
    "variance": VARIANCE,
    "nugget": NUGGET,
    "nugget_ratio": NUGGET_RATIO,
}


def _spreads(slot: Slot, entries: slice, scales: Scales) -> Array:
    """The variance of each output's data."""
    return scales.magnitude * (scales.variance * slot.spans[entries])


def _log_normal(centre: Array, own_sd: float, shared_sd: float = 0.0) -> Prior:
    if centre.size == 1:
        return Prior("LogNormal", mu=centre[0], sigma=math.hypot(shared_sd, own_sd))
    return Prior("MvLogNormal", mu=centre, cov=shared_sd**2 + own_sd**2 * np.eye(centre.size))
