"""Where `bayeskrig predict` writes: text, a layer or a map."""

import shutil
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from bayeskrig._base.messages import warn
from bayeskrig._cli import files, map_files
from bayeskrig._cli.canvas import Canvas
from bayeskrig._cli.request import Answers
from bayeskrig._emulator.fit import Fit, emulator_of
from bayeskrig._grids.plane import MapPlane
from bayeskrig._io import layers, systems
from bayeskrig._io.replacing import replacing
from bayeskrig._io.tables import write_csv

if TYPE_CHECKING:
    import geopandas

LAYERS = {".gpkg": "GPKG", ".geojson": "GeoJSON"}


@dataclass(frozen=True)
class Destination:
    """Where the results go, and the system of the fit's coordinates."""

    output: Path | None
    wkt: str

    @property
    def suffix(self) -> str:
        return self.output.suffix.lower() if self.output else ".csv"

    @property
    def is_map(self) -> bool:
        return self.suffix in map_files.FORMATS

    def write_map(self, canvas: Canvas, tiles: Iterator[map_files.Tile], answers: Answers) -> None:
        """The `tiles` are worked out only once the format has accepted the canvas."""
        assert self.output
        writer = map_files.FORMATS[self.suffix](canvas)
        with replacing(self.output) as partial:
            writer.write(tiles, answers.request.describe(answers.fits), partial)

    def write_points(self, table: pd.DataFrame, fit: Fit, points: pd.DataFrame) -> None:
        if self.suffix in LAYERS:
            geopandas = systems.gis_library("geopandas", f"Writing {self.suffix}")
            east, north = MapPlane.needed_for(emulator_of(fit), f"Writing {self.suffix}").axes
            shapes = geopandas.points_from_xy(points[east], points[north], crs=self.wkt or None)
            table = geopandas.GeoDataFrame(table, geometry=shapes)
        self.write_table(table)

    def write_table(self, table: pd.DataFrame) -> None:
        if self.output and self.suffix in LAYERS:
            self._write_layer(table, self.output)
            return
        shapes = [name for name, dtype in table.dtypes.items() if dtype.name == "geometry"]
        table = pd.DataFrame(table.drop(columns=shapes))
        if self.output is None:
            files.print_csv(table)
            return
        with replacing(self.output) as partial:
            write_csv(table, partial)

    def _write_layer(self, table: "geopandas.GeoDataFrame", output: Path) -> None:
        if table.crs is None:
            warn("The layer has no coordinate system, so a GIS cannot place it: give --crs.")
        # GDAL would only say the same again.
        with replacing(output) as partial, warnings.catch_warnings(action="ignore"):
            # A GeoPackage often holds a whole project, whose other layers must stay.
            if self.suffix == ".gpkg" and layers.is_layer(output.expanduser()):
                shutil.copyfile(output.expanduser(), partial)
            table.to_file(
                partial, LAYERS[self.suffix], layer=output.stem, index=False, engine="pyogrio"
            )
