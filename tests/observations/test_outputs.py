"""Several outputs: cokriging against gstat and explicit matrices, and independent fits."""

import arviz as az
import numpy as np
import pandas as pd
import pytest
import textbook
from peers import Case, assert_matches
from scipy import linalg

import bayeskrig as bk
from bayeskrig._model.process import Process

RNG = np.random.default_rng(0)
SITES = RNG.random((24, 2))
POINTS = pd.DataFrame(RNG.uniform(0.2, 0.8, (4, 2)), columns=["x", "y"])
FIELD = np.sin(5 * SITES[:, 0]) + SITES[:, 1]
TABLE = pd.DataFrame(SITES, columns=["x", "y"]).assign(
    p=FIELD + RNG.normal(0, 0.1, 24),
    q=1000 * (FIELD + RNG.normal(0, 0.1, 24)),
    r=np.cos(3 * SITES[:, 1]) + RNG.normal(0, 0.1, 24),
)
TABLE.loc[12:, "p"] = TABLE.loc[:5, "q"] = np.nan
NAMES = ["p", "q", "r"]


@pytest.mark.parametrize("name", ["gstat_meuse_cokriging", "gstat_meuse_cokriging_undersampled"])
def test_cokriging_matches_gstat(name):
    case = Case(name)
    sills, nuggets = (np.array(case.spec[key]) for key in ("sill_matrix", "nugget_matrix"))
    model = bk.Kriging(
        bk.Coregional(case.kernel(), sills[0, 1] / np.sqrt(sills.diagonal().prod())),
        inputs=["x", "y"],
        variance=sills.diagonal(),
        nugget=nuggets.diagonal(),
        nugget_correlation=nuggets[0, 1] / np.sqrt(nuggets.diagonal().prod()),
    )
    logs = np.log(case.X[["zinc", "lead"]])
    logs.loc[np.arange(155) % case.row_step[0] > 0, "zinc"] = np.nan
    fits, points = model.plug_in(case.X, logs), case.points[:-2]
    for k, prediction in enumerate(fits.predict(points).values(), 1):
        assert_matches(prediction.mean(), case.outputs[f"mean_{k}"][:-2])
        assert_matches(prediction.var(), case.outputs[f"variance_{k}"][:-2])
    between = fits.covariance(points)[0, :, 1].diagonal() + nuggets[0, 1]
    assert_matches(between, case.outputs["covariance_12"][:-2])


FIRST = np.array([[1, 0.8, -0.3], [0.8, 1, 0.1], [-0.3, 0.1, 1]])
SHARES, VARIANCES, NUGGETS = np.array([[0.2, 0.5, 0.7], [1, 2e6, 0.5], [0.01, 2e4, 0.02]])


@pytest.fixture(scope="module")
def nested():
    kernel = bk.Sum(
        bk.Coregional(bk.Matern(2.5, 0.5), FIRST), bk.Coregional(bk.Exponential(0.3), 0.4), SHARES
    )
    model = bk.Kriging(kernel, variance=VARIANCES, nugget=NUGGETS, nugget_correlation=0.5)
    return model.plug_in(TABLE, NAMES)


def explicit():
    """The covariance of the fields at the sites and then the points, output after output."""

    def sills(variances, correlation):
        return np.sqrt(np.outer(variances, variances)) * correlation

    places, alike = np.r_[SITES, POINTS], np.eye(3)
    field = np.kron(
        sills((1 - SHARES) * VARIANCES, FIRST), textbook.correlation(places, places, 0.5, 2.5)
    )
    field += np.kron(
        sills(SHARES * VARIANCES, 0.4 + 0.6 * alike), textbook.correlation(places, places, 0.3, 0.5)
    )
    y = np.r_[TABLE[NAMES], np.full((4, 3), np.nan)].T.ravel()
    noisy = field + np.kron(sills(NUGGETS, 0.5 + 0.5 * alike), np.eye(28))
    return field, noisy, y, np.kron(alike, np.ones((28, 1)))


def kriged(covariance, seen, wanted):
    _, noisy, y, F = explicit()
    blocks = covariance[np.ix_(wanted, seen)], F[wanted], covariance[np.ix_(wanted, wanted)]
    return textbook.universal(noisy[np.ix_(seen, seen)], F[seen], y[seen], *blocks)


def test_a_nested_model_of_three_outputs(nested):
    field, noisy, y, F = explicit()
    seen, wanted = np.isfinite(y), np.tile(np.arange(28) >= 24, 3)
    mean, covariance = kriged(field, seen, wanted)
    assert_matches(np.ravel([p.mean() for p in nested.predict(POINTS).values()]), mean)
    sd = np.sqrt(covariance.diagonal())
    units = np.outer(sd, sd)
    assert_matches(nested.covariance(POINTS).reshape(12, 12) / units, covariance / units)
    likelihood = textbook.contrast_likelihood(noisy[np.ix_(seen, seen)], F[seen], y[seen])
    assert [fit.log_likelihood for fit in nested.values()] == pytest.approx([likelihood] * 3)
    np.testing.assert_allclose(nested["p"].parameters["k1_correlation"], [0.8, -0.3, 0.1])

    draws = (np.hstack([paths(POINTS) for paths in nested.paths(600, rng=0).values()]) - mean) / sd
    np.testing.assert_allclose(draws.T @ draws / 600, covariance / units, atol=4 * (2 / 600) ** 0.5)


def test_leaving_out_keeps_the_other_outputs_of_that_row(nested):
    _, noisy, y, _ = explicit()
    wanted = np.arange(84) == 28 + 8
    mean, variance = kriged(noisy, np.isfinite(y) & ~wanted, wanted)
    for refit in False, True:
        held_out = nested["q"].loo(refit=refit).to_frame().loc[8]
        assert [held_out["mean"], held_out["sd"] ** 2] == pytest.approx([mean[0], variance[0, 0]])


@pytest.fixture(scope="module")
def posterior():
    model = bk.Kriging(bk.Coregional(bk.Matern(2.5, isotropic=True)), inputs=["x", "y"])
    return model.fit(TABLE, ["p", "q"], rng=0)


def test_the_posterior_borrows_strength(posterior):
    assert posterior.converged
    table = az.summary(posterior.idata)
    assert table.loc["correlation[p, q]", "mean"] > 0.8
    assert 1e5 < np.divide(*posterior.summary().loc[["variance[q]", "variance[p]"], "median"]) < 1e7
    alone = bk.Kriging(bk.Matern(2.5, isotropic=True), inputs=["x", "y"]).fit(
        TABLE[:12], "p", rng=0
    )
    scores = bk.compare({"with q": posterior["p"], "alone": alone}, TABLE[12:], FIELD[12:])
    assert scores.loc["with q", "crps"] < 0.7 * scores.loc["alone", "crps"]
    assert posterior["q"].idata.log_likelihood["q"].shape == (4, 1000, 18)


def test_the_pymc_model_is_the_same_posterior(posterior):
    model = posterior["p"].model.to_pymc(TABLE, ["p", "q"])
    problem, theta = posterior["p"]._problem, posterior["p"]._support[0]
    values = problem.parameters.split(theta)
    point = {
        rv: values[rv.name].reshape(rv.type.shape if rv.ndim == 0 else -1) for rv in model.free_RVs
    }
    found = model["likelihood"].eval(point, mode="FAST_COMPILE")
    assert found == pytest.approx(Process(problem, theta).log_likelihood)
    again = posterior["p"].model.from_idata(TABLE, ["p", "q"], posterior.idata)
    np.testing.assert_array_equal(again["q"]._support, posterior["q"]._support)


def test_cokriging_is_saved_updated_and_reported(posterior, tmp_path):
    posterior.save(tmp_path / "both.nc")
    same = bk.load(tmp_path / "both.nc")
    assert list(same) == ["p", "q"]
    np.testing.assert_array_equal(
        same["q"].predict(POINTS).interval(), posterior["q"].predict(POINTS).interval()
    )
    more = same.update(POINTS[:1], {"q": same["q"].predict(POINTS[:1]).mean()})
    assert [len(fit.y) for fit in more.values()] == [12, 19]
    assert (
        more["p"].predict(POINTS[:1], "field").std() < same["p"].predict(POINTS[:1], "field").std()
    )
    page = bk.report(same["q"], tmp_path / "q.html", against={}).read_text(encoding="utf-8")
    assert "It also learns from 12 values of p" in page


def test_independent_outputs_are_separate_fits(tmp_path):
    model = bk.Kriging(
        bk.Matern(2.5, bk.Choice([0.4, 0.8]), isotropic=True),
        nugget_ratio={"p": 0.01, "q": 0.01, "r": 0.1},
    )
    model.fit(TABLE, NAMES, draws=50, rng=0).save(tmp_path / "three.nc")
    fits = bk.load(tmp_path / "three.nc")
    alone = bk.Kriging(model.kernel, nugget_ratio=0.01).fit(TABLE[["x", "y"]][6:], TABLE["q"][6:])
    np.testing.assert_array_equal(
        fits["q"].predict(POINTS).interval(), alone.predict(POINTS).interval()
    )
    expected = linalg.block_diag(*(fit.covariance(POINTS) for fit in fits.values()))
    np.testing.assert_array_equal(fits.covariance(POINTS).reshape(12, 12), expected)
    assert list(az.from_netcdf(tmp_path / "three.nc").posterior["output"]) == NAMES
    assert [len(fit.y) for fit in fits.update(POINTS, {"r": [0, 1, 0, 1]}).values()] == [12, 18, 28]
    with pytest.raises(TypeError, match=r"Choose one, as in fit\['p'\]"):
        bk.sobol(fits, {"x": (0, 1), "y": (0, 1)})


@pytest.mark.parametrize(
    ("settings", "table", "message"),
    [
        ({}, TABLE.assign(r=np.nan), "no usable rows of 'r'"),
        (
            {},
            TABLE.assign(r=TABLE["p"] * TABLE["q"], q=TABLE["p"]),
            "missing or infinite: 'p' in rows 12",
        ),
        ({"variance": [1, 2]}, TABLE, "needs one for each output"),
        ({"nugget_correlation": -0.9}, TABLE, "nugget_correlation must make a positive definite"),
        ({"transform": "boxcox"}, TABLE.abs(), "Box-Cox does not combine"),
    ],
)
def test_refusals(settings, table, message):
    with pytest.raises(ValueError, match=message):
        bk.Kriging(bk.Coregional(), **settings).fit(table, NAMES)


def two_outputs():
    rng = np.random.default_rng(0)
    runs = rng.random((14, 1))
    return runs, {"z": np.sin(5 * runs[:, 0]), "w": np.cos(4 * runs[:, 0])}


@pytest.mark.parametrize("joint", [False, True])
def test_an_update_needs_the_noise_of_every_noisy_output(joint):
    (runs, y), kernel = two_outputs(), bk.Matern(1.5, 0.5)
    model = bk.Kriging(bk.Coregional(kernel, 0.2) if joint else kernel, variance=1, nugget=0)
    fits = model.plug_in(runs, y, noise_variance={"z": 0.1, "w": 0.2})
    with pytest.raises(ValueError, match="noise_variance too, for 'w'"):
        fits.update([0.5], {"z": [1], "w": [0]}, noise_variance={"z": 25})
    assert len(fits.update([0.5], {"z": [1]}, noise_variance={"z": 25})["z"].y) == 15


def test_an_update_needs_the_noise_of_noisy_gradients():
    runs, y = two_outputs()
    model = bk.Kriging(bk.Matern(2.5, 0.5), variance=1, nugget=0)
    fit = model.plug_in(runs, y["z"], gradients=y["w"], noise_variance={"y": 0.1, "x1": 1})
    with pytest.raises(ValueError, match="noise_variance too, for 'x1'"):
        fit.update([0.5], [1], gradients=[0], noise_variance=0.1)


@pytest.mark.parametrize("name", ["nugget", "nugget_ratio"])
def test_a_dict_of_zero_nuggets_is_the_list_of_them(name):
    kernel = bk.Coregional(bk.Matern(1.5))
    listed, named = (
        bk.Kriging(kernel, **{name: zeros}).plug_in(*two_outputs())
        for zeros in ([0, 0], {"w": 0, "z": 0})
    )
    assert named.summary().equals(listed.summary())
