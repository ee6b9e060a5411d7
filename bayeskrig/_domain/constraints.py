"""Inequalities between a domain's inputs."""

import re
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy.optimize import LinearConstraint

from bayeskrig import _terms
from bayeskrig._arrays import Array

# From a table to a value per row, which is 0 or less where the inequality holds.
Excess: TypeAlias = Callable[[pd.DataFrame], Array]


def excesses(given: Any, names: Sequence[str]) -> list[Excess]:
    """One for each inequality. `names` are the numeric inputs."""
    found: list[Excess] = []
    for one in [given] if isinstance(given, str | LinearConstraint) else given:
        if not isinstance(one, str | LinearConstraint):
            raise TypeError(
                'constraints must be inequalities such as "a + 2*b <= 1", or SciPy\'s '
                f"LinearConstraint; got {one!r}. A function goes in where=."
            )
        found += _written(one, names) if isinstance(one, str) else _linear(one, names)
    return found


def _written(text: str, names: Sequence[str]) -> list[Excess]:
    parts = re.split(r"([<>])=?", text)
    if len(parts) < 3:
        raise ValueError(
            f'The constraint {text!r} must be an inequality, such as "a + 2*b <= 1". For an '
            "equality, leave one input out and compute it from the others."
        )
    terms = [
        _terms.parse(f"({a}) - ({b})" if sign == "<" else f"({b}) - ({a})", names)
        for (a, b), sign in zip(pairwise(map(str.strip, parts[::2])), parts[1::2], strict=True)
    ]
    return list(terms)


def _linear(constraint: LinearConstraint, names: Sequence[str]) -> list[Excess]:
    if constraint.A.shape[1] != len(names):
        raise ValueError(
            f"A LinearConstraint needs a column for each of the {len(names)} numeric inputs; got "
            f"{constraint.A.shape[1]}."
        )

    def excess(row: Array, limit: float) -> Excess:
        return lambda table: table[list(names)].to_numpy() @ row - limit

    rows, limits = np.vstack([constraint.A, -constraint.A]), np.r_[constraint.ub, -constraint.lb]
    return [excess(row, limit) for row, limit in zip(rows, limits, strict=True) if limit < np.inf]
