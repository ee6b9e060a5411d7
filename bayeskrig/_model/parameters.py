"""The parameters that are not integrated out, laid end to end in one vector θ, in user's units."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from bayeskrig._base import limits
from bayeskrig._base.arrays import Array, Mask
from bayeskrig._priors import kinds
from bayeskrig._priors.distributions.reach import is_proper
from bayeskrig._priors.prior import Choice, Prior, Support
from bayeskrig._priors.slots import Axis, Kind, Scales, Slot, is_joint, per_entry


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
        return self.slot.kind.support

    def guesses(self, scales: Scales, normal: Array) -> Array:
        return self.slot.kind.guesses(self.slot, self.entries, scales, normal)

    @property
    def size(self) -> int:
        return self.place.stop - self.place.start


@dataclass(frozen=True, eq=False)
class Parameters:
    """`fixed` is θ with NaN wherever there is an unknown. `axes` also has those of the parameters
    that are only reported.
    """

    slots: Mapping[str, Slot]
    axes: Mapping[str, Axis]
    scales: Scales
    places: Mapping[str, slice]
    unknowns: Sequence[Unknown]
    fixed: Array

    @classmethod
    def of(
        cls,
        slots: Mapping[str, Slot],
        axes: Mapping[str, Axis],
        scales: Scales,
        defaults: Mapping[str, Prior | Choice],
    ) -> Self:
        """`defaults` replace the default priors of the unknowns that they name."""
        places: dict[str, slice] = {}
        unknowns: list[Unknown] = []
        values: list[float] = []
        joint = _under_a_joint_prior(slots)
        for name, slot in slots.items():
            axis, start = slot.axis, len(values)
            parts = per_entry(name, Prior("HalfFlat") if name in joint else slot.setting, axis)
            is_whole = len(parts) == 1
            size = len(axis.labels) if axis and is_whole else 1
            values += [p if isinstance(p, float) else np.nan for p in parts for _ in range(size)]
            places[name] = slice(start, len(values))
            limits.UNKNOWNS.check("unknown parameters", int(np.isnan(values).sum()))
            for k, part in enumerate(parts):
                if isinstance(part, float):
                    continue
                label, entries = name if is_whole else f"{name}_{k + 1}", slice(k, k + size)
                unknown = Unknown(
                    name=label,
                    parameter=name,
                    slot=slot,
                    entries=entries,
                    place=slice(start + k, start + k + size),
                    axis=axis if is_whole else None,
                    prior=defaults.get(label) or slot.prior_of(name, part, entries, scales),
                    is_default=part is None,
                    is_joint=name in joint,
                )
                unknowns.append(unknown)
        own_axes = {name: slot.axis for name, slot in slots.items() if slot.axis}
        return cls(slots, own_axes | dict(axes), scales, places, unknowns, np.array(values))

    @property
    def labels(self) -> list[str]:
        """The name of each entry of θ."""
        return [label for label, _ in self.scalars(self.split(self.fixed))]

    def kind_of(self, name: str) -> Kind:
        """Of a parameter in θ, or of one that is integrated out."""
        return self.slots[name].kind if name in self.slots else kinds.OF_THE_MODEL[name]

    def computable(self, theta: Array) -> Mask:
        """For each entry of θ, whether it is valid and of a workable size."""
        low, high = self._bounds
        return (low <= theta) & (theta <= high)

    @cached_property
    def continuous(self) -> list[Unknown]:
        """The unknowns that are not a `Choice`."""
        return [unknown for unknown in self.unknowns if not isinstance(unknown.prior, Choice)]

    def large_steps(self, theta: Array) -> Array:
        """For each entry of θ, a change that is large but stays valid."""
        parts = self.split(theta).items()
        steps = [self.kind_of(name).large_steps(part, self.scales) for name, part in parts]
        return np.maximum(np.concatenate(steps) * self.units, 1e-300)

    @cached_property
    def units(self) -> Array:
        """For each entry of θ: 1, or the size that a coefficient has in the units of its term."""
        units = np.ones(self.fixed.size)
        for name, slot in self.slots.items():
            if slot.kind is kinds.CHANGE:
                units[self.places[name]] = 1 / slot.spans
        return units

    def is_unknown(self, name: str) -> bool:
        return any(unknown.parameter == name for unknown in self.unknowns)

    def split(self, theta: Array) -> dict[str, Array]:
        return {name: theta[..., place] for name, place in self.places.items()}

    def scalars(self, variables: Mapping[str, Array]) -> Iterator[tuple[str, Array]]:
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
                value = values[name]
                if isinstance(value, np.ndarray) and value.size != 1 and not self.slots[name].axis:
                    value = value.sum()  # A shared parameter collects the gradients of its uses.
                theta[place] = value
        return theta

    @cached_property
    def _bounds(self) -> Array:
        parts = self.split(self.fixed).items()
        return np.transpose([self.kind_of(name).workable for name, part in parts for _ in part])


def _under_a_joint_prior(slots: Mapping[str, Slot]) -> list[str]:
    """A joint prior on the ranges also covers a nugget ratio that was left to the default."""
    if "range" not in slots or not is_joint(slots["range"].setting):
        return []
    has_ratio = "nugget_ratio" in slots and slots["nugget_ratio"].setting is None
    return ["range", "nugget_ratio"] if has_ratio else ["range"]
