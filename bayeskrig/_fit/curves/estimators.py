"""The two ways to fit each part of a model of curves: by sampling, or by estimating once."""

from abc import ABC, abstractmethod
from dataclasses import asdict, dataclass, replace

from bayeskrig._base.progress import Progress
from bayeskrig._fit.composite_fit import BayesianFit, Fittable
from bayeskrig._fit.plug_in import PlugIn
from bayeskrig._inference.sampling import Options
from bayeskrig._model.methods import PLUG_IN_METHODS
from bayeskrig._model.preparation import completed
from bayeskrig._model.problem import bind
from bayeskrig._model.serialisation import Json
from bayeskrig._model.specification import Specification
from bayeskrig._observations.data import Data


class Estimator(ABC):
    options: Options

    @abstractmethod
    def fitted(
        self, model: Fittable, plain: Specification, data: Data, seed: int, progress: Progress
    ) -> BayesianFit | PlugIn:
        """`plain` is a single kriging model that can stand for the `model`."""

    @abstractmethod
    def header(self) -> Json:
        """What `estimator_from` restores it from."""

    def with_options(self, options: Options) -> "Estimator":
        return self


@dataclass(frozen=True)
class Sampling(Estimator):
    options: Options

    def fitted(
        self, model: Fittable, plain: Specification, data: Data, seed: int, progress: Progress
    ) -> BayesianFit:
        return model._fitted(data, self.options, seed, progress)

    def header(self) -> Json:
        return asdict(self.options)

    def with_options(self, options: Options) -> "Sampling":
        return replace(self, options=options)


@dataclass(frozen=True)
class Estimating(Estimator):
    method: str = "reml"
    starts: int = 8
    options = Options()

    def fitted(
        self, model: Fittable, plain: Specification, data: Data, seed: int, progress: Progress
    ) -> PlugIn:
        return self.estimated(plain, data, seed, progress)

    def estimated(self, plain: Specification, data: Data, seed: int, progress: Progress) -> PlugIn:
        problem = bind(completed(plain, data), data, PLUG_IN_METHODS[self.method])
        return PlugIn._run(problem, self.starts, seed, progress)

    def header(self) -> Json:
        return asdict(self)


def estimator_from(header: Json) -> Estimator:
    return Estimating(**header) if "method" in header else Sampling(Options(**header))
