"""The sections of a report that describe a fit and test it."""

import hashlib
import platform
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from importlib import metadata

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayeskrig import plots
from bayeskrig._analyses.fair_comparison import FairComparison
from bayeskrig._base.messages import listing, plural
from bayeskrig._emulator.composites import HasFinding, HasMembers, leader_of
from bayeskrig._emulator.fit import Fit, emulator_of
from bayeskrig._io.frames import days, is_text
from bayeskrig._io.systems import name_of
from bayeskrig._observations.data import Data
from bayeskrig._report.accuracy import Accuracy
from bayeskrig._report.blocks import Block, Cells, Listing, Picture, blank
from bayeskrig._report.predictions import MOST_PANELS
from bayeskrig._results.base import Result, Summarised, headline, number
from bayeskrig._version import __version__
from bayeskrig.plots._common import Units, label, lay_out
from bayeskrig.plots._map_cells import plane_of
from bayeskrig.plots._prior_posterior import with_priors
from bayeskrig.plots._variogram import directions, lacks_variogram

_LIBRARIES = "numpy", "scipy", "pandas", "numba", "pymc", "arviz", "matplotlib"
# Beyond this many inputs all pairs of rows are about equally far apart.
_MOST_VARIOGRAM_INPUTS = 3
_LEAST_VARIOGRAM_SITES, _LEAST_SITES_BY_DIRECTION = 30, 60
_AZIMUTHS = 0, 45, 90, 135
# A caption points out a model that is off the dots by this factor.
_FAR_OFF = 1.7
SCORES = {
    "rmse": "RMSE",
    "q2": "Q²",
    "crps": "CRPS",
    "log_score": "log score",
    "coverage": "coverage",
    "width": "width",
}


def data(fit: Fit, units: Units) -> Iterator[Block]:
    observed = emulator_of(fit).data
    columns = [("response", fit.y), *roles_of(observed)]
    if isinstance(observed.size, str):
        columns.insert(1, ("out of", pd.Series(observed.sizes, name=observed.size)))
    noise = ", with a known error variance for each" if observed.has_known_noise else ""
    yield f"The model was fitted to {plural(len(fit.y), 'row')}{noise}."
    for side, word in (-1, "under"), (1, "over"):
        if (limits := observed.y[observed.censoring == side]).size:
            ends = " to ".join(dict.fromkeys(map(number, [limits.min(), limits.max()])))
            count = plural(limits.size, "row")
            yield f"In {count} the value is known only to lie {word} a limit, of {ends}."
    if others := [f"{plural(len(part), 'value')} of {part.label}" for part in observed.parts[1:]]:
        yield f"It also learns from {', '.join(others)}."
    if (placed := observed.georeference) and placed.wkt:
        yield f"The coordinates {listing(placed.axes)} are in {name_of(placed.wkt)}."
    table = ranges_of(columns, units)
    if observed.is_censored:
        table = replace(table, caption="In this table a limit stands in for the value beyond it.")
    yield table


def roles_of(data: Data) -> list[tuple[str, pd.Series]]:
    columns = data.frame.items()
    return [("input" if name in data.inputs else "covariate", own) for name, own in columns]


def ranges_of(columns: Sequence[tuple[str, pd.Series]], units: Units) -> Cells:
    """A row for each column, which comes with its role."""
    rows = []
    for role, column in columns:
        row = {"role": role, "unit": (units or {}).get(str(column.name), "")}
        row["distinct values"] = str(column.nunique())
        if not is_text(column):
            row |= {"least": column.min(), "median": column.median(), "greatest": column.max()}
        rows.append(row)
    table = pd.DataFrame(rows, [column.name for _, column in columns])
    return Cells.of(table if table["unit"].any() else table.drop(columns="unit"))


def model(fit: Fit, units: Units) -> Iterator[Block]:
    description = emulator_of(fit).describe()
    yield description.structure
    if isinstance(fit, HasMembers):
        leader = str(leader_of(fit))
        yield _members(fit.summary())
        yield (
            f"The settings and parameters below are those of the leading member, {leader!r}, "
            f"which has {fit.weights[leader]:.0%} of the weight. The predictions, their checks and "
            "the analyses are those of the whole average."
        )
        yield from model(fit.members[leader], units)
        return
    yield Cells.of_facts(dict(description.settings))
    yield headline(fit)[1]
    yield Cells.of(fit.summary())
    if (outliers := emulator_of(fit).outliers()) is not None and len(outliers):
        yield Cells.of(outliers, "The outliers. A typical row has a weight of 1.")
    if names := with_priors(fit)[:MOST_PANELS]:
        figure = blank()
        plots.prior_posterior(fit, names, units=units, ax=lay_out(figure, len(names)))
        yield Picture.of(figure, "Where the posterior resembles the prior, the data said little.")


def _members(summary: pd.DataFrame) -> Cells:
    table = summary.rename(columns=SCORES).rename_axis("member")
    table["weight"] = table["weight"].map("{:.1%}".format)
    table["converged"] = table["converged"].map({True: "yes", False: "no"})
    return Cells.of(
        table,
        "The members. The log score is that of each by itself, on held-out rows, and lower is "
        "better.",
    )


def diagnostics(fits: dict[str, Fit], accuracy: Accuracy, units: Units) -> Iterator[Block]:
    """The first of `fits` is the report's own. The others join it in the semivariogram."""
    (name, fit), own = next(iter(fits.items())), accuracy.by_site
    yield from accuracy.paragraphs()
    if (table := accuracy.table()) is not None:
        caption = "The further a prediction is from the data, the larger its error tends to be."
        yield Cells.of(table.rename(columns=SCORES), caption)
    panels = _variogram_panels(fits)
    figure = blank() if len(panels) == 1 else blank(5.6)
    ax = own.plot(figure.add_subplot(1, 2 if len(panels) == 1 else 1, 1))
    response = label(str(fit.y.name), units, 28)
    ax.set(xlabel=f"observed {response}", ylabel=f"predicted {response}")
    caption = "About one value in twenty should fall outside its interval."
    if own._has_link:
        caption = "At most about one value in twenty should fall outside its interval."
    if len(panels) > 1:
        yield Picture.of(figure, caption)
        figure, caption = blank(), ""
    if panels:
        count, sentences = max(len(panels), 2), [caption, _variogram_caption(fit)]
        for place, along in enumerate(panels, count - len(panels) + 1):
            ax = figure.add_subplot(1, count, place)
            plots.variogram(fits, along=along, units=units, ax=ax)
            sentences.append(_disagreement(ax, along or "distance"))
        caption = " ".join(filter(None, sentences))
    yield Picture.of(figure, caption)

    if panels and _has_directions(fit):
        figure = blank()
        axes = list(lay_out(figure, len(_AZIMUTHS)))
        plots.variogram({name: fit}, azimuths=_AZIMUTHS, bins=8, units=units, ax=axes)
        caption = (
            "The semivariogram by direction, clockwise from north. If the dots near the origin "
            "rise faster one way than another and the lines do not, try a kernel with "
            'azimuth="unknown".'
        )
        yield Picture.of(figure, caption)

    # A rival's curves would be taken for the fit's own, and its parameters have seen these rows.
    figure = blank()
    left, right = figure.subplots(1, 2)
    plots.qq({name: own}, ax=left)
    plots.calibration({name: own}, ax=right)
    caption = (
        "Sound intervals keep both curves within the grey bands. On the right, intervals are too "
        "narrow where the curve is under its band, and too wide where it is over it."
    )
    if own._is_randomised:
        caption += " A count, a zero or a limit spans a range of scores, and one is drawn from it."
    yield Picture.of(figure, caption)


def _variogram_panels(fits: dict[str, Fit]) -> list[str | None]:
    """What each semivariogram runs along, if they are worth drawing."""
    fit = next(iter(fits.values()))
    if len(fit.X.drop_duplicates(list(fit.inputs))) < _LEAST_VARIOGRAM_SITES:
        return []
    if any(map(lacks_variogram, fits.values())):
        return []
    joint, apart = directions(fit)
    return [None, *apart] if max(len(joint), 1 + len(apart)) <= _MOST_VARIOGRAM_INPUTS else []


def _has_directions(fit: Fit) -> bool:
    if (plane := plane_of(fit)) is None or set(directions(fit)[0]) != set(plane.axes):
        return False
    return len(fit.X.drop_duplicates(list(plane.axes))) >= _LEAST_SITES_BY_DIRECTION


def _variogram_caption(fit: Fit) -> str:
    caption = (
        "In a semivariogram the dots are those of the residuals about the trend, and a line is "
        "what a model expects of them. Short distances matter most for predictions. Further out, a "
        "few hills and hollows decide the dots, which may then stray far from a sound model."
    )
    if leader := leader_of(fit):
        caption += f" The line and the residuals are those of {leader!r} alone."
    return caption


def _disagreement(ax: Axes, along: str) -> str:
    """A sentence on a semivariogram whose first line is far from most of its dots."""
    line = np.asarray(ax.lines[0].get_ydata())[1:]
    dots = np.asarray(ax.collections[-1].get_offsets())[:, 1]
    ratio = np.median(line / np.maximum(dots, 1e-300))
    if 1 / _FAR_OFF <= ratio <= _FAR_OFF or not dots.all():
        return ""
    return (
        f"Here, by {along}, the fit's line is typically {number(float(f'{ratio:.2g}'))} times the "
        f"dots: it expects values to differ {'more' if ratio > 1 else 'less'} than these do. The "
        "held-out rows show how much that matters near the data."
    )


def comparison(result: FairComparison, leader: str | None = None) -> Iterator[Block]:
    """`leader` names the member of an average whose plug-in fit is the rival."""
    if leader:
        yield (
            f"The plug-in fit is that of the leading member, {leader!r}. So the two differ in the "
            "averaging over models, as well as in that over parameters."
        )
    yield result.method
    table = result.scores
    first, *others = table.index
    ours = table.loc[first]
    for name in others:
        theirs = table.loc[name]
        text = (
            f"The typical error is {number(ours['rmse'])}, against {number(theirs['rmse'])} for "
            f"{name}."
        )
        if theirs["width"] > 0:
            text += (
                f" The 95% intervals are {number(round(ours['width'] / theirs['width'], 2))} "
                f"times as wide, and hold {ours['coverage']:.1%} of the values, against "
                f"{theirs['coverage']:.1%}."
            )
        yield f"{text} {result.conclusion(name)}"
    caption = (
        "Scores on held-out folds. Lower is better, but for Q² (at best 1) and coverage (at best "
        "0.95). The folds are not those of the diagnostics, so the errors differ from theirs."
    )
    yield Cells.of(table.rename(columns=SCORES), caption)


def analysis(result: Summarised) -> Iterator[Block]:
    yield result._findings()
    if isinstance(result, Result):
        figure = blank(6.6, 3.8)
        result.plot(figure.add_subplot())
        yield Picture.of(figure, "")
    yield Cells.of(result.summary())


def provenance(fit: Fit, appendix: Iterable[Block], digest: str = "") -> Iterator[Block]:
    """`digest` is the hash of the data, if they are more than the fit's own."""
    versions = [f"bayeskrig {__version__}", f"Python {platform.python_version()}"]
    for library in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions.append(f"{library} {metadata.version(library)}")
    method = emulator_of(fit).describe().method
    facts = {"method": method, "seed": str(fit.seed), "data SHA-256": digest or data_hash(fit)}
    yield Cells.of_facts(facts | {"report made with": ", ".join(versions)})
    if isinstance(fit, HasFinding):
        yield "The model, as it was given:"
        yield Listing(repr(fit.model))
    yield from appendix


def data_hash(fit: Fit) -> str:
    """Of the fitted names and values, so it does not depend on the form of the file."""
    digest = hashlib.sha256()
    for own in emulator_of(fit).data.parts:
        digest.update(repr([*own.frame.columns, own.label]).encode())
        for column in *(c for _, c in own.frame.items()), pd.Series(own.y), pd.Series(own.noise):
            is_words = is_text(column)
            digest.update(
                repr(list(column)).encode() if is_words else days(column).astype("<f8").tobytes()
            )
        if own.size or own.is_censored:
            digest.update(np.array([own.sizes, own.censoring], "<f8").tobytes())
    return digest.hexdigest()
