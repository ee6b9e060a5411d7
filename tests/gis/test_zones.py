"""Masks, and averages over zones."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rioxarray
import shapely
from maps import Study, as_table

import bayeskrig as bk

X, Y = np.arange(0.5, 10), np.arange(0.5, 8)
RING = shapely.box(1, 1, 9, 7).difference(shapely.box(3, 3, 5, 5))


@pytest.fixture(scope="module")
def plain():
    model = bk.Kriging(bk.Exponential(5), variance=1, nugget=0.1)
    return model.plug_in({"x": [0, 10, 0, 10], "y": [0, 0, 8, 8]}, [1, 2, 3, 4])


def kept(fit, mask):
    return fit.predict_grid({"x": X, "y": Y}, mask=mask)["mean"].notnull()


@pytest.mark.floors
@pytest.mark.parametrize(
    "mask",
    [
        RING,
        RING.__geo_interface__,
        gpd.GeoSeries([RING]),
        gpd.GeoSeries([RING]).__geo_interface__,
        [RING & shapely.box(0, 0, 4, 8), RING & shapely.box(2, 0, 10, 8)],
    ],
)
def test_a_mask_has_holes(plain, mask):
    x, y = np.meshgrid(X, Y)
    expected = (abs(x - 5) < 4) & (abs(y - 4) < 3) & ~((abs(x - 4) < 1) & (abs(y - 4) < 1))
    np.testing.assert_array_equal(kept(plain, mask), expected)


def test_corners_come_as_a_table_or_a_file(plain):
    corners = pd.DataFrame({"north": [0, 0, 2, 2], "east": [0, 5, 5, 0]})
    corners.to_csv("corners.csv", index=False)
    for mask in corners, "corners.csv", corners[["east", "north"]].to_numpy():
        assert kept(plain, mask)[:2, :5].all()
        assert kept(plain, mask).sum() == 10


def test_an_outline_that_crosses_itself_is_repaired_with_a_note(plain):
    bow = [(0, 0), (10, 8), (10, 0), (0, 8)]
    with pytest.warns(bk.KrigingWarning, match=r"self-intersection at \(5, 4\).*repaired"):
        found = kept(plain, bow)
    x, y = np.meshgrid(X, Y)
    np.testing.assert_array_equal(found, abs(y - 4) / 4 < abs(x - 5) / 5)


@pytest.mark.parametrize(
    ("mask", "message"),
    [
        (gpd.GeoSeries([]), "is empty"),
        (shapely.Polygon(), "is empty"),
        (shapely.box(20, 20, 30, 30), "centre of no cell. It covers 20 to 30 east"),
        (shapely.box(0.6, 0.6, 0.9, 0.9), "smaller cells"),
        (gpd.GeoSeries([RING, RING.exterior]), "'LinearRing' in rows 1"),
        (gpd.GeoSeries.from_xy([1], [2]), "must hold polygons, but has 'Point'"),
        ([(0, 0), (1, 1), (2, 2)], "encloses no area"),
        (3, "three or more corners"),
    ],
)
def test_a_mask_that_keeps_nothing_is_refused(plain, mask, message):
    with pytest.raises(ValueError, match=message):
        kept(plain, mask)


def test_a_system_on_only_one_side_is_pointed_out(study, fit):
    table = as_table(study.sites)[["x", "y", "rain"]]
    plain = bk.Kriging(bk.Exponential(1e4), variance=1, nugget=0.1).plug_in(table, "rain")
    with pytest.warns(bk.KrigingWarning, match="the fit has none.*zone 13N"):
        assert plain.predict_grid(3000, mask=study.outline(32613)).rio.crs.to_epsg() == 32613
    with pytest.raises(ValueError, match="in degrees, and 'x' and 'y' are not"):
        plain.predict_grid(3000, mask=study.outline(4326))
    bare = study.outline(32613).set_crs(None, allow_override=True)
    with pytest.warns(bk.KrigingWarning, match="The mask has no coordinate system"):
        fit.predict_grid({"x": [4.9e5], "y": [4.32e6], "elev": 500}, mask=bare)


@pytest.mark.parametrize("crs", [4326, 3460])
def test_cells_of_a_size_cover_a_mask_across_the_date_line(crs):
    study = Study(4326, middle=(180, -17))
    fit = bk.Kriging(bk.Exponential(10), variance=1, nugget=0.1).plug_in(study.sites, "rain")
    found = fit.predict_grid(0.01, mask=study.outline(crs))["mean"]
    assert found.shape == (28, 30)
    assert found["lat"][0] > found["lat"][-1]
    inside = study.is_inside(*np.meshgrid(found["lon"], found["lat"]), 4326)
    np.testing.assert_array_equal(found.notnull(), inside)


def quarters(study, crs):
    """Over each, the means of east and north are ±7.5 km."""
    boxes = [shapely.box(x, y, x + 15, y + 15).segmentize(1) for x, y in [(0, 0), (-15, 0)]]
    zones = gpd.GeoDataFrame({"mean": [1, 2]}, ["NE", "NW"], geometry=boxes, crs=study.local)
    return zones.to_crs(crs)


@pytest.mark.parametrize(
    ("own", "middle", "raster", "zones", "unit"),
    [
        (32613, (-105, 39), 4326, 5070, 1e6),
        (4326, (-105, 39), 5070, 32613, 1),
        (4326, (180, -17), 4326, 4326, 1),
    ],
)
def test_zones_over_a_raster_have_their_exact_means_and_totals(own, middle, raster, zones, unit):
    study = Study(own, middle)
    fit, given = study.fit(), quarters(study, zones)
    study.write_raster("dem.tif", raster, cells=(300, 300))
    exact = 100 + 2 * (500 + np.array([75, -75]) + 22.5 + np.array([1, -1]) * 7.5**2 / 4)
    found = fit.average("dem.tif", polygons=given, nodes=1500).to_geodataframe()
    np.testing.assert_allclose(found["predicted_mean"], exact, rtol=0.004)
    assert found.geometry.equals(given.geometry)
    assert (found["mean"].tolist(), found.crs) == ([1, 2], given.crs)
    totals = fit.average("dem.tif", polygons=given, nodes=1500, total=True).summary()["mean"]
    np.testing.assert_allclose(totals, exact * 225 * unit, rtol=0.03)


def test_zones_over_a_raster_equal_those_over_a_table_of_its_cells(study, fit):
    study.write_raster("dem.tif", 32613, cells=(30, 30))
    zones = quarters(study, 4326)
    table = rioxarray.open_rasterio("dem.tif")[0].to_dataframe("elev").reset_index()
    points = gpd.GeoDataFrame(table, geometry=gpd.points_from_xy(table["x"], table["y"], crs=32613))
    joined = points.to_crs(4326).sjoin(zones)
    expected = fit.average(table.loc[joined.index], by=joined["index_right"]).summary()
    for X in "dem.tif", table, points.to_crs(5070):
        pd.testing.assert_frame_equal(
            fit.average(X, polygons=zones).summary(), expected, check_names=False, rtol=1e-6
        )


def test_zones_need_no_grid_without_covariates(study):
    sites = study.sites.assign(rain=study.sites.geometry.x / 1000)
    model = bk.Kriging(bk.Exponential(1e4), trend="linear", variance=1e-9, nugget=1e-9)
    zones = pd.concat([quarters(study, 4326)] * 2)
    zones.to_file("zones.gpkg")
    for given in zones, "zones.gpkg":
        found = model.plug_in(sites, "rain").average(polygons=given, nodes=200).to_geodataframe()
        np.testing.assert_allclose(found["predicted_mean"], [507.5, 492.5] * 2, atol=0.05)


@pytest.mark.parametrize(
    "box",
    [(-7.2, -7.2, -7, -7), (-7.6, -7.6, -7.4, -7.4), (2.1, 2.1, 3.9, 3.9), (-18, 0.6, 18, 1.4)],
)
def test_small_and_thin_zones_have_their_own_area_and_every_cell_that_they_cross(study, fit, box):
    study.write_raster("dem.tif", 32613, cells=(44, 44))
    zone = gpd.GeoSeries([shapely.box(*box)], crs=study.local)
    mean, total = (
        fit.average("dem.tif", polygons=zone, total=t).summary()["mean"].item()
        for t in (False, True)
    )
    assert total / mean == pytest.approx(zone.segmentize(0.05).to_crs(32613).area.item(), rel=1e-6)
    middle = zone.centroid.item()
    # The rain changes by up to 30 within a cell.
    assert mean == pytest.approx(study.rain(middle.x, middle.y, study.local), abs=15)


def test_zones_with_little_or_no_data(study, fit):
    study.write_raster("dem.tif", 32613, cells=(44, 44), gap=np.s_[:14])
    zones = quarters(study, study.local)
    with pytest.warns(bk.KrigingWarning, match=r"only 5\d% of zone 'NE', 5\d% of zone 'NW'"):
        fit.average("dem.tif", polygons=zones)
    zones = zones.set_geometry(
        [shapely.box(100, 0, 110, 5), shapely.box(0, -9, 9, 0)], crs=zones.crs
    )
    with pytest.warns(bk.KrigingWarning, match="lies in the zones 'NE'"):
        found = fit.average("dem.tif", polygons=zones).to_geodataframe()
    assert found["predicted_sd"].isna().tolist() == [True, False]
    with pytest.raises(ValueError, match="No point of any weight lies in 'NE'"):
        fit.average("dem.tif", polygons=zones[:1])


def test_other_columns_can_be_held_over_zones_and_have_no_width_in_a_cell(study, fit):
    found = fit.average({"elev": 500}, polygons=quarters(study, 4326), nodes=50).summary()
    np.testing.assert_allclose(found["mean"], 1100)
    sites = study.sites.assign(elev=np.arange(40.0))
    wide = bk.Kriging(bk.Exponential(1e4), variance=1, nugget=0.1).plug_in(sites, "rain")
    mean, total = (
        wide.average(sites[:1], size=100, total=t).summary()["mean"] for t in (False, True)
    )
    assert (total / mean).item() == pytest.approx(100**2)


def test_a_total_on_a_distorted_map_draws_a_warning():
    study = Study(3857, middle=(10, 60))
    with pytest.warns(bk.KrigingWarning, match=r"Pseudo-Mercator makes areas (3\.9|4\.0)"):
        study.fit().average({"elev": 500}, polygons=quarters(study, 4326), nodes=9, total=True)


def scattered(south, north):
    """Over every longitude. The response is the sine of the latitude."""
    rng = np.random.default_rng(0)
    lon, lat = rng.uniform(-180, 180, 150), rng.uniform(south, north, 150)
    sites = gpd.GeoDataFrame(geometry=gpd.points_from_xy(lon, lat, crs=4326))
    model = bk.Kriging(bk.Matern(2.5, 8000), variance=1, nugget=1e-8)
    return model.plug_in(sites, np.sin(np.radians(lat)))


@pytest.mark.filterwarnings("ignore:Part of the grid")
@pytest.mark.parametrize("ends", [(-10, 30), (100, 150), (-180, 180), None])
def test_a_map_of_the_world_has_the_usual_longitudes(ends):
    mask = ends and gpd.GeoSeries([shapely.box(ends[0], -40, ends[1], 40)], crs=4326)
    found = scattered(-70, 70).predict_grid(10, mask=mask)
    west, east = ends or (-180, 180)
    np.testing.assert_array_equal(found["lon"], np.arange(west + 5, east, 10))


def test_a_zone_about_the_pole_has_its_cap():
    fit, pole = scattered(-90, -60), "+proj=laea +lat_0=-90 +lon_0=33 +R=6371008.8"
    radius = 2 * 6371008.8 * np.sin(np.radians(10))  # Out to 70°S.
    cap = gpd.GeoSeries([shapely.Point(0, 0).buffer(radius, 256)], crs=pole)
    found = fit.predict_grid(5, mask=cap)["mean"]
    assert (found.shape[1], found.notnull().sum().item()) == (72, 72 * 4)
    mean, total = (
        fit.average(polygons=cap, total=t).summary()["mean"].item() for t in (False, True)
    )
    assert mean == pytest.approx(-(1 + np.sin(np.radians(70))) / 2, abs=1e-3)
    assert total / mean == pytest.approx(np.pi * (radius / 1000) ** 2, rel=1e-3)


def test_blocks_without_a_geometry_say_so(plain):
    with pytest.raises(ValueError, match="no geometry"):
        plain.average(polygons=RING, nodes=20).to_geodataframe()
