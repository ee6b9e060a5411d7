"""The law of hidden inputs, against closed forms and likelihoods that are maximised directly."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import bayeskrig as bk
from bayeskrig._base import compat

N = 40
rng = np.random.default_rng(0)
d = rng.uniform(0, 1, N)
hidden = rng.multivariate_normal([3, -1], [[0.25, 0.1], [0.1, 0.16]], N)
errors = rng.standard_normal((N, 2))
BOUNDS = {"a": (-2, 8), "b": (-5, 3)}
ONE = {"a": (-2, 8)}


def linear(points):
    a, b, d = points.T
    return np.c_[a + d * b, a - b]


def curved(points):
    a, b, d = points.T
    return np.c_[np.exp(a / 2) + d, b**3 + b + a]


def exact(function):
    return function(np.c_[hidden, d])


def maximised(log_likelihood, start):
    """The maximum, and its standard errors from the curvature there."""
    best = optimize.minimize(lambda v: -log_likelihood(v), start, method="Nelder-Mead", tol=1e-7).x
    steps = 1e-3 * np.eye(best.size)
    curvature = [
        [sum(s * t * log_likelihood(best + s * u + t * v) for s in (1, -1) for t in (1, -1))]
        for u in steps
        for v in steps
    ]
    return best, np.sqrt(np.diag(np.linalg.inv(np.reshape(curvature, steps.shape) / -4e-6)))


@pytest.fixture(scope="module")
def noisy():
    """Measurements of the linear model, one of them missing, and their exact estimate."""
    y = exact(linear) + 0.2 * errors
    y[3, 1] = np.nan
    J = np.stack([np.c_[np.ones(N), d], np.tile([1, -1], (N, 1))], axis=1)

    def log_likelihood(v):
        covariance = np.outer(v[2:4], v[2:4]) * [[1, v[4]], [v[4], 1]]
        total, gaps = J @ covariance @ J.mT + 0.04 * np.eye(2), y - J @ v[:2]
        total[3], gaps[3, 1] = np.diag([total[3, 0, 0], 1]), 0
        squares = gaps[:, None] @ np.linalg.solve(total, gaps[..., None])
        return -(squares.sum() + np.linalg.slogdet(total)[1].sum()) / 2

    return y, *maximised(log_likelihood, [3, -1, 0.5, 0.4, 0.5])


def test_ecme_maximises_the_likelihood_of_a_linear_model(noisy):
    y, best, error = noisy
    law = bk.hidden_law(linear, d, y, BOUNDS, noise_sd=0.2, method="ecme")
    assert law.summary()["estimate"].to_numpy() == pytest.approx(best, abs=2e-4)
    # Expected information against observed.
    assert law._found.errors == pytest.approx(error, rel=0.1)
    assert law.laws["b"].std() == pytest.approx(best[3], abs=2e-4)
    assert law.laws.correlation.loc["a", "b"] == pytest.approx(best[4], abs=2e-4)


def test_sem_finds_the_same_maximum(noisy):
    y, best, error = noisy
    law = bk.hidden_law(linear, d, y, BOUNDS, noise_sd=0.2, method="sem", rng=0)
    assert (law.summary()["estimate"] - best).to_numpy() / error == pytest.approx(0, abs=0.25)
    assert law.converged


def test_sem_recovers_the_rows_of_a_curved_model_where_ecme_is_doubted():
    arguments = curved, d, exact(curved), BOUNDS
    law = bk.hidden_law(*arguments, noise_sd=1e-5, method="sem", draws=40, rng=0)
    assert law.values.mean("draw").to_numpy() == pytest.approx(hidden, abs=1e-4)
    assert law.sd.to_numpy()[0] == pytest.approx(hidden.std(axis=0), abs=1e-4)
    with pytest.warns(bk.KrigingWarning, match="not linear"):
        bk.hidden_law(*arguments, noise_sd=1e-5, method="ecme")


def test_sem_estimates_the_noise():
    y = hidden[:, :1] + errors * 0.3

    def log_likelihood(v):
        return (
            stats.multivariate_normal([v[0]] * 2, v[1] ** 2 + np.diag([0.09, v[2] ** 2]))
            .logpdf(y)
            .sum()
        )

    best, error = maximised(log_likelihood, [3, 0.5, 0.3])
    law = bk.hidden_law(
        lambda x: x[:, [0, 0]],
        None,
        dict(zip("uv", y.T, strict=True)),
        ONE,
        noise_sd={"u": 0.3},
        method="sem",
        rng=0,
    )
    assert list(law.summary().index) == ["mean[a]", "sd[a]", "noise_sd[v]"]
    assert (law.summary()["estimate"] - best).to_numpy() / error == pytest.approx(0, abs=0.4)


def assert_matches_grid(law, log_likelihood, means, sds, prior=(3, 10)):
    """Each quantile's level is within four standard errors of 400 independent draws."""
    logs = np.array([[log_likelihood(mean, sd) for sd in sds] for mean in means])
    logs += stats.norm(*prior).logpdf(means)[:, None] + stats.t(2, scale=5).logpdf(sds)
    masses, table = special.softmax(logs), law.summary(0.8)
    for name, grid, axis in ("mean[a]", means, 1), ("sd[a]", sds, 0):
        own = masses.sum(axis=axis)
        ends = table.loc[name, ["lower", "estimate", "upper"]].to_numpy(float)
        levels = np.interp(ends, grid, np.cumsum(own) - own / 2)
        assert levels == pytest.approx([0.1, 0.5, 0.9], abs=0.06)


def test_the_posterior_with_two_solutions_per_row_matches_quadrature():
    y = (hidden[:15, 0] - 2.5 - d[:15]) ** 2 + 0.05 * errors[:15, 0]
    law = bk.hidden_law(
        lambda x: (x[:, 0] - 2.5 - x[:, 1]) ** 2,
        d[:15],
        y,
        ONE,
        noise_sd=0.05,
        prior={"a": (3.3, 0.3)},
        rng=0,
    )
    grid = np.linspace(0, 6, 1201)
    fits = stats.norm((grid - 2.5 - d[:15, None]) ** 2, 0.05).pdf(y[:, None])

    def log_likelihood(mean, sd):
        return np.log(fits @ np.exp(-(((grid - mean) / sd) ** 2) / 2) / sd + 1e-300).sum()

    means, sds = np.linspace(2, 4.2, 60), np.linspace(0.05, 1.4, 60)
    assert_matches_grid(law, log_likelihood, means, sds, (3.3, 0.3))
    assert list(compat.arviz().summary(law.idata).index) == ["mean[a]", "sd[a]"]


def test_an_emulators_error_is_shared_by_the_rows():
    """The emulator knows that y = a + g(d), but has seen g at two places only."""
    runs = pd.DataFrame({"a": [0.0, 6.0], "d": [-0.5, 1.5], "y": [0.0, 6.0]})
    model = bk.Kriging(
        bk.Gaussian(range=0.7),
        inputs=["d"],
        trend=["a"],
        coefficients=[0, 1],
        variance=0.2,
        nugget=0,
    )
    fit, y = model.plug_in(runs, "y"), hidden[:, 0] + 0.3 * np.sin(3 * d)
    law = bk.hidden_law(fit, {"d": d}, y, ONE, noise_sd=0.001, rng=0)
    values, vectors = np.linalg.eigh(fit.covariance({"a": 3 + 0 * d, "d": d}))

    def log_likelihood(mean, sd):
        total = values + sd**2
        return -np.sum(((y - mean) @ vectors) ** 2 / total + np.log(total)) / 2

    assert_matches_grid(law, log_likelihood, np.linspace(1, 5.5, 70), np.linspace(0.2, 1, 50))
    assert law.mean.std() > 3 * y.std() / np.sqrt(N)


def test_new_runs_go_where_the_hidden_inputs_lie():
    box = ONE | {"d": (0, 1)}
    runs = bk.design.latin_hypercube(10, box, kind="maximin", rng=0)
    fit = bk.Kriging(bk.Matern(2.5, range=[4, 2]), nugget=0).plug_in(
        runs, runs["a"] * (2 + runs["d"])
    )
    law = bk.hidden_law(fit, {"d": d}, hidden[:, 0] * (2 + d), ONE, noise_sd=0.01, method="ecme")
    assert bk.suggest(fit, law.criterion, box, n=2, rng=0)["a"].between(2, 4).all()


@pytest.mark.filterwarnings("ignore:SEM has not converged")
def test_rows_that_nothing_reproduces_are_named():
    y = pd.DataFrame(exact(linear), np.arange(N) + 100, ["u", "v"]).assign(d=d)
    y.loc[107, "v"] = 40
    with pytest.warns(bk.KrigingWarning, match="reproduce row 107 as closely"):
        bk.hidden_law(linear, y, ["u", "v"], BOUNDS, noise_sd=0.01, method="sem", draws=40, rng=0)


def test_an_input_without_effect_is_doubted():
    arguments = lambda x: x[:, 0], None, hidden[:, 0], BOUNDS
    with pytest.warns(bk.KrigingWarning) as caught:
        law = bk.hidden_law(*arguments, noise_sd=0.01, method="sem", draws=20, rng=0)
    assert "say little about 'b'" in str(caught[-1].message)
    assert law.warnings == tuple(str(one.message) for one in caught)
    with pytest.raises(ValueError, match="do not tell 'b' from"):
        bk.hidden_law(*arguments, noise_sd=0.01, method="ecme")


def test_a_short_run_is_said_in_words_and_repeats_with_its_seed():
    def run():
        with pytest.warns(bk.KrigingWarning, match="has not converged"):
            return bk.hidden_law(linear, d, exact(linear), BOUNDS, noise_sd=0.1, draws=10, rng=3)

    first = run()
    assert "NOT converged" in repr(first)
    assert first.correlation.equals(run().correlation)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"bounds": ["a", "b"]}, "bounds must be a dict"),
        ({"bounds": BOUNDS | {"a": (1, np.inf)}}, "'a' needs finite numbers as .low, high."),
        ({"method": "em"}, "Did you mean 'sem'"),
        ({"method": "ecme", "noise_sd": None}, "needs noise_sd"),
        ({"method": "sem", "prior": {}}, "prior belongs to"),
        ({"start": {"c": (0, 1)}}, "Unknown input in start"),
        ({"start": {"a": (30, 1)}}, "outside its bounds"),
        ({"prior": {"a": (3, 0)}}, "sd above 0"),
        ({"X": d[:3], "y": exact(linear)[:3]}, "3 rows cannot tell"),
        ({"noise_sd": np.where(d == d[5], -1, 1)}, "it is -1 in row 5"),
        ({"noise_sd": stats.halfnorm()}, "noise_sd must hold numbers"),
        ({"draws": 0}, "draws must be"),
    ],
)
def test_bad_input(change, message):
    arguments = {"fit": linear, "X": d, "y": exact(linear), "bounds": BOUNDS, "noise_sd": 0.1}
    with pytest.raises((TypeError, ValueError), match=message):
        bk.hidden_law(**arguments | change)
