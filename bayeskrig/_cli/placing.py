"""The flags that put things on a map: --crs and --raster."""

import re
from collections.abc import Collection
from types import ModuleType

from bayeskrig._base.messages import listing
from bayeskrig._cli import terminal
from bayeskrig._cli.options import Texts
from bayeskrig._emulator.fit import Fit, emulator_of
from bayeskrig._gis.sampling import values_at
from bayeskrig._io import frames, layers, systems
from bayeskrig._io.frames import geometry
from bayeskrig._io.systems import Georeference
from bayeskrig._io.tables import Table, match_names
from bayeskrig._numerics.lattice import east_first, named_directions
from bayeskrig._observations.places import are_degrees, is_coordinate


def rasterio() -> ModuleType:
    try:
        import rasterio
    except ImportError:
        raise ImportError(
            'GeoTIFF and --crs need rasterio: pip install "bayeskrig[gis]".'
        ) from None
    return rasterio


def parse_crs(text: str | None) -> str:
    """As WKT, which is empty if none is given."""
    if not text:
        return ""
    library = rasterio()
    # GDAL's own guessing would also open any file or URL that the text names.
    try:
        with library.Env():
            if code := re.fullmatch(r"(?:epsg:)?([0-9]{1,9})", text.strip(), re.IGNORECASE):
                return str(library.CRS.from_epsg(int(code[1])).to_wkt())
            parse = library.CRS.from_proj4 if text.startswith("+") else library.CRS.from_wkt
            return str(parse(text).to_wkt())
    except ValueError:
        raise ValueError(
            f"--crs takes a known code such as EPSG:28992, WKT or a PROJ string; got {text!r}."
        ) from None


def system_for(fit: Fit, crs: str | None) -> str:
    """The fit's own, or else that of --crs."""
    georeference = emulator_of(fit).data.georeference
    return _agreed(georeference.wkt if georeference else "", parse_crs(crs), "The model")


def named_rasters(given: Texts, columns: Collection[str] | None = None) -> dict[str, str]:
    """From each column to its file. With `columns`, a name must be one of those."""
    found = {}
    for text in given or ():
        name, equals, file = (part.strip() for part in text.partition("="))
        if not (name and equals and file):
            raise ValueError(f"--raster takes NAME=FILE, such as elev=dem.tif; got {text!r}.")
        name = name if columns is None else match_names([name], dict.fromkeys(columns))[0]
        if name in found:
            raise ValueError(f"--raster names {name!r} twice.")
        found[name] = file
    return found


def with_coordinates(table: Table) -> Table:
    """A layer's points as columns, like those of any other table."""
    if table.geometry is None:
        return table
    own = table.select([name for name in table.names if is_coordinate(name) or name == "z"])
    given = own.assign(geometry=table.geometry)
    located = frames.as_frame(geometry.deliberate(frames.to_pandas(given)))
    if geometry.georeference_of(located) is None:
        kinds = listing(sorted(table.geometry.geom_type.dropna().unique()))
        raise ValueError(
            f"{table.source} holds shapes of the kind {kinds}, and a row must be a single point. "
            "Take their centroids in a GIS. Polygons go to --mask and --zones."
        )
    new = {name: located[name].to_numpy() for name in located.columns if name not in own.columns}
    return table.with_columns(new, located.attrs)


def placed(table: Table, wkt: str, rasters: dict[str, str], axes: list[str]) -> Table:
    """With the system of --crs, and a column for each raster. `axes` are any that flags name."""
    if not wkt and not rasters:
        return table
    if (own := geometry.georeference_in(table.attrs)) is None:
        own = Georeference(_axes_in(table, axes), "")
    wkt = _agreed(own.wkt, wkt, table.source)
    places = table.select(own.axes)
    if not wkt and are_degrees(own.axes):
        wkt = systems.WGS84
    values, wkt = values_at(places, Georeference(own.axes, wkt), rasters)
    for name in values.keys() & set(table.names):
        terminal.tell(f"{name!r} is read from {rasters[name]}, in place of the table's column.")
    attrs = geometry.georeferenced(places, Georeference(own.axes, wkt)).attrs
    return table.with_columns(values, attrs | ({geometry.SAMPLED: list(values)} if values else {}))


def files_of(given: Texts) -> list[str]:
    """Those that --raster reads."""
    return [str(layers.split_layer(text.partition("=")[2] or text)[0]) for text in given or ()]


def _axes_in(table: Table, named: list[str]) -> tuple[str, str]:
    for names in named, table.names:
        east, north = named_directions([name for name in names if is_coordinate(name)])
        if not (east and north):
            east, north = named_directions(names)
        if east and north:
            return east, north
        if len(named) > 1:
            east, north = east_first(named)[:2]
            return east, north
    raise ValueError(
        f"{table.source} has no columns that are plainly east and north. Name those first, in "
        "--inputs or --coordinates."
    )


def _agreed(own: str, given: str, what: str) -> str:
    if systems.differ(own, given):
        raise ValueError(
            f"{what} is in {systems.name_of(own)}, but --crs says {systems.name_of(given)}. That "
            "flag converts nothing, and is for what has no coordinate system: leave it out."
        )
    return own or given
