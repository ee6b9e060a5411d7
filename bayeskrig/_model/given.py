"""Parameters that come from the user's own PyMC model, so that their priors are not known here."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import TypeVar

from bayeskrig._base.messages import listing, unknown
from bayeskrig._model.problem import Overrides, Problem, bind
from bayeskrig._model.specification import Specification
from bayeskrig._priors import kinds
from bayeskrig._priors.prior import Prior, Vector
from bayeskrig._priors.varying import Varying, typical

M = TypeVar("M", bound=Specification)

# As a setting, it keeps a parameter in θ, whole. It has no density.
GIVEN = Prior("Given")
_NUGGETS = {"nugget", "nugget_ratio"}


def model_with_given(model: M, names: Collection[str]) -> M:
    """The first step: the trend, the variance and the nugget, which decide what integrates out."""
    if set(names) >= _NUGGETS:
        raise ValueError("Give nugget (a variance) or nugget_ratio (its share), not both.")
    return _set(model, {name: GIVEN for name in names if name in kinds.OF_THE_MODEL})


def problem_with_given(problem: Problem, names: Collection[str]) -> Problem:
    """The second step: any other parameters, whose names are known only once there are data."""
    model, parameters = problem.model, problem.parameters
    held = {name: GIVEN for name in names if name not in kinds.OF_THE_MODEL}
    for name in held:
        if name not in parameters.slots:
            choices = dict.fromkeys([*parameters.slots, *kinds.OF_THE_MODEL, "mean"])
            raise TypeError(unknown("parameter", name, choices))
        if name in model._transform._slots() and not parameters.is_unknown(name):
            raise ValueError(f"The transform fixes {name}. To give it, leave it unknown there.")
    return bind(model, problem.data, overrides=Overrides(held)) if held else problem


def without_given(problem: Problem, held: Mapping[str, Vector] | None = None) -> Problem:
    """With the default prior on what was given, but for any parameters that are to be `held`."""
    held = held or {}
    own = [name for name in kinds.OF_THE_MODEL if typical(getattr(problem.model, name)) == GIVEN]
    model = _set(problem.model, {name: held.get(name) for name in own})
    return bind(model, problem.data, overrides=Overrides(held))


def given_in(problem: Problem) -> list[str]:
    """The parameters that are given, and then any mean."""
    names = [name for name, slot in problem.parameters.slots.items() if slot.setting == GIVEN]
    return [*names, "mean"] if problem.data.mean else names


def require_own_priors(problem: Problem) -> None:
    """Refuse whatever would have to put other priors in the place of the user's."""
    # An estimate has no use for the prior of the mean, which it holds at one draw.
    names = [name for name in given_in(problem) if name != "mean" or problem.method.penalised]
    if names:
        raise ValueError(
            f"This fit took {listing(names)} from your PyMC model, and this step needs the priors "
            "there, which the fit does not have. For other rows, sample that model again and call "
            "from_idata. Cross-validation works with refit=False."
        )


def _set(model: M, settings: Mapping[str, Vector]) -> M:
    """A parameter that varies goes on doing so, about a typical value with that setting."""
    changes = dict.fromkeys(_NUGGETS) if _NUGGETS & set(settings) else {}
    for name, setting in settings.items():
        varying: Varying | None = model._varying.get("nugget" if name in _NUGGETS else name)
        changes[name] = replace(varying, typical=setting) if varying else setting
    return replace(model, **changes)  # type: ignore[arg-type]
