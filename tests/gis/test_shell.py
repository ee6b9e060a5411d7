"""From the files of a GIS to the files of a GIS, in two commands."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import rioxarray  # noqa: F401
import xarray as xr
from front import refusal, run
from maps import Study, as_table, centres

import bayeskrig as bk

FIT = "--response rain --trend elev --kernel exponential --nugget-ratio 0.1 --seed 0 -o fit.nc"


def succeed(command):
    result = run(*command.split())
    assert result.status == 0, result.err
    return result


@pytest.mark.parametrize(
    ("middle", "sites", "raster", "mask"),
    [
        pytest.param((-105, 39), 32613, 4326, 5070, marks=pytest.mark.floors),
        # The first axis of each of these is its northing.
        ((10, 52), 31467, 3035, 4326),
        ((180, -17), 4326, 3460, 3832),
        ((180, -17), 3460, 4326, 4326),
    ],
)
@pytest.mark.parametrize("ending", ["tif", "nc"])
def test_gdal_reads_the_map_at_the_right_place(middle, sites, raster, mask, ending):
    study = Study(sites, middle)
    study.sites.to_file("gauges.gpkg")
    study.write_raster("dem.tif", raster, cells=(110, 200))
    study.outline(mask).to_file("border.shp")
    succeed(f"fit gauges.gpkg --raster elev=dem.tif --plug-in reml {FIT}")
    succeed(f"predict fit.nc --raster elev=dem.tif --mask border.shp -o map.{ending}")
    with rasterio.open("map.tif" if ending == "tif" else "netcdf:map.nc:mean") as file:
        assert file.crs.to_epsg() == raster
        x, y = study.sites.to_crs(raster).get_coordinates().to_numpy().T
        if file.crs.is_geographic:
            x = (x - file.bounds.left) % 360 + file.bounds.left
        found = np.array([value[0] for value in file.sample(zip(x, y, strict=True))])
        inside = study.is_inside(*centres(file.transform, file.shape), raster)
        np.testing.assert_array_equal(file.read_masks(1) > 0, inside)
    has_value = ~np.isnan(found)
    assert has_value.sum() > 10
    # The rain changes by about 30 a kilometre, and a cell is under half a kilometre wide.
    np.testing.assert_allclose(found[has_value], study.sites["rain"][has_value], atol=8)


def test_files_give_what_tables_give(study):
    study.sites.to_file("gauges.geojson")
    with rasterio.open(study.write_raster("dem.tif", 32613, cells=(9, 8))) as file:
        heights = [value[0] for value in file.sample(study.sites.get_coordinates().to_numpy())]
        x, y = centres(file.transform, file.shape)
        cells = pd.DataFrame({"x": x.ravel(), "y": y.ravel(), "elev": file.read(1).ravel()})
    cells.to_csv("cells.csv", index=False)
    as_table(study.sites).assign(elev=heights).to_csv("gauges.csv", index=False)
    succeed(f"fit gauges.csv --inputs x,y {FIT}")
    expected = succeed("predict fit.nc cells.csv").table
    for source in "gauges.geojson", "gauges.csv --crs 32613":
        succeed(f"fit {source} --inputs x,y --raster elev=dem.tif {FIT}")
        found = succeed("predict fit.nc --raster elev=dem.tif").table
        pd.testing.assert_frame_equal(found, expected, rtol=1e-7)


@pytest.fixture
def saved(study, fit):
    fit.save("fit.nc")
    study.write_raster("dem.tif", 4326, cells=(200, 200))
    study.outline(5070).to_file("border.gpkg")


@pytest.mark.usefixtures("saved")
def test_cells_cover_the_mask_in_the_fits_system_with_no_flag(study):
    succeed("predict fit.nc --cell 2000 --raster elev=dem.tif --mask border.gpkg -o map.tif")
    with rasterio.open("map.tif") as file:
        assert (file.crs.to_epsg(), file.res, file.shape) == (32613, (2000, 2000), (16, 16))
        x, y = centres(file.transform, file.shape)
        expected = np.where(study.is_inside(x, y, 32613), study.rain(x, y, 32613), np.nan)
        np.testing.assert_allclose(file.read(1), expected, atol=4)


@pytest.mark.usefixtures("saved")
@pytest.mark.parametrize("name", ["out.gpkg", "out.geojson"])
def test_points_of_a_layer_come_back_as_a_layer(study, name):
    study.sites.to_crs(5070).to_file("wells.shp")
    succeed(f"predict fit.nc wells.shp --raster elev=dem.tif -o {name}")
    found = gpd.read_file(name)
    assert found.to_crs(32613).distance(study.sites).max() < 0.01
    assert found["name"].tolist() == study.sites["name"].tolist()
    np.testing.assert_allclose(found["mean"], found["rain"], atol=4)


@pytest.mark.usefixtures("saved")
def test_zones_come_back_with_their_means(study, fit):
    study.write_raster("dem.tif", 4326, cells=(30, 30))
    expected = fit.average("dem.tif", polygons="border.gpkg").summary()
    command = "predict fit.nc --raster elev=dem.tif --zones border.gpkg"
    succeed(f"{command} -o out.gpkg")
    found = gpd.read_file("out.gpkg")
    assert (found.crs.to_epsg(), found["zone"].item()) == (5070, "ring")
    for table in found, succeed(command).table:
        np.testing.assert_allclose(table[expected.columns], expected)
    assert "which this command reads" in refusal(*command.split(), "-o", "border.gpkg")
    study.sites.to_file("out.gpkg", layer="gauges")
    succeed("predict fit.nc --at elev=500 --zones border.gpkg -o out.gpkg")
    assert gpd.read_file("out.gpkg", layer="out")["mean"].item() == pytest.approx(1100)
    assert len(gpd.read_file("out.gpkg", layer="gauges")) == 40


@pytest.mark.usefixtures("saved")
def test_simulated_fields_are_bands(fit):
    succeed("predict fit.nc --raster elev=dem.tif --mask border.gpkg --paths 2 -o fields.tif")
    expected = fit.paths(2, rng=fit.seed).on_grid("dem.tif", mask="border.gpkg")
    with rasterio.open("fields.tif") as file:
        assert file.descriptions == ("path_1", "path_2")
        np.testing.assert_allclose(file.read(), expected)


def test_a_table_with_dates_gives_a_map_for_each(study):
    table = as_table(study.sites.to_crs(4326), ["lon", "lat"]).drop(columns="name")
    days = [table.assign(date=f"2022-03-0{day}", rain=table["lat"] + 10 * day) for day in (1, 2, 3)]
    pd.concat(days).to_csv("days.csv", index=False)
    model = "--kernel Exponential(1e3) --variance 1 --nugget 1e-6 --plug-in reml"
    succeed(f"fit days.csv --crs 4326 --response rain {model} -o fit.nc")
    for name in "days.tif", "days.nc":
        succeed(f"predict fit.nc --cell 0.1 --grid date=2022-03-01:2022-03-03:1 -o {name}")
    means = xr.load_dataset("days.nc")["mean"]
    np.testing.assert_allclose(
        means, (10 * means["date"].dt.day + means["lat"]).broadcast_like(means), atol=0.2
    )
    with rasterio.open("days.tif") as file:
        assert file.descriptions[5:7] == ("mean date=2022-03-02", "sd date=2022-03-02")
        np.testing.assert_array_equal(file.read()[::5], means[:, ::-1])
        assert file.crs.to_epsg() == 4326


@pytest.mark.usefixtures("saved")
@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("predict fit.nc --raster elev=dem.tif --crs 5070 -o a.tif", "--crs says NAD83 / Conus"),
        ("predict fit.nc --cell 1000", "--raster elev=FILE"),
        ("predict fit.nc --mask border.gpkg --at elev=1", "--cell SIZE"),
        ("predict fit.nc --raster elv=dem.tif", "'elev'"),
        ("predict fit.nc --raster elev=none.tif", "no file 'none.tif'"),
        ("predict fit.nc --raster elev=dem.tif -o dem.tif", "which this command reads"),
        ("predict fit.nc --raster elev=dem.tif --mask gauges.gpkg", "must hold polygons"),
        (
            "predict fit.nc --raster elev=dem.tif --zones border.gpkg -o a.tif",
            "a row for each zone",
        ),
        ("fit border.gpkg --response zone -o a.nc", "'Polygon'.*centroids"),
        ("fit gauges.gpkg --response rain --crs 4326 -o a.nc", "zone 13N, but --crs says WGS 84"),
        ("fit gauges.gpkg --response rain --raster dem.tif -o a.nc", "NAME=FILE"),
        ("fit dem.tif --response rain -o a.nc", "GeoTIFF raster.*--raster"),
    ],
)
def test_slips_get_a_message(study, folder, command, message):
    study.sites.to_file("gauges.gpkg")
    before = set(folder.iterdir())
    assert pd.Series([refusal(*command.split())]).str.contains(message).item()
    assert set(folder.iterdir()) == before


@pytest.mark.usefixtures("saved")
def test_a_report_maps_the_rasters_within_the_mask(folder):
    succeed("report fit.nc --raster elev=dem.tif --mask border.gpkg --above 1100 -o report.html")
    page = (folder / "report.html").read_text("utf-8")
    assert "Over the map, the predicted median of rain runs from 7" in page
    assert "are in WGS 84 / UTM zone 13N" in page


def test_a_report_on_a_plain_table_has_the_mean_over_a_site_and_the_chance_on_its_map(folder):
    table = bk.datasets.topo().rename(columns={"x": "Easting (m)", "y": "Northing (m)"})
    model = bk.Kriging(bk.Matern(1.5, 2.0), variance=4000, nugget=50)
    (fit := model.plug_in(table, "z")).save("fit.nc")
    corners = [(1, 1), (5, 1), (5, 4), (1, 4)]
    pd.DataFrame(corners, columns=fit.inputs).to_csv("site.csv", index=False)
    succeed("report fit.nc --zones site.csv --above 850 --title Hill -o report.html")
    page = (folder / "report.html").read_text("utf-8")
    assert "<h1>Hill</h1>" in page
    assert f"median estimate is {fit.average(polygons=corners).summary().iloc[0, 0]:.4g}" in page
    assert "The chance of a value above 850 averages" in page

    fit.predict_grid(0.5).rio.write_crs(32630).rio.to_raster("map.tif")
    with rasterio.open("map.tif") as file:
        x, y = file.xy(2, 7)
        assert file.read(1)[2, 7] == pytest.approx(fit.predict([[x, y]]).mean()[0])


def test_a_raster_that_the_model_ignores_draws_a_warning(study):
    study.sites.to_file("gauges.gpkg")
    study.write_raster("dem.tif", 4326)
    flags = "--inputs x,y --raster elev=dem.tif --plug-in reml -o fit.nc"
    assert (
        "does not use the raster 'elev'" in succeed(f"fit gauges.gpkg --response rain {flags}").err
    )
    assert bk.load("fit.nc").crs.to_epsg() == 32613
