"""The default prior of the ranges on a map."""

import numpy as np
import pytest
import textbook
from scipy.spatial.transform import Rotation

import bayeskrig as bk


def range_of(model, X, y):
    unknowns = model._bind(X, y, None, False).parameters.unknowns
    return next(one for one in unknowns if one.name == "range")


@pytest.mark.parametrize(
    ("model", "d", "offset"),
    [
        (bk.Kriging(), 2, -1.2),
        (bk.Kriging(nugget=0), 2, 1.5 + np.log(2) / 2),
        (bk.Kriging(), 1, 1.5),
        (bk.Kriging(), 3, 1.5 + np.log(3) / 2),
    ],
)
def test_only_noisy_data_on_a_plane_have_it(model, d, offset):
    X, y = textbook.noisy_wave(d=d)
    centre = range_of(model, X, y).prior.arguments["mu"]
    np.testing.assert_allclose(centre, np.log(np.ptp(X, axis=0)) + offset)


def test_one_range_has_the_same_prior_however_the_axes_turn():
    X, y = textbook.noisy_wave(d=3)
    turn = Rotation.from_rotvec([0.3, 0.5, 0.7]).as_matrix()
    for sites in X, X @ turn:
        centre = range_of(bk.Kriging(bk.Matern(isotropic=True)), sites, y).prior.arguments["mu"]
        np.testing.assert_allclose(centre, np.log(12 * X.var(axis=0).mean()) / 2 - 1.2)


def test_the_jointly_robust_prior_goes_by_the_spans_along_the_axes():
    X, y = textbook.noisy_wave()
    model = bk.Kriging(bk.Matern(2.5, bk.Prior("JointlyRobust"), isotropic=True))
    expected = np.sqrt(np.mean(np.ptp(X, axis=0) ** 2))
    np.testing.assert_allclose(range_of(model, X, y).slot.spans, expected)
