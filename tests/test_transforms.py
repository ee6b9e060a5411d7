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
    with pytest.warns(bk.KrigingWarning, match="Box-Cox.*does not exist"):
        assert np.isinf(one.predict(POINTS).std()).all()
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
