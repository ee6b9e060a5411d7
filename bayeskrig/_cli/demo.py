"""`bayeskrig demo`: a test of the intervals, a study of field samples, and one of a simulator."""

from importlib.resources import files
from pathlib import Path

import pandas as pd

from bayeskrig import datasets, testfunctions
from bayeskrig._analyses.validation import compare
from bayeskrig._base.messages import unheard
from bayeskrig._cli import terminal
from bayeskrig._cli.reporting import of_study, publish
from bayeskrig._cli.study.study import read_study
from bayeskrig._emulator.composites import HasFinding
from bayeskrig._emulator.fit import Fit
from bayeskrig._io.replacing import replacing
from bayeskrig._io.tables import write_csv
from bayeskrig._kernels.stationary import Matern
from bayeskrig._kriging.auto.model import Auto
from bayeskrig._kriging.kriging import Kriging
from bayeskrig._report.blocks import blank, house_style
from bayeskrig._report.document import Document, compose
from bayeskrig.plots._map_cells import MapCells
from bayeskrig.plots._surfaces import MapPanels

_GAUGES, _SURVEYS = 30, 20
_ZINC_LIMIT, _RUNS = 500.0, 80
# From plain Monte Carlo on the simulator itself: 2^18 base points, and 4e7 draws.
_TRUE_INDICES = {
    "first": [0.345, 0.134, 0.190, 0.003, 0.284, 0.035, 0.0, 0.0],
    "total": [0.354, 0.142, 0.190, 0.004, 0.284, 0.035, 0.0, 0.0],
}
_TRUE_PROBABILITY = 5.51e-4


def run(folder: Path) -> None:
    folder = folder.expanduser()
    folder.mkdir(parents=True, exist_ok=True)
    _held_out_rain()
    documents = {"meuse": _meuse(folder), "flood": _flood(folder)}
    for name, document in documents.items():
        publish(document, folder / f"{name}.html")
    terminal.say("The demo has finished. Open the two reports in a browser.")


def _held_out_rain() -> None:
    gauges = pd.concat([datasets.sic97(), datasets.sic97("test")], ignore_index=True)
    terminal.say(f"1. A day's rain in Switzerland, from {_GAUGES} gauges chosen at random")
    terminal.say(f"How many of the other {len(gauges) - _GAUGES} lie in their 95% intervals?")
    model, scores = Kriging(), []
    for seed in range(_SURVEYS):
        known = gauges.sample(_GAUGES, random_state=seed)
        # Every held-out gauge counts, even one that lies beyond the known ones.
        with unheard():
            fits = {
                "plug-in": model.plug_in(known, "rainfall"),
                "Bayesian": model.fit(known, "rainfall", rng=seed),
            }
            scores.append(compare(fits, gauges.drop(known.index), "rainfall"))
    coverage = pd.concat(scores).groupby("model", sort=False)["coverage"]
    table = {f"mean of {_SURVEYS} choices": coverage.mean(), "worst choice": coverage.min()}
    terminal.show_table(pd.DataFrame(table).map("{:.0%}".format))


def _meuse(folder: Path) -> Document:
    terminal.say("2. Zinc in the soil by the river Meuse, from 155 samples")
    samples, cells = datasets.meuse(), datasets.meuse_grid()
    units = {"x": "m", "y": "m", "zinc": "mg/kg"}
    inputs, trend = ["x", "y"], ["sqrt(dist)"]
    posterior = Auto(inputs=inputs, trend=trend).fit(samples, "zinc", rng=0)
    _show_finding(posterior)
    textbook = Kriging(Matern(isotropic=True), inputs=inputs, trend=trend, transform="log")
    eblup = textbook.plug_in(samples, "zinc")
    posterior.save(folder / "meuse.nc")
    _save_table(samples, folder / "meuse.csv")
    _save_table(cells, folder / "meuse-grid.csv")

    document = compose(
        posterior,
        title="Zinc in the flood plain of the Meuse",
        units=units,
        points=cells,
        limits={"above": _ZINC_LIMIT},
        against={"EBLUP": eblup, "Bayesian log": textbook.fit(samples, "zinc", rng=0)},
        appendix=[f"Data: {samples.attrs['credit']}. Terms: {samples.attrs['terms']}."],
    )
    comparison = document.comparison
    assert comparison
    terminal.explain(
        "This model (Bayesian) is scored on held-out samples against the textbook's kriging of log "
        "zinc, with its parameters plugged in (EBLUP) or sampled (Bayesian log). rmse is the "
        "typical error, and q2 the share of the variance that is predicted. crps and log_score "
        "judge the whole distribution, and lower is better. coverage and width are those of the "
        "95% intervals."
    )
    terminal.show_table(comparison.scores)
    terminal.explain(f"{comparison.method} {comparison.conclusion('EBLUP')}")
    terminal.explain(
        "With this many samples the parameters are well known, so plug-in intervals are honest "
        "too, and an expert's model can match or beat an automatic one. The report says so when "
        "it does. Sampling matters most with few rows, as in part 1."
    )
    with house_style(), replacing(folder / "meuse-maps.png") as partial:
        sheet, figure = MapPanels(MapCells.of(posterior, cells), units=units), blank(12, 4.4)
        median, width, chance = figure.subplots(1, 3, sharey=True)
        sheet.median(median)
        sheet.width(width).set_ylabel("")
        sheet.probability(chance, _ZINC_LIMIT, None).set_ylabel("")
        figure.savefig(partial, dpi=130, bbox_inches="tight")
    terminal.tell(f"Wrote {folder / 'meuse-maps.png'}.")
    return document


def _flood(folder: Path) -> Document:
    terminal.say()
    terminal.say(f"3. A river's height above its dyke, from {_RUNS} runs of a simulator")
    simulator = testfunctions.flood_overflow
    runs, overflow = simulator.runs(_RUNS, rng=0)
    emulator = Auto(nugget=0).fit(runs, overflow.rename("overflow"), rng=0)
    _show_finding(emulator)
    emulator.save(folder / "flood.nc")
    _save_table(runs.assign(overflow=overflow), folder / "flood.csv")
    with replacing(folder / "flood.toml") as partial:
        partial.write_bytes((files(__package__) / "flood.toml").read_bytes())

    study = read_study(folder / "flood.toml")
    indices, failure = results = study.run(emulator)
    columns = {}
    for order, truth in _TRUE_INDICES.items():
        found = indices.summary().loc[order].clip(lower=0)
        columns[order] = [f"{r.mean:.3f} ({r.lower:.3f}-{r.upper:.3f})" for r in found.itertuples()]
        columns[f"true {order}"] = [f"{value:.3f}" for value in truth]
    terminal.say("Each input's share of the variance, alone (first) and with others (total):")
    terminal.show_table(pd.DataFrame(columns, pd.Index(simulator.laws, name="input")))

    mean, lower, upper = failure.summary().iloc[0][["mean", "lower", "upper"]]
    terminal.say("The river comes within 7 m of the top of the dyke with probability")
    terminal.say(f"  {mean:.2e} ({lower:.2e} to {upper:.2e}); true {_TRUE_PROBABILITY:.2e}")
    terminal.say()
    return of_study(emulator, study, results)


def _show_finding(fit: Fit) -> None:
    assert isinstance(fit, HasFinding)
    terminal.explain(
        f"{fit.finding} These are the models that it averages over, with their weights:"
    )
    terminal.show_table(fit.summary())


def _save_table(table: pd.DataFrame, path: Path) -> None:
    with replacing(path) as partial:
        write_csv(table, partial)
