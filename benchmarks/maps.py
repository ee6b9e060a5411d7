"""The memory that a large raster takes, from the command line and from Python (Linux only)."""

import subprocess
import sys
import tempfile
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import rasterio
import rioxarray  # noqa: F401  It gives arrays their accessor.
import shapely
import xarray as xr

import bayeskrig as bk

# Each runs in a process of its own, which then prints the most memory that it ever held, in kB.
PEAK = "print(next(row for row in open('/proc/self/status') if 'VmHWM' in row).split()[1])"
COMMAND = "predict rain.nc --raster elev=dem.tif --mask state.gpkg -o rain.tif"
WAYS = {
    "bayeskrig predict": f"from bayeskrig._cli import main; assert not main({COMMAND.split()})",
    "predict_grid with chunks, and rio.to_raster": (
        "import threading, bayeskrig as bk; fit = bk.load('rain.nc'); "
        "grid = fit.predict_grid('dem.tif', mask='state.gpkg', chunks=500); "
        "grid.rio.to_raster('rain.tif', lock=threading.Lock(), tiled=True)"
    ),
    "predict_grid in memory, and rio.to_raster of the median": (
        "import bayeskrig as bk; fit = bk.load('rain.nc'); "
        "grid = fit.predict_grid('dem.tif', mask='state.gpkg'); "
        "grid['median'].rio.to_raster('rain.tif', windowed=True)"
    ),
}


def run(quick: bool = False) -> dict[str, pd.DataFrame]:
    side, rows = 150 if quick else 5000, {}
    with tempfile.TemporaryDirectory() as name:
        fit = prepare(folder := Path(name), side)
        for way, code in WAYS.items():
            command = [sys.executable, "-W", "ignore", "-c", f"{code}; {PEAK}"]
            done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)
            rows[way] = {"peak GB": int(done.stdout) * 1.024e-6} | compared(fit, folder)
    return {f"A raster of {side**2:,} cells": pd.DataFrame(rows).T.rename_axis("way")}


def prepare(folder, side):
    """The gauges, the heights and the state's border, each in another coordinate system."""
    heights, stations = bk.datasets.colorado_elevation(), bk.datasets.colorado()
    axes = {"lat": np.linspace(41, 37, side), "lon": np.linspace(-109.05, -102.05, side)}
    fine = heights.interp(axes).astype("float32").rio.set_spatial_dims("lon", "lat")
    fine.rio.write_crs(4326).rio.to_raster(folder / "dem.tif", tiled=True, compress="deflate")
    state = shapely.box(-109.05, 37, -102.05, 41).segmentize(0.01)
    gpd.GeoSeries([state], crs=4326).to_crs(5070).to_file(folder / "state.gpkg")
    places = gpd.points_from_xy(stations["lon"], stations["lat"], crs=4326).to_crs(26913)
    gauges = gpd.GeoDataFrame(stations[["ppt", "elev"]], geometry=places)
    fit = bk.Kriging(inputs=["x", "y"], trend=["elev"], transform="log").plug_in(gauges, "ppt")
    fit.save(folder / "rain.nc")
    return fit


def compared(fit, folder):
    """The file's medians beside those of a table of some of its cells."""
    heights = xr.open_dataarray(folder / "dem.tif", engine="rasterio")[0, 1::97, 1::97]
    cells = heights.to_dataframe("elev").reset_index()
    places = gpd.points_from_xy(cells["x"], cells["y"], crs=4326)
    expected = fit.predict(gpd.GeoDataFrame(cells[["elev"]], geometry=places)).median()
    with rasterio.open(folder / "rain.tif") as file:
        medians = file.read(min(file.count, 4))
    return {
        "cells predicted": np.isfinite(medians).sum(),
        "largest difference from a table": np.abs(medians[1::97, 1::97].ravel() - expected).max(),
    }
