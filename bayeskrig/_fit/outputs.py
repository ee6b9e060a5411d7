"""The fits of several outputs, cokriged or independent."""

from collections.abc import Iterator, Mapping, Sequence
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.linalg import block_diag

from bayeskrig import _compat
from bayeskrig._arrays import Array, Seed
from bayeskrig._fit import idata
from bayeskrig._fit.fit import Fit, seed_from
from bayeskrig._fit.paths import Paths
from bayeskrig._fit.posterior import Posterior
from bayeskrig._fit.prediction import Prediction
from bayeskrig._frames import to_pandas
from bayeskrig._messages import check_option, listing, unknown, warn
from bayeskrig._model import channels
from bayeskrig._progress import progress_bar
from bayeskrig._result import Summarised
from bayeskrig._solvers.functionals import Points


class Outputs(Summarised, Mapping[str, Fit]):
    """A fit for each output, by name. Any analysis, plot or report takes one: `fits["zinc"]`.

    In cokriging they share one posterior, and each predicts its output from all the observations.
    """

    def __init__(self, fits: Sequence[Fit]):
        first = fits[0]
        self._is_joint = bool(names := first._problem.data.outputs)
        if len(fits) < len(names):
            fits = [first, *(first._focused(name) for name in names[1:])]
        self._first, self._fits = first, {str(fit.y.name): fit for fit in fits}
        doubts = (f"{name}: {text}" for name, fit in self._fits.items() for text in fit.warnings)
        self.warnings = first.warnings if self._is_joint else tuple(doubts)

    def __getitem__(self, name: str) -> Fit:
        if name not in self._fits:
            raise KeyError(unknown("output", name, self._fits))
        return self._fits[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    @property
    def seed(self) -> int:
        return self._first.seed

    @property
    def converged(self) -> bool:
        """Whether every sampler converged."""
        return all(getattr(fit, "converged", True) for fit in self.values())

    @property
    def idata(self) -> Any:
        """The draws for ArviZ. For `az.loo`, use the `idata` of one output."""
        if not (groups := self._groups()):
            raise AttributeError("Plug-in fits have no draws, so no idata.")
        return _compat.inference_data(groups)

    def summary(self) -> pd.DataFrame:
        if self._is_joint:
            return self._first.summary()
        return pd.concat({name: fit.summary() for name, fit in self.items()})

    def predict(self, X: Any, target: Any = "observation", **options: Any) -> dict[str, Prediction]:
        """Each output's prediction. The arguments are those of `Fit.predict`."""
        X = to_pandas(X, self._first.inputs)  # A lazy table is computed once.
        return {name: fit.predict(X, target, **options) for name, fit in self.items()}

    def covariance(self, X: Any) -> Array:
        """Of the fields on the transformed scale, with the axes (output, point, output, point)."""
        problem = self._first._problem
        frame = problem.data.points(X)
        if self._is_joint:
            warn(*problem.space.extrapolation(frame)[1])
            parts = [problem.space.encode(frame, output=name) for name in self]
            matrix = self._first._covariance(Points.joined(parts))
        else:
            matrix = block_diag(*(fit.covariance(X) for fit in self.values()))
        return matrix.reshape(2 * (len(self), len(frame)))

    def paths(self, n: int, *, rng: Seed = None) -> dict[str, Paths]:
        """Joint paths: row k of every output belongs to one plausible world."""
        generator = np.random.default_rng(rng)
        if not self._is_joint:
            return {name: fit.paths(n, rng=generator) for name, fit in self.items()}
        shared = self._first.paths(n, rng=generator)
        return {name: shared._seen_by(fit._problem) for name, fit in self.items()}

    def update(
        self,
        X: Any,
        y: Any,
        *,
        noise_variance: Any = None,
        drop_missing: bool = False,
        rng: Seed = None,
        progress: bool | None = None,
    ) -> "Outputs":
        """New fits that also have these rows. `y` holds some or all of the outputs."""
        if not (given := channels.outputs_of(y)):
            raise ValueError(f"y must be a list of column names or a dict, among {listing(self)}.")
        for name in given:
            check_option("output", name, self)
        parts = self._first._problem.data.observe(X, given, noise_variance, None, drop_missing)
        for fit in self.values():
            fit._check_noise(parts, noise_variance)
        seed, fits = self.seed if rng is None else seed_from(rng), []
        with progress_bar(progress) as bar:
            for fit in [self._first] if self._is_joint else self.values():
                own = [p for p in parts if len(p) and (self._is_joint or p.response == fit.y.name)]
                fits.append(
                    fit._updated(fit._problem.data.extended(own), seed, bar) if own else fit
                )
        warn(*(updated := Outputs(fits)).warnings)
        return updated

    def save(self, path: str | PathLike[str]) -> None:
        """Write one netCDF file, which `bayeskrig.load` restores."""
        from bayeskrig._fit.storage import save

        save(self, path)

    def _groups(self) -> dict[str, xr.Dataset]:
        fits = [fit for fit in self.values() if isinstance(fit, Posterior)]
        found = [idata.stored_groups(fit._problem, fit._draws) for fit in fits]
        names = ("posterior", "sample_stats") if fits else ()
        if self._is_joint:
            return {name: found[0][name] for name in names}
        # An update may have left one output with fewer draws than the rest.
        outputs = pd.Index(self, name="output")
        return {
            name: xr.concat([own[name] for own in found], outputs, data_vars="all", join="inner")
            for name in names
        }

    @property
    def _title(self) -> str:
        kind = "cokriging" if self._is_joint else "kriging of independent outputs"
        return self._first._title.replace("kriging", kind)

    def _findings(self) -> str:
        fits = [self._first] if self._is_joint else self.values()
        return " ".join(fit._findings() for fit in fits)
