"""The ways between a kriging model and PyMC."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayeskrig._base import compat
from bayeskrig._base.arrays import Seed, seed_from
from bayeskrig._base.messages import warn
from bayeskrig._emulator.outputs import Outputs
from bayeskrig._fit.part_posterior import posterior_class
from bayeskrig._fit.posterior import Posterior
from bayeskrig._inference.sampling import Options
from bayeskrig._io import frames
from bayeskrig._io.frames import TableLike
from bayeskrig._kriging.binding import Bindable, gathered
from bayeskrig._kriging.observed.mean_columns import with_mean
from bayeskrig._kriging.observed.reading import Trace
from bayeskrig._model.given import model_with_given, problem_with_given
from bayeskrig._model.problem import Problem
from bayeskrig._observations.channels import Remarks
from bayeskrig._observations.given_mean import MeanFunction

if TYPE_CHECKING:
    import pymc as pm
    from pytensor.tensor import TensorVariable


class PymcMethods(Bindable):
    """The part of `Kriging` that builds PyMC models and reads their draws."""

    def observe(
        self,
        name: str,
        X: TableLike,
        y: object,
        *,
        noise_variance: object = None,
        gradients: object = None,
        left_censored: object = None,
        right_censored: object = None,
        drop_missing: bool = False,
        **given: object,
    ) -> "TensorVariable":
        """Add these data to the enclosing `pm.Model`, as an observed variable.

        A parameter that is not given has this description's prior, and is called `{name}_range`
        and so on. The trend and the variance are integrated out where they can be, and a `Choice`,
        such as the default ν, is summed out. `from_idata` draws all those afterwards.

        Parameters
        ----------
        name
            That of the observed variable. Each call in a model needs its own.
        X, y, noise_variance, gradients, left_censored, right_censored, drop_missing
            As in `fit`.
        **given
            A PyMC variable, an expression or numbers, for any parameter under its name in a fit's
            summary: `range`, `variance`, `nugget`, `nugget_ratio`, `coefficients`, `k2_range`,
            `dispersion`. One value may serve every input, or a list or dict gives one to each.
            `mean` has a value for each row of `X`, which adds to the trend, on the scale of any
            transform or link. The draws are kept as `{name}_given_range` and so on.

        Returns
        -------
        TensorVariable
            The observed variable. Its `pm.compute_log_likelihood` is that of each row given all the
            others, and its predictive draws are of a new field at the same sites.

        Examples
        --------
        >>> import bayeskrig as bk, pymc as pm
        >>> topo, model = bk.datasets.topo(), bk.Kriging(bk.Matern(1.5, isotropic=True))
        >>> with pm.Model() as both:
        ...     shared = pm.LogNormal("shared", 1, 1)
        ...     _ = model.observe("north", topo[:26], "z", range=shared)
        ...     _ = model.observe("south", topo[26:], "z", range=shared)
        >>> both.free_RVs
        [shared, north_nugget_ratio, south_nugget_ratio]
        """
        from bayeskrig._kriging.observed.arguments import enclosing_model
        from bayeskrig._kriging.observed.models import add_part

        enclosing_model(name)
        given = {key: value for key, value in given.items() if value is not None}
        remarks = Remarks(noise_variance, gradients, left_censored, right_censored)
        problem = self._bind_part(X, y, remarks, drop_missing, list(given))
        warn(*problem.warnings)
        return add_part(problem, name, given, rows=len(self._table(X)))

    def to_pymc(
        self,
        X: TableLike,
        y: object,
        *,
        noise_variance: object = None,
        gradients: object = None,
        left_censored: object = None,
        right_censored: object = None,
        drop_missing: bool = False,
        integrate: bool = True,
    ) -> "pm.Model":
        """The posterior as a `pm.Model` of its own.

        Parameters
        ----------
        X, y, noise_variance, gradients, left_censored, right_censored, drop_missing
            As in `fit`.
        integrate
            By default the conjugate parameters are integrated out, and the likelihood is a
            potential. With False, the coefficients, the variance, the ranges and the nugget are all
            named variables, y is observed as in `observe`, and a `Choice` is summed out.

        Returns
        -------
        pymc.Model
            Any latent values are its variable `latent`, which is sampled through `latent_scores`.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> model = bk.Kriging(bk.Matern(1.5)).to_pymc(bk.datasets.topo(), "z", integrate=False)
        >>> model.free_RVs, model.observed_RVs
        ([range, nugget_ratio, variance, coefficients], [z])
        """
        from bayeskrig._kriging.observed.models import closed_model, explicit_model

        if not isinstance(integrate, bool | np.bool_):
            raise TypeError(f"integrate must be True or False; got {integrate!r}.")
        remarks = Remarks(noise_variance, gradients, left_censored, right_censored)
        problem = self._bind(X, y, remarks, drop_missing)
        warn(*problem.warnings)
        return closed_model(problem) if integrate else explicit_model(problem)

    def from_idata(
        self,
        X: TableLike,
        y: object,
        idata: compat.InferenceData,
        *,
        noise_variance: object = None,
        gradients: object = None,
        left_censored: object = None,
        right_censored: object = None,
        drop_missing: bool = False,
        rng: Seed = 0,
        name: str | None = None,
        mean: MeanFunction | None = None,
    ) -> Posterior | Outputs:
        """A fit from draws of a model that `to_pymc` or `observe` made, however they were sampled.

        Parameters
        ----------
        X, y, noise_variance, gradients, left_censored, right_censored, drop_missing
            The same as the PyMC model had.
        idata
            The draws, as `pm.sample` returns them.
        rng
            The seed for drawing what was integrated or summed out.
        name
            That of a part which `observe` added.
        mean
            If `observe` had a mean, the function `mean(X, draw)` that gives it at any points. `X`
            is a DataFrame, and `draw` is a dict with one draw of each of the model's variables.
            Without it, give the mean's draws at new points to the fit's `predict`, as `mean=`.

        Returns
        -------
        Posterior or Outputs
            If anything was given to `observe`, the fit does not have its prior. It then refuses
            whatever would sample again, such as `update`.

        Examples
        --------
        >>> fit = model.from_idata(survey, "z", idata, name="north")  # doctest: +SKIP
        >>> fit.predict(points).interval()  # doctest: +SKIP
        """
        trace, seed = Trace.of(idata, name), seed_from(rng)
        remarks, given = (
            Remarks(noise_variance, gradients, left_censored, right_censored),
            trace.given,
        )
        problem = self._bind_part(X, y, remarks, drop_missing, given)
        trace.check_observed(problem.data)
        if "mean" in given:
            data = problem.data
            problem = problem.on(with_mean(data, trace.mean(data), mean, self._table(X)))
        elif mean is not None:
            raise ValueError("mean goes with the name= of a part that had a mean in observe().")
        sampled = trace.sampled(problem, np.random.default_rng(seed))
        return gathered(
            [posterior_class(problem)._from_draws(problem, sampled, Options(), seed)], y
        )

    def _bind_part(
        self, X: TableLike, y: object, remarks: Remarks, drop_missing: bool, given: list[str]
    ) -> Problem:
        parameters = [name for name in given if name != "mean"]
        problem = model_with_given(self, parameters)._bind(X, y, remarks, drop_missing)
        return problem_with_given(problem, parameters)

    def _table(self, X: TableLike) -> pd.DataFrame:
        return frames.as_frame(frames.to_pandas(X, self.inputs or ()))
