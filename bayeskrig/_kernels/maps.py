"""Kernels that see their inputs through a map: chosen or warped, mirrored, or on the globe."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bayeskrig._base.arrays import Array
from bayeskrig._base.messages import check_names, check_option
from bayeskrig._io import terms
from bayeskrig._kernels.algebra import Symmetrised
from bayeskrig._kernels.composite import Product, Sum, bracketed
from bayeskrig._kernels.covariance import Function
from bayeskrig._kernels.kernel import Kernel, ParameterNames, ParametricCovariance
from bayeskrig._kernels.kernel_inputs import Inputs
from bayeskrig._kernels.stationary import Matern
from bayeskrig._priors.prior import ByName

EARTH_RADIUS = 6371.0088
# The cost grows with the square of this.
_MOST_IMAGES = 48
# In km. Up to here a flat map has every distance right to within 3%.
_WIDEST_FLAT = 2500


@dataclass(frozen=True, repr=False)
class Warped(Kernel):
    """What `kernel.on(*terms)` makes."""

    kernel: Kernel
    terms: Sequence[str]

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self)["terms"] = check_names("The terms of on()", self.terms)

    def __repr__(self) -> str:
        return f"{bracketed(self.kernel, Sum, Product)}.on({', '.join(map(repr, self.terms))})"

    def _columns(self, available: Collection[str]) -> list[str]:
        return terms.columns(self.terms, available)

    def _build(self, inputs: Inputs, names: ParameterNames) -> ParametricCovariance:
        if self.terms == inputs.names and not inputs.outputs:
            return self.kernel._build(inputs, names)
        if set(self.terms) <= set(inputs.names):
            inner, function = inputs.selected(self.terms)
            return self.kernel._build(inner, names).through(function, inputs)
        inner, function = inputs.mapped(self.terms, inputs.evaluator(self.terms))
        parametric = self.kernel._build(inner, names).through(function, inputs)
        return replace(parametric, seen=frozenset(self._columns(inputs.names)))


def warps_of(kernel: Kernel) -> list[str]:
    """Every term that is given to `on`."""
    return [term for node, _ in kernel._walk() if isinstance(node, Warped) for term in node.terms]


@dataclass(frozen=True, repr=False)
class Symmetric(Kernel):
    r"""A kernel for a field with a known symmetry, such as a mirror image.

    The field takes the same value at a point and at each of its images. So every run also tells
    the model about the images of that run.

    Parameters
    ----------
    kernel : kernel
        The kernel to make symmetric. It cannot be intrinsic, or have a range that varies.
    maps : dict or list of dict
        A map is a dict from an input to the term that replaces it. For example, ``{"x": "-x"}``
        mirrors, and ``{"a": "b", "b": "a"}`` swaps two inputs. Give one map, or a list. Their
        compositions are found and included, and may give a point up to 48 images.

    Notes
    -----
    Let G be the set of the maps and all their compositions, with n members, and let k be the
    `kernel`. The field is the sum of a field over the images, divided by √n. Its kernel is

    .. math:: \frac{1}{n} \sum_{g \in G} \sum_{h \in G} k(g(a), h(b)).

    The parameters and their default priors are those of `kernel`, with spans that cover the images.

    Examples
    --------
    >>> import bayeskrig as bk
    >>> runs = {"x": [-3, -1, 0, 0.5, 2, 2.5], "y": [9, 1, 0, 0.25, 4, 6.25]}
    >>> kernel = bk.Symmetric(bk.Matern(2.5, range=3), {"x": "-x"})
    >>> fit = bk.Kriging(kernel, nugget=0).plug_in(runs, "y")
    >>> print(fit.predict({"x": [-2, 1]}).mean().round(2))
    [4. 1.]
    """

    kernel: Kernel
    maps: Mapping[str, str] | Sequence[Mapping[str, str]]

    def __post_init__(self) -> None:
        super().__post_init__()
        given = vars(self)["maps"]
        given = given if isinstance(given, list | tuple) else [given]
        maps = [dict(one.items) if isinstance(one, ByName) else one for one in given]
        if not maps or not all(
            isinstance(one, Mapping)
            and one
            and all(isinstance(v, str) for v in (*one, *one.values()))
            for one in maps
        ):
            raise TypeError(
                f'maps must be a dict such as {{"x": "-x"}}, or a list; got {self.maps!r}.'
            )
        vars(self)["maps"] = tuple(ByName(tuple(one.items())) for one in maps)

    def _build(self, inputs: Inputs, names: ParameterNames) -> ParametricCovariance:
        if self.kernel._all_varying():
            raise ValueError(f"Symmetric cannot take a range that varies; got {self.kernel!r}.")
        group = _closure([_moving(dict(one.items), inputs) for one in vars(self)["maps"]], inputs)
        images = replace(inputs, sites=np.hstack([move(inputs.sites) for move in group]))
        parametric = self.kernel._build(images, names)
        if parametric.drift:
            raise ValueError(f"Symmetric cannot take an intrinsic kernel; got {self.kernel!r}.")
        return parametric.wrapped(lambda inner: Symmetrised(inner, group, inputs.spans))


def _moving(changes: Mapping[str, str], inputs: Inputs) -> Function:
    for name in changes:
        check_option("input in a symmetry", name, inputs.numeric)
    rows = [inputs.names.index(name) for name in changes]
    evaluate = inputs.evaluator(list(changes.values()))

    def move(points: Array) -> Array:
        moved = points.copy()
        moved[rows] = evaluate(inputs.raw(points)) - inputs.centre[rows, None]
        return moved

    return move


def _closure(generators: Sequence[Function], inputs: Inputs) -> list[Function]:
    """All compositions of the maps, told apart by where they send a few points among the data."""
    unit = np.sqrt(np.arange(1, 1 + 3 * inputs.spans.size) + 0.5).reshape(-1, 3) % 1
    probes = inputs.low[:, None] + inputs.spans[:, None] * unit

    def compose(moves: tuple[Function, ...], points: Array) -> Array:
        for move in moves:
            points = move(points)
        return points

    found: list[tuple[tuple[Function, ...], Array]] = [((), probes)]
    for moves, points in found:
        for move in generators:
            image = move(points)
            gaps = [np.abs(image - other).max(axis=1) / inputs.spans for _, other in found]
            if np.max(gaps, axis=1).min() > 1e-8:
                found.append(((*moves, move), image))
        if len(found) > _MOST_IMAGES:
            raise ValueError(
                f"The symmetries send a point to more than {_MOST_IMAGES} others. For a shift use "
                'Periodic, and for any rotation a warping such as on("sqrt(x^2 + y^2)").'
            )
    return [partial(compose, moves) for moves, _ in found]


@dataclass(frozen=True, repr=False)
class Geographic(Kernel):
    r"""A kernel for places that are given by longitude and latitude, with ranges in km.

    Parameters
    ----------
    kernel : kernel, default Matern()
        The kernel to apply to the distance in km. It has one range, or two if it has an `azimuth`.
        It cannot have the product form.
    longitude : str, default "lon"
        The column of longitudes, in degrees. They may cross the date line, or run from 0 to 360.
    latitude : str, default "lat"
        The column of latitudes, in degrees.

    Notes
    -----
    The distance is the straight line through a sphere of radius R = 6,371 km. For two places that
    are an angle θ apart, it is

    .. math:: h = 2R \sin(\theta / 2).

    Distance along the surface would make most smooth kernels invalid, and is only 0.1% longer at
    1,000 km.

    A kernel with an azimuth sees a flat map instead. Distances and directions from the middle of
    the data are true on that map, and the sites must lie within 2,500 km of the middle.

    The parameters and their default priors are those that `kernel` has on a map.

    Examples
    --------
    >>> import bayeskrig as bk
    >>> villages = bk.datasets.loaloa()[::4]
    >>> fit = bk.Kriging(bk.Geographic(bk.Exponential())).plug_in(villages, "elevation")
    >>> print(f"{round(fit.parameters['range'], -1):.0f} km")
    180 km
    """

    kernel: Kernel = Matern()  # noqa: RUF009  Kernels are immutable.
    longitude: str = "lon"
    latitude: str = "lat"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_names("longitude and latitude", [self.longitude, self.latitude])

    def _columns(self, available: Collection[str]) -> list[str]:
        for role in "longitude", "latitude":
            check_option(
                f"column in Geographic(kernel, {role}=...)", getattr(self, role), available
            )
        return [self.longitude, self.latitude]

    def _build(self, inputs: Inputs, names: ParameterNames) -> ParametricCovariance:
        columns = self._columns(inputs.numeric)
        rows = [inputs.names.index(name) for name in columns]
        if any(getattr(node, "azimuth", None) is not None for node, _ in self.kernel._walk()):
            flat = _flat_map(on_the_globe(*inputs.raw(inputs.sites)[rows]))
            inner, function = inputs.mapped(["east", "north"], lambda points: flat(points[rows]))
        else:
            inner, function = inputs.mapped("xyz", lambda points: on_the_globe(*points[rows]))
            inner = replace(inner, are_isotropic=True)
        parametric = self.kernel._build(inner, names)
        return replace(parametric.through(function, inputs), seen=frozenset(columns))


def _flat_map(sites: Array) -> Function:
    """From degrees to km east and north, by the azimuthal equidistant projection."""
    up = np.sort(sites, axis=1).mean(axis=1)
    longitude, latitude = np.arctan2(up[1], up[0]), np.arctan2(up[2], np.hypot(*up[:2]))
    up = on_the_globe(np.degrees(longitude), np.degrees(latitude)) / EARTH_RADIUS
    if (up @ sites).min() < EARTH_RADIUS * np.cos(_WIDEST_FLAT / EARTH_RADIUS):
        raise ValueError(
            f"An azimuth inside Geographic needs the sites within {_WIDEST_FLAT:,} km of their "
            "middle, where the map is nearly flat. Leave the azimuth out."
        )
    east = np.array([-np.sin(longitude), np.cos(longitude), 0.0])
    axes = np.array([east, np.cross(up, east), up])

    def flat(degrees: Array) -> Array:
        local = np.einsum("ij,jk->ik", axes, on_the_globe(*degrees))
        angles = np.arctan2(np.hypot(*local[:2]), local[2])
        return local[:2] / np.maximum(np.sinc(angles / np.pi), 1e-12)

    return flat


def on_the_globe(longitude: Array, latitude: Array) -> Array:
    """Coordinates in km from the Earth's centre."""
    east, north = np.radians(longitude), np.radians(latitude)
    level = np.cos(north)
    return EARTH_RADIUS * np.array([level * np.cos(east), level * np.sin(east), np.sin(north)])
