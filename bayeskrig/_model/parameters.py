"""The parameters that are not integrated out, laid end to end in one vector θ, in user's units."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayeskrig import _limits
from bayeskrig._arrays import Array, Mask
from bayeskrig._distributions.reach import is_proper
from bayeskrig._messages import listing, plural, unknown
from bayeskrig._model.defaults import Scales
from bayeskrig._model.named_priors import is_joint, resolve
from bayeskrig._priors import (
    ANGLES,
    SUPPORTS,
    Axis,
    ByName,
    Choice,
    Prior,
    Scalar,
    Slot,
    Support,
    Vector,
)


@dataclass(frozen=True)
class Unknown:
    """Some `entries` of one parameter, which share a prior and sit at `place` in θ."""

    name: str
    parameter: str
    slot: Slot
    entries: slice
    place: slice
    axis: Axis | None
    prior: Prior | Choice
    is_default: bool
    # Under a joint prior, `prior` is only a flat base.
    is_joint: bool = False

    @property
    def is_proper(self) -> bool:
        return isinstance(self.prior, Choice) or is_proper(
            self.prior, self.support, self.parameter, self.size
        )

    @property
    def support(self) -> Support:
        return SUPPORTS[self.slot.kind]

    @property
    def size(self) -> int:
        return self.place.stop - self.place.start


class Parameters:
    """`fixed` is θ with NaN wherever there is an unknown."""

    def __init__(self, slots: Mapping[str, Slot], axes: Mapping[str, Axis], scales: Scales):
        self.slots, self._scales = slots, scales
        self.axes = {name: slot.axis for name, slot in slots.items() if slot.axis} | dict(axes)
        self.places: dict[str, slice] = {}
        self.unknowns: list[Unknown] = []
        values: list[float] = []
        # A joint prior on the ranges also covers a nugget ratio that was left to the default.
        joint = [
            name
            for name, slot in slots.items()
            if "range" in slots
            and is_joint(slots["range"].setting)
            and (name == "range" or (name == "nugget_ratio" and slot.setting is None))
        ]
        for name, slot in slots.items():
            axis, start = slot.axis, len(values)
            parts = per_entry(name, Prior("HalfFlat") if name in joint else slot.setting, axis)
            size = len(axis.labels) if axis and len(parts) == 1 else 1
            free = size * sum(not isinstance(part, float) for part in parts)
            _limits.UNKNOWNS.check("unknown parameters", free + int(np.isnan(values).sum()))
            for k, part in enumerate(parts):
                entries, place = slice(k, k + size), slice(start + k, start + k + size)
                values += [part if isinstance(part, float) else np.nan] * size
                if isinstance(part, float):
                    continue
                prior = resolve(slot.kind, part, slot.inputs) if isinstance(part, Prior) else part
                label, dim = (name, axis) if len(parts) == 1 else (f"{name}_{k + 1}", None)
                found = Unknown(
                    *(label, name, slot, entries, place, dim, prior or scales.prior(slot, entries)),
                    is_default=part is None,
                    is_joint=name in joint,
                )
                self.unknowns.append(found)
            self.places[name] = slice(start, len(values))
        self.fixed = np.array(values)
        kinds = [slots[name].kind for name, part in self.split(self.fixed).items() for _ in part]
        self.kinds = np.array(kinds)
        self._low, self._high = np.transpose([_workable(SUPPORTS[kind]) for kind in kinds])

    @property
    def labels(self) -> list[str]:
        """The name of each entry of θ."""
        return [label for label, _ in self.scalars(self.split(self.fixed))]

    def computable(self, theta: Array) -> Mask:
        """For each entry of θ, whether it is valid and of a workable size."""
        return (self._low <= theta) & (theta <= self._high)

    @property
    def continuous(self) -> list[int]:
        """The entries of θ that are unknown and not a `Choice`."""
        places = (one.place for one in self.unknowns if not isinstance(one.prior, Choice))
        return [entry for place in places for entry in range(place.start, place.stop)]

    def units(self, theta: Array) -> Array:
        """For each entry of θ, a change that is large but stays valid."""
        theta = np.minimum(theta, 1e100)
        units = np.minimum(theta - self._low, self._high - theta)
        units[np.isin(self.kinds, ANGLES)] = 60.0
        units = np.where(self.kinds == "own", np.maximum(np.abs(theta), 1e-6), units)
        if place := self.places.get("coefficients"):
            units[place] = np.linalg.norm(self._scales.coefficient_root, axis=1)
        return np.maximum(units, 1e-300)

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
                theta[place] = values[name] if self.slots[name].axis else np.sum(values[name])
        return theta


def _workable(support: Support) -> tuple[float, float]:
    # Within these, the cube of a value and of its inverse are floats.
    low = max(support.low, -1e100) + (0 if support.closed else 1e-100)
    return low, np.inf if support.infinite else min(support.high, 1e100)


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
