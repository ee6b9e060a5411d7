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
        """Add these data to the enclosing PyMC model, as an observed variable.

        Call it inside ``with pm.Model():``. A parameter that is not given has the prior that this
        `Kriging` states, and is called ``{name}_range`` and so on. The trend and the variance are
        integrated out where they can be. A `Choice`, such as the default ν, is summed out.
        `from_idata` draws all of those afterwards.

        Parameters
        ----------
        name : str
            The name of the observed variable. Each call in a model needs its own.
        X : DataFrame or array_like
            The inputs, with a row per point, as in `fit`.
        y : str or array_like
            The response, or the name of its column in `X`, as in `fit`.
        noise_variance, gradients, left_censored, right_censored : optional
            What else is known of each row, as in `fit`.
        drop_missing : bool, default False
            Whether to leave out rows with missing values, as in `fit`.
        **given : PyMC variable, expression, float, list or dict
            The value of any parameter, under its name in a fit's summary: ``range``, ``variance``,
            ``nugget``, ``nugget_ratio``, ``coefficients``, ``k2_range``, ``dispersion`` and so on.
            One value may serve every input, or a list, a dict or a vector gives one to each.
            ``mean`` has a value for each row of `X`. It adds to the trend, on the scale of any
            transform or link. The draws are kept as ``{name}_given_range`` and so on.

        Returns
        -------
        TensorVariable
            The observed variable. For it, ``pm.compute_log_likelihood`` gives the density of each
            row given all the other rows. Its predictive draws are of a new field at the same sites.

        See Also
        --------
        from_idata : Turn the model's draws into a fit.
        to_pymc : A whole PyMC model of one data set.

        Examples
        --------
        Two halves of a survey share one range.

        >>> import bayeskrig as bk, pymc as pm
        >>> topo, model = bk.datasets.topo(), bk.Kriging(bk.Matern(1.5, isotropic=True))
        >>> with pm.Model() as both:
        ...     shared = pm.LogNormal("shared", 1, 1)
        ...     north = model.observe("north", topo[:26], "z", range=shared)
        ...     south = model.observe("south", topo[26:], "z", range=shared)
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
        """Build the posterior for these data as a PyMC model of its own.

        Parameters
        ----------
        X : DataFrame or array_like
            The inputs, with a row per point, as in `fit`.
        y : str or array_like
            The response, or the name of its column in `X`, as in `fit`.
        noise_variance, gradients, left_censored, right_censored : optional
            What else is known of each row, as in `fit`.
        drop_missing : bool, default False
            Whether to leave out rows with missing values, as in `fit`.
        integrate : bool, default True
            With True, the trend and the variance are integrated out where they can be, and the
            likelihood is a potential. That is the posterior that `fit` samples. With False, the
            coefficients, the variance, the ranges and the nugget are all named variables, `y` is
            observed as in `observe`, and a `Choice` is summed out.

        Returns
        -------
        pymc.Model
            The model. If it has latent values, as with a family or censoring, they are its variable
            ``latent``, which is sampled through ``latent_scores``.

        See Also
        --------
        from_idata : Turn the model's draws into a fit.
        observe : Add kriging to a PyMC model of your own.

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
        """Make a fit from the draws of a PyMC model that `to_pymc` or `observe` built.

        Any sampler may have made the draws. The data must be those that the PyMC model had.

        Parameters
        ----------
        X : DataFrame or array_like
            The inputs, with a row per point, as in `fit`.
        y : str or array_like
            The response, or the name of its column in `X`, as in `fit`.
        idata : InferenceData or DataTree
            The draws, as ``pm.sample`` returns them.
        noise_variance, gradients, left_censored, right_censored : optional
            What else is known of each row, as in `fit`.
        drop_missing : bool, default False
            Whether to leave out rows with missing values, as in `fit`.
        rng : int or numpy.random.Generator, default 0
            The seed for drawing the parameters that were integrated or summed out.
        name : str, optional
            The name that was given to `observe`. Leave it out for a model from `to_pymc`.
        mean : callable, optional
            If `observe` had a mean, the function ``mean(X, draw)`` that gives it at any points. Its
            ``X`` is a DataFrame, and ``draw`` is a dict with one draw of each of the PyMC model's
            variables. Without the function, give the mean's draws at new points to the fit's
            ``predict``, as ``mean=``, or give the function later to the fit's ``with_mean``.

        Returns
        -------
        Posterior or Outputs
            An ordinary fit. If anything was given to `observe`, the fit does not know its prior. It
            then refuses whatever would sample again, such as `Fit.update`.

        Examples
        --------
        >>> import bayeskrig as bk, pymc as pm
        >>> topo, model = bk.datasets.topo(), bk.Kriging(bk.Matern(1.5, isotropic=True), nugget=0)
        >>> with model.to_pymc(topo, "z"):
        ...     idata = pm.sample(2500, chains=2, cores=1, random_seed=0, progressbar=False)
        >>> fit = model.from_idata(topo, "z", idata)
        >>> fit.predict({"x": [3.0], "y": [3.0]}).mean().round()  # may vary
        array([813.])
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
