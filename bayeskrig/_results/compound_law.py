"""A new count or amount: its family's law, averaged over that of its latent value."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from bayeskrig._base.arrays import Array, Indices
from bayeskrig._numerics.quantiles import find_quantiles
from bayeskrig._observations.families import Given
from bayeskrig._observations.links import LinkFamily
from bayeskrig._observations.transforms import IDENTITY
from bayeskrig._results import moments, student
from bayeskrig._results.laws import TransformedLaw, scaled_to
from bayeskrig._results.scatter import ScatteredLaw

_NODES = 48
# The nodes cover this many sds of each component. Beyond `_FAR` a link gives 0 or infinity.
_REACH, _FAR = 6.5, 300.0
# A distribution function is costly, so components with like parameters share one. These shares of
# the weight divide them into groups.
_GROUPS = np.array([0.08, 0.3, 0.7, 0.92])
_CRPS_TAIL, _CRPS_NODES = 1e-4, 40
_HERMITE_NODES, _HERMITE_WEIGHTS = special.roots_hermitenorm(32)
_HERMITE_WEIGHTS /= _HERMITE_WEIGHTS.sum()


@dataclass(frozen=True)
class CompoundLaw(ScatteredLaw):
    @property
    def width(self) -> int:
        return _NODES * super().width

    def cdf(self, y: Array) -> Array:
        family, (members, given) = self._family, self._groups
        y = np.floor(y) if family._is_discrete else y
        is_inside = (y >= 0) & (y < self._largest)
        inside = np.where(is_inside, y, 0.0)
        nodes, terms = self._quadrature(inside)
        # Each component keeps its weight, even if it is too narrow for the nodes.
        masses = np.exp(terms - terms.max(axis=0))
        masses *= self.mixture.weights / masses.sum(axis=0)
        grouped = np.einsum("qkp,gkp->qgp", masses, members)
        with np.errstate(over="ignore"):
            found = np.sum(grouped * family._cdf(inside, nodes[:, None], given), axis=(0, 1))
        return np.where(is_inside, np.minimum(found, 1.0), np.heaviside(y, 1.0))

    def sf(self, y: Array) -> Array:
        return 1 - self.cdf(y)

    def logpdf(self, y: Array) -> Array:
        family, (members, given) = self._family, self._groups
        is_possible = (y >= 0) & (y <= self._largest) & (y < np.inf)
        if family._is_discrete:
            is_possible &= np.floor(y) == y
        inside = np.where(is_possible, y, 0.0)
        nodes, terms = self._quadrature(inside)
        with np.errstate(all="ignore"):
            own = family._log_kernel(inside, nodes[:, None], given)
            own = own + family._log_constant(inside, given)
            terms += np.take_along_axis(own, members.argmax(axis=0)[None], axis=1)
            found = special.logsumexp(terms + np.log(self.mixture.weights), axis=(0, 1))
        found[~is_possible | ~np.isfinite(found)] = -np.inf
        return np.where(np.isnan(y), np.nan, found)

    def atoms(self, y: Array) -> Array:
        if self._family._is_discrete:
            return np.exp(self.logpdf(y))
        return np.where(y == 0, self.cdf(np.zeros(y.shape)), 0.0)

    def ppf(self, q: Array) -> Array:
        blur = self._family._blur(self._centre, self._average_given)
        spreads = np.sqrt(self.mixture.variance() + np.minimum(blur, 4))
        latent = self._centre + np.clip(special.ndtri(q), -8, 8) * spreads
        return find_quantiles(
            lambda points, y: self._at(points).cdf(y),
            q,
            guesses=self._sizes * self.transform._backward(latent),
            spreads=spreads,
            largest=self._largest,
            is_discrete=self._family._is_discrete,
        )

    def crps(self, y: Array, sides: Array) -> Array:
        """The sum, or the integral, of (F(t) - 1{t ≥ y})², by the trapezoid rule on each side of y.

        Where few whole numbers are likely, each is a node.
        """
        levels = _CRPS_TAIL, 0.75, 1 - _CRPS_TAIL
        low, usual, high = (self.ppf(np.full(y.size, level)) for level in levels)
        inside = np.clip(y, low, high)
        whole = np.floor(inside) if self._family._is_discrete else inside
        shift = usual / 8 + high / 1000 + self._family._is_discrete + 1e-300
        below = self._squared_tail(low, whole, shift, is_upper=False)
        above = self._squared_tail(whole, high, shift, is_upper=True)
        return np.abs(y - inside) + below + above + (inside - whole) * (2 * self.cdf(whole) - 1)

    def moments(self) -> Array:
        mean, variance = moments.mean_and_variance(self.transform, self.mixture, self.tail_df)
        mixture, own = self.mixture, np.zeros(self.mixture.loc.shape)
        with np.errstate(over="ignore", invalid="ignore"):
            for node, weight in zip(_HERMITE_NODES, _HERMITE_WEIGHTS, strict=True):
                means = self.transform._backward(mixture.loc + mixture.scale * node)
                own += weight * self._family._variance(means, self.scatter.given)
            variance = self._sizes**2 * variance + mixture.average(own)
        return np.array([self._sizes * mean, np.where(np.isnan(variance), np.inf, variance)])

    def best_guess(self) -> Array:
        """The mean, since the median of a rare count is always 0."""
        means = self.moments()[0]
        medians = self._sizes * self.transform._backward(self._centre)
        return np.where(np.isfinite(means), means, medians)

    def transformed(self) -> TransformedLaw:
        mixture = self.mixture.on_own_scales()
        return TransformedLaw(mixture, IDENTITY, self.tail_df, parts=self.parts)

    def variance_parts_of_y(self) -> dict[str, Array]:
        """The family's own scatter is noise."""
        of_mean = moments.mean_and_variance(self.transform, self.mixture, self.tail_df)[1]
        of_mean, total = self._sizes**2 * of_mean, self.moments()[1]
        parts = scaled_to(self.variance_parts(), of_mean)
        with np.errstate(invalid="ignore"):
            scatter = np.where(np.isinf(total), np.inf, total - of_mean)
        return parts | {"noise": parts["noise"] + scatter}

    def _in_units(self, drawn: Array, chosen: tuple[Indices, Indices]) -> Array:
        return drawn

    @property
    def _family(self) -> LinkFamily:
        assert isinstance(self.scatter.family, LinkFamily)
        return self.scatter.family

    @property
    def _sizes(self) -> Array:
        return self.scatter.given["size"][0]

    @property
    def _largest(self) -> Array:
        return self._family._largest(self._sizes)

    @cached_property
    def _centre(self) -> Array:
        return np.clip(self.mixture.centre(), -_FAR / 3, _FAR / 3)

    @cached_property
    def _average_given(self) -> Given:
        own = self._family._slots()
        found = {k: np.exp(self.mixture.average(np.log(self.scatter.given[k]))) for k in own}
        return found | {"size": self._sizes}

    @cached_property
    def _groups(self) -> tuple[Array, Given]:
        """Which components each group has, as (group, component, point), and its parameters."""
        weights, given, names = self.mixture.weights, self.scatter.given, self._family._slots()
        if not names or len(weights) == 1:
            return np.ones((1, *weights.shape)), {
                k: v[None] for k, v in self._average_given.items()
            }
        spreads = self._family._variance(self.transform._backward(self._centre), given)
        order = spreads.argsort(axis=0, kind="stable")
        ranked, labels = np.take_along_axis(weights, order, axis=0), np.empty(weights.shape, int)
        middles = ranked.cumsum(axis=0) - ranked / 2
        np.put_along_axis(labels, order, np.searchsorted(_GROUPS, middles), axis=0)
        members = (labels == np.arange(_GROUPS.size + 1)[:, None, None]).astype(float)
        # A group without members has no weight, but still needs valid parameters.
        shares = (members + 1e-12) * weights
        shares /= shares.sum(axis=1, keepdims=True)
        found = {name: np.exp(np.sum(shares * np.log(given[name]), axis=1)) for name in names}
        return members, found | {"size": self._sizes}

    def _quadrature(self, y: Array) -> tuple[Array, Array]:
        """Latent values, as (node, point), and the log mass of each under each component.

        The nodes crowd where the family's law of y turns, and spread out to cover the mixture.
        """
        mixture, family = self.mixture, self._family
        turn, scale = family._turning_point(y, self._average_given), np.maximum(mixture.scale, 1e-9)
        with np.errstate(all="ignore"):
            sharpness = np.fmax(1 / family._blur(turn, self._average_given), 1.0)
        precision = sharpness + 1 / (mixture.variance() + 1e-18)
        centre, unit = self._centre + (turn - self._centre) * sharpness / precision, precision**-0.5
        ends = (
            (mixture.loc - _REACH * scale).min(axis=0),
            (mixture.loc + _REACH * scale).max(axis=0),
        )
        first = np.arcsinh(np.minimum((ends[0] - centre) / unit, -_REACH))
        last = np.arcsinh(np.maximum((ends[1] - centre) / unit, _REACH))
        places = np.linspace(first, last, _NODES)
        nodes = centre + unit * np.sinh(places)
        widths = unit * np.cosh(places) * (places[1] - first)
        terms = student.log_density(np.inf, (nodes[:, None] - mixture.loc) / scale)
        terms += np.log(widths)[:, None]
        terms -= np.log(scale)
        return np.clip(nodes, -_FAR, _FAR), terms

    def _at(self, points: Indices) -> "CompoundLaw":
        return self if points.size == len(self) else self[points]

    def _squared_tail(self, start: Array, stop: Array, shift: Array, *, is_upper: bool) -> Array:
        """Of F, or of 1 - F, between two values. The nodes are even in log(y + shift)."""
        is_discrete, steps = self._family._is_discrete, np.arange(_CRPS_NODES + 1)[:, None]
        # Whole numbers lie at least 1 apart, and only the rest of the span is spread.
        spare = np.maximum(stop - _CRPS_NODES * is_discrete, start)
        nodes = np.geomspace(start + shift, spare + shift, _CRPS_NODES + 1) - shift
        nodes = np.clip(np.round(nodes) + steps if is_discrete else nodes, start, stop)
        heights = np.empty(nodes.shape)
        heights[0] = self.cdf(start)
        for k in range(1, len(nodes)):
            heights[k] = heights[k - 1]
            if (moved := np.flatnonzero(nodes[k] > nodes[k - 1])).size:
                heights[k, moved] = self._at(moved).cdf(nodes[k, moved])
        heights = (is_upper - heights) ** 2
        total = np.trapezoid(heights, nodes, axis=0)
        # A sum over whole numbers counts its first term in full, and stops before the last.
        return total + (heights[0] - heights[-1]) / 2 if is_discrete else total
