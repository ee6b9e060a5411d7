"""The observations that a model is fitted to, checked once."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from bayeskrig._arrays import Array, Indices, Mask
from bayeskrig._messages import listing, plural
from bayeskrig._model import tidy
from bayeskrig._model.trend import Setting, written_terms

# One matrix of this size takes 0.8 GB, and a fit holds several.
MOST_ROWS = 10_000


@dataclass(frozen=True, eq=False)
class Data:
    """`frame` holds the columns in use. `named` is False if they came without names."""

    frame: pd.DataFrame
    y: Array
    noise: Array
    inputs: tuple[str, ...]
    response: str
    named: bool
    warnings: tuple[str, ...] = ()

    def __len__(self) -> int:
        return self.y.size

    def take(self, rows: Indices | Mask) -> Self:
        return replace(self, frame=self.frame.iloc[rows], y=self.y[rows], noise=self.noise[rows])

    def sorted(self) -> Self:
        """The rows in an order that does not depend on the one they came in."""
        keys = [self.frame[name].to_numpy() for name in self.inputs]
        return self.take(np.lexsort([self.noise, self.y, *keys]))

    def table(self, X: Any) -> pd.DataFrame:
        """New points as a table with the fitted columns, matched by name if both have names."""
        columns = list(self.frame.columns)
        frame = tidy.as_frame(X, columns)
        if (
            not self.named
            and frame.shape[1] == len(columns)
            and frame.columns.isin(columns).sum() == 0
        ):
            frame = frame.set_axis(columns, axis="columns")
        return frame

    def points(self, X: Any) -> pd.DataFrame:
        frame = self._select(self.table(X))
        if masks := tidy.unusable(frame):
            raise ValueError(
                f"{tidy.describe_unusable(masks, frame.index)} Leave those points out."
            )
        return frame

    def like(self, X: Any, y: Any, noise_variance: Any, drop_missing: bool = False) -> Self:
        """Other observations of the same columns."""
        table = self.table(X)
        y, noise = _vectors(X, table, y, noise_variance)
        other = replace(self, frame=self._select(table), y=y, noise=noise, warnings=())
        return other._complete(drop_missing)

    def extended(self, other: "Data") -> Self:
        frame = pd.concat([self.frame, other.frame])
        _check_size(len(frame))
        return replace(
            self,
            frame=frame if frame.index.is_unique else frame.reset_index(drop=True),
            y=np.concatenate([self.y, other.y]),
            noise=np.concatenate([self.noise, other.noise]),
            warnings=self.warnings + other.warnings,
        )

    def without_repeats(self) -> Self:
        """For an interpolating model: exact readings at one site must agree, and count once."""
        exact = np.flatnonzero(self.noise == 0)
        sites = self.frame[list(self.inputs)].to_numpy()[exact] + 0.0
        _, first, site = np.unique(sites, axis=0, return_index=True, return_inverse=True)
        original = exact[first[site]]
        repeats = np.isin(np.arange(len(self)), exact[original != exact])
        if (clash := np.abs(self.y[exact] - self.y[original]) > 1e-12 * np.ptp(self.y)).any():
            rows = np.isin(np.arange(len(self)), exact[site == site[clash.argmax()]])
            raise ValueError(
                f"The inputs are the same in {tidy.rows_where(rows, self.frame.index)}, but "
                f"{self.response!r} differs ({listing(self.y[rows])}), and nugget=0 passes through "
                "every value. Leave nugget out so that noise is estimated, or keep one row."
            )
        if not repeats.any():
            return self
        return self.take(~repeats)._noting(
            f"Left out {tidy.rows_where(repeats, self.frame.index)}: with nugget=0 an exact "
            "repeat of an earlier row adds nothing."
        )

    def _select(self, table: pd.DataFrame) -> pd.DataFrame:
        text = [str(name) for name, column in self.frame.items() if tidy.is_text(column)]
        return tidy.select(table, list(self.frame.columns), text)

    def _noting(self, *messages: str) -> Self:
        return replace(self, warnings=self.warnings + messages)

    def _complete(self, drop_missing: bool) -> Self:
        vectors = pd.DataFrame({self.response: self.y, "noise_variance": self.noise})
        masks = tidy.unusable(self.frame) | tidy.unusable(vectors)
        data = self
        if masks:
            found = tidy.describe_unusable(masks, self.frame.index)
            if not drop_missing:
                raise ValueError(f"{found} Fill them in, or pass drop_missing=True.")
            bad = np.logical_or.reduce(list(masks.values()))
            data = self.take(~bad)._noting(f"Dropped {plural(bad.sum(), 'row')}. {found}")
        if not len(data):
            raise ValueError("X has no usable rows.")
        if (negative := data.noise < 0).any():
            where = tidy.rows_where(negative, data.frame.index)
            raise ValueError(f"noise_variance is negative in {where}; it must be 0 or more.")
        return data


def prepare(
    X: Any,
    y: Any,
    noise_variance: Any,
    *,
    inputs: Sequence[str] | None,
    trend: Setting,
    drop_missing: bool,
) -> Data:
    table = tidy.as_frame(X)
    renames = inputs and len(inputs) == table.shape[1] and not set(inputs) <= set(table.columns)
    if renames and not tidy.has_names(X):
        table = table.set_axis(inputs, axis="columns")
    _check_size(len(table))
    values, noise = _vectors(X, table, y, noise_variance)
    terms = written_terms(trend, list(table.columns))
    covariates = [name for term in terms for name in term.columns]
    text = {term.columns[0] for term in terms if term.is_factor}
    text |= {str(name) for name, column in table.items() if tidy.holds_text(column)}
    response = y if isinstance(y, str) else getattr(y, "name", None)
    if inputs is None:
        taken = {_column_of(y, table), _column_of(noise_variance, table), *(text & set(covariates))}
        inputs = [name for name in table.columns if name not in taken]
    if not inputs:
        raise ValueError("X has no column left to serve as an input.")
    if words := [name for name in inputs if name in text]:
        raise ValueError(
            f"Inputs must be numbers, and {listing(words)} holds text or categories. Name the "
            "numeric columns with inputs=[...]; a text column can be a term of the trend."
        )
    used = {*inputs, *covariates}
    columns = dict.fromkeys([*(name for name in table.columns if name in used), *inputs])
    frame = tidy.select(table, list(columns), text)
    named = tidy.has_names(X) or "x1" not in table.columns
    name = response if isinstance(response, str) else "y"
    data = Data(frame, values, noise, tuple(inputs), name, named)._complete(drop_missing)
    return data._noting(*_doubts(data, table))


def _vectors(X: Any, table: pd.DataFrame, y: Any, noise: Any) -> tuple[Array, Array]:
    if noise is None or (not isinstance(noise, str) and np.ndim(noise) == 0):
        noise = np.full(len(table), 0.0 if noise is None else noise)
    labelled = isinstance(X, pd.DataFrame | pd.Series)
    return (
        tidy.per_row(y, "y", table, labelled=labelled),
        tidy.per_row(noise, "noise_variance", table, labelled=labelled),
    )


def _column_of(values: Any, table: pd.DataFrame) -> str | None:
    """The column of X that `values` is or names, which must not become an input by default."""
    if isinstance(values, str):
        return values
    name = getattr(values, "name", None)
    return name if name in table.columns and table[name].equals(values) else None


def _check_size(rows: int) -> None:
    if rows > MOST_ROWS:
        raise ValueError(
            f"{rows:,} rows are too many for exact kriging: one matrix would take "
            f"{8e-9 * rows**2:.1f} GB. The limit is {MOST_ROWS:,} rows; fit a sample or a region."
        )


def _doubts(data: Data, table: pd.DataFrame) -> list[str]:
    doubts = []
    for name in data.inputs:
        values = data.frame[name].to_numpy()
        if np.array_equal(values, data.y) and name == data.response:
            doubts.append(f"{name!r} is both an input and the response.")
        if np.ptp(values) == 0 and len(data) > 1:
            doubts.append(
                f"Input {name!r} is always {values[0]:g}, so the data say nothing about its effect."
            )
        elif table[name].dtype == np.float32:
            step = np.spacing(np.float32(np.abs(values).max()))
            if step > 1e-5 * np.ptp(values) > 0:
                doubts.append(
                    f"Input {name!r} came as float32, which moves in steps of {step:g} at this "
                    "size. Nearby sites may have been rounded together: read it as float64."
                )
    return doubts
