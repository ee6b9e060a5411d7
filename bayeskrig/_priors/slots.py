"""A model's parameters before they have values: each with its kind, its size and its setting."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import ClassVar

import numpy as np

from bayeskrig._base.arrays import Array
from bayeskrig._base.messages import listing, plural, unknown, warn
from bayeskrig._io.frames import by_name
from bayeskrig._priors.prior import (
    JOINT,
    PENALISED,
    Argument,
    ByName,
    Choice,
    Prior,
    Scalar,
    Support,
    Vector,
)

# The places of a profile likelihood, as shares of its reach on each side of the estimate.
PROFILE_STEPS = np.linspace(-1, 1, 17)


@dataclass(frozen=True)
class Scales:
    """The sizes that the data suggest, which default priors and starting values follow.

    `variance` is a typical σ², for a kernel of this `magnitude`. `coefficients` are those of least
    squares, and `coefficient_root` is a square root of their plausible covariance. `nu` is the
    default prior of the smoothness. `spreads` are the variances of the outputs' data, over the
    first one's, and `steps` the sd of each later level of fidelity over that of the one before.
    The defaults serve to describe a model that has no data yet.
    """

    nu: Choice
    has_noise: bool = False
    variance: float = 1.0
    magnitude: float = 1.0
    coefficients: Array = field(default_factory=lambda: np.zeros(0))
    coefficient_root: Array = field(default_factory=lambda: np.zeros((0, 0)))
    spreads: Array = field(default_factory=lambda: np.ones(1))
    steps: Array = field(default_factory=lambda: np.ones(0))


@dataclass(frozen=True)
class Kind:
    """A kind of parameter, with its valid values and its default `prior`.

    A subclass scales the prior and the starting values to the data.
    """

    support: Support
    prior: Prior | Choice | None = None

    # Whether the data suggest no size for it, so that a search takes one from its prior.
    starts_from_prior: ClassVar[bool] = False
    # Whether it shapes the covariance, rather than the mean or the scale of y.
    is_of_covariance: ClassVar[bool] = True
    # Whether users like to see its profile likelihood even after fixing it.
    is_always_profiled: ClassVar[bool] = False

    @property
    def is_scale(self) -> bool:
        """Whether it is best measured by its logarithm."""
        return self.support.low == 0 and self.support.high > 1

    @property
    def has_log_axis(self) -> bool:
        return self.is_scale

    def default_prior(self, slot: "Slot", entries: slice, scales: Scales) -> Prior | Choice:
        return self.prior or Prior("Flat")

    def describe_default(self, scales: Scales) -> str:
        return repr(self.prior) if self.prior else "flat"

    def describe_posterior(self, name: str, values: Array, weights: Array) -> str:
        """A sentence on the odds of a `Choice`, if a summary's quantiles would hide them."""
        return ""

    def guesses(self, slot: "Slot", entries: slice, scales: Scales, normal: Array) -> Array:
        """Plausible values from standard normal ones, as starts under any prior. NaN for none.

        The first column of `normal` is shared by all the entries of all the parameters.
        """
        return np.full(normal[:, 1:].shape, np.nan)

    def least_estimate(self, scales: Scales) -> float | None:
        """A floor for a plug-in estimate, where the user gave no prior to bound it."""
        return None

    def search_root(self, entries: slice, scales: Scales) -> Array | None:
        """A root of the covariance of a search's steps, if a logarithm or logit gives no size."""
        return None

    def large_steps(self, values: Array, scales: Scales) -> Array:
        """For each value, a change that is large but stays valid."""
        (low, high), values = self.workable, np.minimum(values, 1e100)
        return np.minimum(values - low, high - values)

    def measure(self, values: Array) -> Array:
        """The values on a scale where their mean and sd make sense."""
        return np.log(values) if self.is_scale and values.min() > 0 else values

    def profile_values(self, estimate: float, error: float, scales: Scales) -> Array:
        """Where to evaluate a profile likelihood, given the standard error of `measure`, or 0."""
        if self.is_scale:
            return estimate * np.exp(min(4 * error or 8, 8) * PROFILE_STEPS)
        values = estimate + 4 * (error or 1) * PROFILE_STEPS
        return np.clip(values, self.support.low + 1e-6, self.support.high - 1e-6)

    def penalised_complexity(self, prior: Prior, inputs: int) -> Prior | None:
        """That named prior as the ordinary distribution that it is, if its arguments are valid."""
        return None

    @property
    def workable(self) -> tuple[float, float]:
        """Within these bounds, the cube of a value and of its inverse are floats."""
        support = self.support
        low = max(support.low, -1e100) + (0 if support.closed else 1e-100)
        return low, np.inf if support.infinite else min(support.high, 1e100)

    def check(self, name: str, given: object, *, vector: bool = False) -> Vector:
        """What the user gave for the parameter `name`, validated and made immutable."""
        if isinstance(given, np.ndarray | np.generic):
            given = given.tolist()
        if isinstance(given, Prior):
            self._check_prior(name, given, vector=vector)
        if given is None or isinstance(given, Prior) or (vector and isinstance(given, ByName)):
            return given
        if isinstance(given, Choice):
            for value in given.values:
                self.check(name, value)
            return given
        if isinstance(given, Real) and not isinstance(given, bool):
            if not self.support.holds(float(given)):
                raise ValueError(f"{name} must be {self.support}; got {given!r}.")
            return float(given)
        if vector and (named := by_name(given)) is not None:
            return ByName(tuple((str(key), self.check(name, one)) for key, one in named.items()))
        if vector and isinstance(given, list | tuple):
            return tuple(self.check(name, one) for one in given)
        raise TypeError(
            f"{name} takes a number, a Prior, a Choice or None (the default prior)"
            f"{', or a list or dict of those' if vector else ''}; got {given!r}."
        )

    def _check_prior(self, name: str, prior: Prior, *, vector: bool) -> None:
        if prior.times_variance:
            raise ValueError(
                "times_variance=True fits only one Normal or MvNormal prior on all the "
                f"coefficients; got {name}={prior!r}."
            )
        if self.support.degrees:
            _check_degrees(name, prior)


@dataclass(frozen=True)
class Axis:
    """The dimension of a parameter that has an entry per input, term or output."""

    name: str
    labels: Sequence[str]


@dataclass(frozen=True, eq=False)
class Slot:
    """A parameter of some `kind`, with its setting.

    The rest scales the default prior: `spans` has the data's own size for each entry, in a space of
    so many `inputs`. A `default` takes the place of the kind's.
    """

    kind: Kind
    setting: Vector
    axis: Axis | None = None
    spans: Array = field(default_factory=lambda: np.ones(1))
    inputs: int = 1
    default: Prior | None = None

    def prior_of(
        self, name: str, part: Prior | Choice | None, entries: slice, scales: Scales
    ) -> Prior | Choice:
        """The prior of some entries, whose own part of the setting is `part`."""
        if part is None:
            return self.default or self.kind.default_prior(self, entries, scales)
        if is_joint(part):
            raise ValueError(
                f"{part!r} is one prior for all the ranges: give it whole, as the "
                "range of a kernel with one part."
            )
        if isinstance(part, Choice) or part.distribution != PENALISED:
            return part
        if ordinary := self.kind.penalised_complexity(part, self.inputs):
            return ordinary
        raise ValueError(
            f'Prior("{PENALISED}") takes below= and probability= for a range, or sd_above= and '
            f"probability= for the variance, with 0 < probability < 1; got {name}={part!r}."
        )

    def describe_default(self, scales: Scales) -> str:
        return repr(self.default) if self.default else self.kind.describe_default(scales)


def is_joint(setting: object) -> bool:
    """Whether it is one prior for all the ranges and the nugget ratio together."""
    return isinstance(setting, Prior) and setting.distribution in JOINT


def has_numbers(setting: Vector) -> bool:
    """Whether some entry is fixed, or is to be picked from a list."""
    if isinstance(setting, ByName):
        setting = tuple(dict(setting.items).values())
    if isinstance(setting, tuple):
        return any(map(has_numbers, setting))
    return isinstance(setting, float | Choice)


def per_entry(name: str, setting: Vector, axis: Axis | None) -> Sequence[Scalar]:
    """One setting for the whole parameter, or one for each of its entries."""
    if axis is None:
        return [setting]
    if isinstance(setting, ByName):
        given = dict(setting.items)
        for key in given.keys() - set(axis.labels):
            raise ValueError(f"In {name}: {unknown(axis.name, key, axis.labels)}")
        return [given.get(label) for label in axis.labels]
    if isinstance(setting, tuple):
        if len(setting) != len(axis.labels):
            raise ValueError(
                f"{name} has {plural(len(setting), 'value')}, but needs one for each {axis.name}: "
                f"{listing(axis.labels, 20)}."
            )
        return setting
    return [setting] * len(axis.labels) if isinstance(setting, Choice) else [setting]


def _check_degrees(name: str, given: Argument) -> None:
    """Warn of a von Mises prior that may have been written in radians, as PyMC's is."""
    if isinstance(given, tuple):
        for one in given:
            _check_degrees(name, one)
    elif isinstance(given, Prior) and given.distribution != "VonMises":
        _check_degrees(name, tuple(given.arguments.values()))
    elif isinstance(given, Prior):
        for mu in np.ravel(given.arguments.get("mu", 0.0)):
            if isinstance(mu, float) and 0 < abs(mu) <= math.pi:
                warn(
                    f"{name} is in degrees, so {given!r} is centred on {mu:g}°. If you meant "
                    f"radians, write mu={math.degrees(mu):g}. To confirm degrees, write "
                    f"mu={mu + math.copysign(360, mu):g}, which is the same direction."
                )
