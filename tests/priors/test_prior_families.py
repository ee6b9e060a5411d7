"""Every continuous PyMC distribution works as a prior, or is refused with the true reason."""

import math
from importlib.util import find_spec

import cloudpickle
import numpy as np
import pymc as pm
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

import bayeskrig as bk
from bayeskrig import Prior
from bayeskrig._priors.distributions.interval import Interval
from bayeskrig._priors.distributions.quadrature import Quadrature
from bayeskrig._priors.distributions.reach import reach
from bayeskrig._priors.distributions.variables import PYTHON, compiled_density
from bayeskrig._priors.prior import Support

SUPPORTS = {"positive": Support(0), "bounded": Support(0, 2), "real": Support()}
X = np.random.default_rng(0).random((12, 2))
Y = np.sin(4 * X[:, 0]) + X[:, 1]


class Law:
    """A density with a known support, where SciPy has no such law."""

    def __init__(self, pdf, low, high):
        self.pdf, self.support = pdf, lambda: (low, high)


def mixed(*laws):
    lows, highs = zip(*(law.support() for law in laws), strict=True)
    return Law(lambda x: np.mean([law.pdf(x) for law in laws], axis=0), min(lows), max(highs))


def cut(law, low, high):
    return Law(lambda x: law.pdf(x) * (low < x) * (x < high) / mass(law, low, high), low, high)


def mass(law, low, high):
    if hasattr(law, "sf"):
        return law.sf(low) - law.sf(high)
    return integrate.quad(law.pdf, low, high, epsabs=1e-11)[0]


GAMMA, NORMAL = Prior("Gamma", alpha=2, beta=1), Prior("Normal", mu=1, sigma=2)
STUDENT = Prior("StudentT", nu=3, mu=1, sigma=2)
UNIVARIATE = [
    (
        Prior("AsymmetricLaplace", kappa=2, mu=1, b=3),
        stats.laplace_asymmetric(2, 1, 1 / 3),
    ),
    (Prior("Beta", alpha=2, beta=3), stats.beta(2, 3)),
    (Prior("Cauchy", alpha=1, beta=2), stats.cauchy(1, 2)),
    (Prior("ChiSquared", nu=3), stats.chi2(3)),
    (Prior("ExGaussian", mu=1, sigma=2, nu=3), stats.exponnorm(1.5, 1, 2)),
    (Prior("Exponential", lam=2), stats.expon(0, 0.5)),
    (Prior("Frechet", alpha=2, beta=3), stats.invweibull(2, 0, 3)),
    (GAMMA, stats.gamma(2)),
    (Prior("Gumbel", mu=1, beta=2), stats.gumbel_r(1, 2)),
    (Prior("HalfCauchy", beta=2), stats.halfcauchy(0, 2)),
    (Prior("HalfNormal", sigma=2), stats.halfnorm(0, 2)),
    (Prior("HalfStudentT", nu=3, sigma=2), cut(stats.t(3, 0, 2), 0, np.inf)),
    (
        Prior("Interpolated", x_points=[-3, -1, 1, 3], pdf_points=[0, 0, 7, 0]),
        stats.triang(0.5, -1, 4),
    ),
    (Prior("InverseGamma", alpha=3, beta=2), stats.invgamma(3, 0, 2)),
    (Prior("Kumaraswamy", a=2, b=3), Law(lambda x: 6 * x * (1 - x**2) ** 2, 0, 1)),
    (Prior("Laplace", mu=1, b=2), stats.laplace(1, 2)),
    (Prior("LogNormal", mu=1, sigma=2), stats.lognorm(2, 0, math.e)),
    (Prior("Lognormal", mu=1, tau=4), stats.lognorm(0.5, 0, math.e)),
    (Prior("Logistic", mu=1, s=2), stats.logistic(1, 2)),
    (Prior("LogitNormal", mu=1, sigma=2), stats.johnsonsb(-0.5, 0.5)),
    (
        Prior("Mixture", w=[0.5, 0.5], comp_dists=[GAMMA, Prior("HalfNormal")]),
        mixed(stats.gamma(2), stats.halfnorm()),
    ),
    (Prior("Moyal", mu=1, sigma=2), stats.moyal(1, 2)),
    (NORMAL, stats.norm(1, 2)),
    (
        Prior("NormalMixture", w=[0.5, 0.5], mu=[0, 3], sigma=[1, 2]),
        mixed(stats.norm(), stats.norm(3, 2)),
    ),
    (Prior("Pareto", alpha=3, m=0.5), stats.pareto(3, 0, 0.5)),
    (Prior("Rice", nu=1, sigma=2), stats.rice(0.5, 0, 2)),
    (Prior("SkewNormal", alpha=3, mu=-1, sigma=2), stats.skewnorm(3, -1, 2)),
    (Prior("SkewStudentT", a=3, b=2, mu=1, sigma=2), stats.jf_skew_t(3, 2, 1, 2)),
    (STUDENT, stats.t(3, 1, 2)),
    (Prior("Triangular", lower=-1, c=0, upper=3), stats.triang(0.25, -1, 4)),
    (Prior("Truncated", dist=GAMMA, upper=3), cut(stats.gamma(2), 0, 3)),
    (Prior("Truncated", dist=STUDENT, upper=3), cut(stats.t(3, 1, 2), -np.inf, 3)),
    (Prior("Truncated", dist=Prior("Flat"), lower=-1, upper=3), stats.uniform(-1, 4)),
    (Prior("TruncatedNormal", mu=1, sigma=2, upper=3), stats.truncnorm(-np.inf, 1, 1, 2)),
    (Prior("Uniform", lower=-1, upper=3), stats.uniform(-1, 4)),
    (Prior("VonMises", mu=1, kappa=2), Law(stats.vonmises(2, 1).pdf, -np.pi, np.pi)),
    (Prior("Wald", mu=1, lam=2, alpha=0.5), stats.invgauss(0.5, 0.5, 2)),
    (Prior("Weibull", alpha=2, beta=3), stats.weibull_min(2, 0, 3)),
]

COVARIANCE = np.array([[2.0, 1, 0], [1, 2, 1], [0, 1, 2]])
NEIGHBOURS = COVARIANCE - 2 * np.eye(3)
STEP = Prior("Normal", mu=0, sigma=1)
WALK = stats.multivariate_normal(cov=np.minimum.outer([1, 2, 3], [1, 2, 3]))


def garch(x):
    variances = [1.0]
    for value in x[:-1]:
        variances.append(0.5 + 0.2 * value**2 + 0.3 * variances[-1])
    return stats.norm(0, np.sqrt(variances)).logpdf(x).sum()


JOINT = [
    (Prior("AR", rho=[1], sigma=1, init_dist=STEP, ar_order=1), WALK.logpdf),
    (
        Prior("CAR", mu=[0, 0, 0], W=NEIGHBOURS, alpha=0.5, tau=1),
        stats.multivariate_normal(cov=np.linalg.inv(np.diag([1, 2, 1]) - NEIGHBOURS / 2)).logpdf,
    ),
    (Prior("GARCH11", omega=0.5, alpha_1=0.2, beta_1=0.3, initial_vol=1), garch),
    (Prior("GaussianRandomWalk", mu=0, sigma=1, init_dist=STEP), WALK.logpdf),
    (
        Prior("KroneckerNormal", mu=[0, 0, 0], covs=[COVARIANCE, [[2]]]),
        stats.multivariate_normal(cov=2 * COVARIANCE).logpdf,
    ),
    (
        Prior("MvNormal", mu=[1, 2, 3], cov=COVARIANCE),
        stats.multivariate_normal([1, 2, 3], COVARIANCE).logpdf,
    ),
    (
        Prior("MvStudentT", nu=4, mu=[1, 2, 3], scale=COVARIANCE),
        stats.multivariate_t([1, 2, 3], COVARIANCE, 4).logpdf,
    ),
    (Prior("RandomWalk", init_dist=STEP, innovation_dist=STEP, steps=2), WALK.logpdf),
]
REFUSED = {
    "single values": ["Censored", "DiracDelta", "HurdleGamma", "HurdleLogNormal"],
    "fixed sum": ["Dirichlet", "ICAR", "StickBreakingWeights", "ZeroSumNormal"],
    "matrices": [
        "LKJCholeskyCov",
        "LKJCorr",
        "MatrixNormal",
        "MvGaussianRandomWalk",
        "MvStudentTRandomWalk",
        "Wishart",
    ],
    "Python function": ["CustomDist", "DensityDist", "EulerMaruyama", "Simulator"],
    "discrete": [
        "HurdleNegativeBinomial",
        "HurdlePoisson",
        "OrderedLogistic",
        "OrderedMultinomial",
        "OrderedProbit",
        "Poisson",
        "ZeroInflatedBinomial",
        "ZeroInflatedNegativeBinomial",
        "ZeroInflatedPoisson",
    ],
}


def name_of(value):
    return value.distribution if isinstance(value, Prior) else ""


def test_the_sweep_covers_every_family_in_pymc():
    families = {
        name
        for name, family in vars(pm.distributions).items()
        if isinstance(family, type) and hasattr(family, "dist")
        if not issubclass(family, pm.Discrete)
    }
    swept = {prior.distribution for prior, _ in UNIVARIATE + JOINT}
    swept |= {name for names in REFUSED.values() for name in names}
    tested_alone, abstract = {"Flat", "HalfFlat", "PolyaGamma"}, {"Continuous", "Distribution"}
    assert families - swept == tested_alone | abstract


def check(prior, support, law):
    """The reach, the density and the draws are those of `law`, truncated to the support."""
    low, high = max(law.support()[0], support.low), min(law.support()[1], support.high)
    found, density = reach(prior, support, "x"), compiled_density(prior, support, "x", 1)
    assert [*found.low, *found.high] == pytest.approx([low, high])

    steps = np.linspace(-1, 1, 10_001)
    coordinates = np.sinh(steps * (4.0 if found.ends else 18.0))
    values, log_density, log_jacobian = density.evaluate(coordinates[:, None])
    values = values[:, 0]
    assert (np.diff(values) >= 0).all()
    drawn = density.draw(2000, np.random.default_rng(1))[:, 0]
    at_draws = density.evaluate(density.coordinates(drawn[:50, None]))[1]
    assert np.exp(at_draws) == pytest.approx(law.pdf(drawn[:50]) / mass(law, low, high), rel=1e-6)

    heights = np.nan_to_num(np.exp(log_density + log_jacobian))
    levels = integrate.cumulative_trapezoid(heights, coordinates, initial=0)
    assert levels[-1] == pytest.approx(1, abs=1e-4)
    assert stats.kstest(drawn, lambda x: np.interp(x, values, levels)).pvalue > 1e-4


@pytest.mark.slow
@pytest.mark.parametrize(("prior", "law"), UNIVARIATE, ids=name_of)
def test_a_univariate_family_is_scipys_law_truncated(prior, law):
    # Supports that leave the same interval give the same prior.
    by_interval = {
        tuple(np.clip(law.support(), one.low, one.high)): one for one in SUPPORTS.values()
    }
    for support in by_interval.values():
        check(prior, support, law)


@pytest.mark.parametrize(
    ("prior", "law"),
    [
        (Prior("Normal", mu=-30, sigma=1), stats.truncnorm(30, np.inf, -30)),
        (
            Prior(
                "Mixture",
                w=[0.5, 0.5],
                comp_dists=[Prior("Truncated", dist=STUDENT, lower=1), NORMAL],
            ),
            mixed(cut(stats.t(3, 1, 2), 1, np.inf), stats.norm(1, 2)),
        ),
        (
            Prior(
                "Mixture", w=[0.5, 0.5], comp_dists=Prior("Uniform", lower=[-1, 1.5], upper=[1, 3])
            ),
            mixed(stats.uniform(-1, 2), stats.uniform(1.5, 1.5)),
        ),
    ],
    ids=["far tail", "nested", "gap"],
)
def test_awkward_truncations(prior, law):
    support = Support(0, 2)
    density = compiled_density(prior, support, "x", 1)
    drawn = density.draw(50, np.random.default_rng(0))
    expected = law.pdf(drawn[:, 0]) / mass(law, 0, 2)
    assert np.exp(density.evaluate(density.coordinates(drawn))[1]) == pytest.approx(expected)


@given(st.floats(-3, 3), st.floats(-8, 8), st.floats(-20, 40))
def test_quadrature_finds_the_mass_at_any_scale(log_sd, log_unit, score):
    sd = 10 ** (log_sd + log_unit)
    law = stats.norm(score * sd, sd)
    table = Quadrature(law.logpdf, Interval.of(0, np.inf), law.rvs(50, random_state=0))
    assert table.log_mass == pytest.approx(special.log_ndtr(score), abs=1e-7)
    levels = np.array([0.001, 0.3, 0.999])
    reached = -np.expm1(law.logsf(table.quantile(levels)) - law.logsf(0))
    assert reached == pytest.approx(levels, abs=1e-4)


def test_quadrature_counts_mass_nearer_a_bound_than_floats_reach():
    law = stats.gamma(0.001, scale=1000)
    table = Quadrature(law.logpdf, Interval.of(0, 100), np.ones(1))
    assert table.log_mass == pytest.approx(law.logcdf(100), abs=1e-8)


def test_each_entry_is_truncated_by_its_own_arguments():
    density = compiled_density(Prior("SkewNormal", mu=[-1, 5], alpha=2), Support(0), "x", 2)
    laws, drawn = stats.skewnorm(2, [-1, 5]), density.draw(1000, np.random.default_rng(0))
    expected = (laws.logpdf(drawn) - laws.logsf(0)).sum(axis=1)
    assert density.evaluate(np.log(drawn))[1] == pytest.approx(expected, abs=1e-6)
    assert stats.kstest((laws.sf(drawn) / laws.sf(0)).ravel(), "uniform").pvalue > 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(("prior", "log_density"), JOINT, ids=name_of)
def test_a_joint_family_serves_where_it_needs_no_truncation(prior, log_density):
    density = compiled_density(prior, Support(), "x", 3)
    drawn = density.draw(4, np.random.default_rng(0))
    found, expected = density.evaluate(drawn)[1], np.array([log_density(row) for row in drawn])
    assert found == pytest.approx(expected)
    for support in Support(0), Support(0, 2):
        with pytest.raises(ValueError, match=f"{prior.distribution}.*joint law cannot be trunc"):
            compiled_density(prior, support, "x", 3)


@pytest.mark.parametrize(
    ("name", "reason"), [(name, reason) for reason, names in REFUSED.items() for name in names]
)
def test_a_family_that_cannot_serve_is_refused_by_name(name, reason):
    for support in SUPPORTS.values():
        with pytest.raises(ValueError, match=f"'{name}'.* prior of x: .*{reason}"):
            compiled_density(Prior(name), support, "x", 1)


def test_polya_gamma_works_or_names_its_package():
    if find_spec("polyagamma"):
        drawn = compiled_density(Prior("PolyaGamma"), Support(0), "x", 1).draw(
            4000, np.random.default_rng(0)
        )
        assert drawn.mean() == pytest.approx(0.25, abs=0.02)
    else:
        with pytest.raises(ValueError, match="pip install polyagamma"):
            compiled_density(Prior("PolyaGamma"), Support(0), "x", 1)


@pytest.mark.parametrize(
    ("prior", "reason"),
    [
        (Prior("Uniform", lower=2, upper=1), "lower end must be below"),
        (Prior("Truncated", dist=GAMMA, upper=-1), "lower end must be below"),
        (Prior("Truncated", upper=1), "give dist as Prior"),
        (Prior("Truncated", dist=Prior("Poisson", mu=1), upper=3), "discrete"),
        (Prior("Mixture", w=[0.5, 0.9], comp_dists=[GAMMA, GAMMA]), "weights"),
        (Prior("Interpolated", x_points=[2, 1], pdf_points=[1, 1]), "increasing x_points"),
        (Prior("SkewNormal", sigma=[1, 2, 3]), "shape"),
        (Prior("Frechet", alpha=1), "needs beta"),
        (Prior("ChiSquared"), "nu"),
    ],
    ids=name_of,
)
def test_bad_arguments_are_named(prior, reason):
    with pytest.raises(ValueError, match=f"does not work as the prior of range: .*{reason}"):
        bk.Kriging(bk.Matern(1.5, prior)).plug_in(X, Y)


@pytest.mark.parametrize("name", ["Flat", "HalfFlat"])
def test_a_flat_prior_is_uniform_between_two_bounds(name):
    check(Prior(name), Support(0, 100), stats.uniform(0, 100))
    for support in Support(0), Support():
        density = compiled_density(Prior(name), support, "x", 1)
        assert not density.evaluate(np.array([[-3.0], [5.0]]))[1].any()


@pytest.mark.parametrize(
    ("prior", "low", "high"),
    [
        (Prior("VonMises", mu=350, kappa=4), 170, 530),
        (Prior("Truncated", dist=Prior("VonMises", mu=350, kappa=4), lower=0, upper=90), 0, 90),
    ],
    ids=name_of,
)
def test_von_mises_on_an_angle_is_in_degrees(prior, low, high):
    circle = stats.vonmises(4, math.radians(350))
    law = Law(lambda x: circle.pdf(np.radians(x)) * math.pi / 180, low, high)
    check(prior, Support(degrees=True), law)


def test_von_mises_that_looks_like_radians_is_queried():
    with pytest.warns(bk.KrigingWarning, match="If you meant radians, write mu=45"):
        bk.Matern(azimuth=Prior("VonMises", mu=math.pi / 4, kappa=4))
    confirmed = reach(Prior("VonMises", mu=361, kappa=4), Support(degrees=True), "azimuth")
    assert [*confirmed.low, *confirmed.high] == [-179, 181]


PROPER = {"coefficients": Prior("Normal"), "variance": 1.0, "nugget_ratio": 0.01}
# The model, the parameter that has the prior, and the prior's median.
MODELS = {
    "upper bound": (
        bk.Kriging(
            bk.Matern(1.5, 0.5), **PROPER | {"coefficients": Prior("TruncatedNormal", upper=0)}
        ),
        "coefficients",
        stats.norm.ppf(0.25),
    ),
    "student": (
        bk.Kriging(bk.Matern(1.5, Prior("StudentT", nu=3), isotropic=True), **PROPER),
        "range",
        stats.t(3).ppf(0.75),
    ),
    "angle": (
        bk.Kriging(bk.Matern(1.5, [1, 0.3], azimuth=Prior("VonMises", mu=20, kappa=30)), **PROPER),
        "azimuth",
        20,
    ),
    "flat": (bk.Kriging(bk.Matern(Prior("Flat"), 0.5), **PROPER), "nu", 50),
}


@pytest.mark.parametrize("case", MODELS)
def test_a_prior_goes_through_every_use(case, tmp_path):
    model, name, median = MODELS[case]
    drawn = model.prior_predictive(X[:4], draws=300, rng=0).prior[name]
    assert float(drawn.median()) == pytest.approx(median, rel=0.2)

    fit = model.fit(X, Y, draws=250, rng=0)
    fit.save(tmp_path / "fit.nc")
    loaded = bk.load(tmp_path / "fit.nc")
    assert loaded.model == model
    assert np.array_equal(loaded.predict(X[:2]).mean(), fit.predict(X[:2]).mean())

    # Our own search and PyMC's model must agree on where the posterior is highest.
    mode = np.ravel(model.plug_in(X, Y, "map", starts=2).parameters[name])
    exported = cloudpickle.loads(cloudpickle.dumps(model.to_pymc(X, Y)))
    (variable,), (value,) = exported.free_RVs, exported.value_vars
    log_density = exported.compile_fn(exported.logp(jacobian=False), mode=PYTHON)
    forward = exported.rvs_to_transforms[variable].forward
    at_mode = forward(mode.reshape(variable.type.shape), *variable.owner.inputs).eval(mode=PYTHON)
    heights = [log_density({value.name: at_mode + step}) for step in (0, -0.05, 0.05)]
    assert heights[0] > max(heights[1:]) - 1e-5


@pytest.mark.parametrize(
    ("prior", "law"),
    [
        (Prior("Pareto", alpha=2, m=100), stats.pareto(2, scale=100)),
        (Prior("TruncatedNormal", mu=0, sigma=50, upper=-100), stats.truncnorm(-np.inf, -2, 0, 50)),
        (Prior("Rice", nu=300, sigma=5), stats.norm(300, 5)),
    ],
    ids=name_of,
)
def test_a_prior_far_from_the_data_still_gives_the_posterior(prior, law):
    """With white noise for a field, the likelihood of the mean is normal."""
    model = bk.Kriging(bk.Matern(0.5, 1e-6), coefficients=prior, variance=1e5, nugget=0)
    drawn = model.fit(X, Y, draws=250, rng=0).idata.posterior["coefficients"]
    means = law.ppf(np.linspace(0, 1, 4001)[1:-1])
    weights = stats.norm(Y.mean(), math.sqrt(1e5 / len(Y))).pdf(means)
    assert float(drawn.mean()) == pytest.approx(np.average(means, weights=weights), rel=0.03)


@pytest.mark.slow
def test_a_calibration_can_be_sent_to_another_process():
    def simulator(table):
        return table[:, 0] * table[:, 1] + table[:, 2] + table[:, 3]

    priors = {"a": (0, 3), "b": stats.norm(), "c": Prior("Truncated", dist=STUDENT, upper=3)}
    x = np.linspace(0, 1, 6)
    calibration = bk.calibrate(simulator, {"x": x}, 2 * x, priors, noise_sd=0.5, rng=0)
    model = calibration.to_pymc()
    point = {value.name: np.array(0.3) for value in model.value_vars}
    here, there = (
        one.compile_fn(one.logp(), mode=PYTHON)(point)
        for one in (model, cloudpickle.loads(cloudpickle.dumps(model)))
    )
    assert np.isfinite(here)
    assert there == here


def test_a_flat_prior_on_nu_gives_the_normalised_likelihood():
    def model(nu):
        return bk.Kriging(bk.Matern(nu, 0.5), **PROPER)

    nus = np.geomspace(0.05, 100, 40)
    heights = np.exp([model(nu).plug_in(X, Y, "map").log_likelihood for nu in nus])
    mean = integrate.trapezoid(nus * heights, nus) / integrate.trapezoid(heights, nus)
    drawn = model(Prior("Flat")).fit(X, Y, draws=250, rng=0).idata.posterior["nu"]
    assert float(drawn.mean()) == pytest.approx(mean, rel=0.08)
