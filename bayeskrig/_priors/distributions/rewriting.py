"""A prior's parts, and the same prior in a parameter's units."""

import numpy as np

from bayeskrig._priors.prior import Argument, Prior, Support


def base_of(prior: Prior) -> Prior:
    """The prior without its `Truncated` wrappers."""
    inner = prior.arguments.get("dist")
    is_wrapper = prior.distribution == "Truncated" and isinstance(inner, Prior)
    return base_of(prior.arguments["dist"]) if is_wrapper else prior


def is_flat(prior: Prior) -> bool:
    return base_of(prior).distribution in ("Flat", "HalfFlat")


def in_units(prior: Prior, support: Support) -> Prior:
    """PyMC's von Mises law is in radians. Every other family has no unit of its own."""
    return _in_degrees(prior, None) if support.degrees else prior


def _in_degrees(prior: Prior, centre: object) -> Prior:
    """A von Mises law covers the turn about `centre`: by default, about its own mode."""
    arguments = prior.arguments
    if prior.distribution == "VonMises":
        arguments = {"mu": 0.0, "kappa": 1.0} | arguments
        if centre is None:
            centre = np.fmod(arguments["mu"], 360)
        return Prior("VonMisesDegrees", **arguments, centre=centre)
    if prior.distribution == "Truncated":
        ends = np.broadcast_arrays(arguments.get("lower", -np.inf), arguments.get("upper", np.inf))
        if np.isfinite(ends).all():
            centre = np.mean(ends, axis=0)

    def converted(value: Argument) -> Argument:
        if isinstance(value, tuple):
            return tuple(map(converted, value))
        return _in_degrees(value, centre) if isinstance(value, Prior) else value

    arguments = {name: converted(value) for name, value in arguments.items()}
    return Prior(prior.distribution, **arguments)
