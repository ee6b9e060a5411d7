"""Files that are sound but hold no table that can be read: what they are, and what would work."""

import re

from bayeskrig._base.messages import listing

_RASTER = "Give it to --raster, or in Python to predict_grid or sample_rasters."
_OTHER_RASTER = f"Convert it with `gdal_translate FILE raster.tif`. {_RASTER}"
_LAYER = "Save it as a GeoPackage, from a GIS or with `ogr2ogr points.gpkg FILE`."
_PACKED_LAYER = "Unpack it, and give the layer itself."
_ARRAYS = (
    "A grid goes to --raster or predict_grid. For a table, open it with xarray and save it with "
    ".to_dataframe().to_csv(...)."
)
_UNPACK = "Unpack it, and give the table itself."
_EXPORT = "Save the table as CSV or xlsx."

# How each kind of file begins. The first that matches counts.
_BINARY = [
    (rb"II[*+]\x00|MM\x00[*+]", "a TIFF or GeoTIFF raster", _RASTER),
    (rb"EHFA_HEADER_TAG", "an ERDAS Imagine raster", _RASTER),
    (rb"DSBB.[\x00-\x08]|DSRB\x04\x00", "a Surfer grid", _OTHER_RASTER),
    (rb"SQLite format 3\x00.{52}GP", "a GeoPackage", _PACKED_LAYER),
    (rb"SQLite format 3\x00", "an SQLite database", _EXPORT),
    (rb"\x00\x00\x27\x0a\x00{20}", "part of a shapefile", _PACKED_LAYER),
    (rb"fgb\x03fgb", "a FlatGeobuf layer", _PACKED_LAYER),
    (rb"LASF.{20}\x01", "a LAS point cloud", "Export its points as CSV."),
    (rb"CDF[\x01\x02\x05]", "netCDF", _ARRAYS),
    (rb"\x89HDF", "netCDF or HDF5, such as a grid or a saved model", _ARRAYS),
    (rb"\x0e\x03\x13\x01", "HDF4", _OTHER_RASTER),
    (rb"GRIB...[\x01\x02]", "GRIB", _ARRAYS),
    (rb"[\x03\x30\x83\x8b].[\x01-\x0c][\x01-\x1f].{8}\x00\x00", "a dBASE table (dbf)", _EXPORT),
    (rb"ARROW1\x00\x00|FEA1\x00", "Arrow or Feather", "Save the table as Parquet or CSV."),
    (rb"\x93NUMPY", "a NumPy array", _EXPORT),
    (rb"MATLAB \d\.\d MAT-file", "a MATLAB file", _EXPORT),
    (rb"RD[XA][23]\n|X\n\x00\x00\x00[\x02\x03]", "R data", _EXPORT),
    (rb"<stata_dta>", "Stata data", _EXPORT),
    (rb"\$FL[23]@", "SPSS data", _EXPORT),
    (rb"\x80[\x02-\x05]", "a Python pickle, which is not safe to open", _EXPORT),
    (rb"%PDF-", "a PDF", _EXPORT),
    (rb"\x89PNG|\xff\xd8\xff|GIF8[79]a", "an image, not a text table", _EXPORT),
    (rb"\x28\xb5\x2f\xfd", "compressed with Zstandard", _UNPACK),
    (rb"\x1f\x8b|\xfd7zXZ", "compressed twice", _UNPACK),
    (rb"7z\xbc\xaf|Rar!\x1a|.{257}ustar[\x00 ][0 ][0\x00]", "an archive (7z, rar or tar)", _UNPACK),
]
_JSON = r'\x1e?\[?\s*\{\s*(?=")'
_TEXT = [
    (r"n(?:cols|rows)\s+\d+\s+n(?:cols|rows)\s+\d+\s", "an Esri ASCII grid (asc)", _RASTER),
    (r"north:\s*\S+\s+south:", "a GRASS ASCII grid", _OTHER_RASTER),
    (r"DSAA\s+\d+ +\d+\s", "a Surfer grid", _OTHER_RASTER),
    (rf'{_JSON}.*"type"\s*:\s*"(?:Feature|Topology|(?:Multi)?Po(?:int|lygon))', "GeoJSON", _LAYER),
    (_JSON, "JSON", _EXPORT),
    (r"(?=<).*<(?:kml|gpx|ogr:FeatureCollection|gml:)", "KML, GPX or GML", _LAYER),
    (r"(?:PROJ|GEOG)CR?S\[", "a coordinate system (prj)", "Give the table that it belongs to."),
    (r"<\?xml|<!doctype|<html|<table|\{\\rtf", "HTML, XML or RTF", _EXPORT),
]
# How the name of a file inside a zip archive ends.
_ZIPPED = [
    (".shp", "a zip archive of shapefiles", _PACKED_LAYER),
    (".kml", "KMZ", _LAYER),
    (".gdbtable", "a zipped geodatabase", _LAYER),
    ("workbook.bin", "a binary workbook (xlsb)", _EXPORT),
    (".iwa", "a document of Apple Numbers", _EXPORT),
    ("word/document.xml", "a Word document", _EXPORT),
    (".npy", "NumPy arrays", _EXPORT),
]
_HEAD = 4096  # bytes or characters


def refuse_binary(data: bytes) -> None:
    for signature, kind, advice in _BINARY:
        if re.match(signature, data[:_HEAD], re.DOTALL):
            raise ValueError(f"The file is {kind}. {advice}")


def refuse_text(text: str) -> None:
    for start, kind, advice in _TEXT:
        if re.match(start, text[:_HEAD].lstrip(), re.DOTALL | re.IGNORECASE):
            raise ValueError(f"The file is {kind}. {advice}")


def describe_archive(members: list[str]) -> str:
    for ending, kind, advice in _ZIPPED:
        if any(name.lower().endswith(ending) for name in members):
            return f"The file is {kind}. {advice}"
    return f"The file is a zip archive of {listing(members, most=3)}. {_UNPACK}"
