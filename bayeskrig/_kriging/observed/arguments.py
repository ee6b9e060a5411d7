"""What the user gave to `observe`, checked before anything is added to their model."""

from collections.abc import Mapping

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorConstant, TensorVariable

from bayeskrig._base.arrays import Array
from bayeskrig._base.messages import listing, plural
from bayeskrig._model.problem import Problem
from bayeskrig._priors.distributions.evaluation import PYTHON
from bayeskrig._priors.prior import Choice, Prior, Support
from bayeskrig._priors.slots import Axis
from bayeskrig._priors.varying import Varying

# A prior is refused if more than one of so many draws is impossible.
_DRAWS = 100


def enclosing_model(name: object) -> pm.Model:
    if not isinstance(name, str) or not name:
        got = "an empty one" if isinstance(name, str) else f"a {type(name).__name__}"
        raise TypeError(f'observe() takes a name first, as in observe("north", X, y); got {got}.')
    if (model := pm.Model.get_context(error_if_none=False)) is None:
        raise TypeError(
            "observe() adds to a PyMC model, so call it inside `with pm.Model():`. For a model of "
            "these data alone, use to_pymc()."
        )
    if model.name_for(name) in model.named_vars:
        raise ValueError(f"The model already has a variable {name!r}. Give each part its own name.")
    return model


def checked_parameter(problem: Problem, name: str, given: object) -> TensorVariable:
    """As a vector, with an entry for each input, term or output if the parameter has those."""
    slot = problem.parameters.slots[name]
    if isinstance(given, Mapping) and slot.axis:
        given = _in_order(name, given, slot.axis)
    tensor, size = _tensor(name, given), len(slot.axis.labels) if slot.axis else 1
    # Inputs can share one range, but the terms of a trend have different units.
    can_share = name != "coefficients" or size == 1
    if (shape := _shape(tensor)) != (size,) and not (shape == () and can_share):
        needed = "one number"
        if slot.axis:
            each = f"a value for each {slot.axis.name} ({listing(slot.axis.labels, 20)})"
            needed = f"one number, or {each}" if can_share else each
        raise ValueError(f"{name} must be {needed}; got the shape {shape}.")
    _check_values(name, tensor, slot.kind.support)
    if name.startswith("nugget") and isinstance(tensor, TensorConstant) and not tensor.data.any():
        raise ValueError(f"{name}=0 changes the defaults too, so say it in Kriging({name}=0).")
    return pt.specify_shape(tensor, size) if shape else pt.repeat(tensor, size)


def checked_mean(problem: Problem, given: object, rows: int) -> TensorVariable:
    """At those of the table's `rows` that the problem has kept."""
    if obstacle := problem.structure.obstacle:
        raise ValueError(f"mean does not go with {obstacle}. Use terms of the trend instead.")
    tensor, samples = _tensor("mean", given), problem.data.samples
    if (shape := _shape(tensor)) not in ((), (rows,)):
        raise ValueError(
            f"mean must be one number, or a value for each of the {plural(rows, 'row')} of X; got "
            f"the shape {shape}."
        )
    if not shape:
        tensor = pt.repeat(tensor, samples.size)
    elif samples.size < rows:
        tensor = tensor[samples]
    if not np.isfinite(_constant_values(tensor)).all():
        raise ValueError("mean must be finite in every row.")
    return pt.specify_shape(tensor, samples.size)


def _in_order(name: str, given: Mapping[str, object], axis: Axis) -> list[object]:
    if set(given) != set(axis.labels):
        raise ValueError(
            f"{name} needs a value for each {axis.name}: {listing(axis.labels, 20)}. It has "
            f"{listing(given, 20) or 'none'}."
        )
    return [given[label] for label in axis.labels]


def _tensor(name: str, given: object) -> TensorVariable:
    needed = f"{name} takes a PyMC variable, an expression of some, or numbers"
    if isinstance(given, Prior | Choice | Varying):
        raise TypeError(f"{needed}. Put {given!r} in the Kriging model itself.")
    try:
        tensor = pt.as_tensor_variable(given)
    except (TypeError, ValueError, NotImplementedError):
        raise TypeError(f"{needed}; got {given!r}.") from None
    if isinstance(tensor, TensorConstant):
        return pt.constant(np.asarray(given if np.isscalar(given) else tensor.data, dtype=float))
    return pt.cast(tensor, "float64")


def _shape(tensor: TensorVariable) -> tuple[int, ...]:
    if None not in tensor.type.shape:
        return tuple(tensor.type.shape)
    return tuple(tensor.shape.eval(mode=PYTHON).tolist())


def _constant_values(tensor: TensorVariable) -> Array:
    """Empty, unless it depends on no random variable."""
    if pm.pytensorf.rvs_in_graph(tensor):
        return np.zeros(0)
    return np.asarray(tensor.eval(mode=PYTHON))


def _check_values(name: str, tensor: TensorVariable, support: Support) -> None:
    values = _constant_values(tensor)
    if not np.all(support.holds(values)):
        raise ValueError(f"{name} must be {support}; got {values.tolist()}.")
    if values.size or (support.low, support.high) == (-np.inf, np.inf):
        return
    remedy = "Use a prior on those values, such as pm.LogNormal or pm.Truncated, or take pt.exp."
    try:
        with np.errstate(all="ignore"):
            drawn = pm.draw(tensor, _DRAWS, random_seed=0, mode=PYTHON).reshape(_DRAWS, -1)
    except (NotImplementedError, ValueError):  # A flat prior has no draws.
        if tensor.owner and isinstance(tensor.owner.op, pm.Flat):
            raise ValueError(f"{name} must be {support}, and pm.Flat is not. {remedy}") from None
        return
    # A wide prior may overflow to the very bound, which is no mistake.
    is_outside = (drawn < support.low) | (drawn > support.high)
    if (count := is_outside.any(axis=1).sum()) > 1:
        raise ValueError(
            f"{name} must be {support}, but {count} of {_DRAWS} draws from its prior are not, such "
            f"as {drawn[is_outside][0]:.3g}. {remedy}"
        )
