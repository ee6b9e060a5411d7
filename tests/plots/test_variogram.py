"""A semivariogram keeps time apart from distance, and its line is what to expect of its dots."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.spatial.distance import cdist

import bayeskrig as bk
from bayeskrig._report.sections import _disagreement


def stations():
    """Ten stations 1° apart on the equator, on six days. Ozone is lon + 10 × day."""
    lon, day = (values.ravel() for values in np.mgrid[:10, :6].astype(float))
    dates = pd.Timestamp("2020-01-01") + pd.to_timedelta(day, "D")
    X = pd.DataFrame({"lon": lon, "lat": 1e-6 * lon**2, "date": dates})
    model = bk.Kriging(bk.Exponential([4, 4, 2]), variance=3.0, nugget=0.5)
    return model.plug_in(X, lon + 10 * day)


def test_space_and_time_each_get_a_panel():
    space = bk.plots.variogram(stations(), bins=20)
    _, time = space.figure.axes
    plt.close(space.figure)
    assert (space.get_xlabel(), time.get_xlabel()) == ("distance (km)", "difference in date (days)")
    steps = np.arange(1, 5)
    np.testing.assert_allclose(
        space.collections[0].get_offsets(), np.c_[111.2 * steps, steps**2 / 2], rtol=1e-3
    )
    days = np.arange(1, 6)
    np.testing.assert_allclose(time.collections[0].get_offsets(), np.c_[days, 50 * days**2])
    lags, line = time.lines[0].get_data()
    np.testing.assert_allclose(line, 0.5 + 3 * (1 - np.exp(-lags / 2)))


def test_along_picks_a_panel_and_a_caption_admits_a_poor_model():
    ax = bk.plots.variogram(stations(), along="date", ax=Figure().subplots())
    assert "expects values to differ less" in _disagreement(ax, "date")
    with pytest.raises(ValueError, match="Did you mean 'date'"):
        bk.plots.variogram(stations(), along="dates")


def test_the_line_allows_for_the_fitted_trend():
    x = np.random.default_rng(0).random((25, 2))
    model = bk.Kriging(bk.Exponential(5.0, isotropic=True), trend="linear", variance=9, nugget=0.1)
    ax = bk.plots.variogram(
        model.plug_in(x, np.sin(9 * x[:, 0])), bins=3, cutoff=0.9, ax=Figure().subplots()
    )
    apart, basis = cdist(x, x), np.c_[np.ones(25), x]
    removal = np.eye(25) - basis @ np.linalg.pinv(basis)
    covariance = removal @ (9 * np.exp(-apart / 5) + 0.1 * np.eye(25)) @ removal
    halves = (covariance.diagonal() + covariance.diagonal()[:, None]) / 2 - covariance
    expected = [halves[(apart > low) & (apart < low + 0.3)].mean() for low in (0, 0.3, 0.6)]
    np.testing.assert_allclose(ax.lines[0].get_ydata()[1:], expected)
