"""Rasters as covariates and as grids, against GDAL's own reading and against plain tables."""

from unittest import mock

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import rioxarray
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from maps import Study, centres

import bayeskrig as bk
from bayeskrig._grids import cells

pytestmark = pytest.mark.filterwarnings("ignore:Part of the grid lies well outside")


def read_by_gdal(path, points):
    with rasterio.open(path, DATATYPE="Float64") as file:
        places = points.to_crs(file.crs.to_wkt()).get_coordinates().to_numpy()
        return np.array([value[0] for value in file.sample(places)])


def as_netcdf(source, path, **options):
    raster = rioxarray.open_rasterio(source, masked=True).squeeze(drop=True).rename("height")
    raster[::-1].to_netcdf(path, **options)


@pytest.mark.floors
@pytest.mark.parametrize("name", ["dem.tif", "dem.asc", "h5netcdf.nc", "scipy.nc", "dem.img"])
@pytest.mark.parametrize("crs", [4326, 5070])
def test_sites_get_the_values_that_gdal_reads(study, name, crs):
    source = study.write_raster("dem.tif" if name.endswith(".nc") else name, crs)
    if name.endswith(".nc"):
        as_netcdf(source, name, engine=name[:-3])
    found = bk.sample_rasters(study.sites, {"elev": name})
    np.testing.assert_allclose(found["elev"], read_by_gdal(source, study.sites), rtol=1e-12)
    assert "elev" not in study.sites


@settings(max_examples=25)
@given(st.integers(2, 9), st.integers(2, 9), st.booleans(), st.booleans(), st.booleans())
def test_the_order_of_a_rasters_axes_does_not_matter(rows, columns, flip_x, flip_y, transpose):
    x, y = 10.0 * np.arange(columns) + 5, 4.0 * np.arange(rows) + 2
    raster = xr.DataArray(x + 1000 * y[:, None], {"y": y, "x": x}, ("y", "x"))
    raster = raster[:: -1 if flip_y else 1, :: -1 if flip_x else 1]
    east, north = np.random.default_rng(0).random((2, 20)) * [[10 * columns], [4 * rows]]
    points = gpd.GeoDataFrame(geometry=gpd.points_from_xy(east, north))
    found = bk.sample_rasters(points, {"v": raster.T if transpose else raster})["v"]
    np.testing.assert_array_equal(found, east // 10 * 10 + 5 + 1000 * (north // 4 * 4 + 2))


def test_packed_bands_are_chosen_by_name_or_number_and_unpacked(study):
    with rasterio.open(study.write_raster("dem.tif", 5070)) as file:
        profile, heights = file.profile | {"count": 2, "dtype": "int16"}, file.read(1)
    with rasterio.open("both.tif", "w", **profile) as file:
        file.write(np.rint([heights, (heights - 100) * 10]).astype("int16"))
        file.descriptions, file.scales, file.offsets = ("coarse", "fine"), (1, 0.1), (0, 100)
    rasters = {"fine": "both.tif", "a": "both.tif:coarse", "b": "both.tif:2"}
    found, exact = bk.sample_rasters(study.sites, rasters), read_by_gdal("dem.tif", study.sites)
    np.testing.assert_array_equal(found["a"], np.rint(exact))
    np.testing.assert_allclose(found[["fine", "b"]].T, [exact.round(1)] * 2)
    with pytest.raises(ValueError, match=r"'coarse' and 'fine'.*both\.tif:coarse"):
        bk.sample_rasters(study.sites, {"elev": "both.tif"})


def test_sites_without_data_are_named_and_the_raster_is_still_used(study):
    study.write_raster("dem.tif", 4326, gap=np.s_[:10])
    gaps = read_by_gdal("dem.tif", study.sites) == -9999
    with pytest.warns(
        bk.KrigingWarning, match=f"rows {gaps.argmax()}, .*has no data.*drop_missing"
    ):
        sites = bk.sample_rasters(study.sites.assign(other=1.0), {"elev": "dem.tif"})
    np.testing.assert_array_equal(sites["elev"].isna(), gaps)
    model = bk.Kriging(bk.Exponential(1e4), variance=1, nugget=0.1)
    with pytest.warns(bk.KrigingWarning, match=f"Dropped {gaps.sum()} rows"):
        assert model.plug_in(sites, "rain", drop_missing=True).inputs == ("x", "y", "elev")


def test_a_raster_that_misses_the_sites_is_refused(study, fit):
    Study(middle=(-100, 42)).write_raster("far.tif", 4326)
    with pytest.raises(ValueError, match=r"far\.tif misses every point.* -105\.2\d+ to -104"):
        bk.sample_rasters(study.sites, {"elev": "far.tif"})
    with pytest.raises(ValueError, match=r"far\.tif' misses every site"):
        fit.predict_grid("far.tif")
    with pytest.raises(ValueError, match=r"No cell has a value.*far\.tif covers"):
        fit.predict_grid({"x": [5e5, 5.1e5], "y": [4.31e6, 4.32e6], "elev": "far.tif"})


def test_a_raster_without_a_system_is_taken_to_be_in_the_fits_if_it_can_be(study, fit, folder):
    study.write_raster("near.asc", 32613)
    study.write_raster("far.asc", 5070)
    for path in folder.glob("*.prj"):
        path.unlink()
    with pytest.warns(bk.KrigingWarning, match=r"near\.asc has no coordinate system.*\.prj"):
        assert fit.predict_grid("near.asc").rio.crs.to_epsg() == 32613
    with pytest.raises(ValueError, match="no coordinate system, and misses every site"):
        fit.predict_grid("far.asc")


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_what_is_no_plain_raster_is_refused(study, fit, folder):
    shape = {"width": 3, "height": 3, "count": 1, "dtype": "uint8"}
    turned = rasterio.Affine(94, -34, 0, 34, 94, 0)
    for name, placed in {"image.tif": None, "turned.tif": turned}.items():
        with rasterio.open(name, "w", transform=placed, **shape) as file:
            file.write(np.ones((1, 3, 3), "uint8"))
    (folder / "links.tif").write_text("<VRTDataset/>")
    whole = (folder / study.write_raster("dem.tif", 4326)).read_bytes()
    (folder / "start.tif").write_bytes(whole[:30])
    (folder / "half.tif").write_bytes(whole[: len(whole) // 2])
    faults = {"image": "plain image", "turned": "gdalwarp", "links": "not a raster"}
    for name, message in (faults | {"start": "damaged", "half": "damaged"}).items():
        with pytest.raises(ValueError, match=rf"{name}\.tif.*{message}"):
            fit.predict_grid(f"{name}.tif")
    with pytest.raises(ValueError, match=r"does not use a raster 'elv'.*'elev'"):
        fit.predict_grid({"elv": "dem.tif"})


FORMS = {
    "file": lambda path: path,
    "dict": lambda path: {"elev": path},
    "opened": rioxarray.open_rasterio,
    "masked": lambda path: rioxarray.open_rasterio(path, masked=True).squeeze(),
    "dict of arrays": lambda path: {"elev": rioxarray.open_rasterio(path)},
    "dataset": lambda path: rioxarray.open_rasterio(path).to_dataset(name="elev"),
    "chunked": lambda path: rioxarray.open_rasterio(path, chunks=25),
}


@pytest.mark.floors
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("crs", [32613, 4326])
def test_a_prediction_is_written_on_the_rasters_own_grid(study, fit, form, crs):
    study.write_raster("dem.tif", crs, gap=np.s_[10:14, 20:])
    fit.predict_grid(FORMS[form]("dem.tif"), mask=study.outline(5070)).rio.to_raster("rain.tif")
    with rasterio.open("dem.tif") as source, rasterio.open("rain.tif") as file:
        assert (file.crs.to_epsg(), file.shape) == (crs, source.shape)
        assert file.transform.almost_equals(source.transform, 1e-9)
        assert file.descriptions == ("mean", "sd", "lower", "median", "upper", "extrapolated")
        x, y = centres(file.transform, file.shape)
        has_data = study.is_inside(x, y, crs) & (source.read_masks(1) > 0)
        np.testing.assert_array_equal(file.read_masks(1) > 0, has_data)
        np.testing.assert_allclose(file.read(1)[has_data], study.rain(x, y, crs)[has_data])


def test_a_raster_gives_what_a_table_of_its_cells_gives(study):
    study.write_raster("dem.tif", 4326, cells=(12, 15))
    sites = bk.sample_rasters(study.sites, {"elev": "dem.tif"})
    model = bk.Kriging(bk.Exponential(1e4), inputs=["x", "y"], trend=["elev"], nugget_ratio=0.1)
    fit = model.fit(sites, "rain", rng=0)
    with rasterio.open("dem.tif") as file:
        lon, lat = (own.ravel() for own in centres(file.transform, file.shape))
        places = gpd.GeoSeries.from_xy(lon, lat, crs=4326).to_crs(32613).get_coordinates()
        table = places.assign(elev=file.read(1).ravel())
    with mock.patch.object(cells, "CELLS", 40):
        found = fit.predict_grid("dem.tif").to_dataframe().reset_index(drop=True)
    expected = fit.predict(table).to_frame()
    pd.testing.assert_frame_equal(found[expected.columns], expected, rtol=1e-9)


@pytest.mark.parametrize("chunks", [None, 16])
@pytest.mark.parametrize("opened", [str, rioxarray.open_rasterio])
def test_later_rasters_are_aligned_with_the_first(study, opened, chunks):
    study.write_raster("first.tif", 5070, cells=(20, 30))
    study.write_raster("second.tif", 4326, cells=(70, 40), gap=np.s_[:20])
    sites = study.sites.assign(a=np.arange(40.0), b=study.sites["rain"], rain=0.0)
    known = {"trend": ["a", "b"], "coefficients": [0, 0, 1], "variance": 1e-20, "nugget": 1}
    fit = bk.Kriging(bk.Exponential(1), inputs=["x", "y"], **known).plug_in(sites, "rain")
    found = fit.predict_grid({"a": opened("first.tif"), "b": opened("second.tif")}, chunks=chunks)
    with rasterio.open("first.tif") as file:
        x, y = centres(file.transform, file.shape)
    places = gpd.GeoSeries.from_xy(x.ravel(), y.ravel(), crs=5070)
    expected = read_by_gdal("second.tif", places).reshape(x.shape)
    np.testing.assert_allclose(found["mean"], np.where(expected == -9999, np.nan, expected))


def test_axes_of_the_users_own_sample_the_rasters(study, fit):
    study.write_raster("dem.tif", 4326, cells=(300, 300))
    x, y = np.arange(485e3, 515e3, 2000), np.arange(4302e3, 4330e3, 2000)
    found = fit.predict_grid({"x": x, "y": y, "elev": "dem.tif"})
    assert (found["mean"].dims, found.rio.crs.to_epsg()) == (("y", "x"), 32613)
    np.testing.assert_allclose(found["mean"], study.rain(*np.meshgrid(x, y), 32613), atol=3)


def test_a_raster_can_give_only_the_grid(study):
    fit = bk.Kriging(bk.Exponential(1e4), variance=1, nugget=0.1).plug_in(study.sites, "rain")
    study.write_raster("area.tif", 5070, cells=(8, 9), gap=np.s_[2])
    found = fit.predict_grid("area.tif")["mean"]
    np.testing.assert_array_equal(found.isnull().all("x"), np.arange(8) == 2)


def test_simulated_fields_are_bands(study, fit):
    study.write_raster("dem.tif", 4326, cells=(12, 15))
    paths = fit.paths(3, rng=0)
    paths.on_grid("dem.tif", mask=study.outline(4326)).rio.to_raster("fields.tif")
    with rasterio.open("fields.tif") as file, rasterio.open("dem.tif") as source:
        lon, lat = centres(file.transform, file.shape)
        inside = study.is_inside(lon, lat, 4326)
        places = gpd.points_from_xy(lon[inside], lat[inside], crs=4326)
        expected = paths(gpd.GeoDataFrame({"elev": source.read(1)[inside]}, geometry=places))
        np.testing.assert_allclose(file.read()[:, inside], expected, rtol=1e-9)
        assert file.read(masked=True).mask[:, ~inside].all()


def test_a_table_with_dates_gives_a_map_for_each(study):
    days = pd.date_range("2022-03-01", periods=3)
    sites = pd.concat([study.sites.assign(date=day, rain=10.0 * day.day) for day in days])
    kernel = bk.Exponential([1e9, 1e9, 1])
    fit = bk.Kriging(kernel, variance=1, nugget=1e-6).plug_in(sites, "rain")
    axes = {"x": [4.9e5, 5e5, 5.1e5], "date": days, "y": [4.31e6, 4.32e6]}
    fit.predict_grid(axes)["median"].rio.to_raster("days.tif")
    with rasterio.open("days.tif") as file:
        np.testing.assert_allclose(file.read().mean(axis=(1, 2)), [10, 20, 30], atol=0.01)


def test_a_fit_in_degrees_takes_a_raster_in_the_other_convention():
    study = Study(4326, middle=(-105, 39))
    raster = rioxarray.open_rasterio(study.write_raster("dem.tif", 4326, cells=(9, 9)))
    fit, shifted = study.fit(), raster.assign_coords(x=raster["x"] + 360)
    np.testing.assert_allclose(fit.predict_grid(shifted)["sd"], fit.predict_grid(raster)["sd"])
    found = [bk.sample_rasters(study.sites, {"elev": one})["elev"] for one in (raster, shifted)]
    np.testing.assert_array_equal(*found)


def test_a_class_that_no_site_has_is_left_empty(study):
    sites = study.sites.assign(soil=[1, 2] * 20, rain=[10.0, 20.0] * 20)
    model = bk.Kriging(bk.Exponential(1e4), trend=["factor(soil)"], variance=1, nugget=0.1)
    axes = {"lat": [39, 39.05], "lon": [-105.05, -105]}
    soil = xr.DataArray(np.array([[1, 2], [99, 1]], "int16"), axes, list(axes))
    soil.to_netcdf("soil.nc")
    with pytest.warns(bk.KrigingWarning, match="No site has 'soil' = '99'"):
        found = model.plug_in(sites, "rain").predict_grid("soil.nc")
    np.testing.assert_allclose(found["mean"], [[np.nan, 10], [10, 20]])
    assert found.rio.crs.to_epsg() == 4326
