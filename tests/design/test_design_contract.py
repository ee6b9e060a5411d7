"""What every design promises, on every kind of domain."""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.spatial.distance import cdist

import bayeskrig as bk
from bayeskrig import design

QUICK = {"effort": 0.05}
DESIGNS = {
    "plain latin": partial(design.latin_hypercube, **QUICK),
    "maximin latin": partial(design.latin_hypercube, kind="maximin", **QUICK),
    "sobol": design.sobol,
    "halton": design.halton,
    "maximin": partial(design.maximin, **QUICK),
    "minimax": partial(design.minimax, **QUICK),
    "mmd": partial(design.mmd, **QUICK),
    "mmse": partial(design.for_kernel, criterion="mmse", **QUICK),
    "D": partial(design.for_trend, **QUICK),
}
SQUARE = {"a": (0, 1), "b": (0, 1)}
DOMAINS = {
    "mixed": bk.Domain(
        {"rate": (0.01, 100), "soil": ["clay", "sand"], "count": [1, 2, 5], "length": 3},
        log=["rate"],
    ),
    "laws": bk.Laws({"a": stats.norm(), "b": (0, 1), "c": stats.poisson(3)}, {("a", "b"): 0.7}),
    "ring": bk.Domain(SQUARE, where=lambda x: abs(np.hypot(*(x - 0.5).T) - 0.4) < 0.1),
    "candidates": pd.DataFrame(np.random.default_rng(0).random((30, 2)), columns=["a", "b"]),
}
every_design = pytest.mark.parametrize("make", DESIGNS.values(), ids=DESIGNS)


@every_design
@pytest.mark.parametrize("given", DOMAINS.values(), ids=DOMAINS)
def test_runs_are_added_inside_and_apart(make, given):
    domain = bk.Domain._of(given)
    first = make(7, given, rng=0)
    both = make(4, given, existing=first.assign(y=1.0), rng=0)
    assert tuple(both.columns) == domain.inputs
    assert (len(first), len(both)) == (7, 11)
    pd.testing.assert_frame_equal(both[:7], first, check_exact=True)
    assert domain.contains(both).all()
    assert not both.duplicated().any()
    assert both.index.is_unique


@every_design
def test_the_seed_decides(make):
    first, again = (make(5, SQUARE, rng=rng) for rng in (3, np.random.default_rng(3)))
    pd.testing.assert_frame_equal(first, again, check_exact=True)
    assert not first.equals(make(5, SQUARE, rng=4))


@every_design
def test_ten_runs_join_twenty_from_elsewhere(make):
    old = np.random.default_rng(0).uniform(-0.1, 1.1, (20, 2))
    runs = make(10, SQUARE, existing=old, rng=0).to_numpy()
    np.testing.assert_array_equal(runs[:20], old)
    assert ((runs[20:] >= 0) & (runs[20:] <= 1)).all()
    assert cdist(runs[20:], old).min() > 0.005


@every_design
def test_a_finite_domain_can_be_used_up(make):
    grid = {"s": ["u", "v"], "k": [1, 2, 3]}
    runs = make(5, grid, existing={"s": ["u"], "k": [2]}, rng=0)
    assert set(runs.itertuples(index=False, name=None)) == set(product(*grid.values()))
    with pytest.raises(ValueError, match="n is 6, but the domain has only 5 points besides"):
        make(6, grid, existing=runs[:1], rng=0)


@pytest.mark.parametrize("name", [name for name in DESIGNS if name != "D"])
def test_one_run_is_a_design(name):
    assert 2 <= DESIGNS[name](1, {"a": (2, 3)}, rng=0).at[0, "a"] <= 3


@every_design
def test_bad_input(make):
    empty = bk.Domain(SQUARE, constraints="a + b < -1")
    for arguments, message in [
        ({"n": 0}, "n must be a whole number"),
        ({"n": 2.5}, "n must be a whole number"),
        ({"domain": [0, 1]}, "A domain must be"),
        ({"domain": empty}, "domain is empty"),
        ({"existing": {"a": [0.5]}}, "existing has no column 'b'"),
        ({"existing": np.ones((2, 3))}, "existing must have a row per point and 2 columns"),
        ({"existing": [[0.5, np.nan]]}, "In existing: Values are missing"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            make(**{"n": 4, "domain": SQUARE} | arguments)


@pytest.mark.parametrize(
    ("make", "options", "message"),
    [
        (design.latin_hypercube, {"kind": "centered"}, "Did you mean 'centred'"),
        (design.latin_hypercube, {"kind": "orthogonal"}, "such as 4, 9 and 25; got 5"),
        (design.latin_hypercube, {"kind": "centred", "domain": DOMAINS["ring"]}, "is a box"),
        (design.maximin, {"variant": 1}, "Unknown variant"),
        (design.maximin, {"effort": 0}, "effort must be a finite number above 0"),
        (design.maximin, {"n": 10**6}, "up to 5,000 runs"),
        (design.mmd, {"kernel": "matern"}, "kernel must be a kernel"),
        (
            design.for_kernel,
            {"kernel": bk.Matern()},
            "number for 'range' and 'nu'",
        ),
        (design.for_kernel, {"kernel": bk.Gaussian(1), "domain": DOMAINS["mixed"]}, "Categorical"),
        (design.for_kernel, {"nugget_ratio": -1}, "nugget_ratio must be"),
        (design.for_kernel, {"criterion": "D"}, "Unknown criterion"),
        (design.for_trend, {"trend": "quadratic"}, "6 coefficients, so n must be at least 6"),
        (design.for_trend, {"trend": "zero"}, "no coefficients"),
        (design.for_trend, {"trend": ["a", "2*a"]}, "combination of the terms before"),
        (design.for_trend, {"trend": ["log(a)"]}, "not finite at a = 0"),
        (design.sobol, {"domain": {"s": ["u", "v"]}, "existing": ["w"]}, "In existing: 's' is 'w'"),
        (design.for_trend, {"trend": ["c"]}, "Unknown column 'c'"),
    ],
)
def test_bad_options(make, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make(**{"n": 5, "domain": SQUARE} | options)


@given(
    st.sampled_from(["plain", "centred", "maximin"]),
    st.integers(1, 30),
    st.integers(1, 5),
    st.integers(0, 999),
)
def test_a_latin_hypercube_has_a_run_in_each_slice_even_when_doubled(kind, n, d, seed):
    law = stats.gumbel_r(3, 2)
    laws = {f"x{k}": law for k in range(d)}
    # Random offsets keep the first runs off the edges of the finer slices.
    first = design.latin_hypercube(n, laws, rng=seed)
    doubled = design.latin_hypercube(n, laws, kind=kind, existing=first, effort=0.1, rng=seed)
    for runs in first, doubled, design.latin_hypercube(n, laws, kind=kind, effort=0.1, rng=seed):
        slices = np.sort(np.floor(law.cdf(runs) * len(runs)), axis=0)
        assert (np.arange(len(runs)) == slices.T).all()
