"""What every fit can do, written once for a weighted set of processes."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayeskrig import _limits
from bayeskrig._arrays import Array, Indices, Seed
from bayeskrig._fit import folds as folding
from bayeskrig._fit import grids
from bayeskrig._fit.averages import Averages
from bayeskrig._fit.components import Components, Selection
from bayeskrig._fit.held_out import CrossValidation
from bayeskrig._fit.mixture import Mixture
from bayeskrig._fit.paths import Paths
from bayeskrig._fit.prediction import TARGETS, Prediction
from bayeskrig._fit.regions import regions
from bayeskrig._messages import (
    check_level,
    check_number,
    check_option,
    listing,
    plural,
    warn,
)
from bayeskrig._model import tidy
from bayeskrig._model.data import Data
from bayeskrig._model.problem import Problem
from bayeskrig._progress import Progress, progress_bar
from bayeskrig._result import Summarised

if TYPE_CHECKING:
    from bayeskrig._model.kriging import Kriging


class Fit(Summarised, Components):
    """A fitted model: `Posterior` or `PlugIn`. Every analysis takes either.

    `warnings` keeps every doubt that was raised while fitting, and `seed` reproduces the fit.
    """

    def __init__(
        self, problem: Problem, support: Array, weights: Array, seed: int, warnings: Sequence[str]
    ):
        super().__init__(problem, support, weights)
        self.seed, self.warnings = seed, tuple(warnings)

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

    @property
    def solver(self) -> str:
        """The one in use: "dense" or "vecchia"."""
        return "vecchia" if self._problem.is_vecchia else "dense"

    @cached_property
    def jitter(self) -> float:
        """The most that predictions add to the correlation matrix's diagonal to factorise it."""
        return max(self._map(lambda _, process: process.solver.jitter, self._selection[0]))

    def predict(
        self,
        X: Any,
        target: Literal["observation", "field", "reinterpolated"] = "observation",
        *,
        noise_variance: Any = None,
        draws: int | Literal["all"] | None = None,
        derivative: str | None = None,
    ) -> Prediction:
        """The distribution at each row of `X`: of a new observation, or of the field without noise.

        A new observation includes the nugget, and its own known `noise_variance` if given.
        "reinterpolated" has the field's mean, and a variance that is 0 at the sites. `derivative`
        names an input, and asks for the field's slope along it instead.

        By default a few dozen draws stand for the posterior; `draws` asks for more, or for all.
        """
        wanted = self._checked_target(target, derivative)
        frame = self._problem.data.points(X := tidy.to_pandas(X, self.inputs))
        noise: Array | float = 0.0
        if noise_variance is not None:
            if wanted != "observation":
                raise ValueError(f'noise_variance belongs to target="observation", not "{wanted}".')
            noise = self._problem.data.like(X, np.ones(len(frame)), noise_variance).noise
        prediction = self._predict(frame, wanted, noise, self._select(draws), derivative)
        warn(*prediction.warnings)
        return prediction

    def predict_grid(
        self,
        grid: Any,
        target: Literal["observation", "field", "reinterpolated"] = "observation",
        *,
        level: float = 0.95,
        above: Any = (),
        below: Any = (),
        chunks: Any = None,
    ) -> xr.Dataset:
        """The mean, sd, median and interval in each cell, and the chance of passing each limit.

        `grid` is an xarray Dataset whose coordinates or variables are the fit's columns, a dict of
        axes, or a Dask DataFrame or array. If it is chunked, or `chunks` gives sizes by dimension,
        the result is lazy: `to_zarr` or `to_netcdf` then computes and writes a chunk at a time.
        """
        check_level(level)
        limits = {"above": np.ravel(above).tolist(), "below": np.ravel(below).tolist()}
        for name, values in limits.items():
            for value in values:
                check_number(name, value)
        summary = grids.Summary(self._checked_target(target, None), level, **limits)
        return grids.predict_grid(self, grid, summary, chunks)

    def covariance(self, X: Any) -> Array:
        """The joint covariance of the field at the rows of `X`, on the transformed scale."""
        frame, space = self._problem.data.points(X), self._problem.space
        matrix = self._covariance(space.encode(frame))
        warn(*space.extrapolation(frame)[1])
        return matrix

    def average(
        self,
        X: Any = None,
        *,
        by: Any = None,
        size: Any = None,
        polygons: Any = None,
        weights: Any = None,
        nodes: int | None = None,
        paths: int = 500,
        rng: Seed = None,
    ) -> Averages:
        """The mean of the field over blocks. By default there is one, of all the points `X`.

        Parameters
        ----------
        by
            A column of `X`, or a label for each row: a block for each label.
        size
            A cell's width, or a list or dict of widths by input: a cell centred on each row of `X`.
        polygons
            A polygon in the first two inputs, or a dict of them: corners, GeoJSON or Shapely. They
            average the points of `X` inside them or, without `X`, a grid of their own.
        weights
            Of the points of `X`, such as their cells' areas.
        nodes
            Gauss points along each side of a cell (4), or grid points in a polygon (1,000).
        paths
            How many joint draws to make, when they are asked for or a transform needs them.
        """
        _limits.PATHS.check_argument("paths", paths, least=40)
        found = regions(self._problem, X, by, size, polygons, weights, nodes)
        warn(*(result := Averages(self, found, paths, seed_from(rng))).warnings)
        return result

    def paths(self, n: int, *, rng: Seed = None) -> Paths:
        """`n` plausible versions of the field, which can be evaluated anywhere."""
        _limits.PATHS.check_argument("n", n)
        indices, weights = self._select(None if self._problem.is_vecchia else "all")
        return Paths(self._problem, self._support[indices], weights, n, np.random.default_rng(rng))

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
            mixture = Mixture.of(weights, loc, scale, df[0], problem.bend(self._support[indices]))
        warn(*notes)
        order, rows = np.argsort(rows), np.sort(rows)
        return CrossValidation(
            *(mixture[order], problem.transform, data.frame.index[rows], None),
            *(self._tail_df, "observation", np.zeros(rows.size, bool), tuple(notes)),
            *(data.y[rows], refit, len(kept), data.response),
        )

    def decorrelated_residuals(self) -> Array:
        """Residuals that are independent standard normal values if the model is right.

        There is one per degree of freedom. A posterior gives those of its most typical draw.
        """
        indices, weights = self._selection
        process = self._process(indices[weights.argmax()])
        return process.rows.decorrelated() / np.sqrt(process.scale)

    def update(
        self,
        X: Any,
        y: Any,
        *,
        noise_variance: Any = None,
        gradients: Any = None,
        drop_missing: bool = False,
        rng: Seed = None,
        progress: bool | None = None,
    ) -> Self:
        """A new fit that also has these rows. A posterior reweights its draws if that is enough."""
        data = self._problem.data
        if gradients is not None and data.outputs:
            raise ValueError("gradients do not go with cokriging.")
        if isinstance(y, str) and y != data.response and data.response in data.table(X):
            raise ValueError(f"y is {y!r}, but the fit is of {data.response!r}, which X has too.")
        parts = data.observe(X, {data.response: y}, noise_variance, gradients, drop_missing)
        self._check_noise(parts, noise_variance)
        seed = self.seed if rng is None else seed_from(rng)
        with progress_bar(progress) as bar:
            fit = self._updated(data.extended(parts), seed, bar)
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

    @property
    def _tail_df(self) -> float:
        """If the variance is sampled, about the degrees of freedom that integrating would give."""
        problem = self._problem
        if len(self._weights) > 1 and problem.parameters.is_unknown("variance"):
            return max(len(problem.sites) - problem.flat_terms, 1)
        return np.inf

    def _predict(
        self,
        frame: pd.DataFrame,
        target: str = "field",
        noise: Array | float = 0.0,
        selection: Selection | None = None,
        along: str | None = None,
    ) -> Prediction:
        """`predict` for a table that is known to be tidy, with no warning raised."""
        problem = self._problem
        mixture, parts = self._mixture_at(
            problem.space.encode(frame, along), target, noise, selection
        )
        return Prediction(
            *(mixture, problem.transform, frame.index, parts, self._tail_df),
            target if along is None else f"the field's derivative along {along}",
            *problem.space.extrapolation(frame),
        )

    def _checked_target(self, target: str, derivative: str | None) -> str:
        check_option("target", target, TARGETS)
        if target == "reinterpolated" and (derivative is not None or self._problem.data.others):
            raise ValueError('target="reinterpolated" does not go with derivatives or cokriging.')
        if derivative is not None and self.model.transform:
            raise ValueError(
                "Under a transform the derivative of y has no closed form. Draw it, with "
                f"fit.paths(200)(X, derivative={derivative!r})."
            )
        return target if derivative is None else "field"

    def _check_noise(self, parts: Sequence[Data], noise_variance: object) -> None:
        """New values of a quantity that has known noise must come with theirs."""
        noisy = {part.label for part in self._problem.data.parts if part.noise.any()}
        for part in parts:
            name = part.along or part.response
            if isinstance(noise_variance, Mapping):
                is_given = noise_variance.get(name) is not None
            else:
                is_given = noise_variance is not None and not part.along
            if len(part) and part.label in noisy and not is_given:
                raise ValueError(
                    f"The fit has known noise, so give the new rows' noise_variance too, for "
                    f"{name!r}. If they are exact, give 0."
                )

    def _focused(self, output: str) -> Self:
        """In cokriging, the same fit as that of another output."""
        return self._on(self._problem.on(self._problem.data.focused(output)))

    @abstractmethod
    def _on(self, problem: Problem) -> Self: ...

    def _refit_folds(self, folds: list[Indices], progress: Progress, notes: list[str]) -> Mixture:
        data, parts, doubted = self._problem.data, [], []
        progress.start("Refitting", len(folds))
        for number, fold in enumerate(folds, 1):
            rest = data.take(~np.isin(np.arange(len(data)), fold))
            fit = self._refitted(rest, self.seed, Progress())
            # In cokriging a row's nugget is part of the kernel, shared with the other outputs.
            targets = fit._problem.space.encode(data.frame.iloc[fold], samples=data.samples[fold])
            target = "field" if data.outputs else "observation"
            parts.append(fit._mixture_at(targets, target, data.noise[fold])[0])
            doubted += [number] * (not getattr(fit, "converged", True))
            progress.advance()
        if doubted:
            notes.append(f"The sampler did not converge without fold {listing(doubted)}.")
        return Mixture.joined(parts)

    def _describe(self) -> str:
        data = self._problem.data
        counts = [f"{plural(len(part), 'row')} of {part.label}" for part in data.parts]
        text = f"{', '.join(counts)} over {listing(data.inputs)}"
        if self._problem.is_vecchia:
            text += f", by Vecchia's approximation with {self.model.neighbours} neighbours"
        if self._problem.space.plan.drift:
            text += ". The kernel is intrinsic, so the coefficients of its polynomial are arbitrary"
        return text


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
