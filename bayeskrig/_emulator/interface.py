"""All that analyses, plots, the report and the command line may ask of a fit, beyond its public
methods. `emulator_of` gives it.

An emulator is a weighted set of Gaussian or Student processes, and nothing here says where they
came from. Tables are *tidy*: they have the fitted columns, as `Data.points` returns them. Nothing
here raises a warning.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Literal, Self, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from bayeskrig._base.arrays import Array, Indices, thinned
from bayeskrig._checks.case import CheckedModel
from bayeskrig._checks.check import Check
from bayeskrig._emulator.accounts import Description, ParameterDraws, Semivariogram
from bayeskrig._observations.data import Data
from bayeskrig._observations.extent import Extent
from bayeskrig._observations.families import GAUSSIAN, Family
from bayeskrig._observations.places import site_labels
from bayeskrig._observations.transforms import Transform
from bayeskrig._results.prediction import Prediction

if TYPE_CHECKING:
    from bayeskrig._emulator.fit import Fit

# How many processes stand for the posterior. None is the few dozen that predictions use.
DrawCount: TypeAlias = int | Literal["all"] | None
T = TypeVar("T", bound=str)


class Emulator(ABC):
    @property
    @abstractmethod
    def data(self) -> Data:
        """What was fitted. It also checks new tables."""

    @property
    @abstractmethod
    def extent(self) -> Extent:
        """Where the data lie, and so what is extrapolation."""

    @property
    def fidelities(self) -> tuple[str, ...]:
        """If the outputs are levels of one simulator, their names, the cheapest first."""
        return ()

    def sites(self) -> Indices:
        """A label from 0 for each row. Those of a borehole, station or repeated run share one."""
        return site_labels(self.data, self.extent.axes)

    @property
    @abstractmethod
    def transform(self) -> Transform:
        """To the scale that all the processes share."""

    @property
    def family(self) -> Family:
        """The law of an observation, given the field. Its link, if any, is the `transform`."""
        return GAUSSIAN

    def shown(self, target: T) -> T | Literal["field"]:
        """What a figure or a report shows for this target: with a link, always the field."""
        return "field" if self.family._link else target

    @property
    @abstractmethod
    def interpolates(self) -> bool:
        """Whether there is no noise but the known one."""

    @property
    @abstractmethod
    def warps(self) -> Sequence[str]:
        """The terms, such as "log(flow)", through which it sees some inputs."""

    @abstractmethod
    def predict(
        self,
        frame: pd.DataFrame,
        target: str = "field",
        *,
        noise: Array | float = 0.0,
        draws: DrawCount = None,
        along: str | None = None,
        sizes: Array | None = None,
    ) -> Prediction:
        """The law of y at each row, or that of the field's derivative `along` an input.

        A new count takes its exposure or trials from `sizes`, or else from that column of `frame`.
        """

    @abstractmethod
    def processes(self, draws: DrawCount = None) -> "Processes": ...

    @abstractmethod
    def paths(self, count: int, rng: np.random.Generator) -> "PathSet": ...

    def outliers(self) -> pd.DataFrame | None:
        """As `Fit.outliers`, or None if the noise discounts no row."""
        return None

    @abstractmethod
    def checked_models(self) -> list[CheckedModel]:
        """The kriging models that have much of the weight, the heaviest first."""

    @property
    def is_automatic(self) -> bool:
        """Whether `Auto` chose its models."""
        return False

    @abstractmethod
    def convergence(self) -> Check:
        """That of its samplers."""

    @abstractmethod
    def describe(self) -> Description: ...

    @abstractmethod
    def parameters(self, rng: np.random.Generator) -> dict[str, ParameterDraws]:
        """Each sampled number, under its name in the fit's summary."""

    @abstractmethod
    def semivariogram(self) -> Semivariogram: ...

    @abstractmethod
    def plug_in(self) -> "Fit":
        """The same model with its parameters estimated once, for comparison."""


class Processes(ABC):
    """Some of an emulator's processes, with their `weights` and their degrees of freedom.

    Each is Gaussian or Student on a scale of its own. Arrays have the processes on their first
    axis, and variances are squared scales.
    """

    weights: Array

    @property
    @abstractmethod
    def df(self) -> float: ...

    @property
    @abstractmethod
    def are_of_y(self) -> bool:
        """Whether their scale is that of y itself."""

    @property
    @abstractmethod
    def scales(self) -> Array:
        """The variance of each field, far from any data."""

    @abstractmethod
    def at(self, frame: pd.DataFrame, outputs: Sequence[str] = ()) -> "FieldValues":
        """The field at each row. Several cokriged `outputs` come in turn within each row."""

    @abstractmethod
    def to_gaussian(self, y: Array | float) -> Array:
        """The same values of y on each process's own scale."""

    @abstractmethod
    def from_gaussian(self, z: Array) -> Array:
        """Each process's values in the units of y."""

    @abstractmethod
    def take(self, kept: Indices, weights: Array) -> Self:
        """Some of them, in rising order, with new weights."""

    def thinned(self, most: int) -> Self:
        return self.take(*thinned(self.weights, most))

    def heaviest(self) -> "Processes":
        """The one with the most weight, alone."""
        return self.take(np.array([self.weights.argmax()]), np.ones(1))

    @abstractmethod
    def reinterpolated(self) -> Self:
        """As interpolators of the smoothed data, if they can be; otherwise as they are."""

    @abstractmethod
    def mean_surface(self, output: str | None = None) -> "MeanSurface":
        """That of the heaviest."""


class FieldValues(ABC):
    """The joint law of the field at some points, for each of some processes."""

    @property
    @abstractmethod
    def means(self) -> Array: ...

    @property
    @abstractmethod
    def variances(self) -> Array: ...

    @property
    @abstractmethod
    def noises(self) -> Array:
        """The variance of the noise in a new run at each point."""

    @abstractmethod
    def covariance(self, other: Self) -> Array:
        """(process, point here, point there), for values of the same processes."""

    @abstractmethod
    def blocks(self, width: int) -> tuple[Array, Array]:
        """The mean and the covariance of each run of `width` points, as (process, run, ...)."""


class MeanSurface(ABC):
    """One kriging mean, in the units of y: far cheaper than a path, and close to all of them."""

    @abstractmethod
    def __call__(self, frame: pd.DataFrame) -> Array: ...

    @abstractmethod
    def resampled(self, count: int, rng: np.random.Generator) -> Callable[[pd.DataFrame], Array]:
        """`count` versions of it, which differ as much as the jackknife says."""


class PathSet(ABC):
    """Plausible versions of the field, as functions. A point always gives the same values."""

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def at(self, frame: pd.DataFrame, along: str | None = None) -> Array:
        """(path, row): the values in the units of y, or their slopes `along` an input."""

    @property
    @abstractmethod
    def centre(self) -> MeanSurface: ...
