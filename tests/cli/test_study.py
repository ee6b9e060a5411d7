"""A study file means what the same calls mean in Python, or says what is wrong with it."""

import inspect
import json
from importlib.resources import files

import front
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import bayeskrig as bk
from bayeskrig._cli.study.analyses import ANALYSES
from bayeskrig._cli.study.study import parse_study, read_study

CUBE = "[inputs]\na.bounds = [0, 1]\nb.bounds = [0, 1]\nc.value = 0.5\n"


def study(text):
    return parse_study(text.encode())


def test_every_form_of_law():
    laws = study("""
        correlation = [["flow", "dyke", 0.5]]
        [inputs]
        flow = {law = "gumbel_r", loc = 1013, scale = 558, bounds = [500, inf]}
        dyke = {bounds = [7, 9], unit = "m"}
        count = {law = "poisson", mu = 3}
        soil.categories = {clay = 1, sand = 3}
        gate.sample = [2, 4]
        length.value = 5000
        idle.unit = "kg"
    """).laws
    expected = {
        "flow": bk.Truncated(stats.gumbel_r(1013, 558), 500),
        "dyke": (7, 9),
        "count": stats.poisson(3),
        "soil": {"clay": 0.25, "sand": 0.75},
        "gate": {2: 0.5, 4: 0.5},
        "length": 5000,
    }
    expected = bk.Laws(expected, {("flow", "dyke"): 0.5})
    pd.testing.assert_frame_equal(laws.sample(50, rng=0), expected.sample(50, rng=0))


def test_a_law_by_its_mean_and_spread():
    law = study('inputs.E = {law = "lognorm", mean = 210, cov = 0.05}').laws["E"]
    assert (law.mean(), law.std()) == pytest.approx((210, 10.5))
    with pytest.raises(ValueError, match="mean with sd or cov, or else SciPy's own"):
        study('inputs.E = {law = "lognorm", mean = 210, s = 0.05}')


def test_the_demo_study_has_the_laws_of_the_flood_model():
    ours = parse_study((files("bayeskrig._cli") / "flood.toml").read_bytes()).laws
    theirs = bk.Laws(bk.testfunctions.flood_overflow.laws)
    pd.testing.assert_frame_equal(ours.sample(50, rng=0), theirs.sample(50, rng=0))


def test_analyses_give_what_the_functions_give():
    parsed = study(f"seed = 3\n{CUBE}[sobol]\npaths = 40\ngroups.both = ['a', 'b']\n")
    laws = {"a": (0, 1), "b": (0, 1), "c": 0.5}
    expected = bk.sobol(front.cube(), laws, groups={"both": ["a", "b"]}, paths=40, rng=3)
    pd.testing.assert_frame_equal(parsed.run(front.cube())[0].summary(), expected.summary())


def test_failure_takes_the_limit_of_the_output():
    parsed = study(f"output.above = 2.5\n{CUBE}[failure_probability]\npaths = 40\n")
    # a + 2b > 2.5 is a triangle with sides 1/2 and 1/4; 5% allows for emulator and sampling.
    assert parsed.run(front.cube())[0].mean == pytest.approx(1 / 16, rel=0.05)


def test_analyses_repeat_and_keep_their_order():
    text = "output = {above = 9, below = 1}\n[[failure_probability]]\n"
    parsed = study(f"{text}[[failure_probability]]\nabove = 5\n[sobol]")
    limits = [{"above": 9}, {"below": 1}, {"above": 5}]
    assert parsed.analyses == [*(("failure_probability", own) for own in limits), ("sobol", {})]


@pytest.mark.parametrize("name", ANALYSES)
def test_every_option_is_an_argument_of_its_function(name):
    functions = ANALYSES[name].function, getattr(bk, name)
    arguments = {key for function in functions for key in inspect.signature(function).parameters}
    assert {*ANALYSES[name].options, "rng"} <= arguments


def test_excursion_is_over_the_points():
    parsed = study("[excursion]\nbelow = 1.2\ncell_area = 2\npaths = 40")
    cells = front.cube().X
    expected = bk.excursion(front.cube(), cells, below=1.2, cell_area=2, paths=40, rng=0)
    pd.testing.assert_frame_equal(parsed.run(front.cube(), cells)[0].summary(), expected.summary())
    with pytest.raises(ValueError, match="give --points"):
        parsed.run(front.cube())


def test_certification_asks_for_runs_and_then_counts_their_failures(tmp_path):
    path, runs = tmp_path / "study.toml", tmp_path / "runs.csv"
    path.write_text(f"{CUBE}[certify]\nabove = 2.5\nruns = 10\nfile = 'runs.csv'")
    with pytest.warns(bk.KrigingWarning, match="Run the simulator at the points in runs.csv"):
        (plan,) = read_study(path).run(front.cube())
    table = pd.read_csv(runs).eval("out = a + 2 * b")
    table.to_csv(runs, index=False, sep=";", decimal=",", float_format="%.8f")
    (certificate,) = read_study(path).run(front.cube())
    pd.testing.assert_frame_equal(certificate.summary(), plan.conclude(table["out"]).summary())
    table[::-1].to_csv(runs, index=False)
    with pytest.raises(ValueError, match="does not hold this plan's points"):
        read_study(path).run(front.cube())


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_file_as_windows_saves_it(encoding, tmp_path):
    path = tmp_path / "study.toml"
    path.write_bytes('title = "Crue"\r\n[inputs.a]\r\nunit = "m³/s"\r\n'.encode(encoding))
    assert read_study(path).units(front.cube()) == {"a": "m³/s"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("titel = 'x'", "'titel'. Did you mean 'title'. The choices are 'title', 'seed'"),
        ("[sobol]\nsecond = true", r"in \[sobol\]: 'second'. Did you mean 'second_order'"),
        ("[sobol]\npaths = 1e9", "paths in .sobol. must be a whole number from 1 to 10,000"),
        ("output.above = nan", "must be a finite number"),
        ("inputs.a = 3", "a table for each input"),
        ("inputs.a.law = 'normal'", "Did you mean 'norm'"),
        ("inputs.a.law = 'describe'", "Unknown SciPy law"),
        ("inputs.a = {law = 'norm', sigma = 2}", "'sigma'.* 'loc', 'scale', 'mean'"),
        ("inputs.a = {law = 'norm', sd = 2}", "takes mean with sd or cov"),
        ("inputs.a = {law = 'norm', scale = -2}", "does not allow the parameters"),
        ("inputs.a = {law = 'lognorm'}", "needs 's'"),
        ("inputs.a = {law = 'expon', bounds = [-2, -1]}", "no probability between"),
        ("inputs.a = {value = 1, bounds = [0, 2]}", "exclude one another"),
        ("inputs.a.bounds = [2, 1]", "low, high., in order"),
        ("inputs.a.bounds = [0, inf]", "finite"),
        (f"correlation = [['a', 'z', 0.5]]\n{CUBE}", "Unknown input in correlation 'z'"),
        ("[failure_probability]", "needs one limit"),
        ("[interaction]", "needs 'inputs'"),
        ("[certify]\nfile = '../runs.csv'", "beside the study file"),
        ("title = Flood", "not valid TOML.*line 1"),
        pytest.param("#" * 1_000_001, "limit of 1 MB", id="large"),
        pytest.param("a = " + "[" * 5000, "nests too deeply", id="brackets"),
        pytest.param("a." * 200_000 + "a = 1", "nests too deeply", id="dots"),
        pytest.param("[[sobol]]\n" * 51, "51 analyses, and the limit is 50", id="many"),
    ],
)
def test_mistake_is_named(text, message):
    with pytest.raises(ValueError, match=message):
        study(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [("inputs.aa.unit = 'm'", "Did you mean 'a'"), ("inputs.a.value = 1\n[sobol]", "'b' and 'c'")],
)
def test_inputs_must_be_those_of_the_model(text, message):
    with pytest.raises(ValueError, match=message):
        study(text).run(front.cube())


def test_laws_without_an_analysis_draw_a_warning():
    with pytest.warns(bk.KrigingWarning, match="asks for no analysis"):
        assert study(CUBE).run(front.cube()) == []


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(k)} = {toml(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(toml, value))}]"
    return repr(value) if isinstance(value, float) else json.dumps(value)


WORDS = st.sampled_from(["a", "b", "norm", "beta", "binom", "above", "unit", "paths", "groups", ""])
ATOMS = st.one_of(WORDS, st.floats(), st.integers(), st.just(10**400), st.booleans())
JUNK = st.recursive(
    ATOMS, lambda x: st.lists(x, max_size=3) | st.dictionaries(WORDS, x), max_leaves=4
)
LAW_KEYS = st.sampled_from(["law", "bounds", "sample", "categories", "value", "loc", "scale", "a"])
TOP_KEYS = st.sampled_from(["title", "seed", "output", "inputs", "correlation", *ANALYSES])
FILES = st.one_of(
    st.binary(),
    st.builds(lambda key, value: f"{key} = {toml(value)}".encode(), TOP_KEYS, JUNK),
    st.dictionaries(LAW_KEYS, JUNK, max_size=2).map(lambda t: f"inputs.a = {toml(t)}".encode()),
)


@settings(max_examples=100)
@given(FILES)
def test_junk_is_a_usable_study_or_a_message(content):
    try:
        parsed = parse_study(content)
    except ValueError as error:
        assert str(error).endswith(".")
    else:
        assert np.isfinite(list(parsed.limits.values())).all()
        assert not parsed.laws or list(parsed.laws) == ["a"]
