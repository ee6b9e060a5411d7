"""Stochastic EM, and Gibbs sampling of the posterior.

Both move the hidden inputs given their law. Then one maximises over the law; the other draws it.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import stats

from bayeskrig._analyses.inverse.hidden.estimates import (
    HiddenEstimate,
    labels,
    scalars,
    standard_errors,
)
from bayeskrig._analyses.inverse.hidden.population import Tangent, times
from bayeskrig._analyses.inverse.hidden.walkers import Walkers
from bayeskrig._base.arrays import Array
from bayeskrig._base.progress import Progress
from bayeskrig._io.frames import rows_where
from bayeskrig._numerics.diagnostics import LEAST_ESS, examine

Update: TypeAlias = Callable[[Walkers, np.random.Generator], None]

# Sweeps in each stage of the warm-up. The emulator's error is placed anew between stages.
_WARM_UP = 20, 40, 60
# Sweeps per kept draw, until the chains converge.
_THINNINGS = 1, 2, 4, 8
_KEPT_STATES = 100
# SEM is done when its Monte Carlo error is under this share of the standard error.
_PRECISE, _BATCHES = 0.1, 6
# Its iterations, in quarters of the draws that were asked for.
_LENGTHS = 1, 2, 4, 8, 16
# Huang and Wand's prior. With 2 degrees of freedom, each correlation is uniform.
_DF, _SD_SCALE = 2, 0.5


class ChainOutput:
    """Chains after their warm-up, and what they have drawn since."""

    def __init__(self, walkers: Walkers, update: Update, rng: np.random.Generator, bar: Progress):
        self.walkers, self._update, self._rng, self._bar = walkers, update, rng, bar
        self.laws: list[tuple[Array, Array, Array]] = []
        self._states: list[Array] = []
        self._squares: list[Array] = []
        bar.start("Tuning", sum(_WARM_UP))
        for stage, length in enumerate(_WARM_UP, 1):
            seen = []
            for _ in range(length):
                self._sweep()
                seen.append(vars(walkers.here).values())
            if stage < len(_WARM_UP):
                recent = seen[length // 2 :: length // 4 - 1]
                walkers.settle(Tangent(*map(np.concatenate, zip(*recent, strict=True))))
        walkers.is_adapting = False

    def extend(self, total: int) -> Array:
        """The scalars of `total` sweeps in all: (chain, sweep, scalar)."""
        walkers = self.walkers
        self._bar.start("Sampling", count := total - len(self.laws))
        for number in range(count):
            self._sweep()
            self.laws.append((walkers.mean, walkers.covariance, walkers.noise))
            if number % (count // _KEPT_STATES + 1) == 0:
                self._states.append(walkers.here.x)
                self._squares.append((walkers.weights * walkers.residuals**2).sum(axis=-1))
        laws = (np.stack(one, axis=1) for one in zip(*self.laws, strict=True))
        return scalars(walkers.population, *laws)

    @property
    def x(self) -> Array:
        return np.concatenate(self._states)

    def misfits(self) -> list[str]:
        data, squares = self.walkers.population.data, np.median(np.vstack(self._squares), axis=0)
        if not (bad := stats.chi2.sf(squares, data.is_seen.sum(axis=1)) < 1e-3 / len(data)).any():
            return []
        return [
            f"No hidden inputs within the bounds reproduce {rows_where(bad, data.conditions.index)}"
            " as closely as the noise allows. Widen the bounds, or check noise_sd and those rows."
        ]

    def _sweep(self) -> None:
        self.walkers.sweep()
        self._update(self.walkers, self._rng)
        self._bar.advance()


def gibbs(walkers: Walkers, draws: int, rng: np.random.Generator, bar: Progress) -> HiddenEstimate:
    run, names = ChainOutput(walkers, _draw_law, rng, bar), labels(walkers.population)
    for thinning in _THINNINGS:
        kept = run.extend(thinning * draws)[:, ::thinning]
        diagnostics = examine(dict(zip(names, np.moveaxis(kept, -1, 0), strict=True)))
        # So few draws cannot pass the diagnostics, however good the sampler.
        if not diagnostics.faults or len(kept) * draws < 2.5 * LEAST_ESS:
            break
    remedies = ["Ask for more draws"]
    if walkers.population.has_unknown_noise.any():
        remedies.append("give noise_sd")
    if walkers.z.size:
        remedies.append("add runs where the result's criterion puts them")
    warnings = diagnostics.advised(f"{', '.join(remedies)}, or narrow the bounds.")
    return HiddenEstimate(kept, run.x, not warnings, warnings + run.misfits(), diagnostics)


def sem(walkers: Walkers, draws: int, rng: np.random.Generator, bar: Progress) -> HiddenEstimate:
    """The estimate is the average of the iterates."""
    run, population = ChainOutput(walkers, _maximise, rng, bar), walkers.population
    for length in np.multiply(_LENGTHS, draws // (4 * _BATCHES) + 1):
        batches = run.extend(_BATCHES * length).mean(axis=0).reshape(_BATCHES, length, -1).mean(1)
        law = [np.mean(one, axis=(0, 1)) for one in zip(*run.laws, strict=True)]
        errors = standard_errors(population, walkers.here.J[0], law[1], law[2], walkers.error)
        if (roughness := stats.sem(batches) / errors).max() < _PRECISE:
            break
    warnings = []
    if roughness.max() >= _PRECISE:
        warnings.append(
            f"SEM has not converged: {labels(population)[roughness.argmax()]} still wanders by "
            f'{roughness.max():.2g} standard errors. Ask for more draws, or use method="bayes".'
        )
    estimate = scalars(population, *law)[None, None]
    return HiddenEstimate(estimate, run.x, not warnings, warnings + run.misfits(), None, errors)


def _maximise(walkers: Walkers, rng: np.random.Generator) -> None:
    """The chains pool their squares, or chance would drive a small variance down to 0."""
    population, x = walkers.population, walkers.here.x
    walkers.mean = x.mean(axis=1)
    offsets = x - walkers.mean[:, None]
    covariance = np.mean(offsets.mT @ offsets, axis=0) / x.shape[1] + 1e-12 * np.eye(population.q)
    walkers.covariance = np.tile(covariance, (len(x), 1, 1))
    if (unknown := population.has_unknown_noise).any():
        variance = _noise_squares(walkers, rng).mean(axis=0) / population.data.is_seen.sum(axis=0)
        walkers.noise = np.tile(unknown * (variance + 1e-12 * population.spreads**2), (len(x), 1))


def _draw_law(walkers: Walkers, rng: np.random.Generator) -> None:
    population, x, (centre, sd) = walkers.population, walkers.here.x, walkers.prior
    n, inverse = x.shape[1], np.linalg.inv(walkers.covariance)
    spread = np.linalg.inv(n * inverse + np.diag(sd**-2))
    walkers.mean = times(spread, times(inverse, x.sum(axis=1)) + centre / sd**2)
    walkers.mean += times(np.linalg.cholesky(spread), rng.standard_normal(walkers.mean.shape))
    offsets = x - walkers.mean[:, None]
    walkers.covariance = _draw_covariance(inverse, offsets.mT @ offsets, n, _SD_SCALE, rng)
    if population.has_unknown_noise.any():
        squares, noise = _noise_squares(walkers, rng)[..., None, None], walkers.noise.copy()
        for k in np.flatnonzero(population.has_unknown_noise):
            count, scale = population.data.is_seen[:, k].sum(), population.spreads[k]
            inverse = 1 / noise[:, k, None, None]
            noise[:, k] = _draw_covariance(inverse, squares[:, k], count, scale, rng)[:, 0, 0]
        walkers.noise = noise


def _draw_covariance(
    inverse: Array, squares: Array, n: int, scale: float, rng: np.random.Generator
) -> Array:
    """A Gibbs step from the last draw's `inverse`, under half-Student priors on the sds."""
    q = inverse.shape[-1]
    diagonal = _DF * np.einsum("cii->ci", inverse) + scale**-2
    rates = rng.gamma((_DF + q) / 2, 1 / diagonal)
    root = np.linalg.cholesky(squares + 2 * _DF * rates[:, None] * np.eye(q))
    normals = rng.standard_normal((len(root), q, _DF + q - 1 + n))
    return root @ np.linalg.solve(normals @ normals.mT, root.mT)


def _noise_squares(walkers: Walkers, rng: np.random.Generator) -> Array:
    """Each output's sum of squared noise, drawn apart from the emulator's unshared error."""
    noise, weights = walkers.noise[:, None], walkers.weights
    sd = np.sqrt(noise * weights * walkers.error.own)
    return np.square(rng.normal(noise * weights * walkers.residuals, sd)).sum(axis=1)
