"""Labels, panels, and several fits in one figure."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import cycle
from typing import Any, TypeAlias

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from numpy.typing import NDArray

from bayeskrig._base.messages import plural
from bayeskrig._emulator.fit import Fit, emulator_of
from bayeskrig._gis.conventions import axis_attributes
from bayeskrig._results import drawing

Units: TypeAlias = Mapping[str, str] | None
Fits: TypeAlias = Fit | Mapping[str, Fit]
Panels: TypeAlias = NDArray[np.object_]

_PANEL_INCHES = 2.15, 1.9


def label(name: str, units: Units, most: int = 40) -> str:
    """A column's name with its unit, unless the name already ends with that."""
    unit = (units or {}).get(name)
    if not unit or name.endswith((f"({unit})", f"[{unit}]")):
        return drawing.plain(name, most)
    return f"{drawing.plain(name, most)} ({drawing.plain(unit, 16)})"


def with_map_units(fit: Fit, units: Units) -> Units:
    """A projected coordinate system knows the unit of its axes."""
    placed = emulator_of(fit).data.georeference
    if not placed or not placed.wkt or placed.is_in_degrees:
        return units
    return {
        **dict.fromkeys(placed.axes, axis_attributes("X", placed.wkt).get("units", "")),
        **(units or {}),
    }


def globe_of(fit: Fit) -> tuple[str, str] | None:
    """The longitude and the latitude, if they are all the inputs."""
    globes = emulator_of(fit).extent.globes
    return next(iter(globes)) if globes and len(fit.inputs) == 2 else None


def length_unit(fit: Fit, units: Units) -> str:
    """The unit of a distance, if all the inputs share one."""
    if globe_of(fit):
        return "km"
    times = emulator_of(fit).data.times
    found = {"days" if name in times else (units or {}).get(name, "") for name in fit.inputs}
    return found.pop() if len(found) == 1 else ""


def subject(fit: Fit, target: str) -> str:
    """What an interval or a probability is about."""
    emulator = emulator_of(fit)
    is_field = emulator.shown(target) == "field" or emulator.interpolates
    return f"the {emulator.family._mean_name}" if is_field else "a new observation"


def field_label(fit: Fit, units: Units, most: int = 40) -> str:
    """The name of what is drawn: the response, or for counts their rate or probability."""
    family, name = emulator_of(fit).family, str(fit.y.name)
    if family._is_discrete:
        return f"{family._mean_name} of {drawing.plain(name, most - 8)}"
    return label(name, units, most)


def field_unit(fit: Fit, units: Units) -> str:
    """The unit of what is drawn. A rate or a probability does not have that of the counts."""
    if emulator_of(fit).family._is_discrete:
        return ""
    return (units or {}).get(str(fit.y.name)) or ""


def named(fits: Any, *kinds: type) -> dict[str, Any]:
    """Fits by their names in a legend. A lone one needs no name."""
    found = dict(fits) if isinstance(fits, Mapping) else {"": fits}
    if not found or not all(isinstance(fit, (Fit, *kinds)) for fit in found.values()):
        raise TypeError(
            'fits must be a fit, or a dict of them such as {"Bayesian": post, "plug-in": eblup}; '
            f"got {type(fits).__name__}."
        )
    return {drawing.plain(name, 24): fit for name, fit in found.items()}


def styles() -> Iterator[dict[str, Any]]:
    """Lines that differ in more than colour, for a page printed in grey."""
    for colour, dashes in zip(cycle(drawing.COLOURS), cycle(["-", "--", "-.", ":"])):
        yield {"color": colour, "linestyle": dashes}


def whole_ticks(axis: Axis, most: int = 5) -> None:
    """Few enough ticks to write map coordinates in full."""
    formatter = ticker.ScalarFormatter(useOffset=False)
    formatter.set_powerlimits((-4, 8))
    axis.set_major_formatter(formatter)
    axis.set_major_locator(ticker.MaxNLocator(most, steps=[1, 2, 5, 10]))


def panels(ax: Axes | Sequence[Axes] | Panels | None, count: int) -> Panels:
    """`count` axes: the user's, or those of a new figure."""
    if ax is None:
        import matplotlib.pyplot as plt

        return lay_out(plt.figure(layout="constrained"), count)
    given = np.ravel(np.asarray(ax, dtype=object))
    if len(given) < count or not all(isinstance(one, Axes) for one in given):
        raise ValueError(f"ax must hold an Axes for each of the {plural(count, 'panel')}.")
    return given[:count]


def lay_out(figure: Figure, count: int) -> Panels:
    rows = math.ceil(count / 4)
    columns = math.ceil(count / rows)
    width, height = _PANEL_INCHES
    figure.set_size_inches(width * max(columns, 2), height * rows + 0.6)
    places = figure.add_gridspec(rows, columns, wspace=0.08, hspace=0.08)
    return np.array([figure.add_subplot(places[k]) for k in range(count)], dtype=object)


def shared_legend(axes: Panels) -> None:
    """One legend: above the panels if they fill a figure that makes room for it."""
    entries: dict[str, Any] = {}
    for ax in axes:
        handles, labels = ax.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    figure = axes[0].figure
    if len(figure.axes) == len(axes) and figure.get_constrained_layout():
        figure.legend(entries.values(), entries, loc="outside upper center", ncols=4, frameon=False)
    else:
        axes[0].legend(entries.values(), entries, frameon=False, fontsize="small")
