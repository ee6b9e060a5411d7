"""Several models of the same data, and the weights that average over them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from numbers import Real
from typing import Literal

import numpy as np

from bayeskrig._base.arrays import normalised
from bayeskrig._base.messages import check_option, listing
from bayeskrig._base.progress import Progress
from bayeskrig._fit import stacking
from bayeskrig._fit.average_emulator import check_one_noise_scale
from bayeskrig._fit.composite_fit import BayesianFit, Fittable, Origin
from bayeskrig._fit.model_average import ModelAverage, Weighing
from bayeskrig._fit.model_choice import log_evidences
from bayeskrig._inference.sampling import Options
from bayeskrig._io.frames import TableLike, as_frame, to_pandas
from bayeskrig._kriging.composite_model import CompositeModel, check_model
from bayeskrig._observations.channels import Remarks
from bayeskrig._observations.data import Data, merged

_LEAST_ROWS = 3


@dataclass(frozen=True, repr=False)
class Ensemble(CompositeModel):
    r"""A weighted average over several models of the same response.

    Its `fit` fits each model, weighs them, and returns a `ModelAverage`.

    Parameters
    ----------
    models : dict or list
        A dict from a name to a model that has not been fitted, or a list of such models. They may
        differ in kernel, inputs, trend, transform and family. They must share any exposure or
        trials, and none may be a cokriging model.
    weights : {"stacking", "evidence"}, dict or list, default "stacking"
        "stacking" finds the weights that best predict each row from the others. "evidence" gives
        the posterior probabilities of the models, which need proper priors, or the same trend and
        transform. A dict or a list gives the weights themselves, on any scale.

    See Also
    --------
    Auto : Let the data suggest the models too.

    Notes
    -----
    Let :math:`p_{ki}` be the density that model :math:`k` gives to row :math:`i` when that row is
    left out, in the units of y. Stacking finds the weights, with a sum of 1, that maximise

    .. math:: \sum_i \log \sum_k w_k \, p_{ki} + \tfrac12 \sum_k \log w_k.

    The second term starts every model with the weight of half a row, so that a few rows cannot
    rule one out.

    Examples
    --------
    >>> import bayeskrig as bk
    >>> models = {"plain": bk.Kriging(), "log": bk.Kriging(transform="log")}
    >>> meuse = bk.datasets.meuse()[["x", "y", "zinc"]]
    >>> fit = bk.Ensemble(models).fit(meuse[::2], "zinc", rng=0)
    >>> fit.weights.idxmax()
    'log'
    >>> fit.summary().round(2)  # may vary
           weight  log_score  converged
    plain    0.04       6.99       True
    log      0.96       6.61       True
    """

    models: Mapping[str, Fittable] | Sequence[Fittable]
    _: KW_ONLY
    weights: Literal["stacking", "evidence"] | Mapping[str, float] | Sequence[float] = "stacking"

    def __post_init__(self) -> None:
        models = self.models
        if isinstance(models, list | tuple):
            models = {f"model {number}": model for number, model in enumerate(models, 1)}
        if not (isinstance(models, Mapping) and models and all(isinstance(k, str) for k in models)):
            raise TypeError(
                'models must be a dict by name, such as {"plain": Kriging(), "log": '
                f'Kriging(transform="log")}}, or a list; got {self.models!r}.'
            )
        for name, model in models.items():
            check_model(f"The model {name!r}", model)
        vars(self)["models"] = dict(models)
        if isinstance(self.weights, str):
            check_option("weights", self.weights, ["stacking", "evidence"])
        else:
            vars(self)["weights"] = _checked_weights(self.weights, list(models))

    def __repr__(self) -> str:
        how = self.weights if isinstance(self.weights, str) else "the weights given"
        lines = [f"Ensemble, by {how}"]
        for name, model in self._models.items():
            lines += [f"  {line}" for line in f"{name}: {model!r}".splitlines()]
        return "\n".join(lines)

    @property
    def _models(self) -> Mapping[str, Fittable]:
        assert isinstance(self.models, Mapping)
        return self.models

    def _prepared(self, X: TableLike, y: object, remarks: Remarks, drop: bool) -> list[Data]:
        by_model = [model._prepared(X, y, remarks, drop) for model in self._models.values()]
        sizes = {name: own[0].size for name, own in zip(self._models, by_model, strict=True)}
        if len(set(sizes.values())) > 1:
            found = ", ".join(f"{name!r} has {size!r}" for name, size in sizes.items())
            raise ValueError(
                f"The models must share their exposure or trials, or their fields would be "
                f"different quantities: {found}."
            )
        used = [name for own in by_model for name in own[0].frame.columns]
        order = list(as_frame(to_pandas(X, used)).columns)
        separate = [merged(versions, order) for versions in zip(*by_model, strict=True)]
        for (name, model), own in zip(self._models.items(), by_model, strict=True):
            if extra := set(model._narrowed(separate[0]).inputs) - set(own[0].inputs):
                raise ValueError(
                    f"The model {name!r} would take {listing(sorted(extra))} as an input, since "
                    "another model uses that. Name its inputs with inputs=[...]."
                )
        return separate

    def _narrowed(self, data: Data) -> Data:
        versions = [model._narrowed(data) for model in self._models.values()]
        return merged(versions, list(data.frame.columns))

    def _fitted(self, data: Data, options: Options, seed: int, progress: Progress) -> ModelAverage:
        members = {}
        for name, model in self._models.items():
            members[name] = model._fitted(model._narrowed(data), options, seed, progress)
        return self._averaged(Origin(self, data, options, seed), members, progress)

    def _with_rows(self, fit: BayesianFit, origin: Origin, progress: Progress) -> ModelAverage:
        """Each member reweights its draws, if that is enough."""
        assert isinstance(fit, ModelAverage)
        members = {
            name: member._updated(self._models[name]._narrowed(origin.data), origin.seed, progress)
            for name, member in fit.members.items()
        }
        return self._averaged(origin, members, progress)

    def _averaged(
        self, origin: Origin, members: Mapping[str, BayesianFit], progress: Progress
    ) -> ModelAverage:
        fits = list(members.values())
        if origin.data.has_known_noise:
            check_one_noise_scale([fit._emulator for fit in fits])
        origin = replace(origin, data=stacking.rows_in_use(fits, origin.data))
        singles = list(np.arange(len(origin.data))[:, None])
        if len(singles) < _LEAST_ROWS:
            raise ValueError(
                f"An Ensemble scores each row by the others, so it needs {_LEAST_ROWS} rows or "
                f"more; got {len(singles)}. Fit one of its models by itself."
            )
        scores = stacking.held_out_scores(fits, origin.data, singles)
        if isinstance(self.weights, Mapping):
            weighing = Weighing("given", np.array(list(self.weights.values())), scores)
        elif self.weights == "evidence":
            logs = log_evidences(members, np.random.default_rng(origin.seed), progress)
            weighing = Weighing("evidence", normalised(logs), scores)
        else:
            weighing = Weighing("stacking", stacking.stacked(scores), scores)
        return ModelAverage(origin, members, weighing)


def _checked_weights(given: object, names: list[str]) -> dict[str, float]:
    if hasattr(given, "items"):
        by_name = dict(given.items())
    elif isinstance(given, list | tuple | np.ndarray) and len(given) == len(names):
        by_name = dict(zip(names, given, strict=True))
    else:
        by_name = {}
    values = [by_name.get(name) for name in names]
    numbers = [float(one) for one in values if isinstance(one, Real) and 0 <= float(one) < math.inf]
    if len(numbers) < max(len(names), len(by_name)) or not (total := math.fsum(numbers)):
        raise ValueError(
            f'weights must be "stacking", "evidence", or a number of 0 or more for each of '
            f"{listing(names)}, and not 0 for all; got {given!r}."
        )
    # Weights that add up to 1 stay as they are, so that a saved model equals the original.
    unit = total if abs(total - 1) > 1e-12 else 1.0
    return {name: number / unit for name, number in zip(names, numbers, strict=True)}
