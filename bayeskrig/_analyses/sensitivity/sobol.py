"""Sobol indices, from the arguments to a result."""

from collections.abc import Mapping, Sequence

import numpy as np

from bayeskrig._analyses.integrals.curve_response import CurveResponse
from bayeskrig._analyses.integrals.response import Response, Simulator
from bayeskrig._analyses.sensitivity.curve_sobol import curve_sobol
from bayeskrig._analyses.sensitivity.pick_freeze import PickFreeze
from bayeskrig._analyses.sensitivity.shares import (
    variance_shares,
)
from bayeskrig._analyses.sensitivity.sobol_indices import SobolIndices
from bayeskrig._base.arrays import Mask, Seed, seed_from
from bayeskrig._base.messages import check_option, listing
from bayeskrig._design.laws.joint import Laws
from bayeskrig._emulator.curves.outputs import Curves
from bayeskrig._emulator.fit import Fit


def sobol(
    fit: Fit | Curves | Simulator,
    laws: Mapping[str, object],
    *,
    groups: Mapping[str, Sequence[str]] | None = None,
    second_order: bool = False,
    paths: int = 200,
    points: int | None = None,
    tolerance: float = 0.001,
    rng: Seed = None,
) -> SobolIndices:
    """The share of the output's variance that each input explains, alone and with the others.

    Parameters
    ----------
    fit
        A fit, or a cheap function of an array with a column per law. `Curves` give the shares of
        the variance summed over the curve, and a result whose `along()` has those at each place.
    laws
        The law of each input; see `Laws`. Dependent inputs must share a group.
    groups
        Inputs to treat as one, such as `{"river": ["Zv", "Zm"]}`. The others stay on their own.
    second_order
        Whether to add the index of every pair.
    paths
        The number of posterior draws.
    points, tolerance
        Points are added until each index's Monte Carlo error is under a third of the emulator's
        sd or under `tolerance`, but to no more than `points` per path: by default 16,384, or about
        a million for a function. `tolerance=0` spends them all.

    Returns
    -------
    SobolIndices
        The first-order and total indices, with a draw for each path.

    Warns
    -----
    KrigingWarning
        If a few runs carry most of the variance. The intervals may then be too narrow, and the
        warning names the runs and, where it applies, the transform that would help.
    """
    generator = np.random.default_rng(seed_from(rng))
    if isinstance(fit, Curves):
        curves = CurveResponse(fit, laws, paths, generator)
        names, members = _grouped(curves.laws, groups or {})
        scheme = PickFreeze(curves.laws, members, second_order)
        return curve_sobol(curves, scheme, names, points, tolerance, generator)
    response = Response(fit, laws, paths, generator)
    names, members = _grouped(response.laws, groups or {})
    scheme = PickFreeze(response.laws, members, second_order)
    found = variance_shares(response, scheme, points, tolerance, generator)
    return SobolIndices(names, response.name, *found)


def _grouped(laws: Laws, groups: Mapping[str, Sequence[str]]) -> tuple[list[str], Mask]:
    """The groups' names, and a row for each that marks its inputs."""
    if not isinstance(groups, Mapping):
        raise TypeError(
            f'groups must be a dict, such as {{"river": ["Zv", "Zm"]}}; got {groups!r}.'
        )
    owner: dict[str, str] = {}
    for group, names in groups.items():
        if isinstance(names, str) or not len(names):
            raise ValueError(f"Group {group!r} must be a list of inputs; got {names!r}.")
        for name in names:
            check_option("input in groups", name, laws)
            if owner.setdefault(name, group) != group:
                raise ValueError(f"{name!r} is in two groups, {owner[name]!r} and {group!r}.")
    if clash := [name for name in groups if name in laws and name not in owner]:
        raise ValueError(f"Group {clash[0]!r} has the name of an input outside it. Rename it.")
    owners = [owner.get(name, name) for name in laws]
    members = np.array([[own == group for own in owners] for group in dict.fromkeys(owners)])
    if tied := laws._tied(allowed=members.T @ members):
        raise ValueError(
            f"Sobol indices need independent inputs, and {listing(tied)} are correlated. Use "
            "shapley(), which allows for dependence, or keep them together with groups=."
        )
    return list(dict.fromkeys(owners)), members
