"""The parameters that are not integrated out, laid end to end in one vector θ, in user's units."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayeskrig._arrays import Array
from bayeskrig._messages import listing, plural, unknown
from bayeskrig._model.defaults import Scales
from bayeskrig._priors import ByName, Choice, Prior, Scalar, Vector


@dataclass(frozen=True)
class Axis:
    """The dimension of a parameter that has an entry per input or per term."""

    name: str
    labels: Sequence[str]


@dataclass(frozen=True)
class Unknown:
    """Some `entries` of one parameter, which share a prior and sit at `place` in θ."""

    name: str
    parameter: str
    entries: slice
    place: slice
    axis: Axis | None
    prior: Prior | Choice
    is_default: bool

    @property
    def size(self) -> int:
        return self.place.stop - self.place.start


class Parameters:
    """`fixed` is θ with NaN wherever there is an unknown."""

    def __init__(self, settings: Mapping[str, Vector], axes: Mapping[str, Axis], scales: Scales):
        self.axes = axes
        self.places: dict[str, slice] = {}
        self.unknowns: list[Unknown] = []
        values: list[float] = []
        for name, setting in settings.items():
            axis, start = axes.get(name), len(values)
            size = len(axis.labels) if axis else 1
            parts = per_entry(name, setting, axis)
            for k, part in enumerate(parts):
                whole = len(parts) == 1
                entries = slice(0, size) if whole else slice(k, k + 1)
                place = slice(start + entries.start, start + entries.stop)
                values += [part if isinstance(part, float) else np.nan] * (size if whole else 1)
                if not isinstance(part, float):
                    label = name if whole or not axis else f"{name}_{k + 1}"
                    prior = part or scales.prior(name, entries)
                    own_axis = axis if whole else None
                    self.unknowns.append(
                        Unknown(label, name, entries, place, own_axis, prior, part is None)
                    )
            self.places[name] = slice(start, len(values))
        self.fixed = np.array(values)

    def is_unknown(self, name: str) -> bool:
        return any(unknown.parameter == name for unknown in self.unknowns)

    def split(self, theta: Array) -> dict[str, Array]:
        return {name: theta[..., place] for name, place in self.places.items()}

    def scalars(self, variables: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
        """Each entry of each variable under ArviZ's name for it, such as `range[x]`."""
        for name, values in variables.items():
            if axis := self.axes.get(name):
                yield from (
                    (f"{name}[{label}]", values[..., k]) for k, label in enumerate(axis.labels)
                )
            else:
                yield name, values

    def join(self, values: Mapping[str, Array | float]) -> Array:
        """A vector laid out like θ, with 0 for what `values` lacks."""
        theta = np.zeros(self.fixed.size)
        for name, place in self.places.items():
            if name in values:
                # A shared parameter collects the gradients of all its uses.
                theta[place] = values[name] if name in self.axes else np.sum(values[name])
        return theta


def per_entry(name: str, setting: Vector, axis: Axis | None) -> Sequence[Scalar]:
    """One setting for the whole parameter, or one for each of its entries."""
    if axis is None:
        return [setting]
    if isinstance(setting, ByName):
        given = dict(setting.items)
        for key in given.keys() - set(axis.labels):
            raise ValueError(f"In {name}: {unknown(axis.name, key, axis.labels)}")
        return [given.get(label) for label in axis.labels]
    if isinstance(setting, tuple):
        if len(setting) != len(axis.labels):
            raise ValueError(
                f"{name} has {plural(len(setting), 'value')}, but needs one for each {axis.name}: "
                f"{listing(axis.labels, 20)}."
            )
        return setting
    return [setting] * len(axis.labels) if isinstance(setting, Choice) else [setting]
