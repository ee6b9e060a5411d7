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
    r"""A kernel for a field that repeats exactly, with any smooth shape within a period.

    Parameters
    ----------
    period : float, Prior, Choice, list or dict, optional
        The period along each input, in that input's units. Give it, or give a prior that knows it
        roughly, because its likelihood has many narrow peaks. By default log(period/span) has a
        normal prior with a mean of -1.5 and an sd of 1.
    range : float, Prior, Choice, list or dict, optional
        For each input, a number without a unit. The smaller it is, the more detail there is within
        a period. The default prior is the one that `Matern` has where the inputs are not a map,
        with a span of 1.

    Notes
    -----
    With :math:`h_i` as the distance along input i, the correlation is

    .. math::

        \rho = \exp\left(-2 \sum_i
            \frac{\sin^2(\pi h_i / \mathrm{period}_i)}{\mathrm{range}_i^2}\right).

    For a cycle whose shape changes slowly, multiply this kernel by a `Matern`.

    Examples
    --------
    Month 18 is missing, but month 6 was observed.

    >>> import bayeskrig as bk
    >>> data = {"month": [0, 3, 6, 9, 13, 16, 20, 23], "heat": [2, 9, 19, 11, 3, 13, 16, 4]}
    >>> fit = bk.Kriging(bk.Periodic(period=12, range=1), nugget=0).plug_in(data, "heat")
    >>> print(fit.predict({"month": [18]}).mean().round(1))
    [19.]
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
    r"""The kernel of Brownian motion, for a field that starts from 0 and wanders ever further.

    The model's `variance` is the variance that the field gains for each unit of the input.

    Parameters
    ----------
    origin : float, default 0
        The value of the input at which the field is 0, so that the response equals the trend there.

    Notes
    -----
    For two values a and b on the same side of the origin o, the kernel is

    .. math:: k = \min(\lvert a - o \rvert, \lvert b - o \rvert).

    It is 0 for values on opposite sides. With several inputs, these kernels are multiplied. The
    kernel has no unknown parameter, and so no prior of its own.

    Examples
    --------
    Halfway between two observations that are 4 apart, the variance is 1.

    >>> import bayeskrig as bk
    >>> model = bk.Kriging(bk.Brownian(), trend="zero", variance=1, nugget=0)
    >>> between = model.plug_in([1, 5], [1, 3]).predict([3])
    >>> print(between.mean().round(2), between.std().round(2))
    [2.] [1.]
    """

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
    r"""A kernel whose field is a polynomial of the inputs, with random coefficients.

    Parameters
    ----------
    degree : int, default 2
        The degree of the polynomial, from 1 to 10.
    range : float, Prior, Choice, list or dict, optional
        The scale of each input. The longer the range, the smaller the terms of high degree. The
        default prior is the one that `Matern` has where the inputs are not a map. In place of the
        span, it has the greatest distance of the data from the origin.
    origin : float, optional
        The value from which every input is counted. By default it is the middle of the data.

    Notes
    -----
    With the points a and b counted from the origin, the kernel is [1]_

    .. math:: k = \left(1 + \sum_i \frac{a_i b_i}{\mathrm{range}_i^2}\right)^{\mathrm{degree}}.

    References
    ----------
    .. [1] R. Bettinger, *Inversion d'un système par krigeage*, PhD thesis, Université de Nice
       Sophia Antipolis, 2009, section 1.2.2. https://theses.hal.science/tel-00460162

    Examples
    --------
    >>> import bayeskrig as bk
    >>> model = bk.Kriging(bk.Polynomial(degree=2, range=1), nugget=0.01)
    >>> fit = model.plug_in([0, 1, 2, 4, 5], [0.1, 0.9, 4.1, 15.9, 25.0])
    >>> print(fit.predict([3]).mean().round(1))
    [9.]
    """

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
    r"""A kernel whose field is a regression on terms that you give.

    The terms have independent normal coefficients, whose variance is the model's `variance`. So
    the coefficients are shrunk towards 0, which those of a trend are not by default.

    Parameters
    ----------
    terms : list of str
        Expressions written as in a trend, such as ``["x", "sin(2*x)"]``.

    Notes
    -----
    With :math:`\varphi_j` as the terms, the kernel is

    .. math:: k = \sum_j \varphi_j(a) \, \varphi_j(b).

    It has no unknown parameter, and so no prior of its own.

    Examples
    --------
    >>> import bayeskrig as bk
    >>> import numpy as np
    >>> x = np.linspace(0, 5, 8)
    >>> model = bk.Kriging(bk.Basis(["x", "sin(2*x)"]), nugget=0.01)
    >>> fit = model.plug_in({"x": x}, 2 * x + np.sin(2 * x))
    >>> print(fit.predict({"x": [np.pi]}).mean().round(1))
    [6.3]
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
    r"""A kernel for inputs that hold categories, such as a soil type or a material.

    Naming a text column in a model's `inputs` multiplies the kernel by ``Categorical()``, so you
    need to write it only to set the similarity. For a column of numeric codes, write
    ``Categorical().on("code")``. A category that is not in the data cannot be predicted.

    Parameters
    ----------
    similarity : float, Prior, Choice, list or dict, optional
        For each text input, the correlation between two different categories. At 0 the categories
        are unrelated, and at 1 they make no difference. The default prior is uniform from 0 to 1.

    Notes
    -----
    The correlation is a product over the text inputs on which the points a and b differ:

    .. math:: \rho = \prod_{i \,:\, a_i \ne b_i} \mathrm{similarity}_i.

    Examples
    --------
    Zinc follows much the same map in the three classes of flooding frequency.

    >>> import bayeskrig as bk
    >>> kernel = bk.Exponential(range=1000) * bk.Categorical()
    >>> model = bk.Kriging(kernel, inputs=["x", "y", "ffreq"], transform="log")
    >>> fit = model.plug_in(bk.datasets.meuse(), "zinc")
    >>> print(fit.parameters["k2_similarity"].round(1))
    [0.9]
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
    """The base class for a kernel of your own.

    Derive a frozen dataclass from it, with a field for each parameter, and define `covariance`.
    A field takes a number, a `Prior` or a `Choice`. A field called `range` has an entry for each
    input. It may also be None, for the default prior that `Matern` has where the inputs are not a
    map. No other field has a default prior.

    The model's `variance` multiplies the kernel, so keep k(x, x) near 1.

    Notes
    -----
    A kernel whose matrices have a negative eigenvalue is refused. A custom kernel has no
    derivatives. Its paths have the exact covariance at the sites and at 256 points among them, and
    the exact variance everywhere.

    A saved fit holds no code, so define the class again before you call `load`.

    Examples
    --------
    >>> import bayeskrig as bk
    >>> from dataclasses import dataclass
    >>> from scipy.spatial.distance import cdist
    >>> @dataclass(frozen=True)
    ... class Cauchy(bk.CustomKernel):
    ...     range: object = None
    ...     def covariance(self, a, b, range):
    ...         return 1 / (1 + cdist(a / range, b / range, "sqeuclidean"))
    >>> fit = bk.Kriging(Cauchy()).plug_in(bk.datasets.topo(), "z")
    >>> print(fit.predict({"x": 3, "y": 3}).mean().round())
    [815.]
    """

    @abstractmethod
    def covariance(self, a: Array, b: Array, **parameters: Array | float) -> Array:
        """Compute the kernel between two sets of points. Your subclass defines this method.

        Parameters
        ----------
        a : ndarray of shape (n, d)
            Points as rows, in the units of the inputs.
        b : ndarray of shape (m, d)
            Other points, in the same form.
        **parameters : float or ndarray
            The value of each field, by its name. `range` is an array of shape (d,), and every other
            field is a number.

        Returns
        -------
        ndarray of shape (n, m)
            The kernel between each row of `a` and each row of `b`. Every value must be finite.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> import numpy as np
        >>> class Laplace(bk.CustomKernel):
        ...     def covariance(self, a, b):
        ...         return np.exp(-np.abs(a[:, None] - b).sum(axis=2))
        >>> print(Laplace().covariance(np.array([[0.0]]), np.array([[0.0], [1.0]])).round(2))
        [[1.   0.37]]
        """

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
