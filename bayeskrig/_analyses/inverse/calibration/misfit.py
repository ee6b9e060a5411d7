"""The density of residuals that are a Gaussian vector plus independent noise.

The Gaussian part is the emulator's error and the discrepancy. The noise is generalised normal,
∝ exp(-|u/s|^shape). The density is exact for normal noise, and for any shape if the Gaussian
part is absent or uncorrelated. Otherwise it is that of expectation propagation.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayeskrig._base.arrays import Array

_NODES, _MASSES = special.roots_sh_legendre(20)
# The integral stops where the integrand has fallen by this much, in its logarithm.
_DEPTH = 16.0
_SWEEPS, _DAMPING = 3, 0.7


@dataclass(frozen=True)
class Misfit:
    """`mean` and `variance` are of the Gaussian part at the places that have no residual.

    `squares` is the squared Mahalanobis length of the residuals, whose expectation is their count.
    """

    log_density: Array
    squares: Array
    mean: Array
    variance: Array

    @classmethod
    def joined(cls, parts: Sequence["Misfit"]) -> "Misfit":
        """With the draws of one after those of another."""
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))


def weigh(residuals: Array, covariance: Array, sd: Array, shape: Array) -> Misfit:
    """Arrays have a row per draw. `covariance` is over the residuals' places, and then others."""
    n, variances, shape = residuals.shape[1], np.einsum("bii->bi", covariance), shape[:, None]
    if not variances.any():
        log_density, zeros = _log_noise(residuals, sd, shape).sum(axis=1), variances[:, n:]
        return Misfit(log_density, np.square(residuals / sd).sum(axis=1), zeros, zeros)
    own, cross = covariance[:, :n, :n], covariance[:, :n, n:]
    normal = _normal(residuals, own, sd**2, cross, variances[:, n:])
    if (shape == 2).all():
        return normal
    values, noise, correction = _stand_ins(residuals, own, sd, shape)
    found = _normal(values, own, noise, cross, variances[:, n:])
    return Misfit(found.log_density + correction, normal.squares, found.mean, found.variance)


def weigh_low_rank(residuals: Array, factor: Array, sd: Array) -> Misfit:
    """As `weigh`, for normal noise and the covariance `factor @ factor.mT`, by Woodbury's rule."""
    n = residuals.shape[1]
    own, others, scores = factor[:, :n] / sd[..., None], factor[:, n:], residuals / sd
    root = _factor(own.mT @ own, np.ones((len(own), own.shape[2])))
    whitener = np.linalg.inv(root)
    effects = whitener.mT @ (whitener @ (own.mT @ scores[..., None]))
    squares = np.square(scores - (own @ effects)[..., 0]).sum(axis=1)
    squares += np.square(effects).sum(axis=(1, 2))
    log_root = np.log(sd).sum(axis=1) + np.log(np.einsum("bii->bi", root)).sum(axis=1)
    return Misfit(
        log_density=-(squares + n * np.log(2 * np.pi)) / 2 - log_root,
        squares=squares,
        mean=(others @ effects)[..., 0],
        variance=np.square(others @ whitener.mT).sum(axis=2),
    )


def scale_of(sd: Array, shape: Array) -> Array:
    return sd * np.exp((special.gammaln(1 / shape) - special.gammaln(3 / shape)) / 2)


def _log_noise(u: Array, sd: Array, shape: Array) -> Array:
    scale = scale_of(sd, shape)
    return -(np.abs(u / scale) ** shape) - np.log(2 * scale) - special.gammaln(1 + 1 / shape)


def _factor(covariance: Array, noise: Array) -> Array:
    padding = noise[..., None] * np.eye(noise.shape[1])
    try:
        return np.linalg.cholesky(covariance + padding)
    except np.linalg.LinAlgError:  # Rounding in the covariance exceeds a tiny noise.
        values, vectors = np.linalg.eigh(covariance)
        values = np.maximum(values, 1e-12 * np.abs(values).max(axis=1, keepdims=True))
        return np.linalg.cholesky((vectors * values[:, None]) @ vectors.mT + padding)


def _normal(values: Array, covariance: Array, noise: Array, cross: Array, prior: Array) -> Misfit:
    factor = _factor(covariance, noise)
    solved = np.linalg.solve(factor, np.concatenate([values[..., None], cross], axis=2))
    scores, explained = solved[..., 0], solved[..., 1:]
    squares = np.square(scores).sum(axis=1)
    return Misfit(
        -squares / 2 - np.log(np.sqrt(2 * np.pi) * np.einsum("bii->bi", factor)).sum(axis=1),
        squares,
        np.einsum("bi,bij->bj", scores, explained),
        np.maximum(prior - np.square(explained).sum(axis=1), 0),
    )


def _stand_ins(
    residuals: Array, covariance: Array, sd: Array, shape: Array
) -> tuple[Array, Array, Array]:
    """Values with normal noise that tell as much of the Gaussian part, and the log of a factor.

    The factor is the residuals' density over theirs.
    """
    values, noise = residuals, sd**2
    for sweep in range(_SWEEPS + 1):
        # What the other rows say of the Gaussian part in each.
        whitening = np.linalg.inv(_factor(covariance, noise))
        total = 1 / np.square(whitening).sum(axis=1)
        surprise = total * (whitening.mT @ (whitening @ values[..., None]))[..., 0]
        mean, variance = values - surprise, np.maximum(total - noise, 1e-8 * sd**2)
        log_density, slope, curvature = _convolved(residuals - mean, variance, sd, shape)
        if sweep < _SWEEPS:
            wanted = np.clip(1 / np.maximum(curvature, 1e-300) - variance, sd**2 / 50, 1e3 * sd**2)
            old, new = (1 - _DAMPING) / noise, _DAMPING / wanted
            noise = 1 / (old + new)
            values = noise * (old * values + new * (mean + slope * (variance + wanted)))
    theirs = -(surprise**2 / total + np.log(2 * np.pi * total)) / 2
    return values, noise, (log_density - theirs).sum(axis=1)


def _convolved(gap: Array, variance: Array, sd: Array, shape: Array) -> tuple[Array, Array, Array]:
    """The log density of `gap`, and minus its first two derivatives.

    By Gauss's rule, in the standard score z of the Gaussian part.
    """
    scale, root = scale_of(sd, shape), np.sqrt(variance)
    # The integrand's peak is no lower than it is at either factor's, or where normal noise puts it.
    guesses = np.array([0 * gap, gap / root, gap * root / (root**2 + sd**2)])
    depth = _DEPTH + np.min(guesses**2 / 2 + np.abs((gap - root * guesses) / scale) ** shape, 0)
    reach, noise_reach = np.sqrt(2 * depth), scale * depth ** (1 / shape)
    low = np.maximum(-reach, (gap - noise_reach) / root)
    high = np.minimum(reach, (gap + noise_reach) / root)
    kink = np.clip(gap / root, low, high)
    # A piece on each side of the noise's kink, or two halves if that lies outside.
    cut = np.where((low < kink) & (kink < high), kink, (low + high) / 2)
    z = np.concatenate([cut + np.multiply.outer(_NODES, end - cut) for end in (low, high)])
    masses = np.concatenate([np.multiply.outer(_MASSES, abs(end - cut)) for end in (low, high)])
    logs = _log_noise(gap - root * z, sd, shape) - (z**2 + np.log(2 * np.pi)) / 2
    masses *= np.exp(logs - (top := logs.max(axis=0)))
    total = np.maximum(masses.sum(axis=0), 1e-300)
    centre = (masses * z).sum(axis=0) / total
    spread = (masses * (z - centre) ** 2).sum(axis=0) / total
    return top + np.log(total), centre / root, (1 - spread) / root**2
