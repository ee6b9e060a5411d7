"""The kernel and the trend that a design is for, as functions of unit coordinates."""

import math
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from bayeskrig._base import limits
from bayeskrig._base.arrays import Array
from bayeskrig._base.messages import listing
from bayeskrig._design.methods.task import Task
from bayeskrig._io.frames import in_days
from bayeskrig._kernels.kernel import Kernel, ParameterNames, ParametricCovariance, check_kernel
from bayeskrig._kernels.kernel_inputs import Inputs
from bayeskrig._kernels.stationary import Matern
from bayeskrig._model.space import Space
from bayeskrig._model.specification import Specification
from bayeskrig._model.trend import DEGREES, Trend, TrendSetting, written_terms
from bayeskrig._observations.data import Data
from bayeskrig._observations.structures import Structure
from bayeskrig._priors.slots import per_entry


class Field:
    """A kernel with known parameters, over coordinates that have a row per point.

    Without a `kernel` it is Matérn 5/2 in unit coordinates, with a range of ½·√d.
    """

    def __init__(self, task: Task, kernel: Kernel | None):
        self._task, self._space = task, None
        if kernel is None:
            sites = task.metric(task.pool).T
            names = tuple(f"x{k}" for k in range(len(sites)))
            default = Matern(2.5, math.sqrt(max(len(task.domain._free), 1)) / 2, isotropic=True)
            plan = default._build(Inputs(names, sites, np.zeros(len(sites))), ParameterNames())
        else:
            check_kernel("kernel", kernel)
            frame = task.table(task.pool)
            inputs = tuple(kernel._columns(task.domain.inputs) or task.domain._free)
            data = Data.blank(frame, inputs, task.domain._times)
            if words := _unseen_text(kernel, inputs, task):
                raise ValueError(
                    f"kernel must say how the levels of {listing(words)} correlate: multiply it "
                    "by Categorical(0.5)."
                )
            self._space = Space.of(Structure(data), Specification(kernel))
            plan = self._space.kernel
        self.drift, self._covariance = plan.drift, plan.bind(_known(plan))

    def coordinates(self, unit: Array, *, after_existing: bool = False) -> Array:
        task = self._task
        if self._space is None:
            return task.metric(unit) if after_existing else task.domain._metric(unit)
        table = task.table(unit) if after_existing else task.domain._decode(unit)
        return self._space.coordinates(table).T

    def between(self, a: Array, b: Array) -> Array:
        return self._covariance.between(np.ascontiguousarray(a.T), np.ascontiguousarray(b.T))

    def variances(self, points: Array) -> Array:
        return self._covariance.diagonal(np.ascontiguousarray(points.T))


class OrthonormalTrend:
    """A trend's terms, made orthonormal over the domain. `coefficients` has a row for each of the
    user's own, as a combination of those of the orthonormal terms.

    A named trend is a polynomial in coded inputs, which run from -1 to 1 on their own scale.
    """

    def __init__(self, task: Task, trend: Any, drift: tuple[tuple[str, ...], ...] = ()):
        setting = Specification(trend=trend).trend
        if drift and setting == "zero":
            raise ValueError('An intrinsic kernel needs a trend. Use "constant", not "zero".')
        self._task, self._codes = task, dict[str, tuple[Any, float, float]]()
        unit = np.vstack([task.pool, task.rim])
        frame = in_days(task.table(unit))
        if isinstance(setting, str) and setting != "zero":
            if not drift:
                self._codes = _codes(task, in_days(task.domain._decode(unit)))
            setting = _polynomial(task, DEGREES[setting])
        _check_finite(setting, frame)
        self._trend = Trend(setting, self._coded(frame), (), drift)
        centred = self._trend(self._coded(frame))
        self._trend.check_determined(centred, "the domain's points")
        self._to_orthonormal = np.linalg.inv(np.linalg.qr(centred.T).R / math.sqrt(len(frame)))
        self.coefficients = np.linalg.solve(self._trend.to_centred, self._to_orthonormal)

    def __len__(self) -> int:
        return len(self._trend.names)

    def __call__(self, table: pd.DataFrame) -> Array:
        """With a row per point."""
        return self._trend(self._coded(in_days(table))).T @ self._to_orthonormal

    def _coded(self, table: pd.DataFrame) -> pd.DataFrame:
        coded = {n: (f(table[n].to_numpy()) - c) / half for n, (f, c, half) in self._codes.items()}
        return table.assign(**coded)


def _codes(task: Task, frame: pd.DataFrame) -> dict[str, tuple[Any, float, float]]:
    """For each numeric input its scale, and its centre and half width on that."""
    codes = {}
    for name in frame[task.domain._free].select_dtypes("number"):
        scale = np.log if name in task.domain._log else np.positive
        low, high = scale(frame[name].min()), scale(frame[name].max())
        codes[str(name)] = scale, (low + high) / 2, (high - low) / 2 or 1.0
    return codes


def _polynomial(task: Task, degree: int) -> tuple[str, ...]:
    """Categories come in as indicators, and an input with two levels has no square."""
    frame = task.domain._decode(task.pool)
    counts = {f"`{name}`": frame[name].nunique() for name in task.domain._free}
    names = [name for name, count in counts.items() if count > 1]
    numeric = [name for name in names if name[1:-1] not in task.domain._text]
    squares = [f"{name}^2" for name in numeric if counts[name] > 2]
    if degree > 1:
        limits.TERMS.check("terms in a quadratic trend", math.comb(len(numeric) + 2, 2))
    products = [f"{a}*{b}" for a, b in combinations(numeric, 2)]
    if degree > 1:
        return (*names, *products, *squares)
    return tuple(names) if degree > 0 else ()


def _check_finite(trend: TrendSetting, frame: pd.DataFrame) -> None:
    numbers = frame.select_dtypes("number")
    for term in written_terms(trend, frame.columns):
        if set(term.columns) <= set(numbers.columns) and (bad := ~np.isfinite(term(numbers))).any():
            at = ", ".join(f"{name} = {numbers[name][bad].iloc[0]:g}" for name in term.columns)
            raise ValueError(
                f"The trend term {term.text!r} is not finite at {at}. Narrow the domain."
            )


def _unseen_text(kernel: Kernel, inputs: tuple[str, ...], task: Task) -> list[str]:
    sees_text = any(getattr(node, "_is_of_text", False) for node, _ in kernel._walk())
    return [] if sees_text else [name for name in inputs if name in task.domain._text]


def _known(plan: ParametricCovariance) -> dict[str, Array]:
    settings = {name: per_entry(name, slot.setting, slot.axis) for name, slot in plan.slots.items()}
    if unknown := [
        k for k, parts in settings.items() if not all(isinstance(p, float) for p in parts)
    ]:
        raise ValueError(
            f"There are no data yet to estimate from, so kernel must give a number for "
            f"{listing(unknown)}, as in Matern(2.5, range=[300, 0.5]). Or leave kernel out."
        )
    sizes = {name: len(slot.axis.labels) if slot.axis else 1 for name, slot in plan.slots.items()}
    return {name: np.resize(np.array(parts), sizes[name]) for name, parts in settings.items()}
