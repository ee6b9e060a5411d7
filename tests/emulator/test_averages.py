"""Block averages, against gstat, closed forms, and sums over the joint law."""

import numpy as np
import pandas as pd
import pytest
from peers import Case, assert_matches

import bayeskrig as bk

SQUARE = [(1, 1), (3, 1), (3, 3), (1, 3)]
GRID = pd.DataFrame(
    [(x, y) for x in np.arange(0.25, 6, 0.5) for y in np.arange(0.25, 6, 0.5)], columns=["x", "y"]
)


@pytest.mark.parametrize("rule", ["gauss", "regular"])
def test_blocks_match_gstat(rule):
    case = Case(f"gstat_meuse_block_{rule}")
    fit = case.model(variance=0.59, nugget=0.05).plug_in(case.X, case.y)
    if rule == "gauss":
        blocks = fit.average(case.points, size=400)
    else:
        nodes = case.points.reset_index().merge(
            pd.DataFrame(case.inputs["offsets"]), "cross", suffixes=("", "_offset")
        )
        blocks = fit.average(nodes.eval("x = x + x_offset").eval("y = y + y_offset"), by="index")
    assert_matches(blocks.summary()["mean"], case.outputs["mean"])
    assert_matches(blocks.summary()["sd"] ** 2, case.outputs["variance"])


def test_a_segment_varies_less_than_a_point():
    fit = bk.Kriging(bk.Exponential(10), trend="zero", variance=1, nugget=0).plug_in(
        [0, 2000], [1, 2]
    )
    assert fit.average([1000], size=10, nodes=100).covariance().iloc[0, 0] == pytest.approx(
        2 / np.e, abs=1e-4
    )


def test_averages_are_sums_over_the_joint_law(topo_posterior):
    zones, areas = np.where(GRID["x"] < 2, "west", "east"), 1 + GRID["y"].to_numpy()
    blocks = topo_posterior.average(GRID, by=zones, weights=areas, paths=800, rng=0)
    W = np.array(
        [areas * (zones == zone) / areas[zones == zone].sum() for zone in ("east", "west")]
    )
    mean, covariance = (
        W @ topo_posterior.predict(GRID).mean(),
        W @ topo_posterior.covariance(GRID) @ W.T,
    )
    np.testing.assert_allclose(blocks.summary()["mean"], mean)
    np.testing.assert_allclose(blocks.summary()["sd"] ** 2, covariance.diagonal())
    np.testing.assert_allclose(blocks.covariance(), covariance)
    scores = np.linalg.solve(np.linalg.cholesky(covariance), (blocks.values.to_numpy() - mean).T)
    np.testing.assert_allclose(scores @ scores.T / 800, np.eye(2), atol=4 * (2 / 800) ** 0.5)
    assert [label.get_text() for label in blocks.plot().get_yticklabels()] == ["east", "west"]


def test_under_a_transform_y_is_averaged_not_its_logarithm(topo):
    model = bk.Kriging(bk.Exponential(1.0), transform="log", variance=1, nugget=0)
    fit, points = model.plug_in(topo, "z"), GRID[::6]
    blocks, each = fit.average(points, paths=1500, rng=0), fit.predict(points)
    means = each.mean()
    sd = np.sqrt(means @ np.expm1(fit.covariance(points)) @ means) / len(points)
    found = blocks.summary().iloc[0]
    assert found["mean"] == pytest.approx(means.mean(), abs=4 * sd / 1500**0.5)
    assert found["sd"] == pytest.approx(sd, rel=0.1)
    assert found["mean"] > 1.15 * np.exp(blocks.transformed.mean()[0])
    assert blocks.sf(found["upper"])[0] == pytest.approx(0.025, abs=0.001)


def test_polygons_with_holes(topo):
    fit = bk.Kriging(bk.Matern(2.5, 2.0), nugget_ratio=0.01).plug_in(topo, "z")
    outer = [(0, 0), (4, 0), (4, 4), (0, 4)]
    shapes = {
        "hole": SQUARE,
        "ring": {"type": "Polygon", "coordinates": [outer, SQUARE]},
        "all": outer,
    }
    for X in None, GRID:
        hole, ring, whole = fit.average(X, polygons=shapes).summary()["mean"]
        assert whole == pytest.approx(hole / 4 + 3 * ring / 4, rel=1e-3)
    cell = fit.average([[2, 2]], size=2, nodes=12).summary().to_numpy()
    np.testing.assert_allclose(fit.average(polygons=SQUARE).summary(), cell, rtol=2e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"size": 1, "by": "x"}, "at most one of"),
        ({"size": [1, 2, 3]}, "one for each of 'x' and 'y'"),
        ({"size": {"x": -1}}, "along 'x' must be a width"),
        ({"by": "zone"}, "Unknown column for by"),
        ({"polygons": {"far": np.add(SQUARE, 50)}}, "No point of any weight lies in 'far'"),
        ({"polygons": [(0, 0), (1, 1)]}, "three or more corners"),
        ({"weights": -GRID["x"]}, "weights must be 0 or more"),
    ],
)
def test_refusals(topo_posterior, options, message):
    with pytest.raises(ValueError, match=message):
        topo_posterior.average(GRID, **options)


@pytest.fixture(scope="module")
def plane():
    """A fit whose mean is 100 + 2x + 3y everywhere."""
    model = bk.Kriging(bk.Matern(2.5, 2.0), trend="linear", variance=1, nugget=0)
    return model.plug_in(GRID[::7], 100 + 2 * GRID["x"][::7] + 3 * GRID["y"][::7])


def total(fit, *X, **options):
    return fit.average(*X, total=True, **options).summary()["mean"].to_numpy()


def test_totals_are_weighted_sums_over_the_joint_law(topo_posterior):
    zones, areas = np.where(GRID["x"] < 2, "west", "east"), 1 + GRID["y"].to_numpy()
    W = np.array([areas * (zones == zone) for zone in ("east", "west")])
    blocks = topo_posterior.average(GRID, by=zones, weights=areas, total=True, paths=100, rng=0)
    means = topo_posterior.predict(GRID).mean()
    np.testing.assert_allclose(blocks.summary()["mean"], W @ means)
    np.testing.assert_allclose(blocks.covariance(), W @ topo_posterior.covariance(GRID) @ W.T)
    np.testing.assert_allclose(blocks.values.mean("draw"), W @ means, rtol=0.005)
    assert total(topo_posterior, GRID) == pytest.approx(means.sum())
    assert "east has the highest total z" in str(blocks)
    ax = blocks.plot()
    assert (ax.get_title(), ax.get_xlabel()[:7]) == ("Block totals", "total z")


def test_a_total_over_a_cell_is_its_integral(plane):
    assert total(plane, [[1, 2]], size=[2, 3]) == pytest.approx(6 * 108)
    for size in {"y": 3}, [0, 3]:
        assert total(plane, [[1, 2]], size=size) == pytest.approx(3 * 108)
    with pytest.raises(ValueError, match="needs a size above 0"):
        total(plane, [[1, 2]], size=0)


def test_a_total_over_a_polygon_is_its_integral(plane):
    shapes = {
        "triangle": [(0, 0), (3, 0), (0, 3)],
        "ring": {"type": "Polygon", "coordinates": [[(0, 0), (4, 0), (4, 4), (0, 4)], SQUARE]},
        "bow": [(0, 0), (2, 2), (2, 0), (0, 2)],
    }
    # Each is the area times the value at the centroid.
    expected = [4.5 * 105, 12 * 110, 2 * 105]
    np.testing.assert_allclose(total(plane, polygons=shapes), expected, rtol=1e-3)


def test_totals_on_the_globe_are_by_the_square_kilometre():
    model = bk.Kriging(bk.Geographic(bk.Matern(2.5, 500.0)), variance=1, nugget=0)
    fit = model.plug_in({"lon": [0, 10, 20], "lat": [50, 70, 60]}, [2, 2, 2])
    radius, centre = 6371.0088, {"lon": [10], "lat": [60]}
    area = radius**2 * np.radians(20) * (np.sin(np.radians(70)) - np.sin(np.radians(50)))
    assert total(fit, centre, size=20) == pytest.approx(2 * area)
    assert total(fit, polygons=[(0, 50), (20, 50), (20, 70), (0, 70)]) == pytest.approx(2 * area)
    assert total(fit, centre, size={"lon": 20}) == pytest.approx(radius * np.radians(20))
    assert total(fit, centre, size={"lat": 20}) == pytest.approx(2 * radius * np.radians(20))


def test_under_a_transform_a_total_is_the_area_times_the_mean(topo):
    model = bk.Kriging(bk.Exponential(1.0), transform="log", variance=0.1, nugget=0)
    fit = model.plug_in(topo, "z")
    mean, whole = (fit.average([[2, 2]], size=3, total=t, paths=40, rng=0) for t in (False, True))
    np.testing.assert_allclose(whole.summary(), 9 * mean.summary())
