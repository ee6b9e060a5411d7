"""The sections of a report on a fit of curves or fields."""

import hashlib
from collections.abc import Iterable, Iterator

import pandas as pd

from bayeskrig._base.messages import listing, plural
from bayeskrig._emulator.curves.accounts import CurveErrors, structure_of
from bayeskrig._emulator.curves.emulator import CurveEmulator
from bayeskrig._emulator.curves.outputs import Curves, curve_emulator_of
from bayeskrig._io.frames import TableLike
from bayeskrig._report import sections
from bayeskrig._report.blocks import Block, Cells, Listing, Picture, blank
from bayeskrig._results import drawing
from bayeskrig._results.base import number
from bayeskrig.plots._bands import (
    bands,
    can_draw,
    lay_out_bands,
    places_along,
    with_own_units,
)
from bayeskrig.plots._common import Units, label

_MOST_POINTS = 3


def data(fits: Curves, units: Units) -> Iterator[Block]:
    curves = curve_emulator_of(fits)
    layout = curves.layout
    yield (
        f"The model was fitted to {plural(len(curves.data), 'run')}. Each gave a {layout.noun} of "
        f"{plural(len(layout), 'value')}, over {listing(layout.dims)}."
    )
    columns = [("response", pd.Series(curves.runs.values.ravel(), name=layout.name))]
    columns += [("place", layout.along(dim).to_series(name=dim)) for dim in layout.dims]
    columns += sections.roles_of(curves.data)
    yield sections.ranges_of(columns, with_own_units(layout, units))


def model(fits: Curves) -> Iterator[Block]:
    curves = curve_emulator_of(fits)
    yield structure_of(curves)
    name, first = next(iter(fits.anchors.items()))
    yield f"Each anchor has a fit of its own. These are the settings and parameters at {name!r}."
    yield from sections.model(first, None)


def diagnostics(fits: Curves, units: Units) -> Iterator[Block]:
    curves = curve_emulator_of(fits)
    errors, layout = CurveErrors.of(curves), curves.layout
    yield (
        f"Each run was left out in turn, and its {layout.noun} predicted from the others. "
        f"{errors.sentence()} The basis and the covariance parameters were held at what all the "
        "runs gave."
    )
    if can_draw(layout):
        figure = blank()
        bands(fits, units=units, ax=lay_out_bands(figure, 2))
        caption = "Errors at neighbouring places go together, so misses come in stretches."
        yield Picture.of(figure, caption)
    if not layout.dims[1:] and len(layout) > len(fits.anchors):
        yield _along_the_curve(curves, errors, units)
    table = fits.summary().rename(columns=sections.SCORES)
    yield Cells.of(
        table, "Left-out runs at each anchor. Q² is the share of the variance explained."
    )


def predictions(fits: Curves, points: TableLike, units: Units) -> Iterator[Block]:
    curves = curve_emulator_of(fits)
    frame = curves.data.points(points)
    if can_draw(curves.layout):
        figure, shown = blank(), frame.iloc[:_MOST_POINTS]
        bands(fits, shown, units=units, ax=lay_out_bands(figure, len(shown)))
        caption = "An interval holds at each place by itself, and not for all of them at once."
        if len(frame) > len(shown):
            caption += f" These are the first {len(shown)} of {len(frame):,} points."
        yield Picture.of(figure, caption)
    found = {name: fits[name].predict(frame).to_frame() for name in fits.anchors}
    table = pd.concat(found, names=["anchor", "row"]).swaplevel().loc[frame.index.unique()]
    yield Cells.of(table, "The predictions at the anchors, with 95% intervals.")


def provenance(fits: Curves, appendix: Iterable[Block]) -> Iterator[Block]:
    first, values = fits[next(iter(fits))], curve_emulator_of(fits).runs.values
    digest = hashlib.sha256(sections.data_hash(first).encode() + values.astype("<f8").tobytes())
    listed: list[Block] = ["The model, as it was given:", Listing(repr(first.model)), *appendix]
    return sections.provenance(first, listed, digest.hexdigest())


def accuracy(fits: Curves, units: Units) -> str:
    curves = curve_emulator_of(fits)
    errors, layout = CurveErrors.of(curves), curves.layout
    unit = (with_own_units(layout, units) or {}).get(layout.name, "")
    error = f"{number(errors.rmse)} {unit}".strip()
    explained = "over 99.9%" if errors.q2 > 0.999 else f"{max(errors.q2, 0):.1%}"
    return (
        f"From {plural(len(curves.data), 'run')} over {listing(curves.data.inputs)}, it predicts a "
        f"left-out {layout.noun} with a typical error of {error}, and so explains {explained} "
        "of the variance."
    )


def _along_the_curve(curves: CurveEmulator, errors: CurveErrors, units: Units) -> Picture:
    layout, table = curves.layout, errors.by_column()
    figure, units = blank(height=2.8), with_own_units(layout, units)
    left, right = figure.subplots(1, 2)
    for ax, name in (left, "rmse"), (right, "coverage"):
        places = places_along(layout, layout.dims[0], ax, units)[layout.places]
        ax.plot(places[errors.columns], table[name], color=drawing.BLUE)
    for place in places[curves.basis.anchors]:
        left.axvline(place, color=drawing.GREY, linewidth=0.6, linestyle=":")
    right.axhline(0.95, color=drawing.GREY, linewidth=1)
    left.set(ylabel=f"typical error in {label(layout.name, units, 20)}", ylim=(0, None))
    right.set(ylabel="share in the 95% interval", ylim=(min(0.5, table["coverage"].min()), 1.02))
    return Picture.of(figure, "Left-out runs along the curve. The dotted lines are the anchors.")
