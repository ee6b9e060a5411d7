"""The rows whose Gaussian value was not observed, and whether the data can tell of it."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.optimize import linprog

from bayeskrig._base.arrays import Array, Indices, Mask
from bayeskrig._base.messages import listing
from bayeskrig._io.frames import rows_where
from bayeskrig._kernels.kernel import Values
from bayeskrig._model.methods import Method
from bayeskrig._model.space import Space
from bayeskrig._model.specification import Specification
from bayeskrig._observations.data import Data
from bayeskrig._observations.families import Family, Given
from bayeskrig._observations.likelihoods import RowNormals
from bayeskrig._observations.structures import Structure
from bayeskrig._priors.slots import Slot
from bayeskrig._solvers.functionals import Points

_PROPER = 'coefficients=Prior("Normal", mu=0, sigma=3)'


@dataclass(frozen=True, eq=False)
class LatentRows:
    """These `rows` of the problem's data, which are `data`, follow the `family`.

    `slots` are its parameters, under their `labels` in the model. If there is a `start`, the
    search for each θ's sites begins from those. A likelihood is estimated by so many `particles`.
    """

    family: Family
    rows: Indices
    data: Data
    labels: Mapping[str, str]
    slots: Mapping[str, Slot]
    warnings: tuple[str, ...]
    particles: int
    start: RowNormals | None = None

    @classmethod
    def of(
        cls, family: Family, space: Space, sites: Points, *, taken: Collection[str], is_flat: bool
    ) -> Self:
        """`taken` are the other parameters' names. `is_flat` says that no prior holds the trend."""
        data, labels = space.structure.data, family._labels(taken)
        rows = np.flatnonzero(data.censoring) if family._is_gaussian else np.arange(len(data))
        size = np.array([np.abs(data.y).mean() or 1.0])
        slots = {labels[name]: replace(slot, spans=size) for name, slot in family._slots().items()}
        warnings = _check_two_sided(family, data, is_flat=is_flat or not space.terms)
        if is_flat:
            _check_separation(family, data, sites.basis, space.terms)
        return cls(family, rows, data.take(rows), labels, slots, warnings, max(12, rows.size // 16))

    def given(self, values: Values, sizes: Array) -> Given:
        """What the family needs, from parameters that include the nugget in both its forms."""
        own = {name: values[label] for name, label in self.labels.items()}
        return own | {"nugget": values["nugget"], "size": sizes}


def has_latent_values(model: Specification, data: Data) -> bool:
    return data.is_censored or not model._family._is_gaussian


def checked_kind(model: Specification, method: Method, structure: Structure) -> str:
    """What makes some values latent, if anything does. It refuses what does not go with that."""
    if not has_latent_values(model, structure.data):
        return ""
    kind = kind_of(model._family)
    if structure.obstacle:
        remedy = "Leave the gradients out."
        if joint := model._joint:
            remedy = f"Fit each output by itself, with a kernel that is not {type(joint).__name__}."
        raise ValueError(
            f"{structure.obstacle.capitalize()} and {kind} do not go together. {remedy}"
        )
    if method.name in ("cv", "pml"):
        raise ValueError(
            f'method="{method.name}" does not go with {kind}. Use "reml", "ml" or "map".'
        )
    return kind


def kind_of(family: Family) -> str:
    return "censoring" if family._is_gaussian else f"family={family._name!r}"


def _check_two_sided(family: Family, data: Data, *, is_flat: bool) -> tuple[str, ...]:
    """Rows that all bound the field on one side leave its level to the prior."""
    sides = family._open_sides(data)
    if data.censoring.all():
        fault, remedy = "censored", "Add measured values"
    elif abs(sides.sum()) == sides.size:
        fault, remedy = family._one_sided(sides[0]), "Add rows with other outcomes"
    else:
        return ()
    finding = f"All {len(data):,} rows of {data.response!r} are {fault}"
    if is_flat:
        raise ValueError(
            f"{finding}, so the data cannot tell the level of the field. {remedy}, or give the "
            f"level a prior, such as {_PROPER}, and use fit()."
        )
    return (f"{finding}, so the priors decide the level of the field.",)


def _check_separation(family: Family, data: Data, basis: Array, terms: list[str]) -> None:
    """Refuse a trend that can grow without end and fit ever better: a linear programme finds it."""
    sides = family._open_sides(data)
    basis = (basis / np.abs(basis).max(axis=1, keepdims=True)).T
    pinned, pushed = basis[sides == 0], (sides[:, None] * basis)[sides != 0]
    if not len(pushed) or (len(pinned) and np.linalg.matrix_rank(pinned) == len(terms)):
        return

    def separated_by(used: Collection[str]) -> Mask:
        found = linprog(
            -pushed.sum(axis=0),
            A_ub=-pushed,
            b_ub=np.zeros(len(pushed)),
            A_eq=pinned,
            b_eq=np.zeros(len(pinned)),
            bounds=[(-1, 1) if term in (terms[0], *used) else (0, 0) for term in terms],
        )
        return sides * (basis @ found.x) > 1e-6 if found.success else np.zeros(len(data), bool)

    if not separated_by(culprits := terms[1:]).any():
        return
    for term in terms[:0:-1]:
        if separated_by(fewer := [other for other in culprits if other != term]).any():
            culprits = fewer
    is_apart = separated_by(culprits)
    outcomes = " or ".join(family._one_sided(side) for side in np.unique(sides[is_apart]))
    raise ValueError(
        f"There is perfect separation: the trend in {listing(culprits)} sets apart "
        f"{rows_where(is_apart, data.frame.index)}, where {data.response!r} is {outcomes}, so its "
        f"coefficients would be infinite. Leave that out of the trend, or give a prior such as "
        f"{_PROPER} and use fit()."
    )
