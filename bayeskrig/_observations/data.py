"""The observations that a model is fitted to, checked once."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import Self, TypeAlias

import numpy as np
import pandas as pd

from bayeskrig._base.arrays import Array, Indices, Mask
from bayeskrig._base.messages import check_option, listing, plural
from bayeskrig._io import dates, frames
from bayeskrig._io.frames import TableLike, Time, geometry
from bayeskrig._io.systems import Georeference
from bayeskrig._observations import channels
from bayeskrig._observations.channels import Remarks
from bayeskrig._observations.given_mean import GivenMean

# The exposure or the number of trials: the name of its column, or one number for all the rows.
Size: TypeAlias = str | float | None

_BY_ROW = "y", "noise", "samples", "sizes", "censoring"


@dataclass(frozen=True, eq=False)
class Data:
    """The rows of one response. `frame` holds the columns in use, which may not have come `named`.

    `others` are further observations that inform it: of the other `outputs` in cokriging, or of its
    derivative `along` an input. Rows of different parts with the same number in `samples` came
    from one row of the user's table. `times` says how to read each column of dates or durations.

    `sizes` are the values of the `size`, which are 1 if there is none. Where `censoring` is -1 or
    1, `y` is a limit that the value is known to lie below or above. If the rows came with a
    geometry, the `georeference` says which inputs it became, and in what coordinate system. A
    `mean` comes from the user's own PyMC model, and adds to the trend.
    """

    frame: pd.DataFrame
    y: Array
    noise: Array
    samples: Indices
    sizes: Array
    censoring: Array
    inputs: tuple[str, ...]
    response: str
    named: bool
    warnings: tuple[str, ...] = ()
    along: str | None = None
    others: tuple["Data", ...] = ()
    outputs: tuple[str, ...] = ()
    times: Mapping[str, Time] = field(default_factory=dict)
    size: Size = None
    georeference: Georeference | None = None
    mean: GivenMean | None = None

    @classmethod
    def blank(cls, frame: pd.DataFrame, inputs: tuple[str, ...], times: Mapping[str, Time]) -> Self:
        """Sites at which nothing has been observed yet."""
        count = len(frame)
        return cls(
            frame=frame,
            y=np.zeros(count),
            noise=np.zeros(count),
            samples=np.arange(count),
            sizes=np.ones(count),
            censoring=np.zeros(count, int),
            inputs=inputs,
            response="y",
            named=True,
            times=times,
        )

    def __len__(self) -> int:
        return self.y.size

    @property
    def parts(self) -> list["Data"]:
        return [replace(self, others=()), *self.others] if self.others else [self]

    @property
    def has_slopes(self) -> bool:
        return any(other.along for other in self.others)

    @property
    def has_known_noise(self) -> bool:
        return any(part.noise.any() for part in self.parts)

    @property
    def is_censored(self) -> bool:
        return any(part.censoring.any() for part in self.parts)

    @property
    def numeric_inputs(self) -> list[str]:
        return [name for name in self.inputs if not frames.is_text(self.frame[name])]

    @property
    def label(self) -> str:
        return f"d({self.response})/d({self.along})" if self.along else self.response

    def all_rows(self) -> pd.DataFrame:
        """Those of every part."""
        return pd.concat([part.frame for part in self.parts]) if self.others else self.frame

    def take(self, rows: Indices | Mask) -> Self:
        """Some of the response's rows. The derivatives at the rest go too."""
        lost = np.delete(self.samples, rows)
        others = [o.take(~np.isin(o.samples, lost)) if o.along else o for o in self.others]
        return replace(
            self,
            frame=self.frame.iloc[rows],
            **{name: getattr(self, name)[rows] for name in _BY_ROW},
            others=tuple(filter(len, others)),
        )

    def narrowed(self, columns: Sequence[str], inputs: Sequence[str]) -> Self:
        """The same observations, with only some of the columns."""
        is_placed = self.georeference and set(self.georeference.axes) <= set(inputs)
        return replace(
            self,
            frame=self.frame[list(columns)],
            inputs=tuple(inputs),
            georeference=self.georeference if is_placed else None,
            times={name: time for name, time in self.times.items() if name in columns},
            others=tuple(other.narrowed(columns, inputs) for other in self.others),
        )

    def focused(self, response: str) -> "Data":
        """The same observations, seen from another output."""
        parts = {part.response: part for part in self.parts}
        own = parts.pop(response)
        others = tuple(parts[name] for name in self.outputs if name in parts)
        return replace(own, others=others, warnings=self.warnings)

    def sorted(self) -> Self:
        """The rows in an order that does not depend on the one they came in."""
        columns = (self.frame[name] for name in self.inputs)
        keys = [
            c.to_numpy() if c.dtype == float else pd.factorize(c, sort=True)[0] for c in columns
        ]
        ordered = self.take(np.lexsort([self.censoring, self.sizes, self.noise, self.y, *keys]))
        return replace(ordered, others=tuple(other.sorted() for other in self.others))

    def table(self, X: TableLike) -> pd.DataFrame:
        """New points as a table with the fitted columns, matched by name if both have names."""
        columns = list(self.frame.columns)
        frame = geometry.converted(frames.as_frame(X, columns), self.georeference)
        if (
            not self.named
            and frame.shape[1] == len(columns)
            and frame.columns.isin(columns).sum() == 0
        ):
            frame = frame.set_axis(columns, axis="columns")
        return frame

    def matching(
        self, names: Sequence[str], what: str, needed: str, spare: Collection[str] = ()
    ) -> dict[str, str]:
        """From the names in `what` to the columns. Those that are `spare` need not have one."""
        columns = list(self.frame.columns)
        if not self.named and len(names) == len(columns) and set(names).isdisjoint(columns):
            return dict(zip(names, columns, strict=True))
        missing = [name for name in columns if name not in names]
        extra = [name for name in names if name not in columns and name not in spare]
        if missing or extra:
            faults = [f"lacks {listing(missing)}"] if missing else []
            if extra:
                faults.append(f"has {listing(extra)}, which the fit does not use")
            raise ValueError(
                f"{what} {' and '.join(faults)}. Give {needed} for each of {listing(columns, 30)}."
            )
        return {name: name for name in names if name in columns}

    def points(self, X: TableLike) -> pd.DataFrame:
        frame = self._select(self.table(X))
        if masks := frames.unusable(frame):
            raise ValueError(
                f"{frames.describe_unusable(masks, frame.index)} Leave those points out."
            )
        return frame

    def conformed(self, frame: pd.DataFrame) -> pd.DataFrame:
        """As `points`, for a table that an analysis made. Plain floats need no check."""
        is_plain = self._has_only_floats and all(dtype == np.float64 for dtype in frame.dtypes)
        return frame if is_plain else self.points(frame)

    def sizes_in(self, X: TableLike) -> Array:
        """The exposure or the trials of a new observation at each point."""
        table = self.table(X)
        self.check_has_size(list(table.columns))
        return self._sizes(table)

    def check_has_size(self, columns: Collection[str]) -> None:
        if isinstance(self.size, str) and self.size not in columns:
            raise ValueError(
                f"A new count of {self.response!r} depends on {self.size!r}, and the points have "
                'no such column. Add it, or ask for target="field": the rate or probability.'
            )

    def like(self, X: TableLike, y: object, remarks: Remarks) -> "Data":
        """Other observations of the same response and columns."""
        return self.observe(X, {self.response: y}, remarks)[0].check_filled()

    def observe(
        self,
        X: TableLike,
        outputs: Mapping[str, object],
        remarks: Remarks,
        drop_missing: bool = False,
        table: pd.DataFrame | None = None,
    ) -> list["Data"]:
        """A part for each output and derivative. A gap is fine in a row that has something else."""
        given = frames.to_pandas(X, self.frame.columns)
        table = self.table(given) if table is None else table
        frame = self._select(table)
        numeric = [name for name in self.inputs if not frames.is_text(frame[name])]
        found = channels.read(
            table,
            outputs,
            slopes=channels.slopes_of(remarks.gradients, numeric),
            remarks=remarks,
            labelled=frames.has_labels(given),
        )
        gaps = np.isnan([channel.values for channel in found])
        gaps[0] &= ~gaps.all(axis=0)
        blank = replace(self, frame=frame, samples=np.arange(len(frame)), warnings=(), others=())
        blank = replace(blank, sizes=self._sizes(table))
        return [
            replace(
                blank,
                y=one.values,
                noise=one.noise,
                censoring=one.censoring,
                response=one.response,
                along=one.along,
            )
            .take(~gap)
            ._complete(drop_missing)
            for one, gap in zip(found, gaps, strict=True)
        ]

    def check_noise_given(self, parts: Sequence["Data"], noise_variance: object) -> None:
        """New values of a quantity that has known noise must come with theirs."""
        outputs = [part.response for part in parts if not part.along]
        slopes = [part.along for part in parts if part.along]
        given = channels.noise_by_name(noise_variance, outputs, slopes)
        noisy = {part.label for part in self.parts if part.noise.any()}
        for part in parts:
            name = part.along or part.response
            if len(part) and part.label in noisy and given.get(name) is None:
                raise ValueError(
                    "The fit has known noise, so give the new rows' noise_variance too, for "
                    f"{name!r}. If they are exact, give 0."
                )

    def extended(self, parts: Sequence["Data"]) -> "Data":
        """With more observations, each part joining that of the same quantity."""
        known = {part.label: part for part in self.parts}
        first = 1 + max(part.samples.max(initial=-1) for part in known.values())
        for new in filter(len, parts):
            check_option("output", new.response, self.outputs or [self.response])
            old = known.get(new.label) or new.take(np.zeros(len(new), bool))
            frame = pd.concat([old.frame, new.frame])
            known[new.label] = replace(
                old,
                frame=frame if frame.index.is_unique else frame.reset_index(drop=True),
                y=np.r_[old.y, new.y],
                noise=np.r_[old.noise, new.noise],
                samples=np.r_[old.samples, first + new.samples],
                sizes=np.r_[old.sizes, new.sizes],
                censoring=np.r_[old.censoring, new.censoring],
            )
        return joined(list(known.values())).noting(*(t for new in parts for t in new.warnings))

    def without_repeats(self, place: Callable[[pd.DataFrame], Array]) -> "Data":
        """For an interpolating model: exact readings at one site must agree, and count once."""
        parts = [part._distinct(place(part.frame).T + 0.0) for part in self.parts]
        is_same = sum(map(len, parts)) == sum(map(len, self.parts))
        return self if is_same else joined(parts)

    def check_filled(self) -> Self:
        if not len(self):
            raise ValueError(f"X has no usable rows of {self.label!r}.")
        return self

    def noting(self, *messages: str) -> Self:
        return replace(self, warnings=self.warnings + messages)

    def _distinct(self, sites: Array) -> Self:
        exact = np.flatnonzero((self.noise == 0) & (self.censoring == 0))
        _, first, site = np.unique(sites[exact], axis=0, return_index=True, return_inverse=True)
        original = exact[first[site]]
        repeats = np.isin(np.arange(len(self)), exact[original != exact])
        if (clash := np.abs(self.y[exact] - self.y[original]) > 1e-12 * np.ptp(self.y)).any():
            rows = np.isin(np.arange(len(self)), exact[site == site[clash.argmax()]])
            raise ValueError(
                f"The inputs are the same in {frames.rows_where(rows, self.frame.index)}, but "
                f"{self.label!r} differs ({listing(self.y[rows])}), and nugget=0 passes through "
                "every value. Leave nugget out so that noise is estimated, or keep one row."
            )
        if not repeats.any():
            return self
        return self.take(~repeats).noting(
            f"Left out {frames.rows_where(repeats, self.frame.index)}: with nugget=0 an exact "
            "repeat of an earlier row adds nothing."
        )

    def _sizes(self, table: pd.DataFrame) -> Array:
        if isinstance(self.size, str):
            return frames.per_row(self.size, self.size, table, labelled=False)
        return np.full(len(table), self.size or 1.0)

    def _select(self, table: pd.DataFrame) -> pd.DataFrame:
        text = [str(name) for name, column in self.frame.items() if frames.is_text(column)]
        frame = frames.select(table, list(self.frame.columns), text, self.times)
        for name in text:
            if dates.is_typed(table[name]):
                frame[name] = _spelt_like(frame[name], self.frame[name])
        return frame

    @cached_property
    def _has_only_floats(self) -> bool:
        return all(dtype == np.float64 for dtype in self.frame.dtypes)

    def _complete(self, drop_missing: bool) -> Self:
        vectors = pd.DataFrame({self.label: self.y, "noise_variance": self.noise})
        if isinstance(self.size, str):
            vectors[self.size] = self.sizes
        masks = frames.unusable(self.frame) | frames.unusable(vectors)
        data = self
        if masks:
            found = frames.describe_unusable(masks, self.frame.index)
            if not drop_missing:
                raise ValueError(f"{found} Fill them in, or pass drop_missing=True.")
            bad = np.logical_or.reduce(list(masks.values()))
            data = self.take(~bad).noting(f"Dropped {plural(bad.sum(), 'row')}. {found}")
        if (negative := data.noise < 0).any():
            where = frames.rows_where(negative, data.frame.index)
            raise ValueError(f"noise_variance is negative in {where}; it must be 0 or more.")
        return data


def joined(parts: Sequence[Data]) -> Data:
    """The first part, informed by the others."""
    warnings = tuple(dict.fromkeys(text for part in parts for text in part.warnings))
    others = tuple(replace(part, warnings=()) for part in parts[1:] if len(part))
    return replace(parts[0], others=others, warnings=warnings)


def merged(versions: Sequence[Data], order: Sequence[str] = ()) -> Data:
    """From the same table as several models read it: their common rows, with all their columns.

    `order` is that of the table's columns, by which lists of ranges and plain arrays are matched.
    """
    if len({version.named for version in versions}) > 1:
        raise ValueError("X has no column names, so the models must all name its columns alike.")
    counts = [len(version.parts) for version in versions]
    if len(set(counts)) > 1:
        raise ValueError("With gradients, the models must all have the same inputs.")
    by_part = zip(*(one.parts for one in versions), strict=True)
    parts = [_merged_part(same, order) for same in by_part]
    notes = (text for version in versions for text in version.warnings)
    return joined([parts[0].noting(*notes), *parts[1:]]).check_filled()


def _merged_part(versions: Sequence[Data], order: Sequence[str]) -> Data:
    common = reduce(np.intersect1d, [version.samples for version in versions])
    versions = [version.take(np.isin(version.samples, common)) for version in versions]
    columns: dict[str, pd.Series] = {}
    for version in versions:
        for name, column in version.frame.items():
            if columns.setdefault(str(name), column).dtype != column.dtype:
                raise ValueError(
                    f"One model reads {name!r} as categories, and another does not. Give one of "
                    "them a copy of that column, under another name."
                )
    arrays = {name: column.array for name, column in columns.items()}
    names = dict.fromkeys([*(name for name in order if name in arrays), *arrays])
    return replace(
        versions[0],
        frame=pd.DataFrame(arrays, versions[0].frame.index)[list(names)],
        inputs=tuple(dict.fromkeys(name for version in versions for name in version.inputs)),
        times={name: time for version in versions for name, time in version.times.items()},
        georeference=next((one.georeference for one in versions if one.georeference), None),
    )


def _spelt_like(labels: pd.Series, fitted: pd.Series) -> pd.Series:
    """Dates that are categories, as the fitted data spelt them."""
    levels = pd.Series(fitted.unique(), name=fitted.name)
    if not dates.holds_dates(levels):
        return labels
    spelt = map(frames.spell, dates.parse(levels).values)
    return labels.replace(dict(zip(spelt, levels, strict=True))).astype(object)
