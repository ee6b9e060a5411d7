"""`predict_grid` reads a raster as its attributes say, keeps its layout, and has limits."""

import re

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import bayeskrig as bk

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")

AXES = {"lon": [0.0, 1, 2], "lat": [0.0, 1]}
HEIGHTS = np.array([[10.0, 20, 30], [40, 50, 60]])
IS_EMPTY = HEIGHTS == 20
PLANE = np.add.outer([0, 10], [0, 1, 2]) + 100 * HEIGHTS
LARGEST = float(np.finfo(np.float32).max)


@pytest.fixture(scope="module")
def fit():
    """A model whose prediction is lon + 10·lat + 100·height."""
    X = pd.DataFrame({"lon": [0.0, 2], "lat": [0.0, 1], "height": [0.0, 60]})
    model = bk.Kriging(
        bk.Matern(2.5, 1.0),
        inputs=["lon", "lat"],
        trend=["lon", "lat", "height"],
        coefficients=[0, 1, 10, 100],
        variance=1.0,
        nugget=0.1,
    )
    return model.plug_in(X, [0, 6012])


def raster(values, **attrs):
    return xr.DataArray(values, coords=AXES, dims=("lat", "lon"), name="height", attrs=attrs)


def with_gap(code, dtype=float, values=HEIGHTS):
    return np.where(IS_EMPTY, code, values).astype(dtype)


def assert_has_one_gap(fit, grid):
    """In memory and lazily. A warning of extrapolation would be an error here."""
    for found in (
        fit.predict_grid(grid),
        fit.predict_grid(grid, chunks=2),
        fit.predict_grid(grid.chunk(lon=2)),
    ):
        np.testing.assert_allclose(found["mean"], with_gap(np.nan, values=PLANE), rtol=1e-6)
        assert not found["extrapolated"].any()


@pytest.mark.parametrize(
    ("name", "attribute", "cell", "dtype"),
    [
        ("_FillValue", -9999, -9999, "float64"),
        ("nodata", -9999.0, -9999, "int16"),
        ("missing_value", [-1, -9999], -9999, "int32"),
        ("nodatavals", (255.0,), 255, "uint8"),
        ("NODATA_value", "-9999", -9999, "float32"),
        ("_FillValue", 0, 0, "uint16"),
        ("_FillValue", -9999.9, -9999.9, "float32"),
        ("_FillValue", -9999.9, np.float32(-9999.9), "float64"),
        ("_FillValue", np.float32(-9999.9), -9999.9, "float64"),
        ("nodata", -3.40282e38, -LARGEST, "float32"),
        ("nodata", -np.finfo(float).max, -np.finfo(float).max, "float64"),
        ("_FillValue", np.nan, np.nan, "float32"),
        ("nodata", None, np.inf, "float64"),
        ("valid_range", [0, 100], 253, "uint8"),
        ("valid_min", 0, -3, "int16"),
    ],
)
def test_a_cell_that_holds_the_code_for_no_data_gets_nan(fit, name, attribute, cell, dtype):
    assert_has_one_gap(fit, raster(with_gap(cell, dtype), **{name: attribute}))


def test_the_code_may_be_in_the_encoding_or_on_the_dataset(fit):
    grid = raster(with_gap(-9999))
    assert_has_one_gap(fit, grid.to_dataset().assign_attrs(nodata=-9999))
    grid.encoding["_FillValue"] = -9999
    assert_has_one_gap(fit, grid)


@pytest.mark.floors
@pytest.mark.parametrize("mask_and_scale", [True, False])
@pytest.mark.parametrize("name", ["_FillValue", "nodata"])
def test_packed_integers_are_read_alike_whether_or_not_xarray_decodes_them(
    fit, tmp_path, mask_and_scale, name
):
    # The code is 30, which is also a true height once the numbers are unpacked.
    packed = with_gap(30, "int16", values=(HEIGHTS + 100) / 0.1)
    raster(packed, scale_factor=0.1, add_offset=-100.0, **{name: np.int16(30)}).to_netcdf(
        tmp_path / "packed.nc", engine="h5netcdf"
    )
    with xr.open_dataset(tmp_path / "packed.nc", mask_and_scale=mask_and_scale) as grid:
        assert_has_one_gap(fit, grid)


def test_unsigned_bytes_that_were_stored_as_signed(fit):
    packed = with_gap(255, "uint8", values=4 * HEIGHTS).view("int8")
    assert_has_one_gap(fit, raster(packed, _Unsigned="true", _FillValue=-1, scale_factor=0.25))


def test_true_values_are_not_taken_for_codes(fit):
    padded = raster(HEIGHTS.astype(int))
    padded.encoding["fill_value"] = 20
    for grid in (
        padded,
        raster(HEIGHTS.astype("uint8"), nodata=20 - 256),
        raster(HEIGHTS, nodata=20.001),
        raster(HEIGHTS + 273, valid_range=[200, 400]).copy(data=HEIGHTS),
    ):
        np.testing.assert_allclose(fit.predict_grid(grid)["mean"], PLANE)


@pytest.mark.parametrize("soils", [np.uint8([1, 255, 2]), np.array(["1", "none", "2"])])
def test_a_map_of_categories_may_have_gaps(soils):
    X = pd.DataFrame({"x": [0.0, 1, 2, 3], "soil": pd.Categorical([1, 2, 1, 2])})
    model = bk.Kriging(bk.Matern(2.5, 1.0), inputs=["x"], trend=["soil"], variance=1, nugget=0.1)
    fit = model.plug_in(X, [1, 5, 1, 5])
    grid = xr.Dataset({"soil": ("x", soils, {"nodata": soils[1]})}, {"x": [0.5, 1.5, 2.5]})
    np.testing.assert_allclose(fit.predict_grid(grid)["mean"], [1, np.nan, 5])


@pytest.mark.parametrize("chunks", [None, 2])
def test_a_true_value_far_outside_the_data_still_draws_the_warning(fit, chunks):
    grid = raster(with_gap(-9999, values=100 * HEIGHTS), nodata=-9999)
    with pytest.warns(bk.KrigingWarning, match="well outside"):
        found = fit.predict_grid(grid, chunks=chunks)
    np.testing.assert_array_equal(found["extrapolated"], ~IS_EMPTY)


@given(st.permutations(["lon", "lat", "height"]), st.permutations(["lon", "lat", "height"]))
def test_the_result_has_the_dimensions_of_the_variables_in_their_order(fit, listed, dims):
    axes = AXES | {"height": [5.0, 6, 7, 8]}
    template = xr.Dataset(coords={name: axes[name] for name in listed})
    template["old"] = dims, np.zeros([len(axes[dim]) for dim in dims])
    for grid in template, template["old"]:
        found = fit.predict_grid(grid)["mean"]
        assert found.dims == tuple(dims)
        assert found.sel(lon=2, lat=1, height=7) == pytest.approx(712)


def test_a_covariate_decides_the_order_before_an_unused_variable(fit):
    grid = xr.Dataset(coords=AXES).assign(other=raster(HEIGHTS).T, height=raster(HEIGHTS))
    assert fit.predict_grid(grid, chunks=2)["mean"].dims == ("lat", "lon")


@pytest.mark.floors
@pytest.mark.parametrize("form", ["frame", "array", "dataset"])
def test_uneven_and_empty_partitions_are_written_to_zarr(fit, tmp_path, form):
    points = pd.DataFrame(np.random.default_rng(0).random((20, 3)), columns=[*AXES, "height"])
    frame = dd.from_map(
        lambda rows: points[rows], [slice(3), slice(0), slice(3, 14), slice(14, 20)]
    )
    uneven = points.rename_axis("point").to_xarray().chunk(point=(3, 11, 6))
    grid = {"frame": frame, "array": frame.to_dask_array(), "dataset": uneven.set_coords("lon")}
    fit.predict_grid(grid[form]).to_zarr(tmp_path / "map.zarr")
    np.testing.assert_allclose(xr.open_zarr(tmp_path / "map.zarr")["mean"], points @ [1, 10, 100])


@pytest.mark.floors
def test_a_window_of_a_zarr_store_is_written_to_another(fit, tmp_path):
    grid = raster(HEIGHTS).to_dataset().set_coords("height")
    grid.chunk(lon=2).to_zarr(tmp_path / "source.zarr")
    window = xr.open_zarr(tmp_path / "source.zarr").isel(lon=slice(1, None))
    fit.predict_grid(window).to_zarr(tmp_path / "map.zarr")
    np.testing.assert_allclose(xr.open_zarr(tmp_path / "map.zarr")["mean"], PLANE[:, 1:])


HUGE = {"lat": np.linspace(0, 1, 10**5), "lon": np.linspace(0, 2, 10**5), "height": 1.0}


@pytest.mark.parametrize(
    ("chunks", "limit"),
    [(None, "limit is 8 GB"), (-1, "limit is 8 GB"), (10, "limit is 1,000,000.")],
)
def test_a_grid_that_is_too_large_is_told_which_chunks_would_work(fit, chunks, limit):
    with pytest.raises(ValueError, match="100,000 by 100,000 cells") as refusal:
        fit.predict_grid(HUGE, chunks=chunks)
    assert limit in str(refusal.value)
    advised = int(re.search(r"chunks=(\d+)", str(refusal.value))[1])
    assert fit.predict_grid(HUGE, chunks=advised)["mean"].shape == (10**5, 10**5)


def test_chunks_are_counted_before_any_is_made(fit):
    with pytest.raises(ValueError, match="1,000,000,000,000 chunks"):
        fit.predict_grid(da.zeros((10**12, 3), chunks=(10**11, 3)), chunks=1)


@pytest.mark.parametrize(
    ("chunks", "message"), [({"x": 2}, "dimensions are 'lat' and 'lon'"), (0, "1 or more")]
)
def test_wrong_chunks_are_refused(fit, chunks, message):
    with pytest.raises(ValueError, match=message):
        fit.predict_grid(raster(HEIGHTS), chunks=chunks)
