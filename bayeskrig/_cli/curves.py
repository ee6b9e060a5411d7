"""`bayeskrig predict` of whole curves or fields."""

import numpy as np
import pandas as pd
import xarray as xr

from bayeskrig._base.messages import plural, warn
from bayeskrig._cli.destination import Destination
from bayeskrig._cli.request import Request
from bayeskrig._emulator.curves.outputs import Curves, curve_emulator_of
from bayeskrig._emulator.grid_results import chances
from bayeskrig._io import frames
from bayeskrig._io.replacing import replacing
from bayeskrig._io.tables import Table
from bayeskrig._results.prediction import Prediction


def predict_whole(
    fits: Curves, points: pd.DataFrame, table: Table, request: Request, destination: Destination
) -> str:
    """Writes a row for each point and place, or a netCDF array. Returns what was done."""
    layout = curve_emulator_of(fits).layout
    warn(*fits.warnings)
    if request.paths:
        found = fits.sample_curves(points, request.paths, rng=fits.seed).to_dataset(dim="path")
        found = found.rename({k: f"path_{k + 1}" for k in range(request.paths)})
    else:
        found = fits.predict_curves(points, request.target, level=request.level)  # type: ignore[arg-type]
        found = found.assign(_chances(fits, points, request))
    if destination.output and destination.suffix == ".nc":
        inputs = {name: ("point", own.to_numpy()) for name, own in points.items()}
        with replacing(destination.output) as partial:
            found.assign_coords(inputs).to_netcdf(partial, engine="h5netcdf")
    else:
        columns = {name: own.data.reshape(len(points), -1) for name, own in found.items()}
        results = pd.DataFrame({k: own[:, layout.places].ravel() for k, own in columns.items()})
        places = layout.table().iloc[np.tile(layout.places, len(points))]
        rows = table.echo().loc[points.index.repeat(len(layout))]
        destination.write_table(frames.beside(frames.beside(rows, places), results))
    return f"Predicted the {layout.noun} at {plural(len(points), 'point')}."


def is_whole(request: Request, destination: Destination) -> bool:
    """Whether whole curves can answer it. Otherwise each column is predicted by itself."""
    is_plain = not (request.is_average or request.derivative or request.transformed)
    return is_plain and destination.suffix in (".csv", ".nc")


def _chances(fits: Curves, points: pd.DataFrame, request: Request) -> dict[str, xr.DataArray]:
    if not (request.above or request.below):
        return {}
    curves = curve_emulator_of(fits)
    law = Prediction._plain(curves.marginals(curves.law(points, request.target)))
    return {
        name: curves.layout.labelled(own.reshape(len(points), -1), point=points.index)
        for name, own in chances(law, request.above, request.below).items()
    }
