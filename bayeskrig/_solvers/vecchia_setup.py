"""Vecchia's solver set up for some sites, with each one's neighbours."""

from dataclasses import dataclass
from functools import cached_property
from typing import NoReturn, Self

import numpy as np

from bayeskrig._base import limits
from bayeskrig._base.arrays import Array
from bayeskrig._kernels.algebra import Mapped
from bayeskrig._kernels.covariance import Covariance
from bayeskrig._solvers import local
from bayeskrig._solvers.neighbours import Graph, metric_of
from bayeskrig._solvers.setups import SolverRequest, SolverSetup
from bayeskrig._solvers.solver import MOST_ROWS, System
from bayeskrig._solvers.vecchia import Vecchia, refuse

# Beyond this many sites the posterior is narrow and each likelihood costly.
LARGE = 5000
# With this many rows to a place, a site's neighbours are mostly its own repeats.
_CROWDED = 3


@dataclass(frozen=True, eq=False)
class VecchiaSetup(SolverSetup):
    """`thinned_graph` has only some of the likelihood's terms."""

    thinned_graph: Graph | None = None

    name = "vecchia"
    is_exact = False

    @classmethod
    def of(cls, request: SolverRequest) -> Self:
        if request.obstacle:
            refuse(request.obstacle)
        count = min(request.neighbours, len(request.sites) - 1)
        limits.NEIGHBOURS.check("neighbours for each site", count)
        return cls(request)

    @cached_property
    def graph(self) -> Graph:
        metric = np.pad(self.metric, [(0, 0), (0, self._carried)])
        return self.thinned_graph or Graph(self.request.sites, metric, self.request.neighbours)

    def factorise(self, system: System, *, sparing: bool) -> Vecchia:
        return Vecchia(system, self.graph, sparing=sparing)

    def require(self, what: str, remedy: str = "") -> NoReturn:
        refuse(what, remedy)

    def warnings(self) -> list[str]:
        sites, found = self.request.sites, []
        if self.request.name == "auto":
            found.append(
                f"With {len(sites):,} sites, Vecchia's approximation is used: each is conditioned "
                f'on {self.request.neighbours} neighbours. Give solver="vecchia" to accept that, '
                f'or solver="dense" for exact kriging of up to {MOST_ROWS:,} sites.'
            )
        places = np.unique(sites.coordinates, axis=1).shape[1]
        if len(sites) >= _CROWDED * places and not self._has_every_neighbour:
            found.append(
                f"The {len(sites):,} rows lie at {places:,} sites, but their known noise differs, "
                "so Vecchia's neighbours are mostly repeats and its map is poor. Average each "
                'site\'s rows, round noise_variance to a few values, or give solver="dense".'
            )
        return found

    def describe(self) -> str:
        return f"by Vecchia's approximation with {self.request.neighbours} neighbours"

    @property
    def cost(self) -> float:
        return local.cost(*self.graph.members.shape)

    @property
    def cost_per_target(self) -> float:
        return local.cost(1, self.graph.width)

    @property
    def footprint(self) -> int:
        return 8 * self.graph.members.size

    @property
    def is_large(self) -> bool:
        return len(self.request.sites) > LARGE

    @property
    def terms(self) -> int:
        return len(self.graph.members)

    def thinned(self, terms: int) -> "VecchiaSetup":
        return VecchiaSetup(self.request, self.graph.thinned(terms))

    @property
    def metric(self) -> Array:
        given = self.request.metric
        return np.diag(1 / self.request.spans) if given is None else given

    @property
    def needs_metric(self) -> bool:
        return self.request.metric is None

    def metric_for(self, kernel: Covariance) -> Array:
        def padded(points: Array) -> Array:
            return np.pad(points, [(0, self._carried), (0, 0)])

        return metric_of(Mapped(kernel, padded, self.request.spans), self.request.spans)

    @property
    def approximation(self) -> bytes:
        return b"" if self._has_every_neighbour else self.graph.members.tobytes()

    @property
    def _carried(self) -> int:
        return len(self.request.sites.coordinates) - self.request.spans.size

    @property
    def _has_every_neighbour(self) -> bool:
        return self.request.neighbours >= len(self.request.sites) - 1
