"""All that was observed, as one vector on the scale on which it is Gaussian."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from bayeskrig._arrays import Array, Indices
from bayeskrig._model.data import Data
from bayeskrig._model.space import Space
from bayeskrig._model.tidy import rows_where
from bayeskrig._model.transforms import STRAIGHT, Bend, BoxCox, Straight, transform_of
from bayeskrig._model.trend import middle
from bayeskrig._solvers.functionals import Points
from bayeskrig._solvers.replicates import Replicates

if TYPE_CHECKING:
    from bayeskrig._model.kriging import Kriging


class Observations:
    """The rows of `sites` are those of the data's parts in turn, the response's own first.

    `transformed` lacks Box and Cox's bend. `response` has it, at a typical power if that is
    unknown, and is less the trend with the coefficients `offsets`, which centres it.

    The solver takes the rows `system`, which have replicates folded into one.
    """

    def __init__(self, model: "Kriging", data: Data):
        self.model, self.transform = model, transform_of(model.transform)
        self.space = Space(data, model.kernel, model.trend)
        self.data = data.without_repeats(self.space.coordinates) if model._interpolates else data
        if self.data is not data:
            self.space = Space(self.data, model.kernel, model.trend)
        self.terms, parts = self.space.terms, self.data.parts
        self.sites = Points.joined([self._encoded(part) for part in parts])
        self.known_noise = np.concatenate([part.noise for part in parts])
        self.has_known_noise = bool(self.known_noise.any())
        self.replicates = None if parts[1:] else Replicates.find(self.sites, self.known_noise)
        self.system_rows = self.replicates.first if self.replicates else slice(None)
        self.system = self.replicates.sites if self.replicates else self.sites[:]

        ends = np.cumsum([len(part) for part in parts])
        rows = {p.label: slice(end - len(p), end) for p, end in zip(parts, ends, strict=True)}
        # The rows of each output's values, in the order of the model's outputs.
        self.output_rows = {name: rows[name] for name in data.outputs or [data.response]}
        self._transform_values()

    @cached_property
    def slope_rows(self) -> dict[int, list[int]]:
        """For each of the response's rows that has derivatives, the rows of those."""
        found: dict[int, list[int]] = {}
        own = {sample: row for row, sample in enumerate(self.data.samples.tolist())}
        slopes = [sample for part in self.data.others if part.along for sample in part.samples]
        for row, sample in enumerate(slopes, len(self.data)):
            if sample in own:
                found.setdefault(own[sample], []).append(row)
        return found

    def bend_at(self, power: Array | None) -> Straight:
        return STRAIGHT if power is None else Bend(power, np.full(power.shape, self._centre))

    def exact_matches(self, targets: Points) -> tuple[Indices, Indices]:
        """The targets at which the field was observed without noise, and the rows that did so."""
        sites = self.sites[: len(self.data)]
        near = np.isin(targets.coordinates[0], sites.coordinates[0]) & self.model._interpolates
        if not near.any() or targets.directions is not None:
            return np.zeros(0, int), np.zeros(0, int)
        known = {key: row for row, key in enumerate(sites.tuples()) if not self.data.noise[row]}
        rows = np.array([known.get(key, -1) for key in targets[near].tuples()])
        return np.flatnonzero(near)[rows >= 0], rows[rows >= 0]

    def centred(self, coefficients: Array) -> Array:
        """The user's coefficients as those of the centred basis and response."""
        return coefficients @ self.space.to_centred.T - self.offsets

    def uncentred(self, coefficients: Array) -> Array:
        return np.linalg.solve(self.space.to_centred, (coefficients + self.offsets).T).T

    def _encoded(self, part: Data) -> Points:
        samples = None if self.model._interpolates else part.samples
        return self.space.encode(part.frame, part.along, part.response, samples)

    def _transform_values(self) -> None:
        parts, transform = self.data.parts, self.transform
        self.transformed = np.concatenate([self._forward(part) for part in parts])
        counted = np.concatenate([self._value_at(part) for part in parts])
        # At the floor the slope is infinite, so those values count on the Gaussian scale.
        self.log_jacobian = float(transform._log_slope(counted[counted > transform._floor]).sum())
        self._centre, bent = 0.0, self.transformed
        self.has_unknown_power = False
        if isinstance(transform, BoxCox):
            if parts[1:]:
                raise ValueError(
                    'Box-Cox does not combine with gradients or Coregional. Use transform="log".'
                )
            self.has_unknown_power = not isinstance(transform.power, float)
            if self.has_unknown_power:
                # About the geometric mean the Jacobian is the same for every power.
                self._centre = float(np.sort(bent).mean())
            bend = self.bend_at(np.array([0.0 if self.has_unknown_power else transform.power]))
            self.log_jacobian += float(bend.log_slope(bent).sum())
            bent = bend.forward(bent)
        self.offsets = np.zeros(len(self.terms))
        if self.terms and not self.has_unknown_power:
            centres = [middle(bent[rows]) for rows in self.output_rows.values()]
            self.offsets[:: len(self.space.trend.names)] = centres
        self.response = bent - self.offsets @ self.sites.basis

    def _forward(self, part: Data) -> Array:
        if part.along:
            log_slopes = self.transform._log_slope(self._value_at(part))
            if (steep := np.isinf(log_slopes)).any():
                raise ValueError(
                    f"transform={self.transform._name!r} has no derivative where "
                    f"{part.response!r} is 0. Give NaN as the gradient in "
                    f"{rows_where(steep, part.frame.index)}."
                )
            return part.y * np.exp(log_slopes)
        self.transform._check(part.y, part.response, part.frame.index)
        return self.transform._forward(part.y)

    def _value_at(self, part: Data) -> Array:
        """The transformed response in each of a part's rows, if the transform needs it."""
        if not (part.along and self.transform._name):
            return self.transform._forward(part.y)
        own = self.data
        if (alone := ~np.isin(part.samples, own.samples)).any():
            raise ValueError(
                f"Under a transform a derivative needs the value beside it, and {own.response!r} "
                f"is missing in {rows_where(alone, part.frame.index)}."
            )
        order = np.argsort(own.samples)
        rows = order[np.searchsorted(own.samples, part.samples, sorter=order)]
        return self.transform._forward(own.y[rows])
