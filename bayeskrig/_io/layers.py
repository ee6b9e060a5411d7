"""Files of points or polygons: GeoPackage, shapefile, GeoJSON and FlatGeobuf."""

import json
import os
import re
import warnings
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from bayeskrig._base.messages import check_option, listing
from bayeskrig._io.systems import gis_library

if TYPE_CHECKING:
    import geopandas

# GDAL would open many other formats, of which some only point to further files or to addresses.
_SIGNATURES = (
    rb"SQLite format 3\x00.{52}GP",
    rb"\x00\x00\x27\x0a\x00{20}",
    rb"fgb\x03fgb",
    rb'(?:\xef\xbb\xbf)?\x1e?\s*\{\s*(?=").*"type"\s*:\s*"(?:Feature|(?:Multi)?Po(?:int|lygon))',
)
_HEAD = 4096


def split_layer(given: str | os.PathLike[str]) -> tuple[Path, str | None]:
    """A file, and the layer, band or variable that `FILE:NAME` chooses in it."""
    file = Path(given).expanduser()
    name, _, layer = file.name.rpartition(":")
    if name and not file.exists() and file.with_name(name).is_file():
        return file.with_name(name), layer
    return file, None


def head_of(file: Path) -> bytes:
    if not file.is_file():
        raise FileNotFoundError(f"There is no file {str(file)!r}.")
    with file.open("rb") as stream:
        return stream.read(_HEAD)


def is_layer(file: Path) -> bool:
    if not file.is_file():
        return False
    head = head_of(file)
    if head.startswith(b"PK\x03\x04") and zipfile.is_zipfile(file):
        return _zipped_shapefile(file) is not None
    return any(re.match(signature, head, re.DOTALL) for signature in _SIGNATURES)


def read_layer(
    file: Path, layer: str | None, wanted: Literal["Point", "Polygon"]
) -> "geopandas.GeoDataFrame":
    """The `layer`, or else the only one, or the only one with the `wanted` kind of shape."""
    purpose = f"Reading {file.name}"
    geopandas, pyogrio = gis_library("geopandas", purpose), gis_library("pyogrio", purpose)
    path = str(file.resolve())
    if zipfile.is_zipfile(file) and (member := _zipped_shapefile(file)):
        path = f"/vsizip/{{{path}}}/{member}"
    try:
        # GDAL remarks on what it mends by itself, such as the direction of a ring.
        with warnings.catch_warnings(action="ignore"):
            kinds = {name: kind for name, kind in pyogrio.list_layers(path) if kind}
            table = geopandas.read_file(
                path,
                layer=_chosen(file, kinds, layer, wanted),
                engine="pyogrio",
                on_invalid="raise",
            )
    except (
        RuntimeError,
        UnicodeError,
        gis_library("shapely", purpose).errors.ShapelyError,
    ) as error:
        parts = " A shapefile needs its .shx and .dbf beside it." if file.suffix == ".shp" else ""
        raise ValueError(f"The file is damaged or incomplete.{parts}") from error
    # GDAL passes over a feature that it cannot read.
    if (count := _features_in(file)) > len(table):
        raise ValueError(f"Only {len(table):,} of its {count:,} features are valid GeoJSON.")
    if not len(table):
        raise ValueError(f"The file has no {wanted.lower()}s.")
    return table


def _chosen(file: Path, kinds: dict[str, str], layer: str | None, wanted: str) -> str:
    if not kinds:
        raise ValueError(f"The file has no layer of {wanted.lower()}s.")
    if layer is not None:
        check_option("layer", layer, kinds)
        return layer
    fitting = [name for name, kind in kinds.items() if wanted in kind] or list(kinds)
    if len(fitting) > 1:
        raise ValueError(
            f"The file has the layers {listing(fitting)}. Choose one, as in "
            f"{file.name}:{fitting[0]}."
        )
    return fitting[0]


def _features_in(file: Path) -> int:
    """Of a collection in GeoJSON, and otherwise 0."""
    with suppress(ValueError, KeyError, TypeError):
        if re.match(_SIGNATURES[-1], head_of(file), re.DOTALL):
            return len(json.loads(file.read_bytes())["features"])
    return 0


def _zipped_shapefile(file: Path) -> str | None:
    try:
        with zipfile.ZipFile(file) as archive:
            names = [name for name in archive.namelist() if not name.startswith("__MACOSX/")]
    except (zipfile.BadZipFile, NotImplementedError, ValueError, OSError, EOFError):
        return None
    found = [name for name in names if name.lower().endswith(".shp")]
    return found[0] if len(found) == 1 else None
