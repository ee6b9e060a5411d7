"""Measurements as simulator + discrepancy + noise, with the simulator known through its fit."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy import stats

from bayeskrig._analyses.inverse.calibration.misfit import Misfit, weigh
from bayeskrig._analyses.inverse.calibration.unknowns import Unknowns, is_law
from bayeskrig._analyses.inverse.forward import Model
from bayeskrig._analyses.inverse.measurements import Measurements
from bayeskrig._base.arrays import Array, Indices
from bayeskrig._base.messages import check_option, listing
from bayeskrig._design.laws.joint import Laws
from bayeskrig._io.frames import TableLike, days, is_text

# From the name of each setting to its value in each draw.
Values: TypeAlias = Mapping[str, Array]

_NUMBERS_AT_ONCE = 2**20
_LEAST_SHAPE, _MOST_SHAPE = 0.5, 20.0
# In prior sds.
_FAR = 3.9


class Likelihood:
    """`parameters` are the simulator's. The noise and the discrepancy have `unknowns` too."""

    def __init__(
        self,
        model: Model,
        X: TableLike | None,
        y: object,
        priors: Mapping[str, object],
        noise_sd: object,
        shape: object,
        discrepancy: bool | Mapping[str, object],
    ):
        if not (isinstance(priors, Mapping) and priors and all(isinstance(k, str) for k in priors)):
            raise TypeError(
                "priors must be a dict from each parameter's name to its prior, such as "
                f'{{"friction": (10, 50)}}; got {priors!r}.'
            )
        self.parameters = list(priors)
        self.data = self._measurements(model, X, y, noise_sd)
        self.known_sd = np.ones(self.data.values.shape)
        self.has_discrepancy = discrepancy is not False
        own = self._noise_settings() | {"noise_shape": shape}
        own |= self._discrepancy_settings(discrepancy) if self.has_discrepancy else {}
        if clashing := [name for name in priors if name in (*own, "chain", "draw")]:
            raise ValueError(f"The name {listing(clashing)} is taken. Rename that parameter.")
        self.unknowns = Unknowns({**priors, **own}, priors if isinstance(priors, Laws) else None)
        if not self.unknowns.names:
            raise ValueError("priors fixes everything. Give one parameter a law or (low, high).")
        self._check_supports(list(own))
        self.seen = np.flatnonzero(self.data.is_seen)

    def __call__(self, values: Values) -> Array:
        """The log likelihood of each draw."""
        return self.misfit(values).log_density

    def at(self, positions: Array) -> Array:
        """The same by position. Far out in the priors' tails, the model need not be defined."""
        is_far, heights = (np.abs(positions) > _FAR).any(axis=1), np.empty(len(positions))

        def tried(part: Array) -> Array:
            try:
                return self(self.unknowns.decode(part)[0])
            except ValueError:
                halves = np.array_split(part, 2)
                return np.hstack([*map(tried, halves)]) if len(part) > 1 else np.full(1, -np.inf)

        with np.errstate(all="ignore"):
            if not is_far.all():
                heights[~is_far] = self(self.unknowns.decode(positions[~is_far])[0])
            if is_far.any():
                heights[is_far] = tried(positions[is_far])
        return np.where(np.isnan(heights), -np.inf, heights)

    def misfit(self, values: Values, new: pd.DataFrame | None = None, output: int = 0) -> Misfit:
        """With the real system's mean and variance under `new` conditions, for one output."""
        data, p = self.data, len(self.data.outputs)
        conditions = data.conditions if new is None else pd.concat([data.conditions, new])
        places = np.r_[self.seen, np.arange(len(data), len(conditions)) * p + output]
        # Measurements often repeat their conditions, and the simulator need not.
        distinct, copies = _distinct(conditions)
        places, n = copies[places // p] * p + places % p, self.seen.size
        is_plain = not (data.forward.fits or self.has_discrepancy)
        step, parts = max(_NUMBERS_AT_ONCE // places.size ** (1 if is_plain else 2), 1), []
        for start in range(0, len(values["noise_shape"]), step):
            part = {name: one[start : start + step] for name, one in values.items()}
            mean, covariance = self._moments(part, distinct)
            mean = mean[:, places]
            covariance = (
                np.broadcast_to(0.0, (*mean.shape, places.size))
                if is_plain
                else covariance[:, places[:, None], places]
            )
            residuals = data.values.ravel()[self.seen] - mean[:, :n]
            found = weigh(residuals, covariance, self.noise(part), part["noise_shape"])
            parts.append(replace(found, mean=mean[:, n:] + found.mean))
        return Misfit.joined(parts)

    def noise(self, values: Values) -> Array:
        """The sd of each measurement: (draw, measurement)."""
        sds = self.by_output(values, "noise_sd")[:, None] * self.known_sd
        return sds.reshape(len(sds), -1)[:, self.seen]

    def by_output(self, values: Values, name: str) -> Array:
        return np.column_stack([values[label] for label in self._labels(name)])

    def table(self, values: Values, conditions: pd.DataFrame | None = None) -> pd.DataFrame:
        """The simulator's inputs, for each draw and then each row."""
        parameters = np.column_stack([values[name] for name in self.parameters])
        return self.data.table(parameters[:, None], conditions)

    def _measurements(
        self, model: Model, X: TableLike | None, y: object, noise_sd: object
    ) -> Measurements:
        return Measurements(model, X, y, self.parameters, noise_sd)

    def _emulated(self, values: Values, conditions: pd.DataFrame) -> tuple[Array, Array]:
        return self.data.forward.moments(self.table(values, conditions), len(conditions))

    def _moments(self, values: Values, conditions: pd.DataFrame) -> tuple[Array, Array]:
        mean, covariance = self._emulated(values, conditions)
        if not self.has_discrepancy:
            return mean, covariance
        matern, covariance = self._correlations(values, conditions, conditions), covariance.copy()
        for k, sd in enumerate(sds := self.by_output(values, "discrepancy_sd").T):
            covariance[:, k :: len(sds), k :: len(sds)] += sd[:, None, None] ** 2 * matern
        return mean, covariance

    def _correlations(self, values: Values, rows: pd.DataFrame, columns: pd.DataFrame) -> Array:
        """The discrepancy's, as (draw, row, column). Two categories are one span apart."""
        squares = np.zeros((len(rows), len(columns)))
        for name, column in rows.items():
            if is_text(column):
                squares += column.to_numpy()[:, None] != columns[name].to_numpy()
            else:
                span = np.ptp(days(self.data.conditions[name])) or np.inf
                squares += np.square((days(column)[:, None] - days(columns[name])) / span)
        u = np.sqrt(5 * squares) / values["discrepancy_range"][:, None, None]
        return (1 + u + u**2 / 3) * np.exp(-u)

    def _labels(self, name: str) -> list[str]:
        outputs = self.data.outputs
        return [f"{name}[{output}]" for output in outputs] if outputs[1:] else [name]

    def _noise_settings(self) -> dict[str, object]:
        """A known sd is a factor on a setting of 1."""
        settings = list(self.data.noise_sd)
        for k, given in enumerate(settings):
            if given is None:
                settings[k] = stats.lognorm(2, scale=0.1 * self._spread(k, "noise_sd"))
            elif not is_law(given):
                self.known_sd[:, k], settings[k] = self.data.known_sd(k), 1.0
        return dict(zip(self._labels("noise_sd"), settings, strict=True))

    def _discrepancy_settings(self, discrepancy: object) -> dict[str, object]:
        given = {} if discrepancy is True else discrepancy
        if not isinstance(given, Mapping):
            raise TypeError(
                'discrepancy must be True, False or a dict of priors for "sd" and "range"; got '
                f"{discrepancy!r}."
            )
        for name in given:
            check_option("part of the discrepancy", name, ["sd", "range"])
        sds = [
            stats.halfnorm(scale=self._spread(k, 'discrepancy={"sd": ...}') / 2)
            if one is None
            else one
            for k, one in enumerate(self.data.each_output(given.get("sd"), "discrepancy"))
        ]
        range_ = given.get("range", stats.lognorm(0.7, scale=0.4) if self.data.known else 1.0)
        settings = dict(zip(self._labels("discrepancy_sd"), sds, strict=True))
        return settings | {"discrepancy_range": range_}

    def _spread(self, output: int, what: str) -> float:
        if not (spread := self.data.spreads[output]) > 1e-12 * abs(np.nanmax(self.data.values)):
            raise ValueError(
                f"The measurements of {self.data.outputs[output]!r} do not vary, so they give no "
                f"scale to a default prior. Give {what}."
            )
        return float(spread)

    def _check_supports(self, names: list[str]) -> None:
        ends, _ = self.unknowns.decode(np.outer([-5, 5], np.ones(len(self.unknowns.names))))
        for name in names:
            low, high = ends[name]
            if name == "noise_shape" and not _LEAST_SHAPE <= low <= high <= _MOST_SHAPE:
                raise ValueError(
                    f"shape must lie between {_LEAST_SHAPE:g} and {_MOST_SHAPE:g}, as a number or "
                    f"as (low, high); it reaches from {low:g} to {high:g}."
                )
            if low <= 0:
                raise ValueError(f"{name} must be above 0, but its setting reaches {low:g}.")


def _distinct(table: pd.DataFrame) -> tuple[pd.DataFrame, Indices]:
    """The distinct rows, and the place among them of each row."""
    places: dict[tuple[object, ...], int] = {}
    copies = np.array([places.setdefault(tuple(row), len(places)) for row in table.to_numpy()])
    return table.iloc[np.unique(copies, return_index=True)[1]], copies
