"""`MultiFidelity` against an explicit joint Gaussian, and its sampler against a quadrature."""

import numpy as np
import pandas as pd
import pytest
from front import run
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.spatial.distance import cdist

import bayeskrig as bk
from bayeskrig._emulator.fit import emulator_of
from bayeskrig._inference.target import Target, likelihoods
from bayeskrig._model.process import Process, central_differences

NAMES = ["coarse", "middle", "fine"]
POINTS = pd.DataFrame([[0.3, 0.6], [0.55, 0.35], [0.7, 0.7]], columns=["a", "b"])
RANGES, VARIANCES, SCALES, TILTS = [0.4, 0.7, 0.9], [2.0, 0.3, 0.1], [1.5, -0.8], [0.5, 2.0]


def table(count=3, *, nested=True, seed=0):
    runs = pd.DataFrame(np.random.default_rng(seed).random((24, 2)), columns=["a", "b"])
    values = np.sin(5 * runs.a) + runs.b
    rows = [range(24), range(10), range(5)] if nested else [range(14), range(11, 20), range(18, 24)]
    for level in range(count):
        runs[NAMES[level]] = values.iloc[list(rows[level])]
        values = SCALES[level % 2] * values + np.cos(3 * runs.a * runs.b + level)
    return runs


def fixed(count=3, **settings):
    first, *later = (bk.Matern(2.5, length) for length in RANGES[:count])
    kernel = bk.MultiFidelity(first, later, SCALES[: count - 1], TILTS[: count - 1])
    return bk.Kriging(kernel, **{"variance": VARIANCES[:count], "nugget": 0} | settings)


def joint(runs, count):
    """The covariance of every level at the runs and then at POINTS, by the model's recursion."""
    sites = np.vstack([runs[["a", "b"]], POINTS])
    low, high = sites[: len(runs)].min(axis=0), sites[: len(runs)].max(axis=0)
    plane, n = (sites - (low + high) / 2) / (high - low) * np.sqrt(12 / 2), len(sites)
    matrix = np.zeros((count, n, count, n))
    for t in range(count):
        u = np.sqrt(5) * cdist(sites, sites) / RANGES[t]
        own = (1 + u + u**2 / 3) * np.exp(-u)
        if t:
            own += TILTS[t - 1] * plane @ plane.T
            matrix[t] = SCALES[t - 1] * matrix[t - 1]
            matrix[:, :, t] = SCALES[t - 1] * matrix[:, :, t - 1]
        matrix[t, :, t] += VARIANCES[t] * own
    return matrix.reshape(count * n, count * n)


def kriged(runs, count, noise=0.0):
    """The mean and covariance of every level at POINTS, each with an unknown constant."""
    values = np.hstack([runs[NAMES[:count]].T, np.full((count, len(POINTS)), np.nan)])
    is_seen = ~np.isnan(values.ravel())
    is_new = np.tile(np.arange(values.shape[1]) >= len(runs), count)
    matrix, basis = joint(runs, count), np.repeat(np.eye(count), values.shape[1], axis=0)
    seen = matrix[np.ix_(is_seen, is_seen)] + noise * np.eye(is_seen.sum())
    system = np.block([[seen, basis[is_seen]], [basis[is_seen].T, np.zeros((count, count))]])
    right = np.vstack([matrix[np.ix_(is_seen, is_new)], basis[is_new].T])
    weights = np.linalg.solve(system, right)
    mean = values.ravel()[is_seen] @ weights[:-count]
    return mean.reshape(count, -1), matrix[np.ix_(is_new, is_new)] - weights.T @ right


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize("nested", [True, False])
@pytest.mark.parametrize("count", [2, 3])
def test_fixed_parameters_give_the_joint_gaussian(count, nested, noise):
    runs = table(count, nested=nested).dropna(how="all", subset=NAMES[:count])
    model = fixed(count, nugget=noise, nugget_correlation=0 if noise else None)
    fits, (means, covariance) = model.plug_in(runs, NAMES[:count]), kriged(runs, count, noise)
    found = [one.mean() for one in fits.predict(POINTS, "field").values()]
    np.testing.assert_allclose(found, means, rtol=0, atol=1e-8)
    found = fits.covariance(POINTS).reshape(covariance.shape)
    np.testing.assert_allclose(found, covariance, rtol=0, atol=1e-8)


def test_paths_and_processes_are_joint_over_the_levels():
    runs = table(nested=False)
    fits, (means, covariance) = fixed().plug_in(runs, NAMES), kriged(runs, 3)
    emulator = emulator_of(fits["fine"])
    assert emulator.fidelities == tuple(NAMES)
    blocks = emulator.processes().at(POINTS, NAMES).blocks(3)[1][0]
    np.testing.assert_allclose(blocks[0], covariance[::3, ::3], atol=1e-8)
    drawn = np.hstack([paths(POINTS) for paths in fits.paths(400, rng=0).values()])
    sds = np.sqrt(covariance.diagonal())
    assert np.abs((drawn.mean(axis=0) - means.ravel()) / sds).max() < 0.3
    assert np.abs((np.cov(drawn.T) - covariance) / np.outer(sds, sds)).max() < 0.4


def test_a_point_is_left_out_at_every_level():
    runs = table(2)
    # A plane's size follows the extent of the data, which a refit may change.
    model = bk.Kriging(bk.MultiFidelity(bk.Matern(2.5, 0.5), scale=1.5), variance=[2, 1], nugget=0)
    fit = model.plug_in(runs, NAMES[:2])["middle"]
    rest = model.plug_in(runs.drop(index=3), NAMES[:2])["middle"]
    expected = emulator_of(rest).predict(runs.loc[[3], ["a", "b"]])
    for held in fit.loo(), fit.loo(refit=True):
        assert held.mean()[3] == pytest.approx(expected.mean()[0])
        assert held.std()[3] == pytest.approx(expected.std()[0])


def test_updating_with_any_level_equals_fitting_all_the_rows():
    runs = table(nested=False)
    fits = fixed().plug_in(runs.drop(index=[12, 19]), NAMES).update(runs.loc[[12, 19]], NAMES)
    np.testing.assert_allclose(
        fits["fine"].predict(POINTS).mean(), kriged(runs, 3)[0][2], atol=1e-8
    )


@pytest.mark.parametrize("nugget", [0, None])
def test_the_gradient_matches_differences(nugget):
    kernel = bk.MultiFidelity(bk.Matern(2.5), [bk.Matern(1.5), bk.Matern(2.5) + bk.Exponential()])
    problem = bk.Kriging(kernel, nugget=nugget)._bind(table(nested=False), NAMES)
    theta = problem.parameters.fixed.copy()
    theta[np.isnan(theta)] = np.random.default_rng(0).uniform(0.3, 0.8, np.isnan(theta).sum())
    theta[[name.endswith("helps") for name in problem.parameters.labels]] = 1
    expected = central_differences(problem, theta, lambda at: Process(problem, at).log_likelihood)
    found = Process(problem, theta).gradient()
    np.testing.assert_allclose(found[expected != 0], expected[expected != 0], rtol=1e-4, atol=1e-6)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(factor=st.floats(1e-6, 1e6), sign=st.sampled_from([-1, 1]), shift=st.floats(-100, 100))
def test_the_units_of_the_coarse_level_do_not_matter(factor, sign, shift):
    def log_posterior(runs, unit):
        problem = bk.Kriging(bk.MultiFidelity(bk.Matern(2.5, 0.5)), nugget=0)._bind(runs, NAMES[:2])
        theta = np.tile(problem.parameters.fixed, (2, 1))
        values = problem.parameters.split(theta)
        values["scale"][:, 0] = np.array([0.3, 1.4]) / unit
        values["variance_ratio"][:, 0] = np.array([2.0, 0.1]) / unit**2
        values["level1_helps"][:] = 1
        return np.diff(likelihoods(problem, theta)[0] + Target(problem).log_prior(theta))

    runs = table(2)
    other = runs.assign(coarse=sign * factor * (runs.coarse + shift))
    assert log_posterior(other, sign * factor) == pytest.approx(log_posterior(runs, 1), rel=1e-5)


@pytest.mark.parametrize("nested", [True, False])
def test_the_sampler_matches_a_quadrature(nested):
    runs = table(2, nested=nested).dropna(how="all", subset=NAMES[:2])
    # With a weak tie, the posterior has weight both at a scale of 0 and away from it.
    runs["middle"] -= 1.4 * (np.sin(5 * runs.a) + runs.b)
    fit = bk.Kriging(bk.MultiFidelity(bk.Matern(1.5, 0.5)), nugget=0).fit(runs, NAMES[:2], rng=0)
    problem = fit["coarse"]._problem
    grid = np.meshgrid([0, 1], np.linspace(-1, 1.2, 45), np.linspace(-7, 3, 21), indexing="ij")
    helps, scale, log_ratio = (axis.ravel() for axis in grid)
    theta = np.tile(problem.parameters.fixed, (scale.size, 1))
    values = problem.parameters.split(theta)
    values["level1_helps"][:, 0], values["scale"][:, 0] = helps, scale
    values["variance_ratio"][:, 0] = np.exp(log_ratio)
    spread = runs.middle.var(ddof=0) / runs.coarse.var(ddof=0)
    (unit,) = problem.parameters.scales.steps
    masses = np.where(helps, stats.t.pdf(scale, 2, scale=unit) * 2.2 / 44, 1 / 45)
    found = likelihoods(problem, theta)[0] + stats.norm.logpdf(log_ratio, np.log(spread), 8)
    weights = masses * np.exp(found - found.max())
    weights /= weights.sum()
    draws = fit.idata.posterior
    assert np.mean(draws["scale"].to_numpy() != 0) == pytest.approx(weights @ helps, abs=0.07)
    assert float(draws["scale"].mean()) == pytest.approx(weights @ (helps * scale), abs=0.02)
    found = np.log(draws["variance_ratio"].to_numpy()).mean()
    assert found == pytest.approx(weights @ log_ratio, abs=0.1)


@pytest.mark.filterwarnings("ignore:.*has not converged:bayeskrig.KrigingWarning")
def test_a_discrepancy_of_nothing_leaves_the_coarse_ranges_alone():
    runs = table(1)
    runs["fine"] = 2 * runs.coarse[:16] + 1
    kernel, options = bk.Matern(2.5, isotropic=True), {"draws": 50, "rng": 0}
    alone = bk.Kriging(kernel, inputs=["a", "b"], nugget=0).fit(runs, "coarse", **options)
    both = bk.Kriging(bk.MultiFidelity(kernel), nugget=0).fit(runs, ["coarse", "fine"], **options)
    expected = alone.summary().loc["range", "median"]
    assert both.summary().loc["level1_range", "median"] == pytest.approx(expected, rel=0.35)


def forrester(x):
    return (6 * x - 2) ** 2 * np.sin(12 * x - 4)


@pytest.mark.slow
def test_four_fine_runs_are_enough_for_forresters_pair(tmp_path):
    x, grid = np.linspace(0, 1, 11), np.linspace(0, 1, 101)
    runs = pd.DataFrame({"x": x, "coarse": forrester(x) / 2 + 10 * x - 10, "fine": forrester(x)})
    runs.loc[~runs.index.isin([0, 4, 6, 10]), "fine"] = np.nan
    runs.to_csv(data := tmp_path / "runs.csv", index=False)
    flags = "--response", "coarse,fine", "--kernel", "MultiFidelity(Matern())", "--nugget", 0
    run("fit", data, *flags, "--seed", 0, "-o", model := tmp_path / "fit.nc")
    fits = bk.load(model)
    prediction = fits["fine"].predict({"x": grid})
    assert np.sqrt(np.mean((prediction.median() - forrester(grid)) ** 2)) < 0.4
    assert "is 2 times 'coarse'" in " ".join(repr(fits).split())

    run("predict", model, data, "-o", tmp_path / "out.csv")
    found = pd.read_csv(tmp_path / "out.csv").filter(regex="fine.*median|median.*fine")
    np.testing.assert_allclose(found.squeeze(), forrester(x), atol=0.2)
    assert "convergence" in run("check", model, "--response", "fine").out


def test_the_report_says_how_the_levels_are_tied(tmp_path):
    fixed(2).plug_in(table(2), NAMES[:2]).save(model := tmp_path / "fit.nc")
    run("report", model, "--response", "middle", "-o", tmp_path / "report.html")
    assert "is 1.5 times" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_text_inputs_and_a_logarithm():
    runs = table(2).assign(kind=["u", "v"] * 12)
    logs = fixed(2, inputs=["a", "b", "kind"])
    plain = fixed(2, inputs=["a", "b", "kind"], transform="log")
    raised = runs.assign(coarse=np.exp(runs.coarse), middle=np.exp(runs.middle))
    points = POINTS.assign(kind="u")
    expected = logs.plug_in(runs, NAMES[:2])["middle"].predict(points).median()
    found = plain.plug_in(raised, NAMES[:2])["middle"].predict(points).median()
    np.testing.assert_allclose(np.log(found), expected, atol=1e-3)


def test_the_prior_of_a_scale_compares_the_levels_at_the_same_points():
    runs = table(2)
    runs["middle"] = -3 * runs.coarse.where(runs.coarse.abs() < 0.5)
    problem = bk.Kriging(bk.MultiFidelity(), nugget=0)._bind(runs, NAMES[:2])
    assert problem.parameters.scales.steps == pytest.approx([3])


def test_reversed_levels_draw_a_warning():
    with pytest.warns(bk.KrigingWarning, match="wrong order: 'coarse' counts as the finest"):
        fixed(2).plug_in(table(2), ["middle", "coarse"])


def test_plug_in_warns_of_few_fine_runs():
    model = bk.Kriging(bk.MultiFidelity(bk.Matern(2.5, 0.5)), nugget=0)
    with pytest.warns(bk.KrigingWarning, match="only 5 runs of 'fine'"):
        model.plug_in(table().drop(columns="middle"), ["coarse", "fine"])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bk.Kriging(bk.MultiFidelity() + bk.Matern()), "must be the outermost"),
        (lambda: bk.MultiFidelity(discrepancy="linear"), "discrepancy must be a kernel"),
        (lambda: fixed().fit(table(), "fine"), 'y=\\["coarse", "fine"\\]'),
        (lambda: fixed().fit(table(2), NAMES[:2]), "needs one for each level"),
        (lambda: bk.Auto(outputs=bk.MultiFidelity(bk.Gaussian())), "Auto chooses the kernels"),
    ],
)
def test_refusals(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*has not converged:bayeskrig.KrigingWarning")
def test_auto_finds_a_factor_between_the_levels_and_stays_joint(tmp_path):
    # In the gap, both levels are uncertain for the same reason.
    x = np.r_[np.linspace(0, 0.3, 7), np.linspace(0.7, 1, 8)]
    coarse, grid = np.exp(4 * x + np.sin(7 * x)), np.array([0.5, 0.12, 0.8])
    runs = pd.DataFrame({"x": x, "coarse": coarse, "fine": coarse * np.exp(1 + x)})
    runs.loc[~runs.index.isin([0, 3, 6, 8, 11, 14]), "fine"] = np.nan
    model = bk.Auto(nugget=0, outputs=bk.MultiFidelity())
    fits = model.fit(runs, ["coarse", "fine"], draws=50, rng=0)
    assert "log" in fits["fine"].weights.idxmax()
    assert "the runs of 'coarse' help" in fits["fine"].finding
    assert fits["coarse"].weights.equals(fits["fine"].weights)
    truth = np.exp(5 * grid + np.sin(7 * grid) + 1)
    median = fits["fine"].predict({"x": grid}).median()
    np.testing.assert_allclose(median[1:], truth[1:], rtol=0.03)

    covariance = fits.covariance({"x": grid[:1]}).squeeze()
    assert covariance[0, 1] > 0.3 * np.sqrt(covariance.diagonal().prod())
    drawn = [paths({"x": grid[:1]})[:, 0] for paths in fits.paths(60, rng=0).values()]
    assert stats.spearmanr(*drawn).statistic > 0.5
    fits.save(tmp_path / "auto.nc")
    np.testing.assert_array_equal(
        bk.load(tmp_path / "auto.nc")["fine"].predict({"x": grid}).median(), median
    )
    more = fits.update({"x": grid[:1]}, {"fine": truth[:1]})
    assert (len(more["coarse"].y), len(more["fine"].y)) == (15, 7)
