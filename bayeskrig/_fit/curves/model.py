"""What a description of a model says about fitting curves."""

from dataclasses import dataclass

from bayeskrig._fit.composite_fit import Fittable
from bayeskrig._model.specification import Specification
from bayeskrig._observations.transforms import Transform


@dataclass(frozen=True)
class CurveModel:
    """`given` is the user's own description, of which the rest follow.

    `anchor` is the model of one anchor's transformed values. `plain` is a single kriging model of
    those, for whatever is estimated once. `direct` is the model of a quantity that is read off the
    curves. `components` and `transform` are None if they are left to the data, and an `is_optional`
    model fits curves only if the response looks like them.
    """

    given: Fittable
    anchor: Fittable
    plain: Specification
    direct: Fittable
    components: int | None
    transform: Transform | None
    is_optional: bool = False


def check_settings(model: Specification) -> None:
    """Refuse what a reduced basis cannot do."""
    if not model._family._is_gaussian:
        raise ValueError(
            f"Functional needs the Gaussian family; got {model.family!r}. For counts, try "
            'transform="sqrt".'
        )
    if model._transform._slots():
        raise ValueError(
            'Functional needs a transform with nothing to estimate: "log", "sqrt", "logit" or a '
            f"BoxCox with its power given; got {model.transform!r}."
        )
    if model.coefficients is not None or model.trend == "zero":
        raise ValueError(
            "Functional estimates the mean curve, so it does not go with coefficients or with "
            'trend="zero". Subtract any known curve from the response.'
        )
