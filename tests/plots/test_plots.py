"""Plots draw the numbers that the fit gives, and leave text and style as they are."""

import front
import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import bayeskrig as bk
from bayeskrig._numerics.lattice import find_lattice


@pytest.fixture
def ax():
    return Figure().add_subplot()


def line_named(ax, label):
    return next(line for line in ax.lines if line.get_label() == label)


def test_curve_draws_the_median_band_paths_and_data(ax):
    fit = front.line()
    assert bk.plots.curve(fit, level=0.8, paths=3, rng=0, ax=ax) is ax
    x, median = line_named(ax, "median").get_data()
    prediction = fit.predict(x)
    np.testing.assert_allclose(median, prediction.median())
    outline = ax.collections[0].get_paths()[0].vertices[:, 1]
    np.testing.assert_allclose(outline.max(), prediction.ppf(0.9).max())
    np.testing.assert_allclose(
        line_named(ax, "paths of the field").get_ydata(), fit.paths(3, rng=0)(x)[0]
    )
    np.testing.assert_array_equal(line_named(ax, "data").get_ydata(), fit.y)


def test_users_text_stays_text_and_the_style_is_untouched():
    before = dict(mpl.rcParams)
    ax = bk.plots.curve({r"_$\nonsense$": front.line()}, units={front.SCRIPT: "$^$"})
    ax.figure.canvas.draw()  # Read as mathematics, these would not parse.
    plt.close(ax.figure)
    assert ax.get_xlabel() == front.SCRIPT + r" (\$^\$)"
    assert "nonsense" in ax.get_legend().get_texts()[0].get_text()
    assert dict(mpl.rcParams) == before


def test_slices_pass_through_the_given_point_on_one_scale():
    given = Figure().subplots(1, 3)
    axes = bk.plots.slices(front.cube(), at={"a": 0.25, "b": 0.5}, ax=given)
    assert list(axes) == list(given)
    b, out = line_named(axes[1], "median").get_data()
    np.testing.assert_allclose(out, 0.25 + 2 * b, atol=0.01)
    assert len({panel.get_ylim() for panel in axes}) == 1


@pytest.mark.parametrize(
    ("show", "limit", "expected"),
    [
        ("median", {}, lambda p: p.median()),
        ("width", {}, lambda p: p.ppf(0.975) - p.ppf(0.025)),
        ("probability", {"above": 500}, lambda p: p.sf(500)),
        ("probability", {"below": 500}, lambda p: p.cdf(500)),
    ],
)
def test_map_puts_each_value_in_its_own_cell(ax, show, limit, expected):
    cells = bk.datasets.meuse_grid().iloc[:300]
    mesh = bk.plots.prediction_map(front.meuse(), cells, show, **limit, ax=ax).collections[0]
    corner, image = mesh.get_coordinates()[0, 0], mesh.get_array()
    column, row = ((cells[["x", "y"]].to_numpy() - corner) // 40).astype(int).T
    np.testing.assert_allclose(image[row, column], expected(front.meuse().predict(cells)))
    assert image.count() == len(cells)
    assert ax.get_aspect() == 1


def test_map_shows_scattered_points_as_dots(ax):
    bk.plots.prediction_map(front.meuse(), bk.datasets.meuse(), ax=ax)
    assert len(ax.collections[0].get_offsets()) == 155


def test_map_without_points_says_what_it_holds(ax):
    bk.plots.prediction_map(front.cube(), over=["b", "c"], at={"a": 0.5}, ax=ax)
    assert (ax.get_xlabel(), ax.get_title()) == ("b", "Median\nat a = 0.5")


def test_rounded_coordinates_are_a_grid_and_uneven_ones_are_not():
    thirds = find_lattice(pd.DataFrame({"x": np.round(np.arange(400) / 3, 3)}))
    np.testing.assert_array_equal(thirds.cells[0], np.arange(400))
    assert find_lattice(pd.DataFrame({"x": [0, 1, 2.5]})) is None
    assert find_lattice(pd.DataFrame({"x": [0, 1, 1, 2]})) is None


def test_prior_and_posterior_masses_of_a_choice(ax):
    fit = front.line()
    bk.plots.prior_posterior(fit, "range", ax=ax)
    ranges = fit._draws.variables(fit._problem)["range"]
    assert [bar.get_height() for bar in ax.patches] == [np.mean(ranges == r) for r in (1, 2, 4)]
    np.testing.assert_allclose(np.array(ax.collections[0].get_segments())[..., 1], 1 / 3)


def test_conjugate_priors_are_drawn_as_stated(ax):
    model = bk.Kriging(
        bk.Matern(2.5, 2.0),
        nugget_ratio=0.1,
        variance=bk.Prior("InverseGamma", alpha=3, beta=2),
        coefficients=bk.Prior("Normal", mu=5, sigma=2, times_variance=True),
    )
    fit = model.fit(front.line().X, front.line().y, draws=100, rng=0)
    first, second = bk.plots.prior_posterior(fit, ax=Figure().subplots(1, 2))
    x, shares = line_named(first, "prior").get_data()
    # Averaged over the variance, the coefficient is Student with 2·alpha degrees of freedom.
    expected = stats.t(6, 5, 2 * np.sqrt(2 / 3)).pdf(x) * (x[1] - x[0])
    np.testing.assert_allclose(shares, expected, atol=0.05 * expected.max())
    x, shares = line_named(second, "prior").get_data()
    expected = stats.invgamma(3, scale=2).pdf(x) * x * np.log(x[1] / x[0])
    np.testing.assert_allclose(shares, expected, atol=0.05 * expected.max())


def test_variogram_by_hand(ax):
    model = bk.Kriging(bk.Exponential(2.0), variance=3.0, nugget=0.5)
    bk.plots.variogram(model.plug_in([0, 1, 2, 3], [0, 2, 1, 5]), bins=5, cutoff=2.4, ax=ax)
    np.testing.assert_allclose(ax.collections[0].get_offsets(), [[1, 21 / 6], [2, 10 / 4]])
    lags, curve = line_named(ax, "model").get_data()
    np.testing.assert_allclose(curve, 0.5 + 3 * (1 - np.exp(-lags / 2)))


def test_variogram_of_a_posterior_has_a_band_around_its_median(ax):
    bk.plots.variogram(front.line(), ax=ax)
    lags, median = line_named(ax, "model").get_data()
    band = ax.collections[0].get_paths()[0]
    assert band.contains_points(np.c_[lags, median][1:-1]).all()


def test_qq_of_normal_predictions_is_of_their_standardised_residuals(ax):
    bk.plots.qq(front.meuse(), ax=ax)
    scores = line_named(ax, "held-out errors").get_ydata()
    np.testing.assert_allclose(scores, np.sort(front.meuse().loo().standardised()), atol=1e-8)


def test_calibration_passes_through_the_coverage(ax):
    held_out = front.meuse().loo()
    levels, shares = line_named(bk.plots.calibration({"ours": held_out}, ax=ax), "ours").get_data()
    for level in 0.5, 0.9:
        expected = held_out.summary(level)["coverage"].item()
        assert shares[levels <= level][-1] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda: bk.plots.curve(front.cube()), "along= one of 'a', 'b' and 'c'"),
        (lambda: bk.plots.curve(front.cube(), "a", at={"bb": 1}), "Did you mean 'b'"),
        (lambda: bk.plots.curve(front.line(), span=(3, 1)), "span must be"),
        (lambda: bk.plots.curve([front.line()]), "a dict of them"),
        (lambda: bk.plots.slices(front.cube(), ax=Figure().subplots(2)), "each of the 3 panels"),
        (lambda: bk.plots.prediction_map(front.line()), "two different columns"),
        (lambda: bk.plots.prediction_map(front.cube(), show="probability"), "one of above="),
        (lambda: bk.plots.prior_posterior(front.cube()), "result of Kriging.fit"),
        (lambda: bk.plots.prior_posterior(front.line(), ["rang"]), "Did you mean 'range'"),
        (lambda: bk.plots.variogram(front.line(), cutoff=0.01), "within cutoff=0.01"),
    ],
)
def test_misuse_is_named_and_leaves_no_figure_open(draw, message):
    before = plt.get_fignums()
    with pytest.raises((ValueError, TypeError), match=message):
        draw()
    assert plt.get_fignums() == before
