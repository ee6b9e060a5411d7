"""The netCDF files of `bayeskrig predict` follow the CF conventions."""

import sys

import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import xarray as xr
from front import refusal, run

import bayeskrig as bk


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def save_model(*inputs):
    """A model of data from 0 to 30, whose prediction is 1, 10 and 100 times its inputs."""
    X = pd.DataFrame({name: np.linspace(0, 30, 31) for name in inputs})
    slopes = [1, 10, 100][: len(inputs)]
    model = bk.Kriging(
        bk.Matern(2.5, 1.0), trend=list(inputs), coefficients=[0, *slopes], variance=1, nugget=0.1
    )
    model.plug_in(X, X @ slopes).save("model.nc")


def predicted(arguments, **options):
    status, _, err = run("predict", "model.nc", *arguments.split(), "-o", "out.nc")
    assert status == 0, err
    return xr.load_dataset("out.nc", engine="h5netcdf", **options)


def role(variable):
    return tuple(variable.attrs.get(key) for key in ("axis", "standard_name", "units"))


@pytest.mark.floors
@pytest.mark.parametrize(("east", "north"), [("x", "y"), ("a", "b")])
def test_a_line_running_north_is_labelled_as_latitude(east, north):
    save_model(east, north)
    found = predicted(f"--grid {north}=5:65:20 --at {east}=7 --crs 4326")
    assert found.attrs["Conventions"] == "CF-1.8"
    assert role(found[north]) == ("Y", "latitude", "degrees_north")
    assert role(found[east]) == ("X", "longitude", "degrees_east")
    assert (found[east].shape, found[east].item()) == ((), 7)
    assert "_FillValue" not in found[north].encoding
    assert found["crs"].attrs["grid_mapping_name"] == "latitude_longitude"
    np.testing.assert_allclose(found["mean"], [57, 257, 457, 657])
    # On a map, the second point is far from the diagonal that the sites lie along.
    np.testing.assert_array_equal(found["extrapolated"], [0, east == "x", 1, 1])


@pytest.mark.parametrize(
    ("crs", "units"),
    [("32631", "m"), ("2263", "US_survey_foot"), ("2222", "ft"), ("2314", "0.3047972654 m")],
)
def test_projected_axes_have_their_systems_units_and_come_last(crs, units):
    save_model("day", "northing", "easting")
    axes = "--grid day=0:1:1 --grid northing=0:20:10 --grid easting=0:30:10"
    found = predicted(f"{axes} --crs {crs}")
    assert found["mean"].dims == ("day", "northing", "easting")
    assert role(found["easting"]) == ("X", "projection_x_coordinate", units)
    assert role(found["northing"]) == ("Y", "projection_y_coordinate", units)
    assert role(found["day"]) == (None, None, None)
    assert pyproj.CRS.from_cf(found["crs"].attrs).to_epsg() == int(crs)
    with rasterio.open("netcdf:out.nc:mean") as file:
        assert tuple(file.bounds) == (-5, -5, 35, 25)


def test_scattered_points_have_roles_too(folder):
    save_model("lat", "lon")
    (folder / "points.csv").write_text("lon,lat\n1,2\n3.7,9\n8,4.1\n")
    found = predicted("points.csv --crs 4326")
    assert role(found["lat"]) == ("Y", "latitude", "degrees_north")
    assert set(found["mean"].coords) == {"lat", "lon"}


def test_a_gap_in_the_grid_has_no_flag(folder):
    save_model("x", "y")
    (folder / "points.csv").write_text("x,y\n0,0\n1,0\n0,1\n")
    flags = predicted("points.csv", mask_and_scale=False)["extrapolated"]
    np.testing.assert_array_equal(flags, [[0, 0], [0, flags.attrs["_FillValue"]]])
    assert flags.dtype == flags.attrs["flag_values"].dtype


def test_degrees_are_checked_by_role_on_a_line():
    save_model("x", "y")
    line = ["predict", "model.nc", "--crs", 4326, "-o", "out.nc"]
    assert "'y' reaches 120" in refusal(*line, "--grid", "y=100:120:10", "--at", "x=5")
    assert "'x' reaches 5000" in refusal(*line, "--grid", "y=0:20:10", "--at", "x=5000")


def test_a_vertical_section_is_not_placed_as_a_map():
    save_model("x", "y", "depth")
    section = "--grid y=0:20:10 --grid depth=0:5:1 --at x=5 --crs 32631"
    assert "over 'y' and 'depth'" in refusal("predict", "model.nc", *section.split(), "-o", "a.tif")
    found = predicted(section)
    assert [role(found[name])[0] for name in ("x", "y", "depth")] == ["X", "Y", None]


def test_without_pyproj_the_system_is_still_there_as_wkt(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyproj", None)
    save_model("x", "y")
    wkt = predicted("--cell 10 --crs 32631")["crs"].attrs["crs_wkt"]
    assert rasterio.CRS.from_wkt(wkt).to_epsg() == 32631


def test_ten_billion_cells_are_refused_with_what_would_work():
    save_model("x", "y")
    message = refusal("predict", "model.nc", "--grid", "x=1:1e5:1", "--grid", "y=1:1e5:1")
    assert "25,000,000 cells" in message
    assert "predict_grid" in message
