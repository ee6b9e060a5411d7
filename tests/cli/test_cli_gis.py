"""Rasters put each value where its point was."""

import sys

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from front import refusal, run
from matplotlib.figure import Figure

import bayeskrig as bk

GRID = "--grid", "x=5:25:10", "--grid", "y=5:15:10"


def save_plane(east="x", north="y", order=slice(None)):
    """A model whose prediction is east + 100·north."""
    X = pd.DataFrame({east: [0.0, 30], north: [0.0, 20]})
    known = {"trend": [east, north], "coefficients": [0, 1, 100], "variance": 1.0, "nugget": 0.1}
    model = bk.Kriging(bk.Matern(2.5, 1.0), inputs=[east, north][order], **known)
    model.plug_in(X, [0, 2030]).save("plane.nc")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_plane()
    return tmp_path


def raster(*arguments):
    status, _, err = run("predict", "plane.nc", *arguments, "-o", "map.tif", "--crs", "EPSG:28992")
    assert status == 0, err
    return rasterio.open("map.tif")


@pytest.mark.floors
def test_geotiff_has_its_corner_rows_bands_and_crs():
    with raster(*GRID, "--above", 1000) as file:
        assert (tuple(file.bounds), file.res) == ((0, 0, 30, 20), (10, 10))
        np.testing.assert_allclose(file.read(1), [[1505, 1515, 1525], [505, 515, 525]])
        assert file.descriptions == ("mean", "sd", "lower", "median", "upper", "p_above_1000")
        assert file.crs.to_epsg() == 28992
        assert file.tags()["target"] == "observation"


def test_cells_without_a_point_hold_no_data(folder):
    (folder / "cells.csv").write_text("y,x\n15,25\n5,5\n15,5\n5,15\n15,NA\n5,25\n")
    assert "--drop-missing" in refusal("predict", "plane.nc", "cells.csv")
    with raster("cells.csv", "--drop-missing") as file:
        cells = file.read(1, masked=True)
    np.testing.assert_allclose(cells.filled(-1), [[1505, -1, 1525], [505, 515, 525]])


def test_small_steps_are_regular_and_keep_their_digits():
    steps = np.cumsum(np.full(50, 0.001))
    cells = pd.MultiIndex.from_product([5.7 + steps, 12.345 + steps[:7]], names=["x", "y"])
    cells.to_frame().to_csv("cells.csv", index=False)
    with raster("cells.csv") as file:
        assert tuple(file.transform)[:6] == (0.001, 0, 5.7005, 0, -0.001, 12.3525)


def test_cell_size_covers_the_data_with_north_up_whatever_the_order_of_inputs():
    save_plane("lon", "lat", slice(None, None, -1))
    with raster("--cell", 10) as file:
        np.testing.assert_allclose(file.read(1)[0], [1505, 1515, 1525])


def test_geotiff_without_a_crs_draws_a_warning():
    assert "no coordinate system" in run("predict", "plane.nc", *GRID, "-o", "map.tif").err


def test_geotiff_without_rasterio_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "rasterio", None)
    assert "need rasterio: pip install" in refusal("predict", "plane.nc", *GRID, "-o", "map.tif")


def test_netcdf_of_a_grid_has_axes_and_its_crs():
    run("predict", "plane.nc", *GRID, "-o", "map.nc", "--crs", "28992")
    cells = xr.load_dataset("map.nc", engine="h5netcdf")
    assert cells["median"].dims == ("y", "x")
    assert cells["median"].sel(x=25, y=5) == pytest.approx(525)
    assert rasterio.CRS.from_wkt(cells["crs"].attrs["crs_wkt"]).to_epsg() == 28992


def test_netcdf_of_scattered_points_takes_any_names(folder):
    save_plane("m/s", "mean")
    (folder / "points.csv").write_text("m/s,mean\n1,2\n3.7,9\n8,4.1\n")
    run("predict", "plane.nc", "points.csv", "-o", "out.nc")
    points = xr.load_dataset("out.nc", engine="h5netcdf")
    np.testing.assert_allclose(points["mean"], points["m_s"] + 100 * points["mean_"])
    assert points["m_s"].attrs["long_name"] == "m/s"


@pytest.mark.parametrize(
    "names",
    [("Long_DD", "Lat_DD"), ("POINT_X", "POINT_Y"), ("Easting (m)", "Northing (m)")],
)
def test_words_within_names_tell_east_from_north(names):
    save_plane(*names, order=slice(None, None, -1))
    with raster("--cell", 10) as file:
        assert tuple(file.bounds) == (0, 0, 30, 20)


def test_metres_are_not_labelled_as_degrees():
    grid = "--grid", "x=5:25:10", "--grid", "y=500:600:100"
    assert "'y' reaches 600" in refusal("predict", "plane.nc", *grid, "--crs", 4326, "-o", "a.tif")


def test_no_command_overwrites_a_file_of_another_kind(folder):
    (folder / "other.nc").write_bytes(before := (folder / "plane.nc").read_bytes())
    assert "the saved model" in refusal("predict", "plane.nc", *GRID, "-o", "other.nc")
    assert "'.html'" in refusal("report", "plane.nc", "-o", "other.nc")
    assert "'.nc'" in refusal("fit", "a.csv", "--response", "z", "-o", "b.csv")
    assert (folder / "other.nc").read_bytes() == before


def test_a_grid_from_a_gis_keeps_its_coordinate_system():
    assert run("predict", "plane.nc", *GRID, "--crs", 28992, "-o", "grid.nc").status == 0
    with xr.open_dataset("grid.nc", decode_coords="all") as grid:
        bk.load("plane.nc").predict_grid(grid).to_netcdf("again.nc")
    with rasterio.open("netcdf:again.nc:mean") as file:
        assert (file.crs.to_epsg(), tuple(file.bounds)) == (28992, (0, 0, 30, 20))


def test_a_default_grid_crosses_the_date_line():
    X = pd.DataFrame({"lon": [178.2, 179, -179, -178.2], "lat": [59.1, 60.9, 59.5, 60.5]})
    model = bk.Kriging(bk.Geographic(bk.Exponential(200)), variance=1, nugget=0.1)
    (fit := model.plug_in(X, [1, 2, 3, 4])).save("sea.nc")
    assert len(run("predict", "sea.nc", "--cell", 1).table) == 4 * 2
    ax = bk.plots.prediction_map(fit, ax=Figure().add_subplot())
    assert np.ptp(ax.get_xlim()) < 4
    assert ax.get_aspect() == pytest.approx(2)
