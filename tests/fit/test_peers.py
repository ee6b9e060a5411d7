"""Agreement with gstat, geoR, DiceKriging and RobustGaSP."""

import numpy as np
import pytest
from peers import Case, assert_matches, names

import bayeskrig as bk

pytestmark = pytest.mark.filterwarnings("ignore:Extrapolation")


def fixed_fit(case):
    spec = case.spec
    known, per_row = spec.get("trend_coefficients"), isinstance(spec["nugget"], list)
    model = case.model(
        coefficients=known if isinstance(known, list) else None,
        variance=spec["variance"],
        nugget=0 if per_row else spec["nugget"],
    )
    return model.plug_in(case.X, case.y, noise_variance=spec["nugget"] if per_row else None)


@pytest.mark.parametrize("name", names("gstat_meuse_?k_[aems]*", "dice_branin_?k_*"))
def test_kriging_with_fixed_parameters(name):
    case = Case(name)
    fit, points, rows = fixed_fit(case), case.points, slice(None)
    if case.spec["nugget"] and not case.spec["nugget_is_noise"]:
        # At a site these peers return the datum, where we predict a new reading.
        sites = set(map(tuple, case.X[case.coordinates].to_numpy()))
        rows = [tuple(point) not in sites for point in points[case.coordinates].to_numpy()]
    prediction = fit.predict(points, "field" if case.spec["nugget_is_noise"] else "observation")
    assert_matches(prediction.mean()[rows], np.array(case.outputs["mean"])[rows])
    assert_matches(prediction.var()[rows], np.array(case.outputs["variance"])[rows])
    if "trend_coefficients" in case.outputs:
        assert_matches(fit.parameters["coefficients"], case.outputs["trend_coefficients"])
    if "covariance" in case.outputs:
        assert_matches(fit.covariance(points), case.outputs["covariance"])


@pytest.mark.parametrize("name", names("*_loo"))
def test_leave_one_out(name):
    case = Case(name)
    held_out = fixed_fit(case).loo()
    assert_matches(held_out.mean(), case.outputs["mean"])
    assert_matches(held_out.var(), case.outputs["variance"])


@pytest.mark.parametrize("name", names("*_ml_*", "*_reml_*"))
def test_optimum_is_at_least_as_high(name):
    case = Case(name)
    peer, method = case.outputs, case.spec["method"].lower()
    fit = case.model(nugget=None if "nugget" in peer else 0).plug_in(case.X, case.y, method)
    assert fit.log_likelihood >= peer["log_likelihood"] - 1e-7
    ranges = np.multiply(peer["range"], case.stretch)
    np.testing.assert_allclose(fit.parameters["range"], ranges, rtol=0.005)

    at_peers = case.model(ranges, nugget_ratio=peer.get("nugget", 0) / peer["variance"])
    fit = at_peers.plug_in(case.X, case.y, method)
    assert_matches(fit.log_likelihood, peer["log_likelihood"])
    assert_matches(fit.parameters["variance"], peer["variance"])
    assert_matches(fit.parameters["coefficients"], peer["trend_coefficients"])


def predict(case, fit):
    return fit.predict(case.points, "field" if case.spec["target"] == "signal" else "observation")


@pytest.mark.parametrize("name", names("*_student*"))
def test_student_predictive(name):
    case = Case(name)
    prior, priors = case.spec["prior"], {}
    if "V0" in prior:
        half = prior["df0"] / 2
        priors = {
            "coefficients": bk.Prior(
                "MvNormal", mu=prior["mean0"], cov=prior["V0"], times_variance=True
            ),
            "variance": bk.Prior("InverseGamma", alpha=half, beta=half * prior["scale0"]),
        }
    fit = case.model(nugget_ratio=case.spec["relative_nugget"], **priors).fit(case.X, case.y, rng=0)
    prediction = predict(case, fit)
    assert_matches(prediction.mean(), case.outputs["mean"])
    assert_matches(prediction.var(), case.outputs["variance"])
    if "lower95" in case.outputs:
        assert_matches(prediction.interval(), [case.outputs["lower95"], case.outputs["upper95"]])
    process = fit._process(0)
    assert_matches(process.scale, case.outputs["S2"])
    assert_matches(
        fit._problem.centring.uncentred(process.coefficients), case.outputs["trend_coefficients"]
    )
    assert fit._problem.df == case.outputs.get("df", len(case.y) - len(case.spec["trend"]))


@pytest.mark.parametrize("name", names("*_mixture_*"))
def test_enumerated_mixture(name):
    case = Case(name)
    prior = case.spec["prior"]
    ranges, ratios = np.multiply(prior["range"], case.stretch), prior["relative_nugget"]
    fit = case.model(bk.Choice(ranges), nugget_ratio=bk.Choice(ratios)).fit(case.X, case.y, rng=0)
    prediction = predict(case, fit)
    assert fit.sampler == "exact"
    assert_matches(prediction.mean(), case.outputs["mean"])
    assert_matches(prediction.var(), case.outputs["variance"])
    values = fit._problem.parameters.split(fit._support)
    table = np.zeros((len(ranges), len(ratios)))
    cells = (
        np.searchsorted(ranges, values["range"]),
        np.searchsorted(ratios, values["nugget_ratio"]),
    )
    table[cells] = fit._weights[:, None]
    assert_matches(table, case.outputs["posterior_probability"])
