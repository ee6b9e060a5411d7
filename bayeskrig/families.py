"""Families, which give the law of an observation when the field at its site is known.

Pass one to `Kriging` as its `family`. A name in lower case, such as ``"poisson"``, gives that
family with its default settings.
"""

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
