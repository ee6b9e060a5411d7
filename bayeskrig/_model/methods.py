"""The ways to fit a model: by its posterior, or by one estimate."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Method:
    """`restricted` integrates the trend out of the likelihood; `penalised` adds the log prior.

    An estimate ignores some priors, and keeps them only for the parameters in `bounded`.
    """

    name: str
    title: str
    restricted: bool
    penalised: bool
    bounded: frozenset[str] = frozenset()

    @property
    def is_posterior(self) -> bool:
        return self.restricted and self.penalised


BAYES = Method("bayes", "Bayesian kriging", True, True)
PLUG_IN_METHODS = {
    method.name: method
    for method in (
        Method("reml", "restricted maximum likelihood", True, False),
        Method("ml", "maximum likelihood", False, False),
        Method("cv", "leave-one-out cross-validation", True, False),
        Method("map", "the posterior mode", True, True),
        Method("pml", "penalised maximum likelihood", False, True),
    )
}
