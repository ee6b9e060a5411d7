"""Longitude and latitude, used as if they were a plane."""

import numpy as np

from bayeskrig._checks.case import Case, CheckedModel
from bayeskrig._checks.check import Check, Grade, rounded
from bayeskrig._observations.places import are_degrees, map_axes

_KM_PER_DEGREE = 111.2
# Factors by which the model misjudges a distance.
_NOTABLE, _STRONG = 1.1, 1.25
# With a range for each axis, only the change of scale across the map is left.
_NOTABLE_CHANGE, _STRONG_CHANGE = 1.3, 2.0
# Sites this near to each other across the ends of the longitudes are neighbours.
_SEAM = 30.0


def degrees(case: Case, model: CheckedModel) -> Check:
    axes = map_axes(model.data, has_noise=True)
    if model.is_on_globe:
        return Check.passed("The kernel sees true distances between places.")
    if not are_degrees(axes) or model.data.frame[axes[1]].abs().max() > 90:
        return Check.passed("No inputs are longitude and latitude.")
    longitudes, latitudes = (model.data.frame[name].to_numpy() for name in axes)
    scales = np.maximum(np.cos(np.radians(latitudes)), 1e-3)
    middle, change = float(np.median(scales)), scales.max() / scales.min()

    if np.ptp(longitudes) > 360 - _SEAM:
        why, is_strong = "So sites on either side of the date line seem a world apart.", True
    elif model.has_one_range and 1 / middle > _NOTABLE:
        why = (
            f"A degree east is {rounded(_KM_PER_DEGREE * middle)} km there and a degree north is "
            f"{_KM_PER_DEGREE:.0f} km, yet one range serves both."
        )
        is_strong = 1 / middle > _STRONG
    elif change > _NOTABLE_CHANGE:
        why = f"But a degree east is {rounded(change)} times as long at one edge as at the other."
        is_strong = change > _STRONG_CHANGE
    else:
        return Check.passed(f"{axes[0]!r} and {axes[1]!r} are near enough to a plane here.")
    names = "" if axes == ("lon", "lat") else f", {axes[0]!r}, {axes[1]!r}"
    return Check(
        Grade.of_finding(is_strong=is_strong),
        f"The kernel takes {axes[0]!r} and {axes[1]!r}, which are in degrees, for a plane. {why}",
        f"Fit again with the kernel Geographic(Matern(){names}), whose range is in km.",
    )
