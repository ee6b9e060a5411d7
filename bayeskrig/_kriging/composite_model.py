"""The description of a model that is made of kriging models, and the way to fit one."""

from typing import Literal, overload

from bayeskrig._base import limits
from bayeskrig._base.arrays import Seed, seed_from
from bayeskrig._base.messages import warn
from bayeskrig._base.progress import progress_bar
from bayeskrig._emulator.outputs import Outputs
from bayeskrig._fit.composite_fit import BayesianFit, Fittable
from bayeskrig._fit.curves.estimators import Sampling
from bayeskrig._fit.curves.model import CurveModel
from bayeskrig._fit.curves.outputs import fit_curves
from bayeskrig._fit.curves.runs import curves_in
from bayeskrig._fit.several_outputs import outputs_from
from bayeskrig._inference.sampling import Options
from bayeskrig._io.frames import TableLike
from bayeskrig._kriging.kriging import Kriging
from bayeskrig._model.specification import Savable
from bayeskrig._observations import channels
from bayeskrig._observations.channels import Remarks
from bayeskrig._observations.data import Data
from bayeskrig._solvers.vecchia_setup import LARGE


class CompositeModel(Savable, Fittable):
    """A subclass is a frozen dataclass, whose fields are saved with its fits."""

    @overload
    def fit(self, X: TableLike, y: list[str], **options: object) -> Outputs: ...  # type: ignore[overload-overlap]

    @overload
    def fit(self, X: TableLike, y: object, **options: object) -> BayesianFit: ...

    def fit(  # type: ignore[misc]
        self,
        X: TableLike,
        y: object,
        *,
        noise_variance: object = None,
        gradients: object = None,
        left_censored: object = None,
        right_censored: object = None,
        drop_missing: bool = False,
        draws: int | None = None,
        chains: int = 4,
        sampler: Literal["auto", "independence", "nuts"] = "auto",
        rng: Seed = None,
        progress: bool | None = None,
    ) -> BayesianFit | Outputs:
        """Fit the model, by sampling the posterior of each kriging model that it is made of.

        The arguments are those of `Kriging.fit`, which describes them in full.

        Parameters
        ----------
        X : DataFrame, dict or array_like
            The data, with a row for each point.
        y : str, array_like, list of str, dict or DataFrame
            The response, or the name of its column in `X`. It may also be several responses.
        noise_variance : float, array_like, str or dict, optional
            Known error variances (not sds), on top of the nugget.
        gradients : array_like or dict, optional
            Derivatives of y along the inputs.
        left_censored, right_censored : array_like of bool, str or dict, optional
            True for each row whose y is a limit that the value lies under, or over.
        drop_missing : bool, default False
            Whether to leave out rows with a missing or infinite value, instead of refusing them.
        draws : int, optional
            The draws to keep in each chain: by default 1,000, or 300 above 5,000 rows.
        chains : int, default 4
            The number of chains.
        sampler : {"auto", "independence", "nuts"}, default "auto"
            How to sample each posterior.
        rng : int or numpy.random.Generator, optional
            The seed. The same seed gives the same fit.
        progress : bool, optional
            Whether to show a progress bar. By default it shows in terminals and notebooks.

        Returns
        -------
        Fit or Outputs
            `Auto` and `Ensemble` give a `ModelAverage`. `Regimes` gives a `Fit` with the extra
            attributes that its own description lists. Several responses give `Outputs`, in which
            each is fitted by itself, unless the model says how they are tied together.

        Warns
        -----
        KrigingWarning
            If a sampler does not converge, or a check of the model fails.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> fit = bk.Auto().fit(bk.datasets.topo(), "z", rng=0)
        >>> fit.predict({"x": [1, 3], "y": [2, 3]}).median().round()  # may vary
        array([868., 817.])
        """
        remarks = Remarks(noise_variance, gradients, left_censored, right_censored)
        if runs := curves_in(self._curve_model, X, y, remarks, drop_missing):
            options = Options(1000 if draws is None else draws, chains, sampler)
            return fit_curves(runs, Sampling(options), seed_from(rng), progress)
        limits.OUTPUTS.check("outputs", len(outputs := channels.outputs_of(y) or ()))
        separate, seed = self._data_to_fit(X, y, remarks, drop_missing), seed_from(rng)
        if draws is None:
            draws = 300 if len(separate[0]) > LARGE else 1000
        options = Options(draws, chains, sampler)
        with progress_bar(progress) as bar:
            fits = [self._fitted(data, options, seed, bar) for data in separate]
        result = outputs_from(fits) if outputs else fits[0]
        result._record_alarms()
        warn(*result.warnings)
        return result

    def _data_to_fit(self, X: TableLike, y: object, remarks: Remarks, drop: bool) -> list[Data]:
        """As `_prepared`, for a model that is not a part of another."""
        return self._prepared(X, y, remarks, drop)

    @property
    def _curve_model(self) -> CurveModel | None:
        """How it fits a response that is a curve, if it can."""
        return None


AnyModel = Kriging | CompositeModel


def check_model(name: str, given: object) -> None:
    if not isinstance(given, Fittable):
        raise TypeError(
            f"{name} must be a model that has not been fitted, such as Kriging(); got "
            f"{type(given).__name__}."
        )
