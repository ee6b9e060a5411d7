"""Some fits and a domain, matched to each other."""

from collections.abc import Iterable, Mapping
from functools import cached_property

import numpy as np
import pandas as pd

from bayeskrig._analyses.sequential.crashes import ROUGH, CrashModel
from bayeskrig._analyses.sequential.levels import LEVEL, Levels
from bayeskrig._analyses.sequential.modelling import scale_warnings
from bayeskrig._base.arrays import Array, Mask
from bayeskrig._base.messages import check_option, listing
from bayeskrig._design.domain.domain import Domain, DomainLike
from bayeskrig._design.laws.joint import Laws
from bayeskrig._design.laws.over_time import read_like
from bayeskrig._emulator.curves.outputs import Curves
from bayeskrig._emulator.fit import Fit, emulator_of
from bayeskrig._emulator.guards import check_fit
from bayeskrig._emulator.outputs import Outputs
from bayeskrig._io import dates, frames
from bayeskrig._io.frames import TableLike, Time, geometry

_SAMPLE, _MISFIT = 2048, 0.9


class SearchSpace:
    """Tables of points have the domain's columns until `seen` gives them the fit's.

    With `levels`, a table of runs has their column too, and `fits` holds only the finest.
    """

    def __init__(
        self,
        fit: Fit | Outputs,
        domain: DomainLike,
        rng: np.random.Generator,
        levels: Levels | None = None,
    ):
        if not isinstance(fit, Outputs):
            check_fit(fit)
        self.levels = levels
        self._whole: Mapping[str, Fit] = fit if isinstance(fit, Outputs) else {str(fit.y.name): fit}
        # What a criterion may name, and the few that stand for them all.
        self.outputs = [levels.finest] if levels else list(self._whole)
        few = fit.anchors if isinstance(fit, Curves) else self.outputs
        self.fits = {name: self._whole[name] for name in few}
        self._emulators = [emulator_of(one) for one in self.fits.values()]
        self.rng, self._data = rng, self._emulators[0].data
        self.domain = Domain._of(self._read(domain))
        self._columns = self._data.matching(
            self.domain.inputs, "The domain", "bounds or a fixed value", self._fixed
        )
        self._check_times()
        self.is_noisy = any(
            not one.interpolates or one.data.has_known_noise or one.data.is_censored
            for one in self._emulators
        )
        self.crashes: CrashModel | None = None

    def learn_crashes(self, failed: pd.DataFrame, draws: int = ROUGH) -> None:
        """From the runs that `failed`, if there are any, and from the fit's, which all ended."""
        if not len(failed):
            return
        ended, failed, finest = self._ended, failed[self._has_levels_of_domain(failed)], None
        if self.levels:
            failed = failed[failed[LEVEL].isin(self.levels.names)]
        if self.levels and len(self.levels.names) > 1:
            finest = self.levels.finest
            ended = pd.concat(
                self._runs_of([self._whole[name]]).assign(**{LEVEL: name})
                for name in self.levels.names
            )
        if len(ended) and len(failed):
            runs = pd.concat([ended, failed], ignore_index=True)
            crashed = np.arange(len(runs)) >= len(ended)
            self.crashes = CrashModel(
                self.domain, runs, crashed, self.rng, draws=draws, finest=finest
            )

    def ends(self, table: pd.DataFrame, level: str | None = None) -> Array:
        """The probability that a run at each of these points gives a result."""
        return self.crashes.ends(table, level) if self.crashes else np.ones(len(table))

    def fit(self, output: str | None) -> Fit:
        return self._whole[one_of(self.outputs, output)]

    def seen(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table of the domain's inputs, as the fit knows them."""
        names, own = list(self._columns), list(self._columns.values())
        if names != own or table.columns.tolist() != own:
            table = table[names].set_axis(own, axis="columns")
        return self._data.conformed(table)

    def at(self, unit: Array) -> pd.DataFrame:
        return self.seen(self.domain._decode(unit))

    def given(self, X: TableLike | None, what: str) -> pd.DataFrame:
        """A user's points, which may lack the fixed inputs, with the domain's columns."""
        names = list(self.domain.inputs)
        X = frames.to_pandas(X, names)
        if X is None or (np.ndim(X) and not len(X)):  # type: ignore[arg-type]
            return self.domain._decode(np.zeros((0, len(names))))
        table = geometry.converted(frames.as_frame(X, names), self._data.georeference)
        if not set(self._columns) <= set(table.columns):
            table = table.rename(columns={own: name for name, own in self._columns.items()})
        absent = {name: value for name, value in self._fixed.items() if name not in table.columns}
        times = {
            name: time.read(table[name], f"In {what}: Column {name!r}")
            for name, own in self._columns.items()
            if (time := self._data.times.get(own)) and name in table.columns
        }
        return self.domain._table(table.assign(**absent, **times), what)

    def located(self, table: pd.DataFrame) -> Array:
        """Unit coordinates of the rows that have only the domain's levels."""
        return self.domain._locate(table[self._has_levels_of_domain(table)])

    @cached_property
    def runs(self) -> Array:
        return self.domain._locate(self._ended)

    @cached_property
    def sample(self) -> Array:
        """Unit coordinates of points that fill the domain."""
        return self.fill(_SAMPLE)

    def fill(self, count: int) -> Array:
        unit = self.domain._fill(count, self.rng)
        if not (known := self.is_known(unit)).any():
            raise ValueError(
                f"The fit has no run at the domain's levels of {listing(self._levels)}."
            )
        return unit[known]

    @cached_property
    def laws(self) -> Laws:
        """A box without a log scale, as the law of the inputs that the fit uses."""
        whole, used = self.domain._laws, list(self._columns)
        return Laws({name: whole[name] for name in used}, whole.correlation.loc[used, used])

    def is_known(self, unit: Array) -> Mask:
        """Whether the fit has seen each point's categories."""
        if not self._levels:
            return np.ones(len(unit), bool)
        levels = {self._columns[name]: own for name, own in self._levels.items()}
        return _among(self.at(unit), levels)

    def warnings(self) -> list[str]:
        axes = dict(zip(self.domain.inputs, self.domain._axes, strict=True))
        return scale_warnings(self._emulators[0].warps, self.domain) + [
            f"No run has {name!r} at {listing(new)}, so the fit cannot weigh that, and it is not "
            "suggested. Make a run there first."
            for name, levels in self._levels.items()
            if axes[name].is_text and (new := sorted(set(axes[name].levels) - set(levels)))  # type: ignore[arg-type]
        ]

    def misfit(self) -> list[str]:
        """A warning if the runs fill only a corner of the domain, as after a change of units."""
        outside, notes = self._emulators[0].extent.extrapolation(self.at(self.sample))
        return [f"In a sample of the domain: {note}" for note in notes if outside.mean() > _MISFIT]

    def _has_levels_of_domain(self, table: pd.DataFrame) -> Mask:
        axes = zip(self.domain.inputs, self.domain._axes, strict=True)
        levels = {name: axis.levels for name, axis in axes if axis.levels is not None}
        return _among(frames.in_days(table), levels)

    @cached_property
    def _ended(self) -> pd.DataFrame:
        return self._runs_of(self.fits.values())

    def _runs_of(self, fits: Iterable[Fit]) -> pd.DataFrame:
        runs = pd.concat([emulator_of(one).data.frame for one in fits])
        runs = self.given(runs.drop_duplicates(), "the fit's runs")
        return runs[self._has_levels_of_domain(runs)]

    def _read(self, domain: DomainLike) -> DomainLike:
        """The domain, with its labels and dates taken as the fit takes them."""
        domain = frames.to_pandas(domain, self._data.frame.columns)
        if isinstance(domain, pd.DataFrame):
            table = self._data.points(domain)
            labels = [name for name, own in table.items() if frames.is_text(own)]
            return table.astype({n: "category" for n in labels if dates.holds_dates(table[n])})
        if isinstance(domain, Laws):
            return domain._read_like(self._data.times)
        return read_like(domain, self._data.times) if isinstance(domain, dict) else domain

    def _check_times(self) -> None:
        for name, own in self._columns.items():
            given, fitted = self.domain._times.get(name), self._data.times.get(own)
            is_label = frames.is_text(self._data.frame[own]) or name in self.domain._text
            if not is_label and _kind(given) != _kind(fitted):
                raise ValueError(
                    f"The domain has {_kind(given)} for {name!r}, and the fit has {_kind(fitted)}. "
                    "Give the domain the same."
                )

    @cached_property
    def _fixed(self) -> dict[str, object]:
        axes = zip(self.domain.inputs, self.domain._axes, strict=True)
        return {
            name: axis.shown(axis.decode(np.zeros(1)))[0] for name, axis in axes if axis.is_fixed
        }

    @cached_property
    def _levels(self) -> dict[str, Iterable[str]]:
        """Of each text column, those that every output was observed at."""
        tables = [one.data.frame for one in self._emulators]
        return {
            name: list(set.intersection(*(set(frame[own]) for frame in tables)))
            for name, own in self._columns.items()
            if frames.is_text(tables[0][own])
        }


def one_of(outputs: list[str], chosen: str | None) -> str:
    if chosen is None and len(outputs) > 1:
        raise ValueError(
            f"There are the outputs {listing(outputs)}. Tell the criterion which, as in "
            f"output={outputs[0]!r}."
        )
    check_option("output", name := chosen or outputs[0], outputs)
    return name


def _kind(time: Time | None) -> str:
    if time is None:
        return "plain numbers"
    if time.is_duration:
        return "durations"
    return "dates with a time zone" if time.zone else "dates without a time zone"


def _among(table: pd.DataFrame, levels: Mapping[str, Iterable[object]]) -> Mask:
    found = np.ones(len(table), bool)
    for name, own in levels.items():
        found &= table[name].isin(own).to_numpy()
    return found
