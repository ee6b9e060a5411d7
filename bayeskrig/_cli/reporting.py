"""`bayeskrig report`."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from bayeskrig._base.messages import warn
from bayeskrig._cli import files, placing, terminal
from bayeskrig._cli.options import ReadOptions, Texts
from bayeskrig._cli.study.study import Study, read_study
from bayeskrig._emulator.curves.outputs import Curves
from bayeskrig._emulator.fit import Fit
from bayeskrig._gis.zones import Zones
from bayeskrig._io.replacing import replacing
from bayeskrig._report.blocks import Block, Listing
from bayeskrig._report.document import Document, compose
from bayeskrig._results.base import Result

_MOST_LISTED = 20_000


def run(
    model: Path,
    response: str | None,
    output: Path,
    study_file: Path | None,
    source: Path | None,
    limits: dict[str, float],
    reading: ReadOptions,
    *,
    rasters: Texts,
    mask: str | None,
    zones: str | None,
    title: str | None,
) -> None:
    if source is None and reading != ReadOptions():
        raise ValueError("The options for reading a table need --points.")
    files.check_output(output, [".html", ".htm"], model, study_file, source)
    study = read_study(study_file) if study_file else Study()
    study = replace(study, limits=limits or study.limits, title=title or study.title)
    chosen = files.chosen_in(model, response)
    if isinstance(chosen, Curves):
        _check_whole(study, mask, zones)
    subject = chosen if isinstance(chosen, Curves) else files.only_fit(chosen)
    fit = subject[next(iter(subject))] if isinstance(subject, Curves) else subject
    points = None
    if source:
        table = files.with_rasters(fit, files.open_with(source, reading), rasters)
        points = files.points_for(fit, table, reading)
    named = placing.named_rasters(rasters, files.columns_of(fit))
    mapped = points if source else {name: Path(file) for name, file in named.items()} or None
    results = study.run(subject, points)
    if zones:
        polygons = Zones.of(zones, "--zones")
        results.insert(0, fit.average(mapped, polygons=polygons, rng=fit.seed))
    document = of_study(subject, study, results, mapped, mask)
    warn(*document.warnings)
    publish(document, output)


def _check_whole(study: Study, mask: str | None, zones: str | None) -> None:
    asked = [f"[{name}]" for name, _ in study.analyses if name != "sobol"]
    asked += ["a limit"] if study.limits else []
    asked += ["--mask"] if mask else []
    asked += ["--zones"] if zones else []
    if asked:
        raise ValueError(
            f"{asked[0]} is for one number, and the model is of whole curves. Choose one with "
            "--response, such as --response peak."
        )


def of_study(
    fit: Fit | Curves,
    study: Study,
    results: list[Result],
    points: pd.DataFrame | dict[str, Path] | None = None,
    mask: str | None = None,
) -> Document:
    """The report, ending with the study file, which states the laws that the results assume."""
    is_long = len(study.text) > _MOST_LISTED
    listing = Listing(study.text[:_MOST_LISTED] + "…" if is_long else study.text)
    appendix: list[Block] = [f"The study file, {study.path.name}:", listing] if study.text else []
    return compose(
        fit, results, study.title, study.units(fit), points, study.limits, None, appendix, mask
    )


def publish(document: Document, output: Path) -> None:
    with replacing(output) as partial:
        document.write(partial)
    terminal.say(f"{document.title}. {document.verdict.headline}")
    for name, check in document.verdict.shown.items():
        if check.grade:
            text = f"{check.finding} {terminal.with_flags(check.remedy)}".rstrip()
            terminal.say(f"  {name.capitalize()}: {text}")
    terminal.tell(f"Wrote {output}.")
