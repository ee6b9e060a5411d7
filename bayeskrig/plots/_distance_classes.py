"""Pairs of rows in classes of distance: the dots of a semivariogram."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayeskrig._base.arrays import Array, Indices, Mask
from bayeskrig._emulator.fit import Fit, emulator_of
from bayeskrig._io.frames import in_days
from bayeskrig._io.systems import near_longitude
from bayeskrig._results import drawing

_MOST_ROWS, _PAIRS_PER_BIN = 1500, 200
# A sample takes groups of rows that are alike, and so many from each if there are enough groups.
_ROWS_PER_GROUP = 100
# With fewer distances up to half the longest, as among a few depths or dates, all are shown.
_FEWEST_LAGS = 3
# If too few pairs are the same in the other inputs, this share of the nearest stands for them.
_FEWEST_PAIRS, _NEAREST = 100, 0.1


class NoPairsError(ValueError):
    """There is nothing to put in any class."""


@dataclass(frozen=True)
class Sector:
    """The directions within `tolerance` of an `azimuth`, in degrees clockwise from north."""

    azimuth: float
    tolerance: float

    def holds(self, azimuths: Array) -> Mask:
        """A pair has no first and second, so opposite directions are the same."""
        offsets = (azimuths - self.azimuth + 90) % 180 - 90
        return (-self.tolerance <= offsets) & (offsets < self.tolerance)

    def __str__(self) -> str:
        return f"{self.azimuth:g}° ± {self.tolerance:.3g}°"


@dataclass(frozen=True, eq=False)
class DistanceClasses:
    """Each class's mean distance over the `columns`, semivariance and number of pairs.

    `samples` has the two rows of some of each class's pairs. `choice` says which pairs count.
    """

    columns: Sequence[str]
    cutoff: float
    lags: Array
    semivariances: Array
    counts: Indices
    samples: Sequence[Indices]
    choice: str


def distance_classes(
    fit: Fit, columns: Sequence[str], bins: int, cutoff: float | None, sector: Sector | None = None
) -> DistanceClasses:
    """Of the pairs that are alike in the other inputs, and that lie along any `sector`."""
    others = other_inputs(fit, columns)
    rows = _sample(fit.X, others)
    pairs = rows[np.array(np.triu_indices(len(rows), 1))]
    distances, choice = _distances(places_of(fit, columns)[0], pairs), ""
    if others:
        pairs, distances = pairs[:, distances > 0], distances[distances > 0]
        places = in_days(fit.X[others]).to_numpy().T
        gaps = _distances(places / np.ptp(places, axis=1, keepdims=True), pairs)
        is_alike, how = gaps == 0, "the same"
        if is_alike.sum() < _FEWEST_PAIRS and gaps.size:
            share = max(_NEAREST, min(_FEWEST_PAIRS / gaps.size, 1))
            is_alike, how = gaps <= np.quantile(gaps, share), "a similar"
        pairs, distances = pairs[:, is_alike], distances[is_alike]
        choice = f"at {how} {drawing.plain(', '.join(others), 30)}"
    if cutoff is None:
        cutoff = distances.max(initial=0) / 2
        if others and np.unique(distances[distances < cutoff]).size < _FEWEST_LAGS:
            cutoff *= 2.2
    if sector:
        is_along = sector.holds(_azimuths(fit, columns, pairs)) & (distances > 0)
        pairs, distances = pairs[:, is_along], distances[is_along]
    if not 0 < cutoff < np.inf or not (distances < cutoff).any():
        towards = f", towards {sector}" if sector else ""
        raise NoPairsError(
            f"No two rows are within cutoff={cutoff:g} of each other{towards}. Raise it."
        )
    residuals = emulator_of(fit).semivariogram().residuals
    halves = (residuals[pairs[0]] - residuals[pairs[1]]) ** 2 / 2
    labels = np.floor(distances / cutoff * bins)
    classes = [np.flatnonzero(labels == label) for label in np.unique(labels[labels < bins])]
    return DistanceClasses(
        columns=columns,
        cutoff=cutoff,
        lags=np.array([distances[own].mean() for own in classes]),
        semivariances=np.array([halves[own].mean() for own in classes]),
        counts=np.array([own.size for own in classes]),
        samples=[pairs[:, own[:: 1 + own.size // _PAIRS_PER_BIN]] for own in classes],
        choice=choice,
    )


def other_inputs(fit: Fit, columns: Sequence[str]) -> list[str]:
    """The rest of the kernel's inputs, if they vary."""
    inputs, X = emulator_of(fit).semivariogram().inputs, fit.X
    return [name for name in inputs if name not in columns and X[name].nunique() > 1]


def places_of(fit: Fit, columns: Sequence[str]) -> tuple[Array, str]:
    """The rows in coordinates that distances can be taken in, and their unit if it is a new one."""
    emulator = emulator_of(fit)
    extent, model = emulator.extent, emulator.semivariogram()
    values = extent.numeric(fit.X)[list(columns)].to_numpy()
    if tuple(columns) == extent.plane and extent.spacing.is_in_degrees:
        return extent.spacing.place(values).T, "km"
    spans = np.ptp(values, axis=0)
    spans = np.where(spans > 0, spans, spans.max() or 1.0)
    is_map = tuple(columns) == extent.plane and not emulator.interpolates
    if model.is_isotropic or is_map or spans.max() <= 10 * spans.min():
        return values.T, ""
    return (values / spans).T, "spans as 1"


def _azimuths(fit: Fit, axes: Sequence[str], pairs: Indices) -> Array:
    extent = emulator_of(fit).extent
    east, north = extent.numeric(fit.X)[list(axes)].to_numpy().T[:, pairs]
    across, up = east[1] - east[0], north[1] - north[0]
    if tuple(axes) == extent.plane and extent.spacing.is_in_degrees:
        across = near_longitude(across, 0) * np.cos(np.radians(north.mean(axis=0)))
    return np.degrees(np.arctan2(across, up))


def _distances(places: Array, pairs: Indices) -> Array:
    return np.linalg.norm(places[:, pairs[0]] - places[:, pairs[1]], axis=0)


def _sample(X: pd.DataFrame, others: Sequence[str]) -> Indices:
    """A fixed sample, as evenly spaced rows of a gridded table would fall on a few lines."""
    rng = np.random.default_rng(0)
    rows = rng.permutation(len(X))
    if others and len(X) > _MOST_ROWS:
        groups = X.iloc[rows].groupby(list(others))
        most = max(_ROWS_PER_GROUP, _MOST_ROWS // groups.ngroups)
        is_kept = groups.cumcount().to_numpy() < most
        turns = rng.permutation(groups.ngroups)[groups.ngroup().to_numpy()]
        rows = rows[is_kept][np.argsort(turns[is_kept], kind="stable")]
    return rows[:_MOST_ROWS]
