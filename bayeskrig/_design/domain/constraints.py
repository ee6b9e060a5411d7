"""Inequalities between a domain's inputs."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy.optimize import LinearConstraint
from scipy.sparse import issparse

from bayeskrig._base.arrays import Array
from bayeskrig._io import dates, terms
from bayeskrig._io.frames import Time, days

Columns: TypeAlias = Mapping[str, Array]

# As a share of the two sides. With it 0.1 + 0.2 <= 0.3 holds, and 0.3 < 0.1 + 0.2 does not.
_ROUNDING = 1e-15
# Between backticks it would be part of a name.
_DATE = re.compile(r"`[^`]*`|['\"]?\b(?P<date>\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4})\b['\"]?")


@dataclass(frozen=True)
class Inequality:
    """The `difference` of two sides, whose magnitudes add up to `size`, is at most 0."""

    difference: Callable[[Columns], Array]
    size: Callable[[Columns], Array]
    is_strict: bool = False

    def excess(self, columns: Columns) -> Array:
        """0 where it holds, and infinite where a side is undefined."""
        slack = np.minimum(_ROUNDING * self.size(columns), 1e300) + 1e-300
        excess = self.difference(columns) + (slack if self.is_strict else -slack)
        return np.where(np.isnan(excess), np.inf, np.maximum(excess, 0))


def inequalities(given: object, names: Sequence[str], time: Time | None = None) -> list[Inequality]:
    """`names` are the numeric inputs. If any holds dates, `time` reads those in the text."""
    found: list[Inequality] = []
    for one in given if isinstance(given, Iterable) and not isinstance(given, str) else [given]:
        if not isinstance(one, str | LinearConstraint):
            raise TypeError(
                'constraints must be inequalities such as "a + 2*b <= 1", or SciPy\'s '
                f"LinearConstraint; got {one!r}. A function goes in where=."
            )
        if isinstance(one, str):
            found += _written(_with_days(one, time) if time else one, names)
        else:
            found += _linear(one, names)
    return found


def _with_days(text: str, time: Time) -> str:
    """Left as it is, 2022-06-01 would be a subtraction."""

    def number(match: re.Match[str]) -> str:
        if not (match["date"] and dates.is_date(match["date"])):
            return match[0]
        return f"({days(time.read(pd.Series([match['date']]), 'A constraint'))[0]:.17g})"

    return _DATE.sub(number, text)


def _written(text: str, names: Sequence[str]) -> list[Inequality]:
    # A sign between backticks is part of a name.
    parts = [part.strip() for part in re.split(r"([<>]=?)(?=(?:[^`]*`[^`]*`)*[^`]*$)", text[:999])]
    if len(parts) < 3 or len(text) > terms.MOST_CHARACTERS:
        raise ValueError(
            f'The constraint {text[:80]!r} must be a short inequality, such as "a + 2*b <= 1". '
            "For an equality, leave one input out and compute it from the others."
        )
    sides = [f"`{part}`" if part in names else part for part in parts[::2]]
    found = []
    for pair, sign in zip(pairwise(sides), parts[1::2], strict=True):
        small, large = pair if sign[0] == "<" else pair[::-1]
        try:
            difference = terms.parse(f"({small}) - ({large})", names)
            size = terms.parse(f"abs({small}) + abs({large})", names)
        except ValueError as error:
            raise ValueError(f"The constraint {text!r} is not valid. {error}") from None
        found.append(Inequality(difference, size, is_strict=len(sign) == 1))
    return found


def _linear(constraint: LinearConstraint, names: Sequence[str]) -> list[Inequality]:
    matrix = constraint.A.toarray() if issparse(constraint.A) else constraint.A
    if matrix.shape[1] != len(names):
        raise ValueError(
            f"A LinearConstraint needs a column for each of the {len(names)} numeric inputs; got "
            f"{matrix.shape[1]}."
        )

    def at_most(row: Array, limit: float) -> Inequality:
        return Inequality(
            lambda columns: row @ [columns[name] for name in names] - limit,
            lambda columns: np.abs(row) @ np.abs([columns[name] for name in names]) + abs(limit),
        )

    rows, limits = np.vstack([matrix, -matrix]), np.r_[constraint.ub, -constraint.lb]
    return [at_most(row, limit) for row, limit in zip(rows, limits, strict=True) if limit < np.inf]
