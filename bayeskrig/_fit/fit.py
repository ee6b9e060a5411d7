"""What every fit can do, written once for a weighted set of processes."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal, Self, TypeVar

import numpy as np
import pandas as pd

from bayeskrig._arrays import Array, Indices, Seed
from bayeskrig._fit import folds as folding
from bayeskrig._fit.held_out import CrossValidation
from bayeskrig._fit.mixture import Mixture
from bayeskrig._fit.paths import Paths
from bayeskrig._fit.prediction import Prediction
from bayeskrig._messages import check_count, check_option, listing, plural, warn
from bayeskrig._model import tidy
from bayeskrig._model.data import MOST_ROWS, Data
from bayeskrig._model.problem import Problem
from bayeskrig._model.process import Process
from bayeskrig._progress import Progress, progress_bar
from bayeskrig._result import Summarised
from bayeskrig._threads import parallel_map, serial_blas

if TYPE_CHECKING:
    from bayeskrig._model.kriging import Kriging

T = TypeVar("T")
Selection = tuple[Indices, Array]

_KEPT_BYTES = 4e8
_MOST_PREDICTION_BYTES = 4e9


class Fit(Summarised):
    """A fitted model: `Posterior` or `PlugIn`. Every analysis takes either.

    `warnings` keeps every doubt that was raised while fitting, and `seed` reproduces the fit.
    """

    def __init__(
        self, problem: Problem, support: Array, weights: Array, seed: int, warnings: Sequence[str]
    ):
        self._problem, self._support, self._weights = problem, support, weights
        self.seed, self.warnings = seed, tuple(warnings)
        self._kept: dict[int, Process] = {}

    @property
    def model(self) -> "Kriging":
        return self._problem.model

    @property
    def inputs(self) -> tuple[str, ...]:
        return self._problem.data.inputs

    @property
    def X(self) -> pd.DataFrame:
        """The rows and columns that were fitted."""
        return self._problem.data.frame.copy()

    @property
    def y(self) -> pd.Series:
        data = self._problem.data
        return pd.Series(data.y, index=data.frame.index, name=data.response, copy=True)

    @cached_property
    def jitter(self) -> float:
        """The most that predictions add to the correlation matrix's diagonal to factorise it."""
        return max(self._map(lambda _, process: process.solver.jitter, self._selection[0]))

    def predict(
        self,
        X: Any,
        target: Literal["observation", "field"] = "observation",
        *,
        noise_variance: Any = None,
        draws: int | Literal["all"] | None = None,
    ) -> Prediction:
        """The distribution at each row of `X`: of a new observation, or of the field without noise.

        A new observation includes the nugget, and its own known `noise_variance` if given.
        By default a few dozen draws stand for the posterior; `draws` asks for more, or for all.
        """
        check_option("target", target, ("observation", "field"))
        frame = self._problem.data.points(X)
        noise: Array | float = 0.0
        if noise_variance is not None:
            if target == "field":
                raise ValueError('noise_variance belongs to target="observation", not "field".')
            noise = self._problem.data.like(X, np.ones(len(frame)), noise_variance).noise
        prediction = self._predict(frame, target, noise, self._select(draws))
        warn(*prediction.warnings)
        return prediction

    def covariance(self, X: Any) -> Array:
        """The joint covariance of the field at the rows of `X`, on the transformed scale."""
        frame = self._problem.data.points(X)
        if len(frame) > MOST_ROWS:
            raise ValueError(
                f"The covariance of {len(frame):,} points would take {8e-9 * len(frame) ** 2:,.1f} "
                f"GB. The limit is {MOST_ROWS:,} points; paths() gives joint draws at any number."
            )
        mixture = self.predict(frame, "field")._mixture
        targets, (indices, weights) = self._problem.space.encode(frame), self._selection
        offsets = mixture.loc - mixture.centre()
        total = (offsets.T * weights) @ offsets
        for index, weight in zip(indices, weights, strict=True):
            process = self._process(index)
            total += (
                weight * mixture.inflated(np.array(process.scale)) * process.covariance(targets)
            )
        return (total + total.T) / 2

    def paths(self, n: int, *, rng: Seed = None) -> Paths:
        """`n` plausible versions of the field, which can be evaluated anywhere."""
        check_count("n", n)
        return Paths(self._problem, self._support, self._weights, n, np.random.default_rng(rng))

    def loo(self, *, refit: bool = False, progress: bool | None = None) -> CrossValidation:
        """Predict each row from all the others. See `cross_validate`."""
        return self.cross_validate(len(self._problem.data), refit=refit, progress=progress)

    def cross_validate(
        self,
        folds: Any = 10,
        *,
        refit: bool = False,
        rng: Seed = None,
        progress: bool | None = None,
    ) -> CrossValidation:
        """Predict each fold from the others. `folds` is their number, or a label for each row.

        The covariance parameters are held at what all the data gave, which has a closed form.
        `refit=True` estimates them anew without each fold, at the cost of a fit per fold.
        """
        problem, data = self._problem, self._problem.data
        asked = folding.split(folds, len(data), np.random.default_rng(rng))
        if not (kept := folding.predictable(problem, asked)):
            raise ValueError(
                "No fold can be predicted, as the other rows do not determine the trend and the "
                "variance. Use more folds or a simpler trend."
            )
        rows, notes = np.concatenate(kept), []
        if len(kept) < len(asked):
            skipped = tidy.rows_where(~np.isin(np.arange(len(data)), rows), data.frame.index)
            notes.append(f"Cross-validation skips {skipped}: the trend cannot be fitted without.")
        if refit:
            with progress_bar(progress) as bar:
                mixture = self._refit_folds(kept, bar, notes)
        else:
            indices, weights = self._selection
            parts = self._map(lambda _, process: folding.hold_out(process, kept), indices)
            loc, scale, df = np.stack(parts, axis=1)
            mixture = Mixture.of(weights, loc, scale, df[0])
        warn(*notes)
        order, rows = np.argsort(rows), np.sort(rows)
        return CrossValidation(
            *(mixture[order], problem.transform, data.frame.index[rows], None),
            *(self._has_sampled_variance, "observation", np.zeros(rows.size, bool), tuple(notes)),
            *(data.y[rows], refit, len(kept), data.response),
        )

    def decorrelated_residuals(self) -> Array:
        """Residuals that are independent standard normal values if the model is right.

        There is one per degree of freedom. A posterior gives those of its most typical draw.
        """
        indices, weights = self._selection
        process = self._process(indices[weights.argmax()])
        return process.solver.decorrelated() / np.sqrt(process.scale)

    def update(
        self,
        X: Any,
        y: Any,
        *,
        noise_variance: Any = None,
        rng: Seed = None,
        progress: bool | None = None,
    ) -> Self:
        """A new fit that also has these rows. A posterior reweights its draws if that is enough."""
        data = self._problem.data
        if noise_variance is None and self._problem.has_known_noise:
            raise ValueError("The fit has known noise, so give the new rows' noise_variance too.")
        seed = self.seed if rng is None else seed_from(rng)
        with progress_bar(progress) as bar:
            fit = self._updated(data.extended(data.like(X, y, noise_variance)), seed, bar)
        warn(*fit.warnings)
        return fit

    def save(self, path: str | PathLike[str]) -> None:
        """Write one netCDF file, which `bayeskrig.load` restores and ArviZ opens as it is."""
        from bayeskrig._fit.storage import save

        save(self, path)

    @abstractmethod
    def _refitted(self, data: Data, seed: int, progress: Progress) -> Self:
        """The same kind of fit to other data. It records its warnings without raising them."""

    def _updated(self, data: Data, seed: int, progress: Progress) -> Self:
        return self._refitted(data, seed, progress)

    @cached_property
    def _selection(self) -> Selection:
        """The draws that predictions use by default, and their weights."""
        return np.arange(len(self._weights)), self._weights

    def _select(self, draws: Any) -> Selection:
        if draws is None:
            return self._selection
        if draws != "all":
            check_count("draws", draws)
        return np.arange(len(self._weights)), self._weights

    @property
    def _has_sampled_variance(self) -> bool:
        return len(self._weights) > 1 and self._problem.parameters.is_unknown("variance")

    def _process(self, index: int) -> Process:
        if (process := self._kept.get(index)) is None:
            with serial_blas():
                process = Process(self._problem, self._support[index], sparing=True)
            room = len(self._kept) * 8 * len(self._problem.data) ** 2 < _KEPT_BYTES
            if room and ("_selection" not in vars(self) or index in self._selection[0]):
                self._kept[index] = process
        return process

    def _map(
        self, function: Callable[[int, Process], T], indices: Indices, cost: float = 0
    ) -> list[T]:
        """`function(position, process)` for each of these draws."""

        def call(position: int) -> T:
            return function(position, self._process(indices[position]))

        return parallel_map(call, range(len(indices)), cost=cost or self._problem.cost)

    def _predict(
        self,
        frame: pd.DataFrame,
        target: str = "field",
        noise: Array | float = 0.0,
        selection: Selection | None = None,
    ) -> Prediction:
        """`predict` for a table that is known to be tidy, with no warning raised."""
        problem, (indices, weights) = self._problem, selection or self._selection
        if (size := 16 * len(indices) * len(frame)) > _MOST_PREDICTION_BYTES:
            raise ValueError(
                f"{plural(len(indices), 'draw')} at {plural(len(frame), 'point')} would take "
                f"{size / 1e9:.0f} GB. Predict part of the points at a time, or use fewer draws."
            )
        targets = problem.space.encode(frame)
        loc, scale = np.empty((2, len(indices), len(frame)))
        parts = np.zeros((4, len(frame)))
        cost = len(frame) * len(problem.data) * (len(problem.data) + 30)

        def krige(position: int, process: Process) -> Array:
            kriged, row = process.krige(targets), first + position
            variances = np.empty_like(parts[:3])
            variances[:2] = process.scale * kriged.interpolation, process.scale * kriged.trend
            variances[2] = process.scale * process.nugget_ratio * (target == "observation") + noise
            loc[row], scale[row] = kriged.mean, np.sqrt(variances.sum(axis=0))
            return weights[row] * variances

        # A few draws at a time, so that their variances never all exist at once.
        step = max(2, 2**20 // max(len(frame), 1))
        for first in range(0, len(indices), step):
            parts[:3] += sum(self._map(krige, indices[first : first + step], cost))

        points, rows = problem.exact_matches(targets)
        loc[:, points], parts[:2, points] = problem.transformed[rows], 0.0
        scale[:, points] = np.sqrt(parts[2, points])
        extrapolated, notes = problem.space.extrapolation(frame)
        return Prediction(
            *(Mixture.of(weights, loc, scale, problem.df), problem.transform, frame.index, parts),
            *(self._has_sampled_variance, target, extrapolated, notes),
        )

    def _refit_folds(self, folds: list[Indices], progress: Progress, notes: list[str]) -> Mixture:
        data, parts, doubted = self._problem.data, [], []
        progress.start("Refitting", len(folds))
        for number, fold in enumerate(folds, 1):
            rest = data.take(~np.isin(np.arange(len(data)), fold))
            fit = self._refitted(rest, self.seed, Progress())
            parts.append(
                fit._predict(data.frame.iloc[fold], "observation", data.noise[fold])._mixture
            )
            doubted += [number] * (not getattr(fit, "converged", True))
            progress.advance()
        if doubted:
            notes.append(f"The sampler did not converge without fold {listing(doubted)}.")
        return Mixture.joined(parts)

    def _describe(self) -> str:
        data = self._problem.data
        return f"{plural(len(data), 'row')} of {data.response} over {listing(data.inputs)}"


def seed_from(rng: Seed) -> int:
    """One integer that reproduces a fit, whatever kind of seed it was given."""
    if isinstance(rng, int | np.integer) and not isinstance(rng, bool) and rng >= 0:
        return int(rng)
    try:
        return int(np.random.default_rng(rng).integers(2**31))
    except (TypeError, ValueError):
        raise ValueError(
            f"rng must be a whole number that is 0 or more, a NumPy Generator or None; got {rng!r}."
        ) from None
