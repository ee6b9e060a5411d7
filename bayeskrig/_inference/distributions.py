"""A `Prior` as a PyMC random variable, and its density compiled for whole batches."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pymc.logprob.transforms import LogTransform
from pytensor.compile.mode import Mode
from pytensor.graph.replace import vectorize_graph

from bayeskrig._arrays import Array
from bayeskrig._messages import check_option, unknown
from bayeskrig._model.named_priors import JOINT, PENALISED
from bayeskrig._priors import SUPPORTS, Prior

# These graphs are tiny and run on batches, so compiling them would cost more than it saves. This
# mode also needs no C compiler.
PYTHON = Mode(linker="py", optimizer="fast_compile")
_COMMON = {"Exponential", "Gamma", "HalfNormal", "InverseGamma", "LogNormal", "Normal", "Uniform"}


def random_variable(name: str, parameter: str, prior: Prior, **shape: Any) -> Any:
    """Add the prior to the enclosing model, truncated to the parameter's valid values."""
    support = SUPPORTS[parameter]
    if prior.distribution == "Flat" and support.low == 0:
        prior = Prior("HalfFlat")
    low, high = _reach(parameter, prior, pm.modelcontext(None), shape)
    if low >= support.low and high <= support.high:
        return _family(prior)(name, **_arguments(prior), **shape)
    lower, upper = max(low, support.low), min(high, support.high)
    try:
        if lower >= upper:
            raise ValueError
        return pm.Truncated(
            name, _unnamed(prior), lower, None if upper == np.inf else upper, **shape
        )
    except (NotImplementedError, ValueError):
        raise ValueError(
            f"{parameter} must be {support}, and {prior!r} cannot be truncated to that. "
            "Use a prior on those values, such as LogNormal or Uniform."
        ) from None


class CompiledDensity:
    """The prior in PyMC's unconstrained coordinates. Arrays have a row per draw."""

    def __init__(self, parameter: str, prior: Prior, size: int):
        with pm.Model() as model:
            self._variable = variable = random_variable("x", parameter, prior, shape=size)
        (value,), transform = model.value_vars, model.rvs_to_transforms[variable]
        inputs = variable.owner.inputs
        natural = transform.backward(value, *inputs) if transform else value + 0
        log_jacobian = transform.log_jac_det(value, *inputs).sum() if transform else 0 * value.sum()
        log_density = pm.logp(variable, natural).sum()
        self.evaluate = _batched(value, [natural, log_density, log_jacobian])
        self._forward = _batched(
            value, [transform.forward(value, *inputs) if transform else value + 0]
        )
        try:
            self.evaluate(np.zeros((1, size)))
        except ValueError as error:
            raise _refusal(parameter, prior, error) from None

    def coordinates(self, values: Array) -> Array:
        return self._forward(values)[0]

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        many = change_dist_size(self._variable, (count,), expand=True)
        return pm.draw(many, random_seed=rng, mode="FAST_COMPILE")


compiled_density = lru_cache(maxsize=64)(CompiledDensity)


def _batched(value: Any, outputs: list[Any]) -> Callable[[Array], list[Array]]:
    batch = pt.tensor("batch", shape=(None, *value.type.shape))
    function = pytensor.function([batch], vectorize_graph(outputs, {value: batch}), mode=PYTHON)

    def evaluate(rows: Array) -> list[Array]:
        with np.errstate(all="ignore"):
            return function(rows)

    return evaluate


class _VectorLog(LogTransform):
    ndim_supp = 1

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return value.sum(axis=-1)


@dataclass(frozen=True)
class _Exponentiated:
    """A family that PyMC lacks, whose logarithm is one that it has."""

    logarithm: Callable[..., Any]
    parameters: tuple[str, ...]
    signature: str

    def __call__(self, name: str, **arguments: Any) -> Any:
        values = [arguments.pop(key) for key in self.parameters if key in arguments]
        log = _VectorLog() if self.signature.endswith("(n)") else LogTransform()
        return pm.CustomDist(name, *values, default_transform=log, **self._options, **arguments)

    def dist(self, **arguments: Any) -> Any:
        return pm.CustomDist.dist(*(arguments[key] for key in self.parameters), **self._options)

    @property
    def _options(self) -> dict[str, Any]:
        return {
            "dist": lambda *values: pt.exp(self.logarithm(*values)),
            "signature": self.signature,
        }


_OWN_FAMILIES = {
    "Frechet": _Exponentiated(
        lambda alpha, beta, size: pm.Gumbel.dist(pt.log(beta), 1 / alpha, size=size),
        ("alpha", "beta"),
        "(),()->()",
    ),
    "MvLogNormal": _Exponentiated(
        lambda mu, cov, size: pm.MvNormal.dist(mu, cov, size=size), ("mu", "cov"), "(n),(n,n)->(n)"
    ),
}


def _family(prior: Prior) -> Any:
    families: dict[str, Any] = {
        name: family
        for name, family in vars(pm.distributions).items()
        if isinstance(family, type) and issubclass(family, pm.Distribution)
    }
    families |= _OWN_FAMILIES
    if prior.distribution not in families:
        common = sorted([*JOINT, PENALISED, *families], key=lambda name: name not in _COMMON)
        raise ValueError(unknown("distribution", prior.distribution, common))
    return families[prior.distribution]


def _arguments(prior: Prior) -> dict[str, Any]:
    def convert(value: Any) -> Any:
        if isinstance(value, Prior):
            return _unnamed(value)
        if isinstance(value, tuple) and value and isinstance(value[0], Prior):
            return [convert(one) for one in value]
        return np.array(value, dtype=float)

    # PyMC 6 ignores an argument that it does not know, and would use its default instead.
    family = _family(prior)
    parameters = inspect.signature(family.dist).parameters.values()
    known = getattr(family, "parameters", None) or [
        one.name for one in parameters if one.kind not in (one.VAR_KEYWORD, one.VAR_POSITIONAL)
    ]
    for name in prior.arguments:
        check_option("argument", name, known)
    return {name: convert(value) for name, value in prior.arguments.items()}


def _unnamed(prior: Prior) -> Any:
    return _family(prior).dist(**_arguments(prior))


def _reach(parameter: str, prior: Prior, model: Any, shape: dict[str, Any]) -> tuple[float, float]:
    """The least and greatest values of the prior, read off its unconstraining transform."""
    family = _family(prior)
    size = shape.get("shape", [len(model.coords[dim]) for dim in shape.get("dims") or ()])
    try:
        with pm.Model(model=None) as scratch:
            variable = family("x", **_arguments(prior), shape=size)
        if variable.dtype != "float64":
            raise ValueError("it is discrete; use Choice for that")
        wanted = np.empty(size).shape
        own = tuple(length or 1 for length in _unnamed(prior).type.shape)
        if np.broadcast_shapes(own, wanted) != wanted:
            raise ValueError(f"it has the shape {own}, and the parameter has {wanted}")
        if (transform := scratch.rvs_to_transforms[variable]) is None:
            return -np.inf, np.inf
        ends = [pt.full(wanted, end) for end in (-np.inf, np.inf)]
        with np.errstate(all="ignore"):
            low, high = (
                transform.backward(e, *variable.owner.inputs).eval(mode=PYTHON) for e in ends
            )
        if low.shape != wanted or not (low < high).all():
            raise ValueError("its values must fill an interval")
    except (TypeError, ValueError, AssertionError) as error:
        raise _refusal(parameter, prior, error) from None
    return float(low.min()), float(high.max())


def _refusal(parameter: str, prior: Prior, error: Exception) -> ValueError:
    reason = str(error).partition("\n")[0] or "its shape does not fit"
    return ValueError(f"{prior!r} does not work as the prior of {parameter}: {reason}")
