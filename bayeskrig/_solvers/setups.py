"""A solver set up for some sites: what it costs, what it can do, and how it factorises."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from bayeskrig import _solvers
from bayeskrig._base.arrays import Array, Indices
from bayeskrig._base.modules import import_modules
from bayeskrig._kernels.covariance import Covariance
from bayeskrig._solvers.functionals import Points
from bayeskrig._solvers.solver import Solver, System

# Beyond this many sites a dense posterior takes over ten minutes.
MOST_BY_DEFAULT = 2000


@dataclass(frozen=True)
class SolverRequest:
    """`obstacle` names anything in the model beyond plain values of a proper, numeric kernel.

    `metric` is what `SolverSetup.metric_for` gave an earlier setup, if anything. `spans` are those
    of the axes that say where a site is. Any further axes only carry terms.
    """

    name: str
    sites: Points
    spans: Array
    neighbours: int
    obstacle: str = ""
    metric: Array | None = None


@dataclass(frozen=True, eq=False)
class SolverSetup(ABC):
    """The defaults are those of an exact solver with a dense matrix."""

    request: SolverRequest

    name: ClassVar[str]
    # An exact solver has the whole precision matrix, and so gradients and exact block averages.
    is_exact: ClassVar[bool] = True
    BY_NAME: ClassVar[dict[str, type["SolverSetup"]]] = {}

    def __init_subclass__(cls) -> None:
        cls.BY_NAME[cls.name] = cls

    @classmethod
    @abstractmethod
    def of(cls, request: SolverRequest) -> Self:
        """The setup, or an error that says why this solver cannot do it."""

    @abstractmethod
    def factorise(self, system: System, *, sparing: bool) -> Solver: ...

    def require(self, what: str, remedy: str = "") -> None:
        """Refuse something that needs an exact solver, unless this is one."""
        return

    def warnings(self) -> list[str]:
        return []

    def describe(self) -> str:
        """How the fit was computed, if a reader needs to know."""
        return ""

    @property
    def cost(self) -> float:
        """The rough operation count of one likelihood."""
        n = len(self.request.sites)
        return n**3 / 3 + 20 * n**2

    def batches(self, rows: Indices) -> list[Indices]:
        """Rows of θ in tasks that are each worth handing to a thread."""
        size = int(np.clip(3e8 / self.cost, 1, 64))
        return [rows[start : start + size] for start in range(0, rows.size, size)]

    @property
    def cost_per_target(self) -> float:
        n = len(self.request.sites)
        return n * (n + 30)

    @property
    def footprint(self) -> int:
        """The bytes of one factorisation."""
        return 8 * len(self.request.sites) ** 2

    @property
    def is_large(self) -> bool:
        """Whether the posterior is so narrow, and a likelihood so costly, that fewer are spent."""
        return False

    @property
    def terms(self) -> int:
        """How many sites the likelihood is a density of."""
        return len(self.request.sites)

    def thinned(self, terms: int) -> "SolverSetup":
        """With about so many terms, if that is cheaper: a rough likelihood, for a first search."""
        return self

    @property
    def metric(self) -> Array | None:
        """The map to coordinates in which neighbours are found, if the solver has neighbours."""
        return None

    @property
    def needs_metric(self) -> bool:
        """Whether `metric` is only a guess, which `metric_for` should replace before a fit."""
        return False

    def metric_for(self, kernel: Covariance) -> Array | None:
        return None

    @property
    def approximation(self) -> bytes:
        """Likelihoods can be compared only if this is the same. It is empty if they are exact."""
        return b""


def solver_names() -> list[str]:
    import_modules(_solvers)
    return ["auto", *sorted(SolverSetup.BY_NAME)]


def set_up(request: SolverRequest) -> SolverSetup:
    import_modules(_solvers)
    name = request.name
    if name == "auto":
        is_many = len(request.sites) > MOST_BY_DEFAULT and not request.obstacle
        # A fit to a part of the rows keeps the solver of the whole.
        name = "vecchia" if is_many or request.metric is not None else "dense"
    return SolverSetup.BY_NAME[name].of(request)
