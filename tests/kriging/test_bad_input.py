"""Singular matrices, noise, untidy data and wrong arguments."""

import numpy as np
import pandas as pd
import pytest
import textbook

import bayeskrig as bk

X, Y = textbook.noisy_wave(20)
TABLE = pd.DataFrame({"a": X[:, 0], "b": X[:, 1], "y": Y}, index=np.arange(100, 120))
FIXED = bk.Kriging(bk.Matern(1.5, 0.5), variance=1, nugget=0.05)


@pytest.mark.floors
def test_clashing_rows_are_named_in_exact_mode():
    with pytest.raises(ValueError, match="same in rows 1 and 2"):
        bk.Kriging(nugget=0).fit([0, 1, 1, 2], [0, 2, 4, 1])


@pytest.mark.floors
def test_exact_repeats_count_once():
    with pytest.warns(bk.KrigingWarning, match="Left out row 2"):
        fit = bk.Kriging(bk.Exponential(1), nugget=0).plug_in([0, 1, 1, 2], [0, 2, 2, 1])
    assert list(fit.y) == [0, 2, 1]


def test_replicates_act_as_their_mean():
    model = bk.Kriging(bk.Exponential(1), variance=2, nugget=0)
    both = model.plug_in([0, 1, 1, 2], [0, 2, 4, 1], noise_variance=0.5)
    merged = model.plug_in([0, 1, 2], [0, 3, 1], noise_variance=[0.5, 0.25, 0.5])
    np.testing.assert_allclose(*(fit.predict([0.4, 1]).to_frame() for fit in (both, merged)))


def test_nearly_singular_fit_records_its_jitter():
    x = np.r_[np.linspace(0, 1, 60), 10 / 59 + 1e-10]
    fit = bk.Kriging(bk.Gaussian(), nugget=0).fit(x, x**2, rng=0)
    assert 0 < fit.jitter < 1e-9
    assert not fit.warnings
    points = np.linspace(0, 1, 2000)
    np.testing.assert_allclose(fit.paths(5, rng=0)(points), np.tile(points**2, (5, 1)), atol=1e-4)
    at_data = fit.predict(x)
    np.testing.assert_allclose(at_data.mean(), x**2, atol=1e-15)
    assert (at_data.std() == 0).all()


def test_exact_mode_at_the_data():
    prediction = bk.Kriging(bk.Matern(1.5), nugget=0).plug_in(X, Y).predict(X)
    np.testing.assert_allclose(prediction.interval(), [Y, Y], rtol=1e-15)
    np.testing.assert_allclose(prediction.crps(Y + 1), 1)
    assert (prediction.sf(Y - 1e-9) == 1).all()
    assert (prediction.std() == 0).all()


def test_pure_noise_is_flat_and_says_so():
    shares = []
    for seed in range(3):
        rng = np.random.default_rng(seed)
        sites, noise = rng.random((30, 2)), rng.standard_normal(30)
        with pytest.warns(bk.KrigingWarning, match="No structure was found"):
            fit = bk.Kriging().fit(sites, noise, rng=0)
        shares.append(fit.predict(rng.random((200, 2))).mean().std() / noise.std())
    # Any one sample of noise may show a chance pattern.
    assert np.mean(shares) < 0.3


def test_field_and_observation_at_one_reading():
    def at_site(nugget, target):
        model = bk.Kriging(bk.Matern(1.5, 1), coefficients=0, variance=1, nugget=nugget)
        prediction = model.fit([0], [2]).predict([0], target)
        assert target in repr(prediction)
        return prediction.mean()[0], prediction.var()[0]

    assert at_site(0.25, "field") == pytest.approx((1.6, 0.2))
    assert at_site(0.25, "observation") == pytest.approx((1.6, 0.45))
    assert at_site(0, "observation") == (2, 0)


@pytest.mark.filterwarnings("ignore:With only 3 rows")
def test_known_errors_follow_their_rows():
    table = pd.DataFrame(
        {"x": [2, 1, 0], "y": [1.0, 9.0, 2.0], "error": np.square([0.01, 2, 0.01])}
    )
    fit = bk.Kriging(bk.Matern(2.5), nugget=0).fit(table, "y", noise_variance="error", rng=0)
    misses = np.abs(fit.predict(table, "field").median() - table["y"])
    assert fit.inputs == ("x",)
    assert max(misses[0], misses[2]) < 0.005
    assert misses[1] > 0.5


def test_missing_values_are_named_and_dropped_only_on_request():
    x, y = [0, 1, 2, 3], [1, np.nan, 3, np.inf]
    with pytest.raises(ValueError, match=r"'y' in rows 1 and 3.*drop_missing=True"):
        FIXED.fit(x, y)
    with pytest.warns(bk.KrigingWarning, match="Dropped 2 rows"):
        assert list(FIXED.fit(x, y, drop_missing=True).y) == [1, 3]


def test_unused_columns_may_hold_anything():
    table = TABLE.assign(note="text", gaps=np.nan)
    assert bk.Kriging(FIXED.kernel, inputs=["a", "b"], nugget_ratio=1).fit(table, "y").inputs == (
        "a",
        "b",
    )


def test_the_response_never_becomes_an_input_by_default():
    assert FIXED.plug_in(TABLE, TABLE["y"]).inputs == ("a", "b")


def test_constant_input_warns_and_its_other_values_are_extrapolation():
    with pytest.warns(bk.KrigingWarning, match="'c' is always 5"):
        fit = bk.Kriging(trend="linear").fit(TABLE.assign(c=5), "y", rng=0)
    with pytest.warns(bk.KrigingWarning, match="Extrapolation at 1 of 2 points.*'c'"):
        prediction = fit.predict(TABLE[:2].assign(c=[5, 6]))
    assert list(prediction.extrapolated) == [False, True]
    assert np.isfinite(prediction.interval()).all()


@pytest.mark.filterwarnings("ignore:With only 3 rows")
def test_integers_are_floats_and_the_callers_arrays_are_left_alone():
    x, y = np.array([0, 1, 2]), np.array([1, 2, 4])
    floats = x * 1.0, y * 1.0
    fits = bk.Kriging().plug_in(x, y), bk.Kriging().plug_in(*floats)
    assert (x.tolist(), floats[1].tolist()) == ([0, 1, 2], [1, 2, 4])
    floats[1][:] = 0
    assert fits[0].predict([0.5]).mean() == fits[1].predict([0.5]).mean()
    assert list(fits[1].y) == [1, 2, 4]


def test_columns_are_matched_by_name():
    fit = FIXED.plug_in(TABLE, "y")
    shuffled = TABLE.assign(id="x")[["b", "id", "a"]]
    np.testing.assert_array_equal(fit.predict(shuffled).mean(), fit.predict(X).mean())
    assert fit.predict({"b": X[0, 1], "a": X[0, 0]}).mean() == fit.predict(TABLE.iloc[0]).mean()
    with pytest.raises(ValueError, match="no column 'b'"):
        fit.predict(TABLE[["a"]])


def test_float32_coordinates_warn():
    with pytest.warns(bk.KrigingWarning, match="float32.*steps of 0.5"):
        FIXED.plug_in((X * 20 + [0, 6_200_000]).astype(np.float32), Y)


def test_a_trend_that_explains_everything_warns():
    with pytest.warns(bk.KrigingWarning, match="trend alone reproduces"):
        fit = bk.Kriging(bk.Exponential(1), trend="linear", nugget=0).fit(X, X @ [1, 2], rng=0)
    assert fit.predict([0.5, 0.5]).interval() == pytest.approx((1.5, 1.5), abs=1e-6)


def test_few_rows_warn():
    with pytest.warns(bk.KrigingWarning, match="only 5 rows for 2 inputs"):
        bk.Kriging(bk.Exponential()).plug_in(X[:5], Y[:5])


def fitting(*arguments, X=TABLE, y="y", **settings):
    return lambda: bk.Kriging(*arguments, **settings).fit(X, y)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (fitting(X=np.arange(30), y=[0.1] * 30), "'y' is constant"),
        (fitting(X=[0, 1, 2], y=[0, 3, 8], transform="log"), "is 0.0 in row 0"),
        (
            fitting(X=np.arange(60_000), y=np.zeros(60_000), solver="dense"),
            r"28.8 GB.*limit is 10,000",
        ),
        (fitting(y=Y[:-1]), "each of the 20 rows"),
        (fitting(y=TABLE["y"][::-1]), "in another order"),
        (fitting(X=TABLE.astype(object).replace(X[3, 0], "<0.05")), "'a'.*'<0.05' in row 103"),
        (fitting(X=TABLE.assign(soil="clay")), "'soil' holds text"),
        (fitting(y=pd.date_range("2020", periods=20)), "y holds dates"),
        (fitting(X=TABLE[:0]), "no usable rows"),
        (fitting(X=TABLE[:3], trend="linear"), "3 rows cannot tell the variance"),
        (fitting(X=np.zeros((2, 2, 2)), y=[1, 2]), r"shape \(2, 2, 2\)"),
        (fitting(inputs=["a", "c"]), "no column 'c'"),
        (fitting(trend=["a", "2*a"]), r"'2\*a' is constant, or a combination"),
        (fitting(trend=["log(a - 0.1)"]), "not finite in row"),
        (fitting(trend="lineer"), "Did you mean 'linear'"),
        (fitting(trend="linear", coefficients=[1, 2]), "'constant', 'a' and 'b'"),
        (fitting(coefficients=bk.Prior("Normal", mu=0, sigma=-1)), "sigma above 0"),
        (fitting(nugget=1, nugget_ratio=1), "not both"),
        (fitting(variance=-1), "variance must be above 0"),
        (fitting(variance="big"), "variance takes a number"),
        (fitting(transform="cubic"), "Unknown transform"),
        (fitting(bk.Matern), "kernel must be a kernel"),
        (fitting(bk.Matern(range=[1, 2, 3])), "one for each input"),
        (fitting(bk.Matern(range={"c": 1})), "Unknown input 'c'"),
        (fitting(variance=bk.Prior("Gama", alpha=1)), "Did you mean 'Gamma'"),
        (fitting(variance=bk.Prior("Gamma", shape_=1)), "does not work as the prior of variance"),
        (fitting(variance=bk.Prior("Gamma", alpha=-1, beta=1)), "does not work as the prior"),
        (fitting(variance=bk.Prior("Poisson", mu=1)), "use Choice"),
        (fitting(bk.Matern(range=bk.Prior("Gamma", alpha=[1, 2, 3], beta=1))), "does not work"),
        (fitting(variance=bk.Prior("Uniform", lower=-2, upper=-1)), "cannot be truncated"),
        (lambda: bk.Choice([1, 2], [1]), "weight for each"),
        (lambda: bk.PowerExponential(3), "at most 2"),
        (lambda: FIXED.fit(X, Y, noise_variance=-Y), "negative in rows 0"),
        (lambda: FIXED.fit(X, Y, sampler="hmc"), "Unknown sampler"),
        (lambda: FIXED.fit(X, Y, rng="a"), "rng must be"),
        (lambda: FIXED.fit(X, Y).predict([[0.5, np.nan]]), "'x2' in row 0"),
        (lambda: FIXED.fit(X, Y).predict(X[:, :1]), "2 columns"),
        (lambda: FIXED.fit(X, Y).predict(X).interval(95), "such as 0.95"),
        (lambda: FIXED.fit(X, Y).predict(X).ppf([0.1, 0.9]), r"shape \(k, 1\)"),
    ],
)
def test_errors_say_what_is_wrong(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_a_misspelt_argument_of_a_prior_is_refused(topo):
    model = bk.Kriging(bk.Matern(range=bk.Prior("HalfNormal", sigm=2)))
    with pytest.raises(ValueError, match=r"Unknown argument 'sigm'\. Did you mean 'sigma'"):
        model.fit(topo, "z")


def test_a_site_far_from_all_others_is_named():
    table = TABLE.assign(a=np.where(TABLE.index == 107, 0, 500 + TABLE["a"]))
    with pytest.warns(bk.KrigingWarning, match="'a' is 0.0 in row 107, very far"):
        FIXED.plug_in(table, "y")


def test_labels_that_differ_only_in_case_are_named():
    model = bk.Kriging(FIXED.kernel, trend=["soil"], variance=1, nugget=0.05)
    with pytest.warns(bk.KrigingWarning, match="'Clay' and 'clay'"):
        model.plug_in(TABLE.assign(soil=["Clay", *["clay"] * 9, *["sand"] * 10]), "y")


def test_codes_read_as_text_stay_labels(tmp_path):
    TABLE.assign(code=[1, 2, 10, 1] * 5).to_csv(path := tmp_path / "a.csv", index=False)
    model = bk.Kriging(FIXED.kernel, trend=["code"], variance=1, nugget=0.05)
    fit = model.plug_in(bk.read_table(path, text=["code"]), "y")
    assert len(fit.summary().filter(like="code", axis="index")) == 2


def test_update_checks_its_response_and_can_drop_gaps():
    fit, new = FIXED.plug_in(TABLE[:17], "y"), TABLE[17:].assign(y=[1, np.nan, 2], lead=0.0)
    with pytest.raises(ValueError, match="y is 'lead', but the fit is of 'y'"):
        fit.update(new, "lead")
    with pytest.warns(bk.KrigingWarning, match="Dropped 1 row"):
        assert len(fit.update(new, "y", drop_missing=True).y) == 19
