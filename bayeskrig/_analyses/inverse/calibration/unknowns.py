"""Priors of any kind, in coordinates in which they are all about standard normal."""

from collections.abc import Mapping
from numbers import Real

import numpy as np

from bayeskrig._base.arrays import Array
from bayeskrig._base.messages import check_number, listing
from bayeskrig._design.laws.joint import Laws
from bayeskrig._design.laws.marginals import is_distribution, marginal
from bayeskrig._priors.distributions.reach import is_proper
from bayeskrig._priors.prior import Prior, Support


def is_law(setting: object) -> bool:
    return isinstance(setting, Prior | tuple) or is_distribution(setting)


class Unknowns:
    """`settings` has a law or a fixed number by name. A *position* has a coordinate per law.

    Those of SciPy's laws are normal scores, with the `correlation` of their copula.
    """

    def __init__(self, settings: Mapping[str, object], copula: Laws | None):
        self.settings = dict(settings)
        self.names = [name for name, one in settings.items() if not isinstance(one, Real)]
        for name in settings.keys() - self.names:
            check_number(name, settings[name])
        self.axes = [_axis(name, settings[name]) for name in self.names]
        self.reach = np.array([axis.reach for axis in self.axes])
        self.correlation = np.eye(len(self.names))
        if copula and (tied := copula._tied()):
            if fixed := [name for name in tied if name not in self.names]:
                raise ValueError(f"priors fixes {listing(fixed)}, which so has no correlation.")
            places = [self.names.index(name) for name in tied]
            self.correlation[np.ix_(places, places)] = copula.correlation.loc[tied, tied]
        self._root = np.linalg.cholesky(self.correlation)

    def decode(self, positions: Array) -> tuple[dict[str, Array], Array]:
        """Every setting's values, and the log prior density of the positions."""
        values = {name: np.full(len(positions), one) for name, one in self.fixed.items()}
        whitened = np.linalg.solve(self._root, positions.T)
        log_prior = (np.square(positions.T) - np.square(whitened)).sum(axis=0) / 2
        log_prior -= np.log(self._root.diagonal()).sum()
        for name, axis, column in zip(self.names, self.axes, positions.T, strict=True):
            values[name], log_density = axis.decode(column)
            log_prior += log_density
        return values, log_prior

    @property
    def fixed(self) -> dict[str, float]:
        return {k: float(one) for k, one in self.settings.items() if isinstance(one, Real)}


class Scores:
    """A SciPy law or `(low, high)`."""

    # Farther out, a quantile function has no digits left.
    reach = 7.5

    def __init__(self, name: str, law: object):
        self._marginal = marginal(name, law)
        if self._marginal.time:
            raise ValueError(f"The prior of {name!r} must be of plain numbers, such as days.")
        if (np.diff(self._marginal.at(np.linspace(-1, 1, 2001))) <= 0).any():
            raise ValueError(f"The prior of {name!r} must be continuous; got {law!r}.")

    def decode(self, scores: Array) -> tuple[Array, Array]:
        return self._marginal.at(scores), -(scores**2 + np.log(2 * np.pi)) / 2


class _Compiled:
    """A `Prior`, in PyMC's unconstrained coordinate less its median, over its spread."""

    reach = 100.0

    def __init__(self, name: str, prior: Prior):
        from bayeskrig._priors.distributions.variables import compiled_density

        if not is_proper(prior, Support(), repr(name)):
            raise ValueError(f"The prior of {name!r} must be proper; got {prior!r}.")
        self._density = compiled_density(prior, Support(), repr(name), 1)
        # The seed only fixes a quadrature rule.
        drawn = self._density.coordinates(self._density.draw(200, np.random.default_rng(0)))
        low, self._centre, high = np.quantile(drawn, [0.16, 0.5, 0.84])
        self._spread = (high - low) / 2

    def decode(self, column: Array) -> tuple[Array, Array]:
        values, *logs = self._density.evaluate(self._centre + self._spread * column[:, None])
        return values[:, 0], sum(logs) + np.log(self._spread)


def _axis(name: str, law: object) -> Scores | _Compiled:
    if isinstance(law, Prior):
        return _Compiled(name, law)
    if not (is_law(law) or (isinstance(law, list) and len(law) == 2)):
        raise TypeError(
            f"The prior of {name!r} must be (low, high), a SciPy distribution, a Prior or one "
            f"fixed number; got {law!r}."
        )
    return Scores(name, law)
