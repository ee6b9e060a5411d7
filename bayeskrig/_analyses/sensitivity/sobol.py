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
    r"""Find the share of the output's variance that each input explains: its Sobol indices.

    The first-order index of an input is the share that it explains alone. Its total index adds
    all its interactions with other inputs. With a fit, the indices are computed on each posterior
    path, so their intervals show how well the runs determine them.

    Parameters
    ----------
    fit : Fit, Curves or callable
        A fit, or a cheap function. The function takes an array with a row for each point and a
        column for each law, and returns a value for each row.
    laws : dict or Laws
        The law (probability distribution) of each input, written as `Laws` describes. Inputs that
        depend on each other must be in the same group.
    groups : dict, optional
        Inputs to treat as one, such as ``{"river": ["Zv", "Zm"]}``. The others stay on their own.
    second_order : bool, default False
        Whether to compute the index of every pair of inputs too.
    paths : int, default 200
        The number of posterior paths, at least 40.
    points : int, optional
        The most Monte Carlo points at which each path is evaluated. By default it is 16,384, or
        about a million for a function.
    tolerance : float, default 0.001
        Points are added until the Monte Carlo error of each index is under a third of the
        emulator's standard deviation, or under `tolerance`. With 0, all `points` are used.
    rng : int or numpy.random.Generator, optional
        A seed, which makes the result repeatable.

    Returns
    -------
    SobolIndices
        The first-order and total indices, with a draw for each path. `Curves` give a
        `CurveSobolIndices`. Its shares are of the variance summed over the curve, and its `along`
        method has the indices at each place.

    Raises
    ------
    ValueError
        If the output is constant, or if correlated inputs are not in one group.

    Warns
    -----
    KrigingWarning
        If a few runs carry most of the variance. The intervals may then be too narrow, and the
        warning names the runs and, where it applies, the transform that would help. Also if the
        laws reach far outside the runs, or if `points` ran out with a large Monte Carlo error.

    See Also
    --------
    shapley : Shares of the variance for dependent inputs.
    main_effects : How each input acts on the output.

    Notes
    -----
    The first-order and total indices of input :math:`i` are (section 6.1 of [1]_)

    .. math::

        S_i = \frac{\operatorname{Var} E[Y \mid X_i]}{\operatorname{Var} Y}, \qquad
        T_i = 1 - \frac{\operatorname{Var} E[Y \mid X_{-i}]}{\operatorname{Var} Y},

    where :math:`X_{-i}` is all the other inputs. They are computed by the pick-freeze estimators
    of Saltelli and Jansen. Estimates are not clipped, so one may lie just below 0 or above 1.

    References
    ----------
    .. [1] O. Roustant, *Metamodeling with Gaussian processes*, lecture notes, 2024.
       https://hal.science/hal-04509167v1

    Examples
    --------
    >>> import bayeskrig as bk
    >>> branin = bk.testfunctions.branin
    >>> fit = bk.Kriging(nugget=0).fit(*branin.runs(30, rng=0), rng=0)
    >>> indices = bk.sobol(fit, branin.laws, paths=40, rng=0)
    >>> indices.summary()[["mean", "lower", "upper"]].round(2)  # may vary
                 mean  lower  upper
    order input
    first x1     0.14   0.13   0.14
          x2     0.25   0.25   0.26
    total x1     0.75   0.74   0.75
          x2     0.86   0.86   0.87
    >>> indices.total.shape
    (40, 2)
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
    return SobolIndices(names, response.name, response.stated_laws, *found)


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
