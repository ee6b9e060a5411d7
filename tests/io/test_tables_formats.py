"""GeoEAS, compressed files, Parquet's types, and files that hold no table."""

import bz2
import datetime
import gzip
import lzma
import zipfile
from decimal import Decimal

import geopandas
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import rasterio
import table_forms as forms
import xarray as xr
from front import run
from hypothesis import given, settings
from hypothesis import strategies as st

from bayeskrig import KrigingWarning, read_table
from bayeskrig._io.tables import file_limits

pytestmark = pytest.mark.floors

NAMES = ["East m", "North m", "Grade percent", "Residual after fitting Grade"]
ROWS = [[10, 20, 1.125, -0.5], [30, 40, 2.375, 0.25], [50, 70, 3.625, 0.125]]


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "table").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(tmp_path / "table", **options)

    return read


def geoeas(title="Survey of the north pit", count="4", names=NAMES, spell=str, gap=" ", pad=""):
    head = "".join(f"{line}{pad}\n" for line in [title, count, *names])
    return head + "".join(gap.join(map(spell, row)) + "\n" for row in ROWS)


@pytest.mark.parametrize(
    "content",
    [
        geoeas(),
        geoeas(title=""),
        geoeas(title="2024"),
        geoeas(title='# Pit "north, 2 m; "benches"'),
        geoeas(count="  4   3  1  1"),
        geoeas(count="4 3 1 1 0.5 0.5 0.5 1.0 1.0 1.0 1"),
        geoeas(count="4 variables"),
        geoeas(spell=lambda number: f"{number:16.8E}".replace("E", "D")),
        geoeas(gap="\t"),
        geoeas(gap="\t", pad="\t\t\t"),
        geoeas(gap=",", pad=",,,"),
        geoeas(gap=", "),
        geoeas(names=[name.replace(" ", "      ", 1) for name in NAMES]),
        geoeas().replace("\n", "\r\n") + "\r\n\x1a",
        geoeas().replace("5 ", "5\n"),  # three numbers on a line, and the fourth on the next
        gzip.compress(geoeas().encode()),
    ],
)
def test_geoeas(read, content):
    frame = read(content)
    assert list(frame) == NAMES
    assert frame.to_numpy().tolist() == ROWS
    assert frame.index[0] == 7


def test_geoeas_names_match_by_their_first_words(read):
    frame = read(geoeas(), columns=["grade", "North m", "Residual"])
    assert frame.loc[7].to_dict() == {"grade": 1.125, "North m": 20, "Residual": -0.5}
    with pytest.raises(ValueError, match="Unknown column 'Gra'"):
        read(geoeas(), columns="Gra")
    with pytest.raises(ValueError, match="'Grade percent' and 'Grade residual'"):
        read(geoeas(names=[*NAMES[:3], "Grade residual"]), columns="Grade")
    exact = read(geoeas(names=["X", "Y", "Grade", "Grade residual"]), columns="Grade")
    assert exact.loc[7, "Grade"] == 1.125


def test_geoeas_on_the_command_line(tmp_path):
    (tmp_path / "pit.dat").write_text(geoeas())
    model = "--response Grade --inputs East,North --nu 2.5 --range 30 --variance 1 --nugget 0"
    data, saved = tmp_path / "pit.dat", tmp_path / "m.nc"
    assert run("fit", data, *model.split(), "--plug-in", "reml", "-o", saved).status == 0
    np.testing.assert_allclose(run("predict", saved, data).table["mean"], [1.125, 2.375, 3.625])


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("SGSIM Realizations\n1\nvalue\n3\n4\n", {"value": [3, 4]}),
        ("grid\n1\nvalue\n0.5\n0.25\n", {"value": [0.5, 0.25]}),
        ("grid\n1 2 1 1\nAu g/t\n3\n4\n", {"Au g/t": [3, 4]}),
        ("Wells\n2\nLayer 1\nLayer 2\n3 4\n", {"Layer 1": [3], "Layer 2": [4]}),
        ("Wells\n3\nwell\nx\ny\nA 3 4\nB 5 6\n", {"well": ["A", "B"], "x": [3, 5], "y": [4, 6]}),
        ("Rain\n3\nx\n1990\nAu 0.0 9.5\n1 2 3\n", {"x": [1], "1990": [2], "Au 0.0 9.5": [3]}),
        # The rest are ordinary tables.
        ("z\n1\n2\n3\n4\n", {"z": [1, 2, 3, 4]}),
        ("id x\n2 5\nA 1\nB 2\n3 4\n", {"id": ["2", "A", "B", "3"], "x": [5, 1, 2, 4]}),
        (
            "id\tx\n2\t5\nNorth pit\t1\nOld pit\t2\n3\t4\n",
            {"id": ["2", "North pit", "Old pit", "3"], "x": [5, 1, 2, 4]},
        ),
        ("x y\n2 2\n# pump off\n# pump on\n5 6\n", {"x": [2, 5], "y": [2, 6]}),
        ("id\n2\nA\nB\nC\n3\n", {"id": ["2", "A", "B", "C", "3"]}),
        ("Survey\n1\nx y\n1 2\n3 4\n5 6\n", {"x": [1, 3, 5], "y": [2, 4, 6]}),
        ("Survey\n2\nNorth\nx,y\n1,2\n3,4\n5,6\n", {"x": [1, 3, 5], "y": [2, 4, 6]}),
        ("Survey\n2 pits\nNorth\nx y\n1 2\n3 4\n5 6\n", {"x": [1, 3, 5], "y": [2, 4, 6]}),
        ("Survey\n2\nfrom the north pit\n\nx,y,z\n1,2,3\n", {"x": [1], "y": [2], "z": [3]}),
    ],
)
def test_geoeas_is_told_from_ordinary_tables(read, content, expected):
    text = ["id"] if "id" in expected else []
    assert read(content, text=text).to_dict("list") == expected


@pytest.mark.parametrize("word", ["NA", "n.d.", "lost"])
def test_one_column_with_a_gap_is_not_geoeas(read, word):
    frame = read(f"zinc ppm\n1\n{word}\n2.5\n3.5\n", missing=word)
    np.testing.assert_array_equal(frame["zinc ppm"], [1, np.nan, 2.5, 3.5])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (geoeas(count="3"), "declares 3 columns and 4 are named"),
        (geoeas(count="5"), "declares 5 columns and 4 are named"),
        (geoeas().replace(" 0.25", ""), "Line 8 has 3 cells"),
        (geoeas().replace("2.375", "*******"), "column 'Grade percent', line 8"),
    ],
)
def test_faulty_geoeas_is_refused(read, content, cause):
    with pytest.raises(ValueError, match=cause):
        read(content)


@settings(max_examples=40, derandomize=True, database=None, deadline=None)
@given(st.lists(st.lists(st.integers(0, 5), min_size=3, max_size=3), min_size=1), st.integers(1, 3))
def test_small_whole_numbers_are_never_a_count(tmp_path_factory, rows, width):
    rows = [row[:width] for row in rows]
    path = tmp_path_factory.getbasetemp() / "counts"
    path.write_text("\n".join(" ".join(map(str, row)) for row in ["xyz"[:width], *rows]))
    assert read_table(path).to_numpy().tolist() == rows


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress, lzma.compress])
def test_compressed_files(read, compress, monkeypatch):
    for content in (forms.text(), forms.plain_workbook()):
        frame = read(compress(content)).reset_index(drop=True)
        pd.testing.assert_frame_equal(frame, forms.clean(), check_exact=True)
    with pytest.raises(ValueError, match="cut short"):
        read(compress(forms.text())[:-20])
    monkeypatch.setattr(file_limits, "MAX_BYTES", 6000)
    with pytest.raises(ValueError, match="unpacks to more than the limit"):
        read(compress(forms.text()))


def test_a_gzip_bomb_is_refused(read):
    with pytest.raises(ValueError, match="200 times its size"):
        read(gzip.compress(b"x\n" + b"1\n" * 6_000_000))


def test_a_zip_archive_of_one_table(tmp_path):
    forms.clean().to_csv(path := tmp_path / "meuse.zip", index=False)
    pd.testing.assert_frame_equal(read_table(path).reset_index(drop=True), forms.clean())
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("notes.txt", "Topsoil")
    with pytest.raises(ValueError, match=r"zip archive of 'meuse' and 'notes\.txt'\. Unpack it"):
        read_table(path)


def test_digits_of_any_script_are_numbers(read):
    frame = read("ｘ,y,plot\n１２．５,－３ｅ２,Ａ１\n٤٫٥,　７　,Ｂ２\n", columns=["x", "y", "plot"])
    assert frame.to_dict("list") == {"x": [12.5, 4.5], "y": [-300, 7], "plot": ["Ａ１", "Ｂ２"]}
    assert read("x\n１\n＜０．５\n")["x"].tolist() == [1, "<0.5"]


def test_parquet_types_are_never_guessed_at(tmp_path):
    columns = {
        "decimal": pa.array(map(Decimal, ["1.250", "12.500", "3.125"])),
        "wide": pa.array([Decimal("0.1"), None, Decimal("3e20")], pa.decimal256(50, 5)),
        "id": pa.array([Decimal(2**53 + 1), Decimal(1), Decimal(2)]),
        "text": ["1,5", "2,5", "3,5"],
        "code": pa.array(["1.250", "NA", None]).dictionary_encode(),
        "bytes": [b"\x12", b"\x1e\x10", b"\x34"],
        "wet": [True, False, None],
        "day": [datetime.date(2022, 2, 1), None, datetime.date(2022, 3, 4)],
    }
    pq.write_table(pa.table(columns), path := tmp_path / "typed.parquet")
    frame = read_table(path)
    assert frame.astype(object).where(frame.notna(), None).to_dict("list") == {
        "decimal": [1.25, 12.5, 3.125],
        "wide": [0.1, None, 3e20],
        "id": [str(2**53 + 1), "1", "2"],
        "text": [1.5, 2.5, 3.5],
        "code": ["1.250", "NA", None],
        "bytes": ["12", "1e10", "34"],
        "wet": ["TRUE", "FALSE", None],
        "day": ["2022-02-01", None, "2022-03-04"],
    }
    assert read_table(path, columns="decimal", decimal=",")["decimal"].sum() == 16.875
    assert read_table(path, columns="code")["code"].dtype == "category"


CODES = [-999.9999, -9999.999, -9999999, -1e21, -1e10, 1e21, -9.99e20, 1e31, 9999.9, -2147483648]


@pytest.mark.parametrize("code", CODES)
@pytest.mark.parametrize("rows", [1, 5, 9])
def test_a_missing_value_code_warns_however_common(read, code, rows):
    values = [code] * rows + [1.5 + row for row in range(10 - rows)]
    for kind in ("float64", "float32"):
        content = pd.DataFrame({"z": np.array(values, kind)}).to_parquet()
        with pytest.warns(KrigingWarning, match="stands for a missing value") as caught:
            read(content)
        advised = str(caught[0].message).rpartition("missing=")[2].rstrip(".")
        assert read(content, missing=advised)["z"].isna().sum() == rows


@pytest.mark.parametrize("code", [-1e21, -999.9999, float(np.float32(-999.9)), 1.70141e38])
def test_a_column_of_nothing_but_a_code_warns(read, code):
    with pytest.warns(KrigingWarning, match="stands for a missing value"):
        read(f"x,z\n1,{code}\n2,{code}\n")


@pytest.mark.parametrize(
    "values",
    [
        [1e18, 1e19, 1e20, 1e21],  # viscosities
        [1e21, 1e21],
        [0, 0, 0, 100, 1000, 1e6],
        [-1e10, -3e9, 2e9],
        [1.989e30, 4e29, 2.5e30],  # masses of stars
        [999, 1011, 1012, 1013],  # air pressures
        [-1000, -1000, 3, 5],
        range(-1005, 10),
        np.random.default_rng(0).normal(-1000, 5, 2000).round(6),
    ],
)
def test_ordinary_numbers_are_no_codes(read, values):
    assert read("z\n" + "\n".join(map(str, values)))["z"].tolist() == list(values)


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("a.tif", "GeoTIFF raster.*--raster"),
        ("a.asc", "Esri ASCII grid.*sample_rasters"),
        ("a.img", "ERDAS Imagine"),
        ("a.dbf", "dBASE"),
        ("a.kml", "KML.*ogr2ogr"),
        ("scipy.nc", "netCDF.* xarray"),
        ("h5netcdf.nc", "netCDF.* xarray"),
        ("a.feather", "Feather"),
        ("a.npy", "NumPy"),
        ("a.csv.tar.gz", "archive .*tar"),
    ],
)
def test_other_formats_are_recognised(tmp_path, name, kind):
    path, frame = tmp_path / name, pd.DataFrame({"z": [1.0, 2.0]})
    match path.suffix:
        case ".tif" | ".asc" | ".img":
            shape = {"width": 2, "height": 2, "count": 1, "dtype": "float32"}
            placed = rasterio.Affine(5, 0, 0, 0, -5, 10)
            with rasterio.open(path, "w", transform=placed, **shape) as raster:
                raster.write(np.ones((1, 2, 2), "float32"))
        case ".nc":
            xr.Dataset(frame).to_netcdf(path, engine=path.stem)
        case ".feather":
            frame.to_feather(path)
        case ".npy":
            np.save(path, frame)
        case ".gz":
            frame.to_csv(path)
        case _:
            points = geopandas.points_from_xy([0, 1], [2, 3], crs=4326)
            driver = {".kml": "KML"}.get(path.suffix)
            target = path.with_suffix(".shp") if path.suffix == ".dbf" else path
            geopandas.GeoDataFrame(frame, geometry=points).to_file(target, driver=driver)
    with pytest.raises(ValueError, match=f"{name}: The file is .*{kind}"):
        read_table(path)
