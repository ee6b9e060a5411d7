"""The law of an observation, given the field at its site. `Kriging(family=...)` takes any."""

from bayeskrig._observations.amounts import Gamma, Tweedie
from bayeskrig._observations.counts import Bernoulli, Binomial, NegativeBinomial, Poisson
from bayeskrig._observations.families import Gaussian
from bayeskrig._observations.student_noise import Student

__all__ = [
    "Bernoulli",
    "Binomial",
    "Gamma",
    "Gaussian",
    "NegativeBinomial",
    "Poisson",
    "Student",
    "Tweedie",
]
