"""Points with a geometry: from files, through a fit, and in other coordinate systems."""

import sys
import zipfile

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from maps import Study, as_table

import bayeskrig as bk

FIXED = {"variance": 1, "nugget": 0.1}


@pytest.mark.floors
@pytest.mark.parametrize("name", ["a.gpkg", "a.shp", "a.geojson", "a.fgb"])
def test_a_layer_is_read_with_its_system(study, name):
    sites = study.sites.assign(code="007", day=pd.Timestamp("2022-03-14"), lab="<0,05")
    sites.loc[1:, "lab"] = "1,25"
    has_days = name != "a.shp"
    sites.drop(columns=[] if has_days else "day").to_file(name)
    found = bk.read_table(name).sort_values("rain")
    sites = sites.sort_values("rain")
    assert found.crs.to_epsg() == 32613
    np.testing.assert_allclose(found.get_coordinates(), sites.get_coordinates(), rtol=1e-14)
    np.testing.assert_allclose(found["rain"], sites["rain"], rtol=1e-14)
    assert (set(found["code"]), set(found["lab"])) == ({"007"}, {"<0.05", 1.25})
    assert not has_days or set(found["day"]) == {"2022-03-14"}


@pytest.mark.floors
def test_a_shapefile_in_a_zipped_folder(study, folder):
    study.sites.to_file("a.shp")
    with zipfile.ZipFile("my survey.zip", "w") as archive:
        for part in folder.glob("a.*"):
            archive.write(part, f"export/{part.name}")
    assert bk.read_table("my survey.zip", columns="rain").shape == (40, 2)


def test_layers_are_told_apart_by_their_shapes_or_by_name(study):
    study.outline(4326).to_file("a.gpkg", layer="border")
    study.sites.to_file("a.gpkg", layer="gauges")
    assert len(bk.read_table("a.gpkg")) == 40
    study.sites[:5].to_file("a.gpkg", layer="wells")
    with pytest.raises(ValueError, match=r"'gauges' and 'wells'.*a\.gpkg:gauges"):
        bk.read_table("a.gpkg")
    assert len(bk.read_table("a.gpkg:wells")) == 5
    with pytest.raises(ValueError, match="Did you mean 'wells'"):
        bk.read_table("a.gpkg:well")


def test_a_damaged_layer_is_refused(study, folder):
    study.sites.to_file("a.shp")
    (folder / "a.shx").unlink()
    with pytest.raises(ValueError, match=r"a\.shp: .*needs its \.shx"):
        bk.read_table("a.shp")
    (folder / "a.json").write_text(study.sites.to_json().replace('"Feature",', '"feature",', 1))
    with pytest.raises(ValueError, match="Only 39 of its 40 features"):
        bk.read_table("a.json")
    study.sites.to_file("a.gpkg")
    (folder / "a.gpkg").write_bytes((folder / "a.gpkg").read_bytes()[:5000])
    with pytest.raises(ValueError, match="damaged"):
        bk.read_table("a.gpkg")


def test_a_missing_extra_says_what_to_install(study, fit, monkeypatch):
    study.sites.to_file("a.gpkg")
    study.write_raster("dem.tif", 4326)
    for name in "geopandas", "rioxarray", "shapely":
        monkeypatch.setitem(sys.modules, name, None)
    for call in (
        lambda: bk.read_table("a.gpkg"),
        lambda: fit.predict_grid("dem.tif"),
        lambda: fit.predict_grid(1000, mask=[(0, 0), (1, 0), (0, 1)]),
    ):
        with pytest.raises(ImportError, match=r'pip install "bayeskrig\[gis\]"'):
            call()


@pytest.mark.parametrize("model", [bk.Kriging(), bk.Auto()], ids=["Kriging", "Auto"])
@pytest.mark.filterwarnings("ignore:.*See fit.check")
def test_a_geometry_gives_the_fit_of_a_table(study, model):
    noise = np.random.default_rng(1).normal(0, 20, 40)
    sites = study.sites.assign(rain=study.sites["rain"] + noise, id=range(40))
    table = as_table(sites)[["x", "y", "rain"]]
    placed, plain = (model.fit(X, "rain", rng=0) for X in (sites, table))
    assert (placed.crs.to_epsg(), plain.crs) == (32613, None)
    expected = plain.predict(table).to_frame()
    pd.testing.assert_frame_equal(placed.predict(sites).to_frame(), expected, rtol=1e-9)


@pytest.mark.parametrize(
    "kernel", [bk.Exponential(15), bk.Matern(1.5, [20, 5], azimuth=30), bk.Spherical(30)]
)
def test_degrees_get_true_distances(kernel):
    sites = Study(4326, middle=(180, 70)).sites
    table = as_table(sites, ["lon", "lat"])
    found = bk.Kriging(kernel, **FIXED).plug_in(sites[5:], "rain").predict(sites[:5])
    expected = bk.Kriging(bk.Geographic(kernel), **FIXED).plug_in(table[5:], "rain")
    np.testing.assert_allclose(found.mean(), expected.predict(table[:5]).mean(), rtol=1e-12)


def test_other_inputs_beside_degrees_have_a_kernel_of_their_own():
    sites = Study(4326).sites.assign(depth=np.arange(40) % 4, soil=list("ab") * 20)
    fit = bk.Kriging(inputs=["lon", "lat", "depth", "soil"]).plug_in(sites, "rain", starts=1)
    assert repr(fit.model.kernel).count("Geographic(") == 1
    assert ".on('depth') * Categorical()" in repr(fit.model.kernel)


@pytest.mark.filterwarnings("ignore:.*for a plane")
def test_columns_that_a_model_names_keep_their_meaning():
    sites = Study(4326).sites
    sites = sites.assign(lon=sites.geometry.x, lat=sites.geometry.y)
    model = bk.Kriging(bk.Exponential(0.1), inputs=["lon", "lat"], **FIXED)
    placed, plain = (
        model.plug_in(X, "rain") for X in (sites, pd.DataFrame(sites.iloc[:, [2, 3, 4]]))
    )
    axes = {"lon": [-105.1, -105, -104.9], "lat": [39, 39.1]}
    found, expected = placed.predict_grid(axes)["mean"], plain.predict_grid(axes)["mean"]
    assert (found.dims, placed.crs.to_epsg()) == (("lon", "lat"), 4326)
    np.testing.assert_array_equal(found, expected)


def test_a_geometry_tells_the_system_of_columns_with_other_names(study):
    sites = study.sites.assign(east=study.sites.geometry.x, north=study.sites.geometry.y)
    fit = bk.Kriging(bk.Exponential(1e4), inputs=["east", "north"], **FIXED).plug_in(sites, "rain")
    found = fit.predict(study.sites.to_crs(4326)).mean()
    np.testing.assert_allclose(found, fit.predict(as_table(sites)).mean(), rtol=1e-9)


@pytest.mark.floors
@pytest.mark.parametrize("crs", [4326, 5070, 3857])
def test_points_in_another_system_are_converted(study, crs):
    fit = bk.Kriging(bk.Exponential(1e4), **FIXED).plug_in(study.sites[5:], "rain")
    fit.save("fit.nc")
    own = study.sites[:5]
    # Columns x and y stay behind when a GeoDataFrame is converted, or are made anew.
    other = own.to_crs(crs).assign(x=lambda table: table.geometry.x, y=0.0)
    for one in fit, bk.load("fit.nc"):
        assert one.crs.to_epsg() == 32613
        np.testing.assert_allclose(one.predict(other).mean(), fit.predict(own).mean(), rtol=1e-6)
    paths = fit.paths(3, rng=0)
    np.testing.assert_allclose(paths(other), paths(own), rtol=1e-6)
    updated = fit.update(other, "rain")
    assert updated.crs == fit.crs
    np.testing.assert_allclose(updated.X[-5:], own.get_coordinates(), atol=0.01)


def test_the_members_of_an_average_keep_the_system():
    sites = Study(4326).sites.assign(noise=np.random.default_rng(1).normal(0, 60, 40))
    sites["rain"] += sites.pop("noise")
    models = {"rough": bk.Kriging(bk.Exponential()), "smooth": bk.Kriging(bk.Matern(2.5))}
    bk.Ensemble(models).fit(sites, "rain", rng=0).save("fit.nc")
    fit = bk.load("fit.nc")
    for one in fit, *fit.members.values():
        assert one.crs.to_epsg() == 4326
        np.testing.assert_allclose(
            one.predict(sites.to_crs(5070)).mean(), one.predict(sites).mean()
        )
    assert isinstance(fit.members["rough"].model.kernel, bk.Geographic)


def test_a_saved_fit_predicts_without_any_library_of_a_gis(fit, monkeypatch):
    fit.save("fit.nc")
    for name in "geopandas", "rioxarray", "shapely", "pyproj", "rasterio":
        monkeypatch.setitem(sys.modules, name, None)
    loaded = bk.load("fit.nc")
    found = loaded.predict_grid({"x": [5e5, 5.01e5], "y": [4.32e6], "elev": 500})
    np.testing.assert_allclose(found["mean"], 1100)
    assert "UTM zone 13N" in found["spatial_ref"].attrs["crs_wkt"]


def test_points_without_a_system_draw_a_warning(study, fit):
    bare = study.sites.set_crs(None, allow_override=True).assign(elev=1.0)
    with pytest.warns(bk.KrigingWarning, match="no coordinate system.*set_crs"):
        assert (
            bk.Kriging(bk.Exponential(1e4), inputs=["x", "y"], **FIXED).plug_in(bare, "rain").crs
            is None
        )
    with pytest.warns(bk.KrigingWarning, match="taken to be in the fit's, WGS 84 / UTM zone 13N"):
        fit.predict(bare.assign(elev=500.0))


@pytest.mark.parametrize(
    ("real", "claimed", "message"),
    [(32613, 4326, "in degrees, but has coordinates such as"), (4326, 32613, "look like degrees")],
)
def test_a_system_that_contradicts_the_coordinates_is_refused(study, fit, real, claimed, message):
    wrong = study.sites.to_crs(real).set_crs(claimed, allow_override=True).assign(elev=500.0)
    for call in lambda: bk.Kriging().fit(wrong, "rain"), lambda: fit.predict(wrong):
        with pytest.raises(ValueError, match=message):
            call()


def test_sets_of_one_point_are_points_and_lines_are_not(study):
    model = bk.Kriging(bk.Exponential(1e4), **FIXED)
    sets = study.sites.set_geometry(
        [shapely.MultiPoint([one]) for one in study.sites.geometry], crs=32613
    )
    np.testing.assert_array_equal(model.plug_in(sets, "rain").X, study.sites.get_coordinates())
    lines = study.sites.set_geometry(study.sites.buffer(10).boundary)
    for model in bk.Kriging(), bk.Auto():
        with pytest.raises(ValueError, match="not single points"):
            model.fit(lines, "rain")


def test_the_inputs_of_a_layer_are_its_place_and_few_covariates(study):
    def inputs(**columns):
        sites = study.sites.assign(**columns)
        return bk.Kriging(bk.Exponential(1e4), **FIXED).plug_in(sites, "rain").inputs

    values = np.arange(40.0)
    assert inputs(station_id=values, lon=values) == ("x", "y")
    assert inputs(elev=values) == ("x", "y", "elev")
    assert inputs(depth=values, zinc=values, lead=values, copper=values) == ("x", "y", "depth")


def test_runs_under_way_are_converted(study):
    fit = bk.Kriging(bk.Exponential(1e4), **FIXED).plug_in(study.sites[10:], "rain")
    candidates = gpd.GeoDataFrame(geometry=study.sites.geometry[:10])
    best = bk.suggest(fit, "variance", candidates.to_crs(4326), n=2, rng=0)
    pending = gpd.GeoSeries.from_xy(best["x"][:1], best["y"][:1], crs=32613).to_crs(5070)
    second = bk.suggest(fit, "variance", candidates, pending=pending, rng=0)
    np.testing.assert_allclose(second[["x", "y"]], best[["x", "y"]][1:])


def test_heights_in_another_unit_are_refused(study):
    x, y = study.sites.get_coordinates().to_numpy().T
    wells = study.sites.set_geometry(
        gpd.points_from_xy(x, y, np.arange(40.0), crs="EPSG:32613+5703")
    )
    fit = bk.Kriging(bk.Exponential(1e4), **FIXED).plug_in(wells, "rain")
    with pytest.raises(ValueError, match="in US survey foot up, and the fit's in metre up"):
        fit.predict(wells.to_crs("EPSG:2232+6360"))
