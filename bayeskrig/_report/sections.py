"""The sections of a report that describe a fit and test it."""

import hashlib
import platform
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from importlib import metadata

import numpy as np
import pandas as pd

from bayeskrig import plots
from bayeskrig._analyses.validation import Rival, compare
from bayeskrig._base.messages import plural
from bayeskrig._emulator.composites import HasFinding, HasMembers, leader_of
from bayeskrig._emulator.fit import Fit, emulator_of
from bayeskrig._io.frames import days, is_text
from bayeskrig._report.blocks import Block, Cells, Listing, Picture, blank
from bayeskrig._report.predictions import MOST_PANELS
from bayeskrig._results.base import Result, Summarised, headline, number
from bayeskrig._results.cross_validation import CrossValidation
from bayeskrig._version import __version__
from bayeskrig.plots._common import Units, label, lay_out, plain_ticks
from bayeskrig.plots._prior_posterior import with_priors
from bayeskrig.plots._variogram import lacks_variogram

_LIBRARIES = "numpy", "scipy", "pandas", "numba", "pymc", "arviz", "matplotlib"
# Beyond this many inputs all pairs of rows are about equally far apart.
_MOST_VARIOGRAM_INPUTS = 3
_LEAST_VARIOGRAM_SITES = 30
_SCORES = {
    "rmse": "RMSE",
    "q2": "Q²",
    "crps": "CRPS",
    "log_score": "log score",
    "coverage": "coverage",
    "width": "width",
}


def data(fit: Fit, units: Units) -> Iterator[Block]:
    columns = [("response", fit.y)]
    columns += [
        ("input" if name in fit.inputs else "covariate", own) for name, own in fit.X.items()
    ]
    observed, rows = emulator_of(fit).data, []
    if isinstance(observed.size, str):
        columns.insert(1, ("out of", pd.Series(observed.sizes, name=observed.size)))
    for role, column in columns:
        row = {"role": role, "unit": (units or {}).get(str(column.name), "")}
        row["distinct values"] = str(column.nunique())
        if not is_text(column):
            row |= {"least": column.min(), "median": column.median(), "greatest": column.max()}
        rows.append(row)
    table = pd.DataFrame(rows, [column.name for _, column in columns])
    noise = ", with a known error variance for each" if observed.has_known_noise else ""
    yield f"The model was fitted to {plural(len(fit.y), 'row')}{noise}."
    for side, word in (-1, "under"), (1, "over"):
        if (limits := observed.y[observed.censoring == side]).size:
            ends = " to ".join(dict.fromkeys(map(number, [limits.min(), limits.max()])))
            count = plural(limits.size, "row")
            yield f"In {count} the value is known only to lie {word} a limit, of {ends}."
    if others := [f"{plural(len(part), 'value')} of {part.label}" for part in observed.parts[1:]]:
        yield f"It also learns from {', '.join(others)}."
    yield Cells.of(table if table["unit"].any() else table.drop(columns="unit"))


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
    table = summary.rename(columns=_SCORES).rename_axis("member")
    table["weight"] = table["weight"].map("{:.1%}".format)
    table["converged"] = table["converged"].map({True: "yes", False: "no"})
    return Cells.of(
        table,
        "The members. The log score is that of each by itself, on held-out rows, and lower is "
        "better.",
    )


def diagnostics(
    fits: dict[str, Fit], held_out: dict[str, CrossValidation], units: Units
) -> Iterator[Block]:
    fit, own = next(iter(fits.values())), next(iter(held_out.values()))
    yield f"Each row was left out in turn and predicted from the others. {own._findings()}"
    sites = len(fit.X.drop_duplicates(list(fit.inputs)))
    has_variogram = len(fit.inputs) <= _MOST_VARIOGRAM_INPUTS and sites >= _LEAST_VARIOGRAM_SITES
    has_variogram &= not any(map(lacks_variogram, fits.values()))
    figure = blank() if has_variogram else blank(5.6)
    ax = own.plot(figure.add_subplot(1, 1 + has_variogram, 1))
    name = label(str(fit.y.name), units, 28)
    ax.set(xlabel=f"observed {name}", ylabel=f"predicted {name}")
    if ax.get_xscale() == "log":
        plain_ticks(ax.xaxis, *ax.get_xlim())
        plain_ticks(ax.yaxis, *ax.get_ylim())
    caption = "About one value in twenty should fall outside its interval."
    if own._has_link:
        caption = "At most about one value in twenty should fall outside its interval."
    if has_variogram:
        plots.variogram(fits, units=units, ax=figure.add_subplot(1, 2, 2))
        caption += (
            " The model's semivariogram should follow the dots, at short distances above all."
        )
        if leader := leader_of(fit):
            caption += f" It and the residuals behind the dots are those of {leader!r} alone."
    yield Picture.of(figure, caption)

    figure = blank()
    left, right = figure.subplots(1, 2)
    plots.qq(held_out, ax=left)
    plots.calibration(held_out, ax=right)
    caption = "Sound intervals keep both curves mostly within the grey bands."
    if own._is_randomised:
        caption += " A count, a zero or a limit spans a range of scores, and one is drawn from it."
    yield Picture.of(figure, caption)


def comparison(fits: Mapping[str, Rival], leader: str | None = None) -> Iterator[Block]:
    """`leader` names the member of an average whose plug-in fit is the rival."""
    if leader:
        yield (
            f"The plug-in fit is that of the leading member, {leader!r}. So the two differ in the "
            "averaging over models, as well as in that over parameters."
        )
    table = compare(fits, progress=False)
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
        yield text
    caption = (
        "Leave-one-out scores. Lower is better, but for Q² (at best 1) and coverage (at best "
        "0.95). Kriging keeps the covariance parameters that all the rows gave, which flatters "
        "it a little, and a plug-in fit the most."
    )
    if any(isinstance(one, HasFinding) for one in fits.values()):
        caption += " Where all the rows helped to choose a model's form, that flatters it too."
    yield Cells.of(table[list(_SCORES)].rename(columns=_SCORES), caption)


def analysis(result: Summarised) -> Iterator[Block]:
    yield result._findings()
    if isinstance(result, Result):
        figure = blank(6.6, 3.8)
        result.plot(figure.add_subplot())
        yield Picture.of(figure, "")
    yield Cells.of(result.summary())


def provenance(fit: Fit, appendix: Iterable[Block]) -> Iterator[Block]:
    versions = [f"bayeskrig {__version__}", f"Python {platform.python_version()}"]
    for library in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions.append(f"{library} {metadata.version(library)}")
    method = emulator_of(fit).describe().method
    facts = {"method": method, "seed": str(fit.seed), "data SHA-256": data_hash(fit)}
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
