"""Box-Cox and logit, against fits to values that were transformed by hand."""

import numpy as np
import pytest
import textbook
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

import bayeskrig as bk

X, Z = textbook.noisy_wave(30)
Y, POINTS = (Z - 1) ** 3, np.random.default_rng(1).uniform(0.1, 0.9, (3, 2))
SETTINGS = {"kernel": bk.Matern(2.5, 0.7), "nugget_ratio": 0.02}
POWERS = np.array([0.15, 0.3, 0.5, 0.8])


def by_hand(power):
    """The fit to y over its geometric mean, and the map to that scale."""

    def forward(y):
        return special.boxcox(y / stats.gmean(Y), power)

    return bk.Kriging(**SETTINGS).fit(X, forward(Y), draws=10, rng=0), forward


@pytest.fixture(scope="module")
def mixed():
    return bk.Kriging(**SETTINGS, transform=bk.BoxCox(bk.Choice(POWERS))).fit(X, Y, rng=0)


def test_a_fixed_power_is_the_textbook_transform():
    fit = bk.Kriging(**SETTINGS, transform=bk.BoxCox(0.5)).plug_in(X, Y, "ml")
    plain = bk.Kriging(**SETTINGS).plug_in(X, special.boxcox(Y, 0.5), "ml")
    assert fit.log_likelihood == pytest.approx(plain.log_likelihood - 0.5 * np.log(Y).sum())
    assert fit.parameters["variance"] == pytest.approx(plain.parameters["variance"])
    ours, z = fit.predict(POINTS), plain.predict(POINTS)
    np.testing.assert_allclose(ours.interval(), special.inv_boxcox(z.interval(), 0.5))
    np.testing.assert_allclose(ours.mean(), (1 + z.mean() / 2) ** 2 + z.var() / 4)
    np.testing.assert_allclose(ours.transformed.var(), z.var())


def test_the_posterior_of_the_power_has_the_jacobian(mixed):
    K, logs = textbook.correlation(X, X, 0.7, 2.5) + 0.02 * np.eye(30), np.log(Y).sum()
    squares = [
        textbook.restricted_parts(K, np.ones((30, 1)), special.boxcox(Y, p))[1] for p in POWERS
    ]
    # Box and Cox (1964): the Jacobian counts for the 29 degrees of freedom.
    heights = -29 / 2 * np.log(squares) + 29 / 30 * (POWERS - 1) * logs
    np.testing.assert_allclose(mixed._weights, special.softmax(heights), rtol=1e-6)


def test_each_draw_predicts_on_its_own_scale(mixed):
    prediction, parts = mixed.predict(POINTS), [by_hand(power) for power in POWERS]
    y = 1.2 * prediction.median()
    expected = mixed._weights @ [fit.predict(POINTS).cdf(forward(y)) for fit, forward in parts]
    np.testing.assert_allclose(prediction.cdf(y), expected, rtol=1e-7)
    density = (prediction.cdf(y + 1e-4) - prediction.cdf(y - 1e-4)) / 2e-4
    np.testing.assert_allclose(np.exp(prediction.logpdf(y)), density, rtol=1e-5)
    expected = mixed._weights @ [fit.loo().cdf(forward(Y)) for fit, forward in parts]
    np.testing.assert_allclose(mixed.loo().pit(), expected, rtol=1e-6)

    first = mixed.predict(POINTS[:1])
    grid = np.linspace(0, 12 * y[0], 1201)
    below = first.cdf(grid[:, None])[:, 0]
    assert first.mean()[0] == pytest.approx(integrate.simpson(1 - below, x=grid), rel=1e-5)
    crps = integrate.simpson(below[:101] ** 2, x=grid[:101])
    crps += integrate.simpson((1 - below[100:]) ** 2, x=grid[100:])
    assert first.crps(y[0])[0] == pytest.approx(crps, rel=1e-4)
    for draws, law in [
        (first.sample(2000, rng=0), first),
        (mixed.paths(300, rng=0)(POINTS[:1]), mixed.predict(POINTS[:1], "field")),
    ]:
        assert stats.kstest(law.cdf(draws).ravel(), "uniform").pvalue > 0.01


@given(st.floats(1e-4, 1 - 1e-4))
def test_quantiles_invert_the_mixture(mixed, level):
    prediction = mixed.predict(POINTS)
    np.testing.assert_allclose(prediction.cdf(prediction.ppf(level)), level, rtol=1e-6)


def test_the_power_is_found_in_any_unit():
    model = bk.Kriging(bk.Matern(2.5, isotropic=True), transform="boxcox")
    one, other = model.fit(X, Y, rng=0), model.fit(X, 1e-9 * Y, rng=0)
    _, lower, upper = one.summary().loc["boxcox"].iloc[:3]
    assert -0.2 < lower < 1 / 3 < upper < 0.9
    np.testing.assert_allclose(
        one.predict(POINTS).median(), 1e9 * other.predict(POINTS).median(), rtol=1e-3
    )
    # The sd is infinite through the most negative powers, which only all the draws surely hold.
    with pytest.warns(bk.KrigingWarning, match="Box-Cox.*does not exist"):
        assert np.isinf(one.predict(POINTS, draws=4000).std()).all()
    _, lower, upper = (
        model.plug_in(X, Y).profile("boxcox", np.linspace(-0.2, 1, 7)).summary().iloc[0]
    )
    assert lower < 1 / 3 < upper


def test_logit_stays_within_its_bounds():
    y = 100 * special.expit(4 * (Z - 3))
    fit = bk.Kriging(**SETTINGS, transform=bk.Logit(0, 100)).fit(X, y, draws=10, rng=0)
    z = bk.Kriging(**SETTINGS).fit(X, special.logit(y / 100), draws=10, rng=0).predict(POINTS[:1])
    prediction = fit.predict(POINTS[:1])
    np.testing.assert_allclose(prediction.interval(), 100 * special.expit(z.interval()))
    grid = np.linspace(-30, 30, 3001)[:, None]
    masses, values = special.softmax(z.logpdf(grid)), 100 * special.expit(grid)
    mean = np.sum(masses * values)
    assert prediction.mean()[0] == pytest.approx(mean)
    assert prediction.var()[0] == pytest.approx(np.sum(masses * (values - mean) ** 2))
    slope = 100 / (60 * 40)
    assert prediction.logpdf(60) == pytest.approx(z.logpdf(special.logit(0.6)) + np.log(slope))
    assert (prediction.cdf(-1), prediction.sf(100)) == (0, 0)


def test_values_on_a_bound_are_refused():
    with pytest.raises(ValueError, match=r"above 0 and below 1, but 'y' is 1.0 in row 2"):
        bk.Kriging(transform="logit").fit([1, 2, 3, 4], [0.2, 0.5, 1, 0.3])


DRY = np.maximum(Z - np.quantile(Z, 0.3), 0) ** 2


@pytest.mark.parametrize(
    ("transform", "forward"),
    [("sqrt", np.sqrt), (bk.BoxCox(0.5), lambda y: 2 * np.sqrt(y) - 2)],
)
def test_a_root_takes_zeros(transform, forward, tmp_path):
    fit = bk.Kriging(**SETTINGS, transform=transform).plug_in(X, DRY, "ml")
    with pytest.warns(bk.KrigingWarning, match="which is a floor"):
        plain = bk.Kriging(**SETTINGS).plug_in(X, forward(DRY), "ml")
    points = X[np.argsort(Z)[[0, 9, 20]]] + 0.01
    ours, z = fit.predict(points), plain.predict(points)
    floor, unit = forward(0.0), forward(1.0) - forward(0.0)
    wet = DRY[DRY > 0]
    assert fit.log_likelihood == pytest.approx(
        plain.log_likelihood + np.log(unit / 2 / np.sqrt(wet)).sum()
    )
    np.testing.assert_allclose(ours.cdf(0), z.cdf(floor))
    np.testing.assert_allclose(ours.logpdf(0), np.log(z.cdf(floor)))
    assert (ours.cdf(-1e-9) == 0).all()

    # y is the square of a normal value that is cut off at 0.
    m, s = (z.mean() - floor) / unit, z.std() / unit
    np.testing.assert_allclose(ours.ppf(0.025), np.maximum(m - 1.959964 * s, 0) ** 2, rtol=1e-5)
    mean = (m**2 + s**2) * stats.norm.cdf(m / s) + m * s * stats.norm.pdf(m / s)
    np.testing.assert_allclose(ours.mean(), mean, rtol=1e-3)
    grid = np.linspace(0, 1, 2001)[:, None] ** 2 * ours.ppf(1 - 1e-9)
    crps = integrate.simpson(ours.sf(grid) ** 2, x=grid, axis=0)
    np.testing.assert_allclose(ours.crps(0), crps, rtol=1e-3)
    assert np.isfinite(fit.loo().summary()).all(axis=None)
    assert fit.paths(20, rng=0)(points).min() == 0
    fit.save(tmp_path / "root.nc")
    np.testing.assert_array_equal(bk.load(tmp_path / "root.nc").predict(points).mean(), ours.mean())


def test_zeros_under_a_root_have_a_pointwise_likelihood():
    fit = bk.Kriging(**SETTINGS, variance=1.0, transform="sqrt").fit(X, DRY, draws=10, rng=0)
    terms = fit.idata.log_likelihood["y"].to_numpy()[0, 0]
    np.testing.assert_allclose(terms, fit.loo().logpdf(DRY))


@pytest.mark.parametrize("transform", ["log", "boxcox", bk.BoxCox(-0.5), bk.Logit(0, 99)])
def test_the_advice_on_zeros_does_not_decide_the_answer(transform):
    with pytest.raises(ValueError, match=r"Do not (add a constant|move the bounds)"):
        bk.Kriging(transform=transform).fit(X, DRY)


@pytest.mark.parametrize("bounds", [(0, 1), (2, 5)])
def test_prior_draws_under_a_logit(bounds):
    model = bk.Kriging(
        bk.Matern(2.5, 0.5), coefficients=0.5, variance=2, nugget=0.25, transform=bk.Logit(*bounds)
    )
    y = model.prior_predictive(POINTS, rng=0).prior_predictive["y"].to_numpy()[0, :, 0]
    logits = special.logit((y - bounds[0]) / (bounds[1] - bounds[0]))
    assert stats.kstest(logits, stats.norm(0.5, 1.5).cdf).pvalue > 0.01
