"""A report states the laws that its analyses assume."""

import pickle

import pandas as pd
import pytest
from scipy import stats

import bayeskrig as bk
from bayeskrig._design.laws.statement import StatedLaws
from bayeskrig._report.document import compose


@pytest.mark.parametrize(
    ("law", "expected"),
    [
        (stats.norm(10, 2), ("norm", "10", "2", "3.82 to 16.18")),
        (stats.Normal(mu=0, sigma=2), ("Normal", "0", "2", "-6.18 to 6.18")),
        ((0, 12), ("uniform", "6", "3.464", "0.012 to 11.99")),
        (
            bk.Truncated(stats.norm(), low=0),
            ("norm, truncated to [0, inf]", "0.7979", "0.6028", "0.001253 to 3.291"),
        ),
        ({0: 1, 4: 3}, ("listed values", "3", "1.732", "0 to 4")),
        ({"clay": 1, "sand": 3}, ("clay 25%, sand 75%", "", "", "")),
        (5, ("fixed at 5", "", "", "")),
        (
            (pd.Timestamp("2020-01-01"), pd.Timestamp("2022-09-27")),
            ("times", "", "", "2020-01-02 to 2022-09-26"),
        ),
    ],
)
def test_each_kind_of_law_is_stated_with_its_closed_forms(law, expected):
    assert StatedLaws.of(bk.Laws({"a": law})).inputs == (("a", *expected),)


def test_results_under_different_laws_are_told_apart():
    laws = {"a": (0, 1), "b": (0, 1)}
    runs = bk.design.sobol(16, laws, rng=0)
    fit = bk.Kriging(bk.Matern(2.5, 2.0), nugget=0).plug_in(runs, runs["a"] + runs["b"] ** 2)
    tied = bk.Laws(laws, {("a", "b"): 0.6})
    results = [bk.propagate(fit, one, paths=40, rng=0) for one in (laws, tied, laws)]
    sections = compose(fit, pickle.loads(pickle.dumps(results))).sections
    assert [one.title[-6:] for one in sections[3:6]] == ["laws 1", "laws 2", "laws 1"]
    _, first, table, second = sections[2].blocks
    assert first.endswith("The inputs are independent.")
    assert "from laws 1" in second
    assert "'a' and 'b', 0.6" in second
    assert table.rows[0][-1] == f"{runs['a'].min():.4g} to {runs['a'].max():.4g}"
    assert compose(fit, results[:1]).sections[3].title == "Distribution of y"
