"""Auto finds what was put into the data, and nothing else."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import integrate
from scipy.stats import qmc

import bayeskrig as bk
from bayeskrig._base.messages import unheard
from bayeskrig._inference.target import Target
from bayeskrig._kriging.auto.candidate import Candidate, Feature
from bayeskrig._kriging.auto.layout import Layout
from bayeskrig._kriging.auto.probes import probes
from bayeskrig._kriging.auto.search import unknowns_allowed
from bayeskrig._kriging.auto.subsample import subsample
from bayeskrig._kriging.auto.trial import Trial
from bayeskrig._model.map_inputs import inputs_beside
from bayeskrig._observations.channels import Remarks


def design(n, names, seed=0):
    return pd.DataFrame(qmc.LatinHypercube(len(names), rng=seed).random(n), columns=list(names))


def quick(model, X, y, **options):
    with unheard():
        return model.fit(X, y, draws=100, chains=2, rng=0, **options)


def crps(fit, points, truth):
    with unheard():
        return fit.predict(points).crps(truth).mean()


def data_of(X, y):
    return bk.Kriging(inputs=list(X))._prepared(X, y, Remarks(), False)[0]


def field(X, seed=0, reach=0.3):
    gaps = np.linalg.norm(X.to_numpy()[:, None] - X.to_numpy(), axis=2) * 3**0.5 / reach
    root = np.linalg.cholesky((1 + gaps) * np.exp(-gaps) + 0.02 * np.eye(len(X)))
    return root @ np.random.default_rng(seed).standard_normal(len(X))


SIMULATORS = {
    "logarithm": ("abc", lambda X: np.exp(4 * X.a + 2 * np.sin(3 * X.b) + X.c * X.a)),
    "'a' and 'c'": ("abc", lambda X: np.sin(7 * X.a) * (1 + 3 * X.c**2) + 2 * np.cos(11 * X.b)),
    "a jump of about 2": ("ab", lambda X: np.sin(3 * X.a) / 3 + 2 * (X.a + X.b / 2 > 0.8)),
}


@pytest.mark.parametrize("phrase", SIMULATORS)
def test_it_names_a_simulators_structure_and_halves_the_error(phrase):
    names, function = SIMULATORS[phrase]
    X, points = design(45, names), design(100, names, seed=1)
    fit = quick(bk.Auto(nugget=0), X, function(X))
    assert phrase in fit.finding
    plain = quick(bk.Kriging(nugget=0), X, function(X))
    assert crps(fit, points, function(points)) < crps(plain, points, function(points)) / 2
    np.testing.assert_allclose(fit.predict(X).median(), function(X), rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize("seed", [5, 12, 23])
def test_a_transform_that_runs_wild_between_the_runs_is_no_member(seed):
    # A shifted log is sure of one plateau, and would give the other an sd in the hundreds.
    X, points = design(20, "ab", seed), design(200, "ab", seed=99)
    fit = quick(bk.Auto(nugget=0), X, np.tanh(9 * (X.a + X.b - 1)))
    with unheard():
        assert fit.predict(points).std().max() < 5


def test_probes_have_the_tails_of_each_column():
    levels = (np.arange(80) + 1) / 81
    X = pd.DataFrame({"flat": levels - 0.5, "long": -np.log(levels), "kind": ["p", "q"] * 40})
    found = probes(data_of(X, levels))
    assert 0.5 < found["flat"].max() < 0.6
    # The highest of 400 exponential values is about log(800), and they are all positive.
    assert found["long"].max() == pytest.approx(np.log(800), rel=0.15)
    assert found["long"].min() > 0
    assert found["kind"].value_counts().tolist() == [200, 200]


def test_it_finds_the_input_that_the_noise_grows_with():
    X = design(120, "ab")
    sd = 0.02 * np.exp(3 * X.b)
    fit = quick(bk.Auto(), X, np.sin(4 * X.a) + np.random.default_rng(0).normal(0, sd))
    assert "noise that grows with 'b'" in fit.finding
    ends = pd.DataFrame({"a": 0.5, "b": [0.1, 0.9]})
    found = np.sqrt(fit.predict(ends).variance_parts()["noise"])
    np.testing.assert_allclose(np.log(found), np.log(0.02 * np.exp(3 * ends.b)), atol=0.9)
    assert found[1] > 4 * found[0]


def test_it_discounts_a_wild_value():
    X = design(40, "ab")
    y = 10 + 3 * np.sin(3 * X.a) + X.b + np.random.default_rng(0).normal(0, 0.05, 40)
    y[7] /= 10
    fit = quick(bk.Auto(), X, y)
    assert "Student noise" in fit.finding
    assert 7 in fit.outliers().index
    # A plain member, however light, would have the wild value in its sd.
    assert fit.predict(X, "field").std().max() < 0.2


def test_nothing_is_predicted_under_a_floor_of_zeros():
    X, points = design(40, "ab"), design(200, "ab", seed=1)
    fit = quick(bk.Auto(nugget=0), X, np.maximum(np.sin(4 * X.a) + X.b - 1, 0))
    with unheard():
        assert fit.predict(points).interval(0.999)[0].min() == 0
        assert fit.paths(20, rng=0)(points).min() == 0
    assert "upper side is always" not in repr(fit.members)


def test_the_plain_model_leads_where_it_is_true():
    X = design(50, "ab")
    fit = quick(bk.Auto(), X, field(X))
    assert fit.finding == "The data call for nothing more than the plain model."
    assert fit.weights.sum() == pytest.approx(1)


def test_what_is_given_is_fixed():
    X = design(30, "ab")
    y = np.exp(4 * X.a + np.sin(3 * X.b))
    fit = quick(bk.Auto(nugget=0, transform="none", trend="linear"), X, y)
    for member in fit.members.values():
        model = getattr(member.model, "model", member.model)
        assert (model.transform, model.trend, model.nugget) == (None, "linear", 0)


@pytest.mark.parametrize(
    ("name", "draw"),
    [
        ("Bernoulli", lambda rng, mean: rng.random(mean.size) < mean / (1 + mean)),
        ("Poisson", lambda rng, mean: rng.poisson(mean)),
        ("Gaussian", lambda rng, mean: np.round(2 + np.log(mean) + rng.normal(0, 0.3, mean.size))),
    ],
)
def test_the_values_decide_the_family(name, draw):
    X = design(30, "a")
    y = 1.0 * draw(np.random.default_rng(0), np.exp(4 * X.a.to_numpy() - 1.5))
    fit = quick(bk.Auto(trend="constant"), X, y)
    assert type(next(iter(fit.members.values())).model.family).__name__ == name
    assert (f"the {name} family" in fit.finding) == (name != "Gaussian")


def test_a_map_does_not_depend_on_how_its_axes_are_turned():
    places = design(90, "xy") * [3000, 1000]
    y, angle = field(places * [1, 3] / 3000), np.radians(35)
    turned = places @ np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    found = []
    for X in places, turned.set_axis(["x", "y"], axis=1) + 5e5:
        fit = quick(bk.Auto(), X[:70], y[:70])
        assert "The map has the axes 'x' and 'y'" in fit.finding
        found.append(fit.predict(X[70:]))
    assert (np.abs(found[0].mean() - found[1].mean()) < 0.25 * found[0].std()).all()


def test_degrees_get_true_distances_across_the_date_line():
    X = design(30, ["lon", "lat"]) * 4 + [178, 68]
    y = field(X * [np.cos(np.radians(70)), 1], reach=1.5)
    wrapped = X.assign(lon=(X.lon + 180) % 360 - 180)
    fits = [quick(bk.Auto(trend="constant"), own[["lat", "lon"]], y) for own in (X, wrapped)]
    assert "true distances" in fits[0].finding
    first, second = (fit.predict(X).mean() for fit in fits)
    np.testing.assert_allclose(first, second, atol=1e-6)


def test_an_azimuth_on_the_globe_has_its_ranges_in_km():
    X = pd.DataFrame({"lon": [10, 11, 10, 9, 10], "lat": [60, 60, 60.5, 60, 59.5]})
    kernel = bk.Geographic(bk.Exponential([200, 50], azimuth=90))
    problem = bk.Kriging(kernel, variance=1, nugget=0)._bind(X, np.arange(5.0))
    matrix = problem.sites.covariance(problem.covariance_at(problem.parameters.fixed).kernel)
    # Both steps are 55.6 km long.
    np.testing.assert_allclose(-np.log(matrix[0, 1:3]), [55.6 / 200, 55.6 / 50], rtol=2e-3)
    with pytest.raises(ValueError, match="within 2,500 km"):
        bk.Kriging(kernel)._bind(X * [10, 1] * [8, 1] % 360, np.arange(5.0))


@pytest.mark.parametrize(
    ("columns", "has_noise", "axes"),
    [
        (["y", "x"], True, ("x", "y")),
        (["x", "y"], False, ()),
        (["Northing (m)", "Easting (m)", "depth"], False, ("Easting (m)", "Northing (m)")),
        (["LAT", "Longitude"], False, ("Longitude", "LAT")),
        (["x", "y_max"], True, ()),
    ],
)
def test_well_known_names_are_a_maps(columns, has_noise, axes):
    data = data_of(design(9, columns), np.arange(9.0))
    assert Layout.of(data, None, has_noise=has_noise).axes == axes
    assert Layout.of(data, [], has_noise=has_noise).axes == ()


def test_a_wide_table_gives_only_its_coordinates_and_depth():
    table = design(5, ["x", "y", "elev", "depth_cm", "lead", "copper", "zinc"]).assign(soil="clay")
    assert inputs_beside(["x", "y"], table, {"zinc"}) == ("x", "y", "depth_cm")
    narrow = table.drop(columns=["lead", "copper"]).assign(station_no=range(5))
    assert inputs_beside(["x", "y"], narrow, {"zinc"}) == ("x", "y", "elev", "depth_cm")


def test_a_borehole_is_held_out_and_sampled_whole():
    holes = design(400, "xy").loc[np.repeat(np.arange(400), 3)]
    data = data_of(holes.assign(depth=np.tile([1.0, 2, 3], 400)), np.arange(1200.0))
    layout = Layout.of(data, ["x", "y"], has_noise=True)
    assert sorted(map(list, layout.sites(data))) == np.arange(1200).reshape(-1, 3).tolist()
    part = subsample(data, layout, np.random.default_rng(0))
    assert len(part) == 300
    assert set(part.frame.groupby(["x", "y"]).size()) == {3}


def test_a_trials_evidence_is_near_the_integral():
    """The difference between two trials, against quadrature over their one range."""
    X = design(25, "a")
    data = data_of(X, np.exp(field(X, reach=0.2)))
    plain = Candidate(bk.Kriging(inputs=["a"], nugget=0.0), Layout((), ("a",)))
    gaps = []
    for candidate in plain, plain.having(Feature("transform", "log", "", "", cost=0.0)):
        trial = Trial.first(candidate, data, np.random.default_rng(0))
        grid = np.linspace(-10, 10, 400)
        states = np.tile(trial.peaks[0].state, (grid.size, 1))
        heights = Target(trial.problem).evaluate(grid[:, None], states).log_density
        sd = trial.problem.transformed.typical.values.std()
        gaps.append(trial.evidence - np.log(integrate.trapezoid(np.exp(heights), grid) / sd))
    assert gaps[0] == pytest.approx(gaps[1], abs=0.5)


def test_the_order_of_the_rows_and_the_units_do_not_matter():
    X = design(24, "ab")
    y = np.exp(2 * X.a + np.sin(4 * X.b))
    first = quick(bk.Auto(nugget=0), X, y)
    second = quick(bk.Auto(nugget=0), (X * [1e6, 1e-4])[::-1], 1e-9 * y[::-1])
    assert first.finding == second.finding
    points = design(9, "ab", seed=1) * 0.8 + 0.1
    found = first.predict(points), second.predict(points * [1e6, 1e-4])
    assert (np.abs(found[0].median() - 1e9 * found[1].median()) < 0.3 * found[0].std()).all()


def test_it_is_saved_pickled_updated_and_says_what_its_validation_reuses(tmp_path):
    X = design(22, "ab")
    y = np.exp(3 * X.a + np.sin(4 * X.b))
    fit = quick(bk.Auto(nugget=0), X[:20], y[:20])
    fit.save(tmp_path / "fit.nc")
    for copy in bk.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit)):
        assert (copy.model, copy.finding) == (fit.model, fit.finding)
        np.testing.assert_array_equal(copy.predict(X).interval(), fit.predict(X).interval())
        np.testing.assert_array_equal(copy.loo().pit(), fit.loo().pit())
    assert "all the rows helped to pick the members" in " ".join(repr(fit.loo()).split())
    with unheard():
        assert len(fit.update(X[20:], y[20:]).y) == 22


@pytest.mark.parametrize("rows", [2, 3, 5, 9])
def test_a_few_rows_are_enough(rows):
    X = design(rows, "a")
    fit = quick(bk.Auto(nugget=0), X, np.sin(5 * X.a))
    assert "plain" in repr(fit)
    np.testing.assert_allclose(fit.predict(X).median(), np.sin(5 * X.a))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"coordinates": ["x"]}, "two axes of a map"),
        ({"transform": "lgo"}, "Did you mean 'log'"),
        ({"nugget": -1}, "nugget must be 0 or more"),
        ({"coordinates": ["x", "soil"]}, "'soil' holds text"),
        ({"coordinates": ["x", "why"]}, "'why'"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    table = design(12, "xyz").assign(soil=["clay", "sand"] * 6)
    with pytest.raises(ValueError, match=message):
        bk.Auto(**settings).fit(table, "z")


def test_a_large_map_leaves_no_room_for_a_smoothly_varying_parameter():
    X = design(2100, "xy")
    y = np.sin(5 * X.x) + np.random.default_rng(0).normal(0, 0.1, len(X))
    few, many = data_of(X[:60], y[:60]), data_of(X, y)
    candidate = Candidate(bk.Kriging(inputs=["x", "y"]), Layout(("x", "y"), ()))
    plain = Trial.first(candidate, few, np.random.default_rng(0))
    varying = candidate.having(Feature("variance", bk.Varying(), "varying", ""))
    assert plain.then(varying, unknowns_allowed(plain, few)) is not None
    assert plain.then(varying, unknowns_allowed(plain, many)) is None
