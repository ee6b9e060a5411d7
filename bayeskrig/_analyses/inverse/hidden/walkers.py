"""Metropolis moves of the hidden inputs and of the emulator's error, given their law.

Every row of every chain moves at once, so a move costs one call of the model.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import cho_solve, solve_triangular

from bayeskrig._analyses.inverse.hidden.population import Population, Tangent, precision, times
from bayeskrig._base.arrays import Array

# Walkers that look for each row's solutions, as its noise is lowered from the spread of y.
_SCOUTS, _COOLING = 12, 0.4
_ROW_ACCEPTANCE, _SHIFT_ACCEPTANCE = 0.6, 0.35
# Jumps per step follow how much farther they carry the rows, within these limits.
_JUMPS = 0.2, 3.0
# A limit on Hastings's correction during the warm-up.
_MOST_BIAS = 12.0


class Shift:
    """A move of μ and the shared error together, which the rows follow so as to keep their fit.

    With little noise the rows pin both down, so that neither could move alone. The proposal leaves
    unchanged the posterior of (μ, z) under a linear model, which is exact if the model is linear.
    """

    def __init__(self, walkers: "Walkers", seen: Tangent):
        population, error, q = walkers.population, walkers.error, walkers.population.q
        J, covariance = seen.J.mean(axis=0), walkers.covariance.mean(axis=0)
        inverse = precision(J, covariance, walkers.weights.mean(axis=0))
        design = np.concatenate([J, error.loadings], axis=2)
        response = population.y - error.mean - np.mean(seen.h - times(J, seen.x), axis=0)
        weighted, (centre, sd) = inverse @ design, walkers.prior
        prior = np.r_[sd**-2, np.ones(error.loadings.shape[2])]
        information = np.tensordot(design, weighted, ((0, 1), (0, 1)))
        self.root = np.linalg.cholesky(information + np.diag(prior))
        pull = np.tensordot(response, weighted, 2) + np.pad(centre / sd**2, (0, prior.size - q))
        self.centre = cho_solve((self.root, True), pull)
        self.response = np.eye(q, prior.size) - covariance @ J.mT @ weighted

    def propose(self, now: Array, step: float, rng: np.random.Generator) -> tuple[Array, Array]:
        """The change in (μ, z), and the log ratio of the proposal's densities."""
        scores = (now - self.centre) @ self.root
        moved = np.sqrt(1 - step**2) * scores + step * rng.standard_normal(now.shape)
        change = solve_triangular(self.root.T, (moved - scores).T).T
        return change, (moved**2 - scores**2).sum(axis=1) / 2


class Walkers:
    """The state of each chain. `noise` is the variance of each output whose noise is unknown.

    `prior` has the means and sds of a normal prior on μ, and `start` those of the first law.
    """

    def __init__(
        self,
        population: Population,
        start: tuple[Array, Array],
        prior: tuple[Array, Array],
        chains: int,
        rng: np.random.Generator,
    ):
        self.population, self.prior, self._rng = population, prior, rng
        self.error, count = population.no_error, max(chains, _SCOUTS)
        self.mean = np.tile(start[0], (count, 1))
        self.covariance = np.tile(np.diag(start[1] ** 2), (count, 1, 1))
        self.z = np.zeros((count, 0))
        self._shift: Shift | None = None
        self._row_steps, self._shift_step = np.ones(len(population.y)), 1.0
        # How far steps and jumps have lately carried the rows.
        self._travel, self.is_adapting = np.full(2, 1e-300), True
        self.here = population.tangent(rng.random((count, len(population.y), population.q)))
        self._atlas = self._annealed()
        self.here, self.z = self.here[:chains], self.z[:chains]
        self.mean, self.covariance = self.mean[:chains], self.covariance[:chains]
        self.noise = np.tile(population.first_noise, (chains, 1))

    @property
    def weights(self) -> Array:
        return self.population.weights(self.error.own + self.noise[:, None])

    @property
    def residuals(self) -> Array:
        return self.population.y - self.error.at(self.z) - self.here.h

    def settle(self, seen: Tangent) -> None:
        """Take the emulator's error, and aim the shift, at these recent states of the rows."""
        self.error = self.population.error(seen.x)
        self.z = np.zeros((len(self.z), self.error.loadings.shape[2]))
        self._shift = Shift(self, seen)

    def sweep(self) -> None:
        before = self.here.x
        self._step()
        between, jumps = self.here.x, np.clip(self._travel[1] / self._travel[0], *_JUMPS)
        for _ in range(1 if self.is_adapting else int(jumps + self._rng.random())):
            self._jump()
        if self.is_adapting:
            distances = np.square([between - before, self.here.x - between]).sum(axis=(1, 2, 3))
            self._travel = 0.95 * self._travel + distances + 1e-300
        if self._shift:
            self._shift_all(self._shift)

    def _annealed(self) -> Tangent:
        """Where each scout ends: between them, at every solution that a row has."""
        population, variance = self.population, self.population.spreads**2
        least = population.first_noise + population.known_noise.min(axis=0)
        while (variance > least / 2).any():
            self.noise = np.tile(np.maximum(variance, least), (len(self.z), 1))
            self._step()
            self._step()
            variance = variance * _COOLING
        return self.here

    def _step(self) -> None:
        """Part of the way to a Gauss-Newton solution, by a share that each row adapts."""
        shares = self._row_steps * np.minimum(self._rng.exponential(3, self.here.x.shape[:2]), 1)
        chances = self._move(self.here, None, shares[..., None])
        if self.is_adapting:
            factors = np.exp(chances.mean(axis=0) - _ROW_ACCEPTANCE)
            self._row_steps = np.clip(self._row_steps * factors, 1e-4, 1)

    def _jump(self) -> None:
        """To another of the row's solutions, or to a fresh draw from the law."""
        shape = self.here.x.shape[:2]
        scouts = self._rng.integers(len(self._atlas.x), size=(2, *shape))
        there, back = (self._atlas[chosen, np.arange(shape[1])] for chosen in scouts)
        # A model without a slope proposes from the law itself.
        kept = self._rng.random((*shape, 1, 1)) < 0.6
        self._move(replace(there, J=kept * there.J), replace(back, J=kept * back.J), np.ones(1))

    def _move(self, there: Tangent, back: Tangent | None, share: Array) -> Array:
        """Propose by the linear model `there`. The way `back` is by default the new tangent."""
        here, rng = self.here, self._rng
        target, weights = self.population.y - self.error.at(self.z), self.weights
        mean, inverse = self.mean[:, None], np.linalg.inv(self.covariance)[:, None]

        def proposal(model: Tangent, x: Array) -> tuple[Array, Array]:
            weighted = model.J.mT * weights[:, :, None]
            curvature = weighted @ model.J + inverse
            curvature += 1e-13 * curvature * np.eye(x.shape[-1])
            pull = times(weighted, target - model.at(x)) + times(inverse, mean - x)
            centre = x + share * np.linalg.solve(curvature, pull[..., None])[..., 0]
            spread = np.sqrt(share * (2 - share))[..., None]
            return centre, np.linalg.cholesky(curvature).mT / spread

        def log_density(x: Array, centre: Array, root: Array) -> Array:
            log_det = np.log(np.einsum("...ii->...i", root)).sum(axis=-1)
            return log_det - np.square(times(root, x - centre)).sum(axis=-1) / 2

        centre, root = proposal(there, here.x)
        x = centre + np.linalg.solve(root, rng.standard_normal((*centre.shape, 1)))[..., 0]
        inside = ((x >= 0) & (x <= 1)).all(axis=-1)
        new = self.population.tangent(np.where(inside[..., None], x, here.x))
        gain = self._fit(new, self.mean, self.z) - self._fit(here, self.mean, self.z)
        bias = log_density(here.x, *proposal(back or new, new.x)) - log_density(x, centre, root)
        # The way back to a false solution can be so unlikely that it would never be left.
        gain += np.maximum(bias, -_MOST_BIAS) if self.is_adapting else bias
        chances = inside * np.exp(np.minimum(gain, 0))
        self.here = here.replaced(rng.random(chances.shape) < chances, new)
        return chances

    def _shift_all(self, shift: Shift) -> None:
        q, now, (centre, sd) = self.population.q, np.c_[self.mean, self.z], self.prior
        change, gain = shift.propose(now, self._shift_step * self._rng.uniform(0.5, 1), self._rng)
        x = self.here.x + np.tensordot(change, shift.response, (1, 2))
        inside = ((x >= 0) & (x <= 1)).all(axis=(1, 2))
        new = self.population.tangent(np.clip(x, 0, 1))
        for side, rows, state in (1, new, now + change), (-1, self.here, now):
            mean, z = state[:, :q], state[:, q:]
            log_prior = -np.square(np.c_[(mean - centre) / sd, z]).sum(axis=1) / 2
            gain += side * (self._fit(rows, mean, z).sum(axis=1) + log_prior)
        chances = inside * np.exp(np.minimum(gain, 0))
        moves = self._rng.random((len(now), 1)) < chances[:, None]
        self.here = self.here.replaced(moves, new)
        self.mean, self.z = np.hsplit(now + moves * change, [q])
        if self.is_adapting:
            factor = np.exp((chances.mean() - _SHIFT_ACCEPTANCE) / 2)
            self._shift_step = float(np.clip(self._shift_step * factor, 1e-3, 1))

    def _fit(self, rows: Tangent, mean: Array, z: Array) -> Array:
        """Each row's log density, of its measurements and of its hidden inputs."""
        offsets = rows.x - mean[:, None]
        misfit = self.weights * np.square(self.population.y - self.error.at(z) - rows.h)
        distance = offsets * (offsets @ np.linalg.inv(self.covariance))
        return -(misfit.sum(axis=-1) + distance.sum(axis=-1)) / 2
