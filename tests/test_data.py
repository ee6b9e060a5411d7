"""The example data and test functions."""

import pickle

import numpy as np
import pytest
from scipy import stats

import bayeskrig as bk
from bayeskrig import testfunctions


@pytest.mark.parametrize(
    ("load", "rows"),
    [
        (bk.datasets.meuse, 155),
        (bk.datasets.meuse_grid, 3103),
        (bk.datasets.topo, 52),
        (bk.datasets.sic97, 100),
        (lambda: bk.datasets.sic97("test"), 367),
        (bk.datasets.rongelap, 157),
        (bk.datasets.rongelap_border, 700),
        (bk.datasets.loaloa, 197),
        (bk.datasets.missouri, 127),
        (bk.datasets.colorado, 251),
        (bk.datasets.colorado_elevation, 119),
    ],
)
def test_data_come_with_credit_and_terms(load, rows):
    table = load()
    assert (len(table), set(table.attrs)) == (rows, {"credit", "terms"})


def test_counts_and_limits_are_as_described():
    villages, border = bk.datasets.loaloa(), bk.datasets.rongelap_border()
    assert villages["infected"].between(0, villages["examined"]).all()
    assert (villages["infected"] == 0).sum() == 21
    assert bk.datasets.missouri()["censored"].sum() == 55
    assert border.iloc[0].equals(border.iloc[-1])


def test_colorados_stations_stand_about_as_high_as_their_cells():
    stations = bk.datasets.colorado().to_xarray()
    cells = bk.datasets.colorado_elevation().sel(
        lon=stations["lon"], lat=stations["lat"], method="nearest"
    )
    assert np.median(np.abs(cells - stations["elev"])) < 30


def test_known_values():
    minima = [[-np.pi, 12.275], [np.pi, 2.275], [9.42478, 2.475]]
    assert testfunctions.branin(minima) == pytest.approx(0.397887, abs=1e-6)
    assert testfunctions.ishigami([np.pi / 2, np.pi / 2, 1]) == pytest.approx(8.1)


@pytest.mark.parametrize(
    ("function", "failed", "published"),
    [
        (testfunctions.rare_toy, lambda y: y < 0.01, 4.723e-4),
        (testfunctions.four_branch, lambda y: y < 0, 2.2228e-3),
        (testfunctions.flood_overflow, lambda y: y > -7, 5.51e-4),
    ],
)
def test_published_failure_probabilities(function, failed, published):
    unit = stats.qmc.Sobol(len(function.laws), rng=0).random(2**19)
    laws = [
        stats.uniform(law[0], law[1] - law[0]) if isinstance(law, tuple) else law
        for law in function.laws.values()
    ]
    points = np.column_stack([law.ppf(u) for law, u in zip(laws, unit.T, strict=True)])
    # Two standard errors of plain Monte Carlo, which these points beat.
    assert failed(function(points)).mean() == pytest.approx(
        published, abs=2 * np.sqrt(published / 2**19)
    )


def test_a_test_function_can_be_sent_to_another_process():
    assert pickle.loads(pickle.dumps(bk.testfunctions.branin)) is bk.testfunctions.branin
