"""The trend's basis functions.

They are evaluated on centred columns, since a northing of 6,200,000 and its square are parallel in
floating point. Coefficients are stated and reported for the terms as the user wrote them.
"""

import math
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from itertools import combinations_with_replacement, product
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayeskrig._base import limits
from bayeskrig._base.arrays import Array
from bayeskrig._base.messages import listing, plural
from bayeskrig._io import terms as terms
from bayeskrig._io.frames import check_levels, is_text, rows_where

DEGREES = {"zero": -1, "constant": 0, "linear": 1, "quadratic": 2}

TrendSetting: TypeAlias = str | Sequence[str]


def written_terms(trend: TrendSetting, columns: Collection[str]) -> list[terms.Term]:
    return [] if isinstance(trend, str) else [terms.parse(text, columns) for text in trend]


class Trend:
    """`names` lists the user's terms F. The centred basis G satisfies F = G·`to_centred`.

    `drift` lists monomials, each as its columns, that are included whatever the setting. Messages
    call the terms by their `role`.
    """

    def __init__(
        self,
        trend: TrendSetting,
        frame: pd.DataFrame,
        inputs: Sequence[str],
        drift: Sequence[tuple[str, ...]] = (),
        role: str = "trend",
    ):
        self._role = role
        self.names = [] if trend == "zero" else ["constant"]
        self._functions: list[Callable[[pd.DataFrame], Array]] = []
        self._levels: dict[str, list[str]] = {}
        self._monomials: dict[frozenset[tuple[str, int]], int] = {frozenset(): 0}
        self._expansions: list[tuple[int, int, float]] = []
        listed = written_terms(trend, frame.columns)
        if isinstance(trend, str):
            varying = [name for name in inputs if frame[name].nunique() > 1]
            count = math.comb(len(varying) + DEGREES[trend], len(varying)) if self.names else 0
            limits.TERMS.check(f"terms in a {trend} trend", count)
            listed = [
                terms.product(*columns)
                for degree in range(1, DEGREES[trend] + 1)
                for columns in combinations_with_replacement(varying, degree)
            ]
        needed = [terms.product(*columns) for columns in sorted(filter(None, drift), key=len)]
        self._needed = [term.text for term in needed]
        listed = [term for term in listed if term.powers not in [one.powers for one in needed]]
        for term in needed + listed:
            self._add(term, frame)
        if len(set(self.names)) < len(self.names):
            repeated = [name for name, count in Counter(self.names).items() if count > 1]
            raise ValueError(f"The {role} has {listing(repeated)} more than once.")
        self.to_centred = np.eye(len(self.names))
        for row, column, factor in self._expansions:
            self.to_centred[row, column] = factor

    def __call__(self, frame: pd.DataFrame) -> Array:
        """The centred basis, with a row per term and a column per point."""
        for column, levels in self._levels.items():
            check_levels(frame[column], levels)
        basis = self.unchecked(frame)
        for name, values in zip(self.names, basis, strict=True):
            self._check_finite(name, values, frame)
        return basis

    def unchecked(self, frame: pd.DataFrame) -> Array:
        basis = np.ones((len(self.names), len(frame)))
        for row, function in zip(basis[1:], self._functions, strict=True):
            row[:] = function(frame)
        return basis

    def check_determined(self, basis: Array, sites: str = "these sites") -> None:
        """Refuse a trend whose coefficients the sites cannot tell apart."""
        p, n = basis.shape
        if n < p:
            raise ValueError(
                f"The trend has {p} coefficients and there are only {plural(n, 'row')}. "
                + (
                    f"The kernel needs {listing(self._needed)}: add rows."
                    if self._needed
                    else "Use a simpler trend."
                )
            )
        lengths = np.linalg.norm(basis, axis=1)
        fresh = np.abs(np.linalg.qr(basis.T).R.diagonal())
        for name, length, new in zip(self.names, lengths, fresh, strict=True):
            if new <= 1e-7 * length and name in self._needed:
                raise ValueError(
                    f"The kernel needs the trend term {name!r}, and {sites} cannot determine it: "
                    "they lie on one line, plane or conic. Add sites off it, drop an input, or use "
                    "a kernel of lower order, such as LinearVariogram()."
                )
            if new <= 1e-7 * length:
                raise ValueError(
                    f"At {sites} the trend term {name!r} is constant, or a combination of the "
                    "terms before it. Leave it out."
                )

    def _add(self, term: terms.Term, frame: pd.DataFrame) -> None:
        text = [column for column in term.columns if is_text(frame[column])]
        if text and not isinstance(term.root, str):
            raise ValueError(
                f"The {self._role} term {term.text!r} does arithmetic on {listing(text)}, which "
                "holds text. A text column can only be a term by itself."
            )
        if text:
            self._add_indicators(text[0], frame)
        elif (powers := term.powers) and self._has_divisors(powers):
            self._add_monomial(term.text, powers, frame)
        else:
            values = term(frame)
            self._check_finite(term.text, values, frame)
            centre = middle(values)
            self._expansions.append((0, len(self.names), centre))
            self._append(term.text, lambda frame: term(frame) - centre)

    def _check_finite(self, name: str, values: Array, frame: pd.DataFrame) -> None:
        if (bad := ~np.isfinite(values)).any():
            raise ValueError(
                f"The {self._role} term {name!r} is not finite in {rows_where(bad, frame.index)}."
            )

    def _append(self, name: str, function: Callable[[pd.DataFrame], Array]) -> None:
        self.names.append(name)
        self._functions.append(function)

    def _add_indicators(self, column: str, frame: pd.DataFrame) -> None:
        def indicator(level: str) -> Callable[[pd.DataFrame], Array]:
            return lambda frame: (frame[column] == level).to_numpy(dtype=float)

        self._levels[column] = sorted(frame[column].unique())
        limits.TERMS.check(
            f"terms in the trend, for the labels of {column!r}", len(self._levels[column])
        )
        for level in self._levels[column][1:]:
            self._append(f"{column}[{level}]", indicator(level))

    def _has_divisors(self, powers: Counter[str]) -> bool:
        """Whether centring the columns leaves the model as it is."""
        lower = (powers - Counter([column]) for column in powers)
        return all(frozenset(divisor.items()) in self._monomials for divisor in lower)

    def _add_monomial(self, name: str, powers: Counter[str], frame: pd.DataFrame) -> None:
        centres = {column: middle(frame[column].to_numpy()) for column in powers}
        for lower in product(*(range(power + 1) for power in powers.values())):
            divisor = +Counter(dict(zip(powers, lower, strict=True)))
            if (row := self._monomials.get(frozenset(divisor.items()))) is not None:
                factor = math.prod(
                    math.comb(power, divisor[column]) * centres[column] ** (power - divisor[column])
                    for column, power in powers.items()
                )
                self._expansions.append((row, len(self.names), factor))
        self._monomials[frozenset(powers.items())] = len(self.names)

        def centred(frame: pd.DataFrame) -> Array:
            factors = [(frame[c].to_numpy() - centres[c]) ** power for c, power in powers.items()]
            return np.prod(factors, axis=0)

        self._append(name, centred)


def slopes_along(
    basis: Callable[[pd.DataFrame], Array], frame: pd.DataFrame, column: str, step: float
) -> Array:
    """The derivative of a basis along one column, with all the others held."""
    ahead, behind = (frame.assign(**{column: frame[column] + side * step}) for side in (1, -1))
    return (basis(ahead) - basis(behind)) / (ahead[column] - behind[column]).to_numpy()


def middle(values: Array) -> float:
    """A centre that, unlike the mean, does not depend on the order of the rows."""
    return float(values.min() / 2 + values.max() / 2)
