import contextlib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayeskrig as bk
from bayeskrig._io import terms as terms

rng = np.random.default_rng(0)
TABLE = pd.DataFrame(rng.uniform(1, 3, (30, 4)), columns=["x", "y", "dist.m", "flow (m3/s)"])
TABLE["soil"], TABLE["code"] = rng.choice(["clay", "peat", "sand"], 30), rng.choice([1, 2], 30)
x, y, dist, flow, soil, code = (TABLE[name].to_numpy() for name in TABLE)


@pytest.mark.parametrize(
    ("trend", "columns"),
    [
        ("quadratic", [x, y, x * x, x * y, y * y]),
        (["x*y", "x^3"], [x * y, x**3]),
        (["x", "x**2", "x^3", "y", "x*y"], [x, x**2, x**3, y, x * y]),
        (["sqrt(dist.m)", "-x^2/1e1 + log(y)"], [np.sqrt(dist), -(x**2) / 10 + np.log(y)]),
        (["flow (m3/s)", "x * `flow (m3/s)`"], [flow, x * flow]),
        (["soil", "factor(code)"], [soil == "peat", soil == "sand", code == 2]),
    ],
)
def test_coefficients_are_those_of_the_written_terms(trend, columns):
    response = rng.standard_normal(30)
    # So short a range makes kriging ordinary least squares.
    model = bk.Kriging(bk.Spherical(1e-9), inputs=["x", "y"], trend=trend, nugget=0)
    expected = np.linalg.lstsq(np.column_stack([np.ones(30), *columns]), response)[0]
    np.testing.assert_allclose(
        model.plug_in(TABLE, response).parameters["coefficients"], expected, rtol=1e-8
    )


def test_a_new_category_is_named():
    model = bk.Kriging(bk.Spherical(1), inputs=["x"], trend=["soil"], nugget_ratio=1)
    with pytest.raises(ValueError, match=r"'loam' in row 0.*only 'clay', 'peat' and 'sand'"):
        model.plug_in(TABLE, y).predict({"x": 2, "soil": "loam"})


@pytest.mark.parametrize(
    "text",
    ["__import__('os')", "x.real", "x[0]", "x if y else 1", "x; y", "sqrt(x, y)", "x(y)", "2", "",
     "-" * 400 + "x", "(" * 240 + "x" + ")" * 240, "x+" * 400 + "x", "factor(x) + 1", "x//2"],
)  # fmt: skip
def test_anything_else_is_refused(text):
    with pytest.raises(ValueError, match="term"):
        terms.parse(text, ["x", "y"])


@settings(max_examples=300)
@given(
    st.text()
    | st.text("xy019 .+-*/^()`_,e")
    | st.lists(st.sampled_from(["x", "9", "^", "(", ")", "log", "*"])).map("".join)
)
def test_junk_is_refused_or_evaluates(text):
    with contextlib.suppress(ValueError):
        assert terms.parse(text, ["x", "y"])(TABLE).shape == (30,)
