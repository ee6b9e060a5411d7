"""Kernels that are not a function of a distance."""

from abc import abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass, fields
from functools import partial, reduce
from itertools import starmap

import numpy as np

from bayeskrig._base.arrays import Array
from bayeskrig._base.messages import check_count, check_names, listing
from bayeskrig._io import terms
from bayeskrig._kernels.adjoint import Adjoint
from bayeskrig._kernels.algebra import Mapped, Multiplied
from bayeskrig._kernels.correlation import Correlation
from bayeskrig._kernels.covariance import Covariance, Gradient
from bayeskrig._kernels.custom import CustomCovariance
from bayeskrig._kernels.features import Features, LookupTable
from bayeskrig._kernels.generalised import Anchored, HomogeneousProfile
from bayeskrig._kernels.kernel import Leaf, ParameterNames, ParametricCovariance, Values, parameter
from bayeskrig._kernels.kernel_inputs import Inputs
from bayeskrig._kernels.radial_profiles import GaussianProfile
from bayeskrig._priors import kinds
from bayeskrig._priors.prior import Vector
from bayeskrig._priors.slots import Slot

_MOST_DEGREE = 10
_TAKEN = {"coefficients", "variance", "nugget", "nugget_ratio", "product", "boxcox", "bend"}
_TAKEN |= {"variance_change", "nugget_change", "chain", "draw"}


@dataclass(frozen=True, repr=False)
class Periodic(Leaf):
    """ρ = exp(-2·Σ sin²(π·h/period)/range²), with a period and a range for each input.

    `range` has no unit: the smaller, the more detail within a period. Give the period, or a prior
    that knows it roughly: its likelihood has many narrow peaks.
    """

    period: Vector = parameter(kinds.PERIOD, vector=True)
    range: Vector = parameter(kinds.RANGE, vector=True)

    def _build_leaf(self, inputs: Inputs, names: ParameterNames) -> ParametricCovariance:
        def bind(values: Values) -> Covariance:
            return OnCircles(values[names("period")], values[names("range")], names)

        spans = {"period": inputs.spans, "range": np.ones(inputs.spans.size)}
        return ParametricCovariance(
            bind, self._sized(inputs, names, spans), frozenset(inputs.names)
        )


class OnCircles(Mapped):
    """The periodic covariance: a Gaussian one, of each input wound round a circle."""

    def __init__(self, periods: Array, ranges: Array, names: ParameterNames):
        self._periods, self._ranges, self._names = periods, ranges, names
        inner = Correlation(
            [GaussianProfile()], np.tile(ranges, 2), names={"range": names("range")}
        )
        super().__init__(inner, partial(_on_circles, periods), spans=periods)

    def gradient(self, adjoint: Adjoint) -> Gradient:
        gradient = super().gradient(adjoint)
        if adjoint.wants(name := self._names("period")):
            # log k is Σ φ(a)·φ(b)/range² less a constant, where φ is the place on the circles.
            by_log = adjoint.times(adjoint.evaluate(self))
            products = by_log.of_matrix(self._places_and_rates, self._periods)
            mixed = (products + products.T).diagonal(len(products) // 2)
            gradient[name] = mixed / np.tile(self._ranges, 2) ** 2
        # Each input has a cosine and a sine.
        return {name: both.reshape(2, -1).sum(axis=0) for name, both in gradient.items()}

    def _places_and_rates(self, points: Array) -> Array:
        """φ, and below it the derivative of each row in its own period."""
        cos, sin = np.split(self.function(points), 2)
        rates = 2 * np.pi * points / self._periods[:, None] ** 2
        return np.vstack([cos, sin, rates * sin, -rates * cos])


def _on_circles(periods: Array, points: Array) -> Array:
    angles = 2 * np.pi * points / periods[:, None]
    return np.vstack([np.cos(angles), np.sin(angles)])


@dataclass(frozen=True, repr=False)
class Brownian(Leaf):
    """k = min(a, b), counted from `origin` in either direction, and multiplied over the inputs."""

    origin: float = 0.0

    def __post_init__(self) -> None:
        vars(self)["origin"] = _number("origin", self.origin)

    def _build_leaf(self, inputs: Inputs, names: ParameterNames) -> ParametricCovariance:
        origins = self.origin - inputs.centre
        reaches = np.abs(inputs.sites - origins[:, None]).max(axis=1)
        reaches = np.maximum(reaches, inputs.spans)

        def along(axis: int) -> Covariance:
            # The semivariogram h/2, held at 0 at the origin.
            raw = Correlation([HomogeneousProfile(1.0, reaches[axis] / 2)], np.array([2.0]))
            motion = Anchored(raw, origins[[axis], None], np.ones_like, inputs.spans[[axis]], 0.0)
            return Mapped(motion, lambda points: points[[axis]], inputs.spans)

        sheet = reduce(Multiplied, map(along, range(origins.size)))
        return ParametricCovariance(
            lambda _: sheet, {}, frozenset(inputs.names), magnitude=float(reaches.prod())
        )


@dataclass(frozen=True, repr=False)
class Polynomial(Leaf):
    """k = (1 + Σ a·b/range²)^degree, counted from `origin`: by default the middle of the data."""

    degree: int = 2
    range: Vector = parameter(kinds.RANGE, vector=True)
    origin: float | None = None

    def __post_init__(self) -> None:
        check_count("degree", self.degree)
        if self.degree > _MOST_DEGREE:
            raise ValueError(f"degree must be at most {_MOST_DEGREE}; got {self.degree}.")
        vars(self)["degree"] = int(self.degree)
        if self.origin is not None:
            vars(self)["origin"] = _number("origin", self.origin)
        super().__post_init__()

    def _build_leaf(self, inputs: Inputs, names: ParameterNames) -> ParametricCovariance:
        shift = 0 * inputs.centre if self.origin is None else inputs.centre - self.origin

        def bind(values: Values) -> Covariance:
            ranges = values[names("range")]

            def affine(points: Array) -> Array:
                scaled = (points + shift[:, None]) / ranges[:, None]
                return np.vstack([np.ones(points.shape[1]), scaled])

            def chain(by_matrix: Array) -> Gradient:
                return {names("range"): -2 * by_matrix.diagonal()[1:] / ranges}

            linear: Covariance = Features(affine, inputs.spans, chain=chain)
            return reduce(Multiplied, [linear] * self.degree)

        slots = self._sized(inputs, names, {"range": inputs.spans / 2 + np.abs(shift)})
        return ParametricCovariance(bind, slots, frozenset(inputs.names))


@dataclass(frozen=True, repr=False)
class Basis(Leaf):
    """k = Σ φ(a)·φ(b) over some `terms` φ, written as in a trend: `["x", "sin(2*x)"]`.

    It is a regression on those terms, with independent normal coefficients of the field's variance.
    """

    terms: Sequence[str]

    def __post_init__(self) -> None:
        vars(self)["terms"] = check_names("terms", self.terms)

    def _columns(self, available: Collection[str]) -> list[str]:
        return terms.columns(self.terms, available)

    def _build_leaf(self, inputs: Inputs, names: ParameterNames) -> ParametricCovariance:
        evaluate = inputs.evaluator(self.terms)
        kernel = Features(lambda points: evaluate(inputs.raw(points)), inputs.spans)
        magnitude = float(kernel.diagonal(inputs.sites).mean()) or 1.0
        seen = frozenset(self._columns(inputs.names))
        return ParametricCovariance(lambda _: kernel, {}, seen, magnitude=magnitude)


@dataclass(frozen=True, repr=False)
class Categorical(Leaf):
    """For inputs that hold text: 1 within a category and `similarity` between two, for each input.

    At 0 the categories are unrelated, and at 1 they make no difference.
    """

    similarity: Vector = parameter(kinds.SIMILARITY, vector=True)
    _is_of_text = True

    def _build_leaf(self, inputs: Inputs, names: ParameterNames) -> ParametricCovariance:
        sizes = [len(inputs.levels[name]) for name in inputs.names]

        def table(axis: int, similarity: float) -> Covariance:
            def chain(by_matrix: Array) -> Gradient:
                slopes = np.zeros(len(sizes))
                slopes[axis] = by_matrix.sum() - by_matrix.trace()
                return {names("similarity"): slopes}

            shared = np.full(sizes[axis], similarity**0.5)
            own = (1 - similarity) ** 0.5 * np.eye(sizes[axis])
            return LookupTable(np.c_[shared, own], axis, chain)

        def bind(values: Values) -> Covariance:
            return reduce(Multiplied, starmap(table, enumerate(values[names("similarity")])))

        return ParametricCovariance(bind, self._sized(inputs, names, {}), frozenset(inputs.names))


@dataclass(frozen=True, repr=False)
class CustomKernel(Leaf):
    """Derive a frozen dataclass from this, with a field per parameter, and define `covariance`.

    A field takes a number, a `Prior` or a `Choice`. One called `range` has an entry per input, and
    the usual default prior. The model's variance multiplies the kernel, so keep k(x, x) near 1.
    """

    @abstractmethod
    def covariance(self, a: Array, b: Array, **parameters: Array | float) -> Array:
        """The matrix of k between the rows of `a` and of `b`, at these values of the fields."""

    def __post_init__(self) -> None:
        name = type(self).__name__
        if vars(type(self)).get("__dataclass_fields__") is None and type(self).__annotations__:
            raise TypeError(f"Put @dataclass(frozen=True) above the class {name}.")
        if taken := [key for key in self._own_slots() if key in _TAKEN]:
            raise ValueError(f"The model has its own {listing(taken)}: rename that in {name}.")
        if bare := [
            k for k, one in self._own_slots().items() if one.setting is None and k != "range"
        ]:
            raise ValueError(f"{name} has no default prior for {listing(bare)}: give it a setting.")
        super().__post_init__()

    def _own_slots(self) -> dict[str, Slot]:
        return {
            one.name: Slot(
                kinds.RANGE if one.name == "range" else kinds.REAL, getattr(self, one.name)
            )
            for one in fields(self)
        }

    def _is_vector(self, name: str) -> bool:
        return name == "range"

    def _build_leaf(self, inputs: Inputs, names: ParameterNames) -> ParametricCovariance:
        checked: list[bool] = []

        def bind(values: Values) -> Covariance:
            own = {name: values[names(name)] for name in self._own_slots()}
            kernel = CustomCovariance(type(self).__name__, self.covariance, own, names, inputs)
            # Validity seldom depends on the parameters, and the test costs many likelihoods.
            if len(checked) < 8:
                checked.append(True)
                kernel.check()
            return kernel

        slots = self._sized(inputs, names, {"range": inputs.spans})
        return ParametricCovariance(bind, slots, frozenset(inputs.names))


def _number(name: str, given: object) -> float:
    if not isinstance(value := kinds.REAL.check(name, given), float):
        raise TypeError(f"{name} must be a number; got {given!r}.")
    return value
