"""`bayeskrig demo`: one study of field samples, and one of a simulator."""

from pathlib import Path

import pandas as pd

from bayeskrig import datasets, testfunctions
from bayeskrig._cli import terminal
from bayeskrig._cli.reporting import publish
from bayeskrig._files import replacing
from bayeskrig._kernels.stationary import Matern
from bayeskrig._model.kriging import Kriging
from bayeskrig._reliability.failure import failure_probability
from bayeskrig._report.blocks import blank, house_style
from bayeskrig._report.document import Document, compose
from bayeskrig._sensitivity.sobol import sobol
from bayeskrig._tables import write_csv
from bayeskrig._validation import compare
from bayeskrig.plots._maps import Sheet

_ZINC_LIMIT, _FLOOD_LIMIT, _RUNS = 500.0, -7.0, 80
# From plain Monte Carlo on the simulator itself: 2^18 base points, and 4e7 draws.
_TRUE_INDICES = {
    "first": [0.345, 0.134, 0.190, 0.003, 0.284, 0.035, 0.0, 0.0],
    "total": [0.354, 0.142, 0.190, 0.004, 0.284, 0.035, 0.0, 0.0],
}
_TRUE_PROBABILITY = 5.47e-4


def run(folder: Path) -> None:
    folder = folder.expanduser()
    folder.mkdir(parents=True, exist_ok=True)
    documents = {"meuse": _meuse(folder), "flood": _flood(folder)}
    for name, document in documents.items():
        publish(document, folder / f"{name}.html")


def _meuse(folder: Path) -> Document:
    terminal.say("1. Zinc in the soil by the river Meuse, from 155 samples")
    samples, cells = datasets.meuse(), datasets.meuse_grid()
    units = {"x": "m", "y": "m", "zinc": "mg/kg"}
    model = Kriging(
        Matern(isotropic=True), inputs=["x", "y"], trend=["sqrt(dist)"], transform="log"
    )
    posterior, eblup = model.fit(samples, "zinc", rng=0), model.plug_in(samples, "zinc")
    posterior.save(folder / "meuse.nc")
    _save_table(samples, folder / "meuse.csv")
    _save_table(cells, folder / "meuse-grid.csv")

    scores = compare({"Bayesian": posterior, "EBLUP": eblup}).drop(columns="refitted")
    terminal.say("Leave-one-out scores, with the coverage and width of 95% intervals:")
    terminal.show_table(scores)
    with house_style(), replacing(folder / "meuse-maps.png") as partial:
        sheet, figure = Sheet(posterior, cells, units=units), blank(12, 4.4)
        median, width, chance = figure.subplots(1, 3, sharey=True)
        sheet.median(median)
        sheet.width(width).set_ylabel("")
        sheet.probability(chance, _ZINC_LIMIT, None).set_ylabel("")
        figure.savefig(partial, dpi=130, bbox_inches="tight")
    terminal.tell(f"Wrote {folder / 'meuse-maps.png'}.")
    return compose(
        posterior,
        title="Zinc in the flood plain of the Meuse",
        units=units,
        points=cells,
        limits={"above": _ZINC_LIMIT},
        against={"EBLUP": eblup},
        provenance={"data": f"{samples.attrs['credit']}. {samples.attrs['terms']}."},
    )


def _flood(folder: Path) -> Document:
    terminal.say()
    terminal.say(f"2. A river's height above its dyke, from {_RUNS} runs of a simulator")
    simulator = testfunctions.flood_overflow
    runs, overflow = simulator.runs(_RUNS, rng=0)
    emulator = Kriging(nugget=0).fit(runs, overflow.rename("overflow"), rng=0)
    emulator.save(folder / "flood.nc")
    _save_table(runs.assign(overflow=overflow), folder / "flood.csv")

    indices = sobol(emulator, simulator.laws, paths=100, tolerance=1e-3, rng=0)
    columns = {}
    for order, truth in _TRUE_INDICES.items():
        found = indices.summary().loc[order].clip(lower=0)
        columns[order] = [f"{r.mean:.3f} ({r.lower:.3f}-{r.upper:.3f})" for r in found.itertuples()]
        columns[f"true {order}"] = [f"{value:.3f}" for value in truth]
    terminal.say("Sobol indices, with 95% intervals:")
    terminal.show_table(pd.DataFrame(columns, pd.Index(simulator.laws, name="input")))

    failure = failure_probability(emulator, simulator.laws, above=_FLOOD_LIMIT, paths=100, rng=0)
    lower, upper = failure.interval()
    terminal.say(
        f"The river comes within {-_FLOOD_LIMIT:g} m of the top of the dyke with probability"
    )
    terminal.say(f"  {failure.mean:.2e} ({lower:.2e} to {upper:.2e}); true {_TRUE_PROBABILITY:.2e}")
    terminal.say()
    units = dict.fromkeys([*runs.columns, "overflow"], "m") | {"Q": "m³/s", "Ks": "m^(1/3)/s"}
    return compose(emulator, [indices, failure], "Overflow of a river dyke", units)


def _save_table(table: pd.DataFrame, path: Path) -> None:
    with replacing(path) as partial:
        write_csv(table, partial)
