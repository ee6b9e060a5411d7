"""Vecchia's solver, judged by the dense one and by the approximation written out in full."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import textbook
from hypothesis import given
from hypothesis import strategies as st
from kernel_cases import CASES, table
from scipy import stats
from scipy.spatial.distance import cdist

import bayeskrig as bk
from bayeskrig._kernels.correlation import Correlation
from bayeskrig._kernels.radial_profiles import matern
from bayeskrig._solvers import neighbours

EXACT = {"rtol": 1e-8, "atol": 1e-10}
POINTS = np.random.default_rng(1).uniform(0.05, 0.95, (9, 2))


def both(model, X, y, **options):
    """With every earlier site as a neighbour, and dense."""
    whole = replace(model, solver="vecchia", neighbours=len(X))
    return whole.plug_in(X, y, **options), model.plug_in(X, y, **options)


def field(n, seed=0, ranges=0.2, noise=0.2):
    rng = np.random.default_rng(seed)
    X = rng.random((n, 2))
    root = np.linalg.cholesky(textbook.correlation(X, X, ranges, 1.5) + noise**2 * np.eye(n))
    return X, root @ rng.standard_normal(n)


@given(st.integers(0, 2**32), st.integers(2, 150), st.integers(1, 4), st.integers(1, 12))
def test_order_and_neighbours_match_brute_force(seed, n, d, count):
    points = np.random.default_rng(seed).random((n, d))
    ordered = points[order := neighbours.maximin_order(points)]
    distances, found = cdist(ordered, ordered), neighbours.earlier_neighbours(ordered, count)
    assert sorted(order) == list(range(n))
    for k in range(1, n):
        assert distances[k:, :k].min(axis=1).argmax() == 0
        assert list(found[k][found[k] >= 0][::-1]) == list(distances[k, :k].argsort()[:count])


def test_far_neighbours_are_earlier_and_distinct():
    points = np.random.default_rng(0).random((4000, 2))
    points = points[neighbours.maximin_order(points)]
    nearest = neighbours.earlier_neighbours(points, 10)
    found = neighbours.with_far_ones(points, nearest)
    assert np.array_equal(found[:160], nearest[:160])
    assert np.array_equal(found[:, 4:], nearest[:, 4:])
    assert (found < np.arange(4000)[:, None]).all()
    assert np.diff(np.sort(found[10:])).all()
    assert (np.sum(found[2560:] < 10, axis=1) >= 2).mean() > 0.99


@pytest.mark.parametrize("nu", [0.5, 2.5, np.inf])
def test_the_metric_is_that_of_the_ranges_and_the_angle(nu):
    kernel = Correlation([matern(nu)], np.array([400.0, 50.0]), [30.0])
    metric = neighbours.metric_of(kernel, np.array([1000.0, 3000.0]))
    major, minor = 400 * np.array([0.5, 0.75**0.5]), 50 * np.array([0.75**0.5, -0.5])
    ends = np.array([major, minor]) @ metric.T
    np.testing.assert_allclose(ends @ ends.T / (ends[0] @ ends[0]), np.eye(2), atol=0.1)


@pytest.mark.filterwarnings("ignore::bayeskrig.KrigingWarning")
@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_every_kernel_gives_the_dense_result_or_is_refused(case):
    X, points = table(25, 0, case.inputs), table(6, 2, case.inputs)
    model = bk.Kriging(case.kernel, inputs=list(case.inputs), variance=2, nugget=0.01)
    y = np.sin(4 * X["a"]) + X["b"] ** 2
    if (space := model._bind(X, y, None, False).space).kernel.drift or space.inputs.levels:
        with pytest.raises(ValueError, match=r"cannot do (intrinsic kernels|text inputs)"):
            both(model, X, y)
        return
    ours, dense = both(model, X, y)
    assert ours.log_likelihood == pytest.approx(dense.log_likelihood, rel=1e-8)
    np.testing.assert_allclose(
        ours.predict(points).interval(), dense.predict(points).interval(), **EXACT
    )


KERNEL = bk.Matern(1.5, [0.3, 0.5])
MODELS = {
    "universal": bk.Kriging(KERNEL, trend="linear", nugget_ratio=0.05),
    "interpolating": bk.Kriging(KERNEL, nugget=0),
    "simple": bk.Kriging(KERNEL, coefficients=1.0, variance=2, nugget=0.1),
    "no trend": bk.Kriging(KERNEL, trend="zero", nugget_ratio=0.1),
    "logged": bk.Kriging(KERNEL, nugget_ratio=0.1, transform="log"),
    "normal prior": bk.Kriging(
        KERNEL,
        coefficients=bk.Prior("Normal", mu=1, sigma=2, times_variance=True),
        nugget_ratio=0.1,
    ),
}


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
@pytest.mark.filterwarnings("ignore:.*See fit.check")
def test_with_all_neighbours_the_posterior_is_the_dense_one(model):
    X, y = field(60)
    model = replace(model, kernel=bk.Matern(1.5, bk.Choice([0.2, 0.4]), isotropic=True))
    whole = replace(model, solver="vecchia", neighbours=59)
    ours, dense = (one.fit(X, y + 5, rng=0) for one in (whole, model))
    assert (ours.solver, dense.solver) == ("vecchia", "dense")
    for result in (
        lambda fit: fit._weights,
        lambda fit: fit.predict(np.r_[POINTS, X[:2]]).interval(),
        lambda fit: fit.predict(POINTS).variance_parts(),
        lambda fit: fit.covariance(POINTS),
        lambda fit: fit.loo().pit(),
        lambda fit: fit.cross_validate(4, rng=0).pit(),
        lambda fit: np.square(fit.decorrelated_residuals()).sum(),
    ):
        np.testing.assert_allclose(result(ours), result(dense), **EXACT)


@pytest.mark.parametrize("repeats", [1, 3])
def test_known_noise_and_replicates(repeats):
    X, y = (np.repeat(part, repeats, axis=0) for part in field(30))
    y, noise = y + np.random.default_rng(0).normal(0, 0.1, y.size), 0.02 + 0.05 * X[:, 0]
    ours, dense = both(bk.Kriging(KERNEL, variance=1, nugget=0.01), X, y, noise_variance=noise)
    assert ours.log_likelihood == pytest.approx(dense.log_likelihood, rel=1e-8)
    np.testing.assert_allclose(ours.loo().pit(), dense.loo().pit(), **EXACT)


def test_the_likelihood_is_a_product_of_conditional_densities():
    X, y = field(70)
    model = bk.Kriging(bk.Matern(1.5, 0.2), trend="zero", variance=2, nugget=0.1)
    fit = replace(model, solver="vecchia", neighbours=4).plug_in(X, y, "ml")
    K, total = 2 * textbook.correlation(X, X, 0.2, 1.5) + 0.1 * np.eye(70), 0
    order = np.argsort(fit._problem.solver.graph.ranks)
    for k, own in enumerate(order):
        near = order[cdist(X[[own]], X[order[:k]])[0].argsort()[:4]]
        weights = np.linalg.solve(K[np.ix_(near, near)], K[near, own])
        total += stats.norm.logpdf(
            y[own], weights @ y[near], np.sqrt(K[own, own] - weights @ K[near, own])
        )
    assert fit.log_likelihood == pytest.approx(total, rel=1e-10)
    assert abs(fit.log_likelihood - model.plug_in(X, y, "ml").log_likelihood) > 1e-3


@pytest.fixture(scope="module")
def sparse():
    model = bk.Kriging(bk.Matern(1.5, 0.2), variance=1, nugget=0.04, solver="vecchia", neighbours=8)
    return model.plug_in(*field(450))


def test_paths_have_the_joint_law_that_the_fit_states(sparse):
    points, count = np.linspace([0.4, 0.4], [0.5, 0.5], 5), 300
    prediction, covariance = sparse.predict(points, "field"), sparse.covariance(points)
    np.testing.assert_allclose(covariance.diagonal(), prediction.var(), rtol=1e-8)
    paths, sd = sparse.paths(count, rng=0), prediction.std()
    ours = (paths(points) - prediction.mean()) / sd
    # Four standard errors.
    assert np.abs(ours.mean(axis=0)).max() < 4 / count**0.5
    np.testing.assert_allclose(
        ours.T @ ours / count, covariance / np.outer(sd, sd), atol=4 * (2 / count) ** 0.5
    )
    np.testing.assert_array_equal(paths(points[3:]), paths(points)[:, 3:])


def test_large_folds_and_block_means_are_close_to_dense(sparse):
    dense = replace(sparse.model, solver="dense").plug_in(sparse.X, sparse.y)
    ours, exact = (fit.cross_validate(2, rng=0) for fit in (sparse, dense))
    assert np.sqrt(np.mean(((ours.mean() - exact.mean()) / exact.std()) ** 2)) < 0.1
    np.testing.assert_allclose(ours.std(), exact.std(), rtol=0.05)
    ours, exact = (
        fit.average(POINTS, paths=100, rng=0).summary().iloc[0] for fit in (sparse, dense)
    )
    assert ours["mean"] == pytest.approx(exact["mean"], abs=0.4 * exact["sd"])
    assert ours["sd"] == pytest.approx(exact["sd"], rel=0.25)


def test_simulated_data_have_the_covariance_of_the_model():
    X, y = field(8)
    solver = both(MODELS["simple"], X, y)[0]._process(0).solver
    rng = np.random.default_rng(0)
    draws = np.array([solver.simulate(rng) for _ in range(500)])
    K = textbook.correlation(X, X, [0.3, 0.5], 1.5) + 0.05 * np.eye(8)
    np.testing.assert_allclose(draws.T @ draws / 500, K, atol=4 * (2 / 500) ** 0.5)


@pytest.mark.slow
def test_many_sites_choose_it_and_say_so(tmp_path, monkeypatch):
    monkeypatch.setattr("bayeskrig._solvers.setups.MOST_BY_DEFAULT", 200)
    monkeypatch.setattr("bayeskrig._solvers.vecchia_setup.LARGE", 200)
    monkeypatch.setattr("bayeskrig._inference.peaks.ROUGHEST", 60)
    (X, y), model = field(300, ranges=[0.6, 0.1]), bk.Kriging(bk.Matern(1.5), neighbours=10)
    with pytest.warns(bk.KrigingWarning, match="With 300 sites, Vecchia's approximation is used"):
        fit = model.fit(X, y, rng=0)
    assert fit.converged
    assert "Vecchia's approximation with 10 neighbours" in " ".join(repr(fit).split())
    metric, summary = fit._problem.solver.metric, fit.summary()
    assert 3 < metric[1, 1] / metric[0, 0] < 12
    best = replace(model, solver="dense").plug_in(X, y, "map").summary()["value"]
    for name in "range[x1]", "range[x2]", "nugget":
        assert summary.loc[name, "lower"] < best[name] < summary.loc[name, "upper"]

    fit.save(tmp_path / "fit.nc")
    same = bk.load(tmp_path / "fit.nc")
    np.testing.assert_array_equal(same.predict(POINTS).interval(), fit.predict(POINTS).interval())
    np.testing.assert_array_equal(same.paths(2, rng=0)(POINTS), fit.paths(2, rng=0)(POINTS))
    assert "Vecchia" in bk.report(fit, tmp_path / "fit.html").read_text(encoding="utf-8")
    assert len(bk.suggest(fit, "variance", {"x1": (0, 1), "x2": (0, 1)}, 2, rng=0)) == 2


def test_a_filled_in_domain_tells_little_more_about_the_mean():
    """With only the nearest sites as neighbours, its variance would seem to fall fourfold."""
    X = np.random.default_rng(0).random((30_000, 2))
    model = bk.Kriging(bk.Matern(1.5, 0.1), variance=1, nugget=0.04)

    def variance(solver, rows):
        fit = replace(model, solver=solver).plug_in(X[rows], X[rows, 0])
        with pytest.warns(bk.KrigingWarning, match="xtrapolat"):
            return fit.predict([[9, 9]]).variance_parts()["trend"].iloc[0]

    assert 0.75 < variance("vecchia", slice(None)) / variance("dense", slice(1000)) < 1


def test_the_order_of_a_grids_rows_does_not_matter():
    grid = pd.MultiIndex.from_product([range(12), range(9)], names=["a", "b"]).to_frame(index=False)
    grid["y"] = np.sin(grid["a"]) + np.cos(grid["b"] / 2)
    model = bk.Kriging(bk.Matern(1.5, 3), nugget_ratio=0.01, solver="vecchia", neighbours=5)
    first, second = (
        model.plug_in(rows, "y") for rows in (grid, grid.sample(frac=1, random_state=0))
    )
    assert first.log_likelihood == pytest.approx(second.log_likelihood, rel=1e-12)
    np.testing.assert_allclose(first.predict(8 * POINTS).mean(), second.predict(8 * POINTS).mean())


def test_a_smooth_simulator_gets_the_jitter_that_it_needs():
    X = np.random.default_rng(0).random((300, 2))
    model = bk.Kriging(bk.Gaussian(1), variance=1, nugget=0, solver="vecchia")
    fit = model.plug_in(X, np.sin(X).sum(axis=1))
    assert fit.jitter > 0
    np.testing.assert_allclose(fit.predict(POINTS).mean(), np.sin(POINTS).sum(axis=1), atol=1e-5)


def vecchia(kernel=KERNEL):
    return bk.Kriging(kernel, solver="vecchia")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.predict(POINTS, derivative="x1"), "cannot do derivatives"),
        (lambda fit: fit.predict(POINTS, "reinterpolated"), 'cannot do target="reinterpolated"'),
        (lambda fit: fit.predict(POINTS, correction="harville-jeske"), "cannot do Fisher's"),
        (lambda fit: fit.interpolant(), "cannot do interpolant"),
        (lambda fit: fit.average(POINTS).transformed, "cannot do the exact law of a block"),
        (lambda fit: vecchia().fit(fit.X, fit.y, gradients=2 * fit.X), "cannot do gradients"),
        (
            lambda fit: vecchia(bk.Coregional(KERNEL)).fit(fit.X, {"a": fit.y, "b": -fit.y}),
            "cannot do cokriging",
        ),
        (
            lambda fit: vecchia(KERNEL * bk.Categorical()).fit(fit.X.assign(c="a"), fit.y),
            "cannot do text inputs",
        ),
        (
            lambda _: bk.Kriging(bk.ThinPlate()).fit(np.arange(20_000), np.arange(20_000)),
            "too many for exact kriging, and the Vecchia solver cannot do intrinsic",
        ),
        (lambda _: bk.Kriging(solver="sparse"), "Unknown solver"),
        (lambda _: bk.Kriging(neighbours=0), "neighbours must be"),
    ],
)
def test_what_it_cannot_do_is_refused_by_name(sparse, call, message):
    with pytest.raises(ValueError, match=message):
        call(sparse)


@pytest.mark.slow
def test_likelihoods_on_other_neighbours_are_not_compared():
    X, y = field(80, ranges=[0.1, 0.6])

    def test(**solver):
        kernels = bk.Matern(1.5, isotropic=True), bk.Matern(1.5)
        return bk.likelihood_ratio_test(*(bk.Kriging(k, **solver).plug_in(X, y) for k in kernels))

    whole = test(solver="vecchia", neighbours=80)
    assert whole.statistic == pytest.approx(test().statistic, abs=0.01)
    with pytest.raises(ValueError, match="neighbours differ"):
        test(solver="vecchia", neighbours=5)
