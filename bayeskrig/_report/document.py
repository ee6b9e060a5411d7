"""Putting a report together."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from importlib.resources import files
from os import PathLike
from pathlib import Path
from typing import TypeGuard

import jinja2
import pandas as pd

from bayeskrig._analyses.fair_comparison import FairComparison
from bayeskrig._analyses.validation import Rival, check_same_rows
from bayeskrig._base.messages import check_number, unheard, warn
from bayeskrig._emulator.composites import HasFinding, leader_of
from bayeskrig._emulator.curves.outputs import Curves, curve_emulator_of
from bayeskrig._emulator.fit import Fit, emulator_of
from bayeskrig._emulator.guards import check_fit
from bayeskrig._gis.zones import PolygonsLike
from bayeskrig._grids.sources import Grid
from bayeskrig._io.frames import TableLike
from bayeskrig._io.replacing import replacing
from bayeskrig._report import curves, sections
from bayeskrig._report.accuracy import Accuracy
from bayeskrig._report.blocks import Block, Section, house_style
from bayeskrig._report.laws import InputLaws
from bayeskrig._report.predictions import Predictions
from bayeskrig._report.verdict import Verdict, judge, judge_curves
from bayeskrig._results.base import Summarised, headline
from bayeskrig.plots._common import Units


def report(
    fit: Fit | Curves,
    path: str | PathLike[str],
    results: Iterable[Summarised] = (),
    *,
    title: str | None = None,
    units: Mapping[str, str] | None = None,
    points: "TableLike | Grid | None" = None,
    above: float | None = None,
    below: float | None = None,
    against: Mapping[str, Rival] | None = None,
    mask: "PolygonsLike | None" = None,
) -> Path:
    """Write a report on a fit, as one HTML file that needs no other file and no network.

    The report opens with the findings, and with a verdict on whether to trust them. Then come the
    data, the model and its priors, diagnostics, a comparison with other models, predictions, a
    section for each of `results`, and what is needed to reproduce the work.

    Parameters
    ----------
    fit : Fit or Curves
        A fit of one response, or of whole curves. `Curves` take no `above`, `below`, `against` or
        `mask`.
    path : str or path-like
        Where to write the file. Any file that is already there is replaced.
    results : list, optional
        Analyses, such as those of `sobol` or `failure_probability`. Each gets a section.
    title : str, optional
        The report's title. By default it names the kind of fit and the response.
    units : dict, optional
        Maps a column's name to its unit, such as ``{"zinc": "mg/kg"}``.
    points : DataFrame, raster or dict of rasters, optional
        Where to predict, with any covariates. Up to 30 points are listed in a table. With two
        inputs, more points than that become the cells of the maps. A dict of rasters has the
        covariates' names as its keys.
    above, below : float, optional
        Limits on the response. The chance of passing each is given at the points and on the maps.
    against : dict, optional
        Fits of the same rows, or scikit-learn regressors, to compare with, by name. By default a
        posterior is compared with its REML plug-in fit, an average with that of its leading
        member, and a plug-in fit with nothing. ``{}`` leaves the comparison out. Each model is
        fitted anew without the sites that it is scored on, unless that would take too long.
    mask : GeoDataFrame, path or Shapely shape, optional
        Polygons that the maps are cut to, in any form that `Fit.predict_grid` takes.

    Returns
    -------
    pathlib.Path
        The file that was written.

    See Also
    --------
    bayeskrig.Fit.check : The checks that the verdict rests on.

    Examples
    --------
    >>> import bayeskrig as bk
    >>> fit = bk.Kriging(bk.Matern(1.5)).plug_in(bk.datasets.topo(), "z")
    >>> path = bk.report(fit, "hill.html", title="A hill", units={"z": "ft"}, above=900)
    >>> print(path)
    hill.html
    """
    limits = {side: y for side, y in {"above": above, "below": below}.items() if y is not None}
    with replacing(path) as partial:
        compose(fit, results, title, units, points, limits, against, mask=mask).write(partial)
    return Path(path)


@dataclass(frozen=True)
class Document:
    title: str
    findings: list[tuple[str, str]]
    verdict: Verdict
    warnings: list[str]
    sections: list[Section]
    comparison: FairComparison | None = None

    def write(self, path: Path) -> None:
        source = (files(__package__) / "page.html").read_text("utf-8")
        template = jinja2.Template(source, autoescape=True, trim_blocks=True, lstrip_blocks=True)
        page = template.render(vars(self), date=date.today().isoformat())
        path.write_text(page, "utf-8", errors="replace")


def compose(
    fit: Fit | Curves,
    results: Iterable[Summarised] = (),
    title: str | None = None,
    units: Units = None,
    points: "TableLike | Grid | None" = None,
    limits: Mapping[str, float] | None = None,
    against: Mapping[str, Rival] | None = None,
    appendix: Iterable[Block] = (),
    mask: "PolygonsLike | None" = None,
) -> Document:
    results = list([results] if isinstance(results, Summarised) else results)
    _check(fit, results, limits or {})
    if isinstance(fit, Curves):
        if limits or against or mask is not None:
            raise ValueError(
                "A report on whole curves takes no limit, rival or mask. Report on one number that "
                'is read off them, such as fit.quantity("peak").'
            )
        return _of_curves(fit, results, title, units, points, appendix)  # type: ignore[arg-type]
    with house_style(), unheard() as warnings:
        rivals = _rivals(fit, against)
        alike = {name: one for name, one in rivals.items() if _is_alike(one, fit)}
        accuracy, comparison = Accuracy.of(fit), None
        predictions = Predictions(alike, points, limits or {}, units, mask)
        parts = [("Data", sections.data(fit, units)), ("Predictions", predictions.blocks())]
        analyses = _Analyses(results)
        parts += analyses.parts(fit.X)
        parts.append(("Model", sections.model(fit, units)))
        if accuracy:
            parts.append(("Diagnostics", sections.diagnostics(alike, accuracy, units)))
        if accuracy and len(rivals) > 1 and (comparison := FairComparison.of(rivals)):
            first, *others = rivals
            heading = f"{first[0].upper()}{first[1:]} against {', '.join(others)}"
            leader = leader_of(fit) if against is None else None
            parts.append((heading, sections.comparison(comparison, leader)))
        parts.append(("Reproducing this report", sections.provenance(fit, appendix)))
        body = [Section(heading, list(blocks)) for heading, blocks in parts]
        own = accuracy.by_site if accuracy else None
        findings = [("Model", fit.finding)] if isinstance(fit, HasFinding) else []
        findings += [("Accuracy", _accuracy(fit, accuracy, units))]
        findings += [("Predictions", text) for text in predictions.findings()]
        findings += analyses.findings()
    every = _every_warning(fit, results, warnings)
    title = title or f"{headline(fit)[0]} of {fit.y.name}"
    return Document(title, findings, judge(fit, own, every), every, body, comparison)


def _of_curves(
    fits: Curves,
    results: list[Summarised],
    title: str | None,
    units: Units,
    points: TableLike | None,
    appendix: Iterable[Block],
) -> Document:
    with house_style(), unheard() as warnings:
        parts = [("Data", curves.data(fits, units))]
        if points is not None:
            parts.append(("Predictions", curves.predictions(fits, points, units)))
        analyses = _Analyses(results)
        parts += analyses.parts(fits.X)
        parts += [("Model", curves.model(fits)), ("Diagnostics", curves.diagnostics(fits, units))]
        parts.append(("Reproducing this report", curves.provenance(fits, appendix)))
        body = [Section(heading, list(blocks)) for heading, blocks in parts]
        findings = [("Accuracy", curves.accuracy(fits, units))]
        findings += analyses.findings()
    every = _every_warning(fits, results, warnings)
    title = title or f"{headline(fits)[0]}: {curve_emulator_of(fits).layout.name}"
    return Document(title, findings, judge_curves(fits, every), every, body)


class _Analyses:
    """The results in a report, under titles that say which input laws each assumes."""

    def __init__(self, results: list[Summarised]):
        self._laws = InputLaws(results)
        self._titled = [(self._laws.title_of(result), result) for result in results]

    def parts(self, runs: pd.DataFrame) -> list[tuple[str, Iterator[Block]]]:
        """A section for each result, after one on the laws."""
        opening = [("Input laws", self._laws.blocks(runs))] if self._laws else []
        return opening + [(title, sections.analysis(result)) for title, result in self._titled]

    def findings(self) -> list[tuple[str, str]]:
        return [(title, result._findings()) for title, result in self._titled]


def _every_warning(fit: Summarised, results: list[Summarised], own: list[str]) -> list[str]:
    found = [*fit.warnings, *(text for result in results for text in result.warnings), *own]
    return list(dict.fromkeys(found))


def _check(fit: Fit | Curves, results: list[Summarised], limits: Mapping[str, float]) -> None:
    if not isinstance(fit, Curves):
        check_fit(fit)
    for result in results:
        if not isinstance(result, Summarised) or isinstance(result, Fit):
            raise TypeError(
                f"results must be a list of analyses, such as that of sobol(); got a "
                f"{type(result).__name__} among them."
            )
    for side, limit in limits.items():
        check_number(side, limit)


def _rivals(fit: Fit, against: Mapping[str, Rival] | None) -> dict[str, Rival]:
    """The fit under its name, and then what it is compared with."""
    emulator = emulator_of(fit)
    is_bayesian = emulator.describe().is_bayesian
    name = "Bayesian" if is_bayesian else "plug-in"
    if against is not None:
        return {"this fit" if name in against else name: fit, **against}
    if is_bayesian:
        try:
            rivals: dict[str, Rival] = {name: fit, "plug-in": emulator.plug_in()}
            check_same_rows(rivals, fit)
            return rivals
        except ValueError as error:  # Proper priors can make do with data that REML cannot.
            warn(f"There is no plug-in fit to compare with. {error}")
    return {name: fit}


def _is_alike(other: Rival, fit: Fit) -> TypeGuard[Fit]:
    """Whether it can share the fit's plots."""
    return (
        isinstance(other, Fit)
        and other.inputs == fit.inputs
        and emulator_of(other).transform == emulator_of(fit).transform
        and set(other.X.columns) <= set(fit.X.columns)
    )


def _accuracy(fit: Fit, accuracy: Accuracy | None, units: Units) -> str:
    text = f"{headline(fit)[0]} was fitted to {emulator_of(fit).describe().subject}."
    if accuracy is None:
        return text
    return f"{text} {accuracy.finding((units or {}).get(str(fit.y.name), ''))}"
