"""Making a model agree with a domain."""

import re
from collections.abc import Sequence
from dataclasses import replace

from bayeskrig._base.messages import check_option, listing
from bayeskrig._design.domain.domain import Domain
from bayeskrig._io.terms import quoted
from bayeskrig._kernels.functional import Functional
from bayeskrig._kernels.joint import Joint, joint_part
from bayeskrig._kernels.maps import warps_of
from bayeskrig._kernels.multi_fidelity import MultiFidelity
from bayeskrig._kernels.stationary import Matern
from bayeskrig._kriging.auto.model import Auto
from bayeskrig._kriging.composite_model import AnyModel
from bayeskrig._kriging.ensemble import Ensemble
from bayeskrig._kriging.kriging import Kriging
from bayeskrig._kriging.regimes import Regimes

# Between bounds nearer than this ratio, a logarithm changes little.
_WIDE = 100


def on_domain(model: AnyModel, domain: Domain) -> AnyModel:
    """With the domain's inputs if it names none, and their logs unless it has its own kernel."""
    match model:
        case Kriging():
            return _kriging_on(model, domain)
        case Auto():
            return _auto_on(model, domain)
        case Regimes():
            return replace(model, model=_kriging_on(model._within, domain))
        case Ensemble():
            members = {name: on_domain(one, domain) for name, one in _members(model).items()}
            return replace(model, models=members)
    return model


def for_levels(model: AnyModel, count: int) -> AnyModel:
    """The model for so many levels, whether it was written for one or for several."""
    if isinstance(model, Auto):
        tied = model.outputs if isinstance(model.outputs, MultiFidelity) else MultiFidelity()
        return replace(model, outputs=tied if count > 1 else None)
    if not isinstance(model, Kriging):
        raise ValueError(
            f"{type(model).__name__} cannot tie levels together. Give a Kriging or an Auto as the "
            "model, or leave it out."
        )
    kernel = model.kernel
    if count == 1:
        return replace(model, kernel=kernel.kernel) if isinstance(kernel, Joint) else model
    return model if joint_part(kernel) else replace(model, kernel=MultiFidelity(kernel))


def kept_apart(model: AnyModel) -> AnyModel:
    """An `Auto` that takes an objective and its limits for a curve only if it is told to."""
    if isinstance(model, Auto) and model.outputs is None:
        return replace(model, outputs="independent")
    return model


def is_of_curves(model: AnyModel) -> bool:
    if isinstance(model, Auto):
        return isinstance(model.outputs, Functional)
    return isinstance(model, Kriging) and isinstance(model.kernel, Functional)


def parts_of(model: AnyModel) -> list[Kriging | Auto]:
    """The models within it that read the columns of a table."""
    if isinstance(model, Ensemble):
        return [part for member in _members(model).values() for part in parts_of(member)]
    part = model.model if isinstance(model, Regimes) else model
    assert isinstance(part, Kriging | Auto)
    return [part]


def warps_in(model: AnyModel) -> list[str]:
    """The terms through which the model, or some member of it, sees the inputs."""
    warps = []
    for part in parts_of(model):
        if isinstance(part, Auto):
            warps += [f"log({name})" for name in part.log or ()]
        else:
            warps += warps_of(part.kernel)
    return warps


def _members(model: Ensemble) -> dict[str, AnyModel]:
    return {name: one for name, one in model._models.items() if isinstance(one, AnyModel)}


def _auto_on(model: Auto, domain: Domain) -> Auto:
    inputs, axes = model.inputs or domain._free, (model.coordinates or ())[:2]
    for name in model.coordinates or ():
        check_option("input of the domain in coordinates", name, domain._free)
    if model.log is None and (logs := [n for n in domain._log if n in inputs and n not in axes]):
        model = replace(model, log=logs)
    return replace(model, inputs=inputs)


def _kriging_on(model: Kriging, domain: Domain) -> Kriging:
    named = model.kernel._columns(domain.inputs) or domain._free
    labels = set(domain._text) & set(domain._free)
    inputs = model.inputs or [n for n in domain.inputs if n in named or n in labels]
    if model.kernel == Matern() and set(inputs) & set(domain._log):
        model = replace(model, kernel=model.kernel.on(*terms_of(domain, list(inputs))))
    if model.kernel == MultiFidelity() and set(inputs) & set(domain._log):
        model = replace(model, kernel=MultiFidelity(Matern().on(*terms_of(domain, list(inputs)))))
    return replace(model, inputs=inputs)


def scale_warnings(warps: Sequence[str], domain: Domain) -> list[str]:
    """A warning if the kernel takes as it is an input that spans orders of magnitude."""
    warped = " ".join(term for term in warps if term not in domain.inputs)
    wide = [n for n in domain._log if domain._bounds[n][1] >= _WIDE * domain._bounds[n][0]]
    linear = [name for name in wide if not re.search(rf"(?<!\w){re.escape(name)}(?!\w)", warped)]
    if not linear:
        return []
    better = ", ".join(map(repr, terms_of(domain, domain._free)))
    return [
        f"The domain has {listing(linear)} on a log scale, but the kernel does not, so it cannot "
        f"tell the small values apart. Fit the kernel Matern().on({better}), or "
        f"Auto(log={list(domain._log)})."
    ]


def terms_of(domain: Domain, inputs: list[str]) -> list[str]:
    numeric = (name for name in inputs if name not in domain._text)
    return [f"log({quoted(name)})" if name in domain._log else quoted(name) for name in numeric]
