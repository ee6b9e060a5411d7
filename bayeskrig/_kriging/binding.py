"""From a kriging model and a user's tables to the problems that are fitted."""

import math
from collections.abc import Sequence
from typing import TypeVar

from bayeskrig._base import limits
from bayeskrig._base.messages import warn
from bayeskrig._emulator.outputs import Outputs
from bayeskrig._fit.composite_fit import Fittable
from bayeskrig._fit.kriging_fit import KrigingFit
from bayeskrig._fit.several_outputs import outputs_from
from bayeskrig._io.frames import TableLike
from bayeskrig._model.methods import BAYES, Method
from bayeskrig._model.preparation import completed, narrowed, prepare
from bayeskrig._model.problem import Problem, bind
from bayeskrig._model.specification import Specification
from bayeskrig._observations import channels
from bayeskrig._observations.channels import Remarks
from bayeskrig._observations.data import Data

F = TypeVar("F", bound=KrigingFit)


class Bindable(Specification, Fittable):
    """The part of `Kriging` that reads data."""

    def _prepared(self, X: TableLike, y: object, remarks: Remarks, drop: bool) -> list[Data]:
        if self._joint:
            raise ValueError("Cokriging cannot be a part of another model. Fit it by itself.")
        return prepare(self, X, y, remarks, drop)

    def _narrowed(self, data: Data) -> Data:
        return narrowed(self, data)

    def _bind(
        self,
        X: TableLike,
        y: object,
        remarks: Remarks | None = None,
        drop_missing: bool = False,
        method: Method = BAYES,
    ) -> Problem:
        problem, *others = self._problems(X, y, remarks or Remarks(), drop_missing, method)
        if others:
            raise ValueError("Independent outputs each have a model of their own: give one as y.")
        return problem

    def _problems(
        self,
        X: TableLike,
        y: object,
        remarks: Remarks,
        drop_missing: bool,
        method: Method = BAYES,
    ) -> list[Problem]:
        outputs = len(channels.outputs_of(y) or ())
        limits.OUTPUTS.check("outputs", outputs)
        if self._joint:
            limits.UNKNOWNS.check("correlations between outputs", math.comb(outputs, 2))
        separate = prepare(self, X, y, remarks, drop_missing)
        model, names = completed(self, separate[0]), [data.response for data in separate]
        if separate[0].outputs:
            return [bind(model._of_all(separate[0].outputs), separate[0], method)]
        return [bind(model._of_one(data.response, names), data, method) for data in separate]


def gathered(fits: Sequence[F], y: object) -> F | Outputs:
    """One fit, or those of several outputs as one, with their warnings raised."""
    result = outputs_from(list(fits)) if channels.outputs_of(y) else fits[0]
    result._record_alarms()
    warn(*result.warnings)
    return result
