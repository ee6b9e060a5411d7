"""One table gives one answer, whichever library holds it and in whatever order its columns are."""

import collections
import decimal
import io
import types
from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import bayeskrig as bk
from bayeskrig.sklearn import KrigingRegressor

# These hold numbers only.
ARRAYS = {
    "DataArray": lambda t: xr.DataArray(t.to_numpy(), {"name": list(t)}, ("row", "name")),
    "transposed DataArray": lambda t: t.to_xarray().to_dataarray(),
}
TABLES = {
    "pandas": lambda t: t,
    "nullable": lambda t: t.convert_dtypes(),
    "pyarrow backend": lambda t: t.convert_dtypes(dtype_backend="pyarrow"),
    "polars": pl.from_pandas,
    "lazy": lambda t: pl.from_pandas(t).lazy(),
    "arrow": pa.Table.from_pandas,
    "record batch": pa.RecordBatch.from_pandas,
    "Dataset": lambda t: t.to_xarray(),
    "structured": lambda t: t.to_records(index=False),
    "dicts": lambda t: t.to_dict("records"),
    "named tuples": lambda t: list(t.itertuples(index=False)),
    "mapping": lambda t: types.MappingProxyType(t.to_dict("list")),
}
ALL = TABLES | ARRAYS
# A dict is a domain's bounds, and not its candidates.
CANDIDATES = ["polars", "lazy", "arrow", "Dataset", "DataArray", "structured", "dicts"]

X = pd.DataFrame(np.random.default_rng(0).random((12, 2)), columns=["a", "b"])
RUNS = X.assign(v=10 * X["a"], w=X["b"] + np.sin(3 * X["a"]))
NEW = pd.DataFrame({"b": [0.1, 0.7, 0.4], "a": [0.9, 0.2, 0.5]})
BOX = {"a": (0, 1), "b": (0, 1)}
FIXED = {"kernel": bk.Matern(2.5, [2, 3]), "variance": 50, "nugget": 1e-8}
MODEL = bk.Kriging(**FIXED, inputs=["a", "b"], trend="linear")


@pytest.fixture(scope="module")
def fit():
    return MODEL.plug_in(RUNS, "v")


@pytest.fixture(params=ALL)
def held(request):
    return ALL[request.param]


@pytest.mark.floors
def test_points_are_matched_by_name(fit, held):
    assert fit.predict(held(NEW)).mean() == pytest.approx([9, 2, 5])
    assert fit.covariance(held(NEW)) == pytest.approx(fit.covariance(NEW))
    assert fit.paths(2, rng=0)(held(NEW)) == pytest.approx(fit.paths(2, rng=0)(NEW))
    assert fit.average(held(NEW)).summary()["mean"].item() == pytest.approx(16 / 3)
    assert bk.excursion(fit, held(NEW), above=4, rng=0).level_set.tolist() == [True, False, True]
    assert bk.Domain({"a": (0, 0.6), "b": (0, 1)}).contains(held(NEW)).tolist() == [0, 1, 1]
    with pytest.raises(ValueError, match="no column 'a' and 'b'"):
        fit.predict(held(NEW.set_axis(["p", "q"], axis="columns")))


@pytest.mark.floors
def test_observations_are_matched_by_name(held):
    backwards = RUNS[["w", "v", "b", "a"]]
    first = MODEL.plug_in(held(backwards[:8]), "v")
    whole = first.update(held(backwards[8:].reset_index(drop=True)), "v")
    assert whole.X[["a", "b"]].to_numpy() == pytest.approx(X.to_numpy())
    assert bk.compare({"": whole}, held(NEW), [9, 2, 5])["rmse"].item() < 1e-6

    noise = pd.DataFrame({"w": np.full(12, 0.5), "v": 0.0})
    both = MODEL.plug_in(held(X), held(RUNS[["v", "w"]]), noise_variance=held(noise))
    expected = MODEL.plug_in(RUNS, ["v", "w"], noise_variance={"w": 0.5})
    assert both["w"].predict(NEW).std() == pytest.approx(expected["w"].predict(NEW).std())

    slopes = pd.DataFrame({"b": np.zeros(12), "a": 10.0})
    sloped = MODEL.plug_in(X, RUNS["v"], gradients=held(slopes))
    assert sloped.predict(NEW).mean() == pytest.approx([9, 2, 5])


def test_a_fit_of_a_bare_array_takes_any_names_in_order(held):
    bare = bk.Kriging(**FIXED, trend="linear").plug_in(X.to_numpy(), RUNS["v"].to_numpy())
    assert bare.predict(held(NEW[["a", "b"]])).mean() == pytest.approx([9, 2, 5])
    assert bare.predict(held(NEW.set_axis(["x2", "x1"], axis=1))).mean() == pytest.approx([9, 2, 5])


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    st.sampled_from(list(TABLES)),
    st.sampled_from(list(TABLES)),
    st.permutations(["a", "n", "day", "soil", "v"]),
    st.permutations(["a", "n", "day", "soil", "v"]),
    st.integers(0, 99),
)
def test_any_library_and_order_gives_the_same_predictions(fitted, asked, order, new_order, seed):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"a": rng.random(10), "n": rng.permutation(10), "v": rng.random(10)})
    table["day"] = pd.Timestamp("2022-03-14") + pd.to_timedelta(rng.permutation(10), "D")
    table["soil"] = ["clay", "sand"] * 5
    kernel = bk.Matern(1.5, [1, 5, 5])
    model = bk.Kriging(kernel, inputs=["a", "n", "day"], trend=["soil"], variance=1, nugget=0.1)
    expected = model.plug_in(table, "v").predict(table).to_frame()
    found = model.plug_in(TABLES[fitted](table[order]), "v").predict(
        TABLES[asked](table[new_order])
    )
    assert found.to_frame().to_numpy() == pytest.approx(expected.to_numpy(), rel=1e-10)


@pytest.mark.floors
def test_pyarrow_text_is_a_trend_term():
    text = RUNS.assign(soil=["clay", "sand"] * 6).to_csv(index=False)
    model = bk.Kriging(**FIXED, inputs=["a", "b"], trend=["soil"])
    plain, backed = (
        model.plug_in(pd.read_csv(io.StringIO(text), **options), "w").summary()
        for options in ({}, {"dtype_backend": "pyarrow"})
    )
    pd.testing.assert_frame_equal(plain, backed)


@pytest.mark.floors
@pytest.mark.parametrize(
    "convert", [lambda t: t, pl.from_arrow, lambda t: t.to_pandas(types_mapper=pd.ArrowDtype)]
)
def test_decimals_categories_and_nulls(convert):
    a = [decimal.Decimal(f"{value:.3f}") for value in X["a"]]
    codes = pa.array(["1", "2"] * 6).dictionary_encode()
    table = pa.table({"a": a, "b": [None, *X["b"][1:]], "code": codes, "v": RUNS["v"]})
    model = bk.Kriging(**FIXED, inputs=["a", "b"], trend=["code"])
    with pytest.warns(bk.KrigingWarning, match="'b' in row 0"):
        fitted = model.plug_in(convert(table), "v", drop_missing=True).X
    assert fitted["a"].tolist() == pytest.approx(X["a"].round(3).tolist()[1:], rel=1e-14)
    assert fitted["code"].tolist() == (["1", "2"] * 6)[1:]


def test_a_column_given_as_y_is_no_input():
    table, model = pl.from_pandas(RUNS), bk.Kriging(**FIXED)
    assert model.plug_in(table.drop("w"), table["v"]).inputs == ("a", "b")
    assert model.plug_in(table, table.select("v", "w"))["w"].inputs == ("a", "b")
    assert model.plug_in(pa.Table.from_pandas(RUNS.iloc[[5, 1, 2, 9]]), ["v", "w"])["v"].inputs == (
        "a",
        "b",
    )


def test_rows_are_checked_by_label_only_where_both_have_labels():
    shuffled = RUNS.sample(frac=1, random_state=0)
    assert MODEL.plug_in(shuffled, pl.Series("v", shuffled["v"])).y.equals(shuffled["v"])
    assert MODEL.plug_in(pl.from_pandas(shuffled), shuffled["v"]).y.tolist() == list(shuffled["v"])
    with pytest.raises(ValueError, match="another order"):
        MODEL.plug_in(shuffled, RUNS["v"].to_xarray())


@pytest.mark.floors
def test_named_vectors(fit):
    point = pd.Series({"b": 0.1, "a": 0.9})
    for one in point.to_xarray(), collections.namedtuple("Point", "b a")(0.1, 0.9):
        assert fit.predict(one).mean() == pytest.approx([9])
    curved = MODEL.plug_in(RUNS, "w")
    sizes = {"b": 0.0, "a": 0.2}
    by_series, by_dict = (curved.average(NEW, size=s).summary() for s in (pd.Series(sizes), sizes))
    pd.testing.assert_frame_equal(by_series, by_dict)
    with pytest.raises(ValueError, match="no column 'a'"):
        bk.Kriging(bk.Matern(2.5, 1), nugget=0).plug_in(X[["a"]], X["b"]).predict(
            pl.Series("c", [1])
        )
    for ranges in point, point.to_xarray(), pl.DataFrame({"b": [0.1], "a": [0.9]}):
        assert bk.Matern(2.5, ranges) == bk.Matern(2.5, {"b": 0.1, "a": 0.9})
    matrix = pl.DataFrame({"c": [1.0, 0.5, 0], "a": [0.5, 1, 0], "b": [0.0, 0, 1]})
    assert bk.Laws(BOX | {"c": (0, 1)}, matrix).correlation.loc["a", "c"] == 0.5


def test_the_coordinates_of_a_dataset_are_no_outputs():
    dataset = RUNS.set_index("a").to_xarray()
    fits = bk.Kriging(**FIXED).plug_in(dataset, dataset[["v", "w"]])
    assert (list(fits), fits["v"].inputs) == (["v", "w"], ("a", "b"))


def test_a_dataset_with_several_dimensions_gives_a_row_per_cell(fit):
    grid = xr.Dataset(coords={"b": [0.2, 0.4], "a": [0.1, 0.5, 0.9]})
    cells = pd.DataFrame({"a": [0.1, 0.5, 0.9] * 2, "b": np.repeat([0.2, 0.4], 3)})
    paths = fit.paths(2, rng=0)
    np.testing.assert_array_equal(paths(grid), paths(cells))
    assert fit.predict(grid.stack(cell=["b", "a"])).mean() == pytest.approx([1, 5, 9, 1, 5, 9])
    grid = grid.assign(v=10 * grid["a"] + 0 * grid["b"]).assign_coords(spatial_ref=0)
    assert set(bk.Kriging(**FIXED).plug_in(grid, "v").inputs) == {"a", "b"}


@pytest.mark.parametrize("kind", CANDIDATES)
def test_designs_and_suggestions(fit, kind):
    held, same = ALL[kind], pd.testing.assert_frame_equal
    same(bk.design.sobol(2, held(NEW), rng=0), bk.design.sobol(2, NEW, rng=0), check_names=False)
    assert bk.Domain(BOX, candidates=held(NEW)).contains(NEW).all()
    same(bk.design.sobol(2, BOX, existing=held(NEW), rng=0)[:3], NEW[["a", "b"]])
    same(bk.design.quality(held(NEW), BOX), bk.design.quality(NEW, BOX))
    chosen = bk.suggest(fit, "variance", held(NEW), pending=held(NEW[:2]), rng=0)
    assert chosen.to_dict("records") == [{"a": 0.5, "b": 0.4}]


@pytest.mark.parametrize("result", [pl.DataFrame, pa.table, lambda row: pd.DataFrame(row).iloc[0]])
@pytest.mark.filterwarnings("ignore:The study is unfinished")
def test_a_loop_takes_its_first_runs_and_results_by_name(result):
    study = bk.explore(
        lambda x: result({"w": x[:, 1], "v": 10 * x[:, 0]}),
        "variance",
        BOX,
        budget=4,
        initial=pl.from_pandas(X[["b", "a"]][:4]).lazy(),
        outputs=["v", "w"],
        model=bk.Kriging(**FIXED),
        plug_in="reml",
        rng=0,
    )
    assert study.runs["v"].tolist() == pytest.approx(RUNS["v"][:4].tolist())


def test_inverse_problems_and_test_functions():
    both = MODEL.plug_in(X, {"v": RUNS["v"], "w": X["b"]})
    found = bk.invert(both, pl.DataFrame({"w": [0.4], "v": [5.0]}), pl.from_pandas(NEW), rng=0)
    assert found[["a", "b"]].to_numpy().tolist() == [[0.5, 0.4]]
    points = bk.testfunctions.ishigami.runs(3, rng=0)[0]
    backwards = pl.from_pandas(points.iloc[:, ::-1])
    assert bk.testfunctions.ishigami(backwards) == pytest.approx(bk.testfunctions.ishigami(points))


def test_scikit_learn(held):
    regressor = KrigingRegressor(MODEL, method="reml").fit(held(X), RUNS["v"])
    assert regressor.predict(held(NEW)) == pytest.approx([9, 2, 5])


def located(table, crs=28992):
    points = gpd.points_from_xy(table["a"], table["b"])
    return gpd.GeoDataFrame(table.drop(columns=["a", "b"]), geometry=points, crs=crs)


@pytest.mark.floors
@pytest.mark.parametrize(("crs", "names"), [(28992, "x y"), (4326, "lon lat")])
def test_a_geometry_of_points_becomes_two_columns(crs, names):
    mapped = bk.Kriging(**FIXED, trend="linear").plug_in(located(RUNS.drop(columns="w"), crs), "v")
    assert mapped.inputs == tuple(names.split())
    for points in located(NEW, crs), located(NEW, crs).geometry:
        assert mapped.predict(points).mean() == pytest.approx([9, 2, 5])


def test_a_geometry_beside_columns_of_the_same_names():
    model = bk.Kriging(**FIXED, trend="linear")
    own = model.plug_in(located(X).assign(x=X["b"], y=X["a"]), RUNS["v"])
    assert own.inputs == ("geometry_x", "geometry_y")
    named = replace(model, inputs=["x", "y"]).plug_in(
        located(X).assign(x=X["b"], y=X["a"]), RUNS["v"]
    )
    assert named.X["x"].equals(X["b"])
    assert named.crs.to_epsg() == 28992
    response = model.plug_in(located(X).assign(y=RUNS["v"]), "y")
    assert response.inputs == ("geometry_x", "geometry_y")
    assert response.predict(located(NEW)).mean() == pytest.approx([9, 2, 5])


def test_other_shapes_matter_only_when_they_are_needed():
    model, sites = bk.Kriging(**FIXED, trend="linear"), located(RUNS.drop(columns="w"))
    fields = sites.set_geometry(sites.buffer(0.05))
    mapped = model.plug_in(sites, "v")
    for call in lambda: model.plug_in(fields, "v"), lambda: mapped.predict(fields):
        with pytest.raises(ValueError, match=r"not single points.*centroid"):
            call()
    assert MODEL.plug_in(fields.join(X), "v").predict(NEW).mean() == pytest.approx([9, 2, 5])
    means = mapped.average(polygons=fields[:2], nodes=50).summary()["mean"]
    assert means.tolist() == pytest.approx(RUNS["v"][:2].tolist(), abs=0.01)


def test_packed_variables_are_read_as_a_grid_reads_them():
    stored = np.rint(X["a"].to_numpy() * 1000).astype("int16")
    packing = {"scale_factor": 0.001, "add_offset": 2.0, "_FillValue": -9999}
    sites = xr.Dataset({"a": ("site", stored, packing), "b": ("site", X["b"])})
    unpacked = stored / 1000 + 2
    fit = MODEL.plug_in(sites, 10 * unpacked)
    assert fit.X["a"].to_numpy() == pytest.approx(unpacked)
    for found in fit.predict(sites).mean(), fit.predict_grid(sites)["mean"].to_numpy():
        assert found == pytest.approx(10 * unpacked)


def test_codes_for_no_data_are_missing_values(fit):
    raster = xr.DataArray([0.9, -9999, 0.5], {"b": NEW["b"]}, "b", "a", {"nodata": -9999})
    for points in raster, raster.to_dataset():
        with pytest.raises(ValueError, match="missing or infinite: 'a'"):
            fit.predict(points)
    y = xr.DataArray(RUNS["v"].mask(X.index == 3, -9999).to_numpy(), attrs={"_FillValue": -9999})
    with pytest.warns(bk.KrigingWarning, match="Dropped 1 row"):
        without = MODEL.plug_in(X, y, drop_missing=True)
    assert without.predict(NEW).mean() == pytest.approx([9, 2, 5])


def test_names_of_several_levels_are_joined():
    sites = RUNS.groupby(["a", "b"]).agg({"v": ["mean"]}).reset_index()
    fit = bk.Kriging(**FIXED, trend="linear").plug_in(sites, "v_mean")
    assert fit.inputs == ("a", "b")
    assert fit.predict(NEW).mean() == pytest.approx([9, 2, 5])


def test_the_heights_of_points_are_an_input_if_they_vary():
    def boreholes(table, z):
        return gpd.GeoDataFrame(geometry=gpd.points_from_xy(table["a"], table["b"], z), crs=28992)

    model = bk.Kriging(bk.Matern(2.5, 2), variance=1, nugget=1e-8, trend="linear")
    fit = model.plug_in(boreholes(X, RUNS["w"]), 4 * RUNS["w"])
    assert fit.inputs == ("x", "y", "z")
    assert fit.predict(boreholes(NEW, np.ones(3))).mean() == pytest.approx([4, 4, 4])
    assert model.plug_in(boreholes(X, np.zeros(len(X))), RUNS["v"]).inputs == ("x", "y")
