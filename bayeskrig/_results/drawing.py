"""What all figures share. Nothing here changes Matplotlib's global style."""

import math
from typing import TYPE_CHECKING

from bayeskrig._results.base import number

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

    from bayeskrig._io.frames import Time

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
BLUE, ORANGE, GREEN, PURPLE, SKY, YELLOW = COLOURS = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#56B4E9",
    "#E69F00",
)
GREY = "#555555"

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def axes(ax: "Axes | None", layout: str = "constrained") -> "Axes":
    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(figsize=(6.4, 4.2), layout=layout)
    return ax


def time_ticks(axis: "Axis", time: "Time | None", most: int = 7) -> None:
    """Show dates along an axis that was drawn in days since 1970, or say that it is in days."""
    from matplotlib import dates

    if time is None:
        return
    if time.is_duration:
        if not (label := axis.get_label_text()).endswith(")"):
            axis.set_label_text(f"{label} (days)")
        return
    zone = time.from_days([0.0])[0].tzinfo
    # From here on the axis also takes dates, as in ax.axvline(date).
    axis.axis_date(zone)
    locator = dates.AutoDateLocator(zone, minticks=2, maxticks=most)
    axis.set_major_locator(locator)
    axis.set_major_formatter(dates.ConciseDateFormatter(locator, zone))


def plain_ticks(axis: "Axis", low: float, high: float) -> None:
    """Ticks of a logarithmic axis as 200, 500 and 1000, or as powers where it spans many."""
    from matplotlib import ticker
    from matplotlib.axis import XAxis

    decades, few = math.log10(high / low), 1.7 if isinstance(axis, XAxis) else 2.7
    if decades < 0.8:
        axis.set_major_locator(ticker.MaxNLocator(4, steps=[1, 2, 5, 10]))
    elif decades < few:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    else:
        axis.set_major_locator(ticker.LogLocator(numticks=5))
    spell = number if decades < few or 1e-3 < low < high < 2e3 else _power_of_ten
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: spell(value)))
    axis.set_minor_locator(ticker.NullLocator())


def _power_of_ten(value: float) -> str:
    return "10" + str(round(math.log10(value))).translate(_RAISED)


def plain(text: object, most: int = 48) -> str:
    """A user's text, safe from Matplotlib's reading of `$` as mathematics and `_` as hidden."""
    label = " ".join(str(text).split())
    label = label if len(label) <= most else label[: most - 1] + "…"
    if label.startswith("_"):
        label = " " + label
    return label.replace("$", r"\$")


def percent(level: float) -> str:
    return f"{100 * level:g}%"
