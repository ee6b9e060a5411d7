"""A profile likelihood of a plug-in fit: where to look, and the model at each place."""

from dataclasses import replace

import numpy as np

from bayeskrig._base.arrays import Array
from bayeskrig._model.information import Information
from bayeskrig._model.problem import Overrides, Problem, bind
from bayeskrig._priors import kinds
from bayeskrig._priors.prior import Vector
from bayeskrig._priors.slots import per_entry
from bayeskrig._priors.varying import Varying


def profiled_names(problem: Problem, information: Information) -> list[str]:
    names = information.names
    if {"nugget", "nugget_ratio"} & set(names):
        names = [*names, "nugget", "nugget_ratio"]
    slots = problem.parameters.slots
    # The groups' variances are on any scale, so holding one does not hold its share.
    free = [name for name, slot in slots.items() if slot.kind is kinds.GROUP_SHARE]
    names = [label for label in names if label.partition("[")[0] not in free]
    return [*names, *(name for name, slot in slots.items() if slot.kind.is_always_profiled)]


def values_around(problem: Problem, information: Information, label: str, estimate: float) -> Array:
    error = 0.0
    if label in information.names:
        error = float(np.linalg.norm(information.root[information.names.index(label)]))
    kind = problem.parameters.kind_of(label.partition("[")[0])
    return kind.profile_values(estimate, error, problem.parameters.scales)


def with_fixed(problem: Problem, theta: Array, label: str, value: float) -> Problem:
    """The problem, in the form that θ has, with an entry such as `range[x]` held at `value`."""
    model, name, held = problem.model, label.partition("[")[0], dict[str, Vector]()
    if place := problem.parameters.places.get("product"):
        held["product"] = float(theta[place][0])
    if label in ("nugget", "nugget_ratio"):
        setting = _at(value, model._varying.get("nugget"))
        change: dict[str, Vector] = {"nugget": None, "nugget_ratio": None, name: setting}
        model = replace(model, **change)
    elif label == "variance":
        model = replace(model, variance=_at(value, model._varying.get("variance")))
    elif name in problem.transformed.transform._slots() and not problem.parameters.is_unknown(name):
        model = replace(model, transform=problem.transformed.transform._holding(name, value))
    elif axis := problem.parameters.slots[name].axis:
        parts = list(per_entry(name, problem.parameters.slots[name].setting, axis))
        if len(parts) < len(axis.labels):
            # A prior for all the entries may have an argument for each, so it cannot be split.
            parts = [None] * len(axis.labels)
        pairs = zip(axis.labels, parts, strict=True)
        held[name] = tuple(value if f"{name}[{key}]" == label else part for key, part in pairs)
    else:
        held[name] = value
    return bind(model, problem.data, problem.method, Overrides(held))


def _at(value: float, varying: Varying | None) -> Vector:
    """A parameter that varies goes on doing so, about this typical value."""
    return replace(varying, typical=value) if varying else value
