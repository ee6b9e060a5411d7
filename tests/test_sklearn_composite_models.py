"""Auto, Ensemble and Regimes as scikit-learn regressors."""

import pickle

import numpy as np
import pytest

import bayeskrig as bk

clone = pytest.importorskip("sklearn.base").clone
KrigingRegressor = pytest.importorskip("bayeskrig.sklearn").KrigingRegressor

X = np.linspace(0, 1, 14)[:, None]
Y = np.exp(np.sin(5 * X[:, 0]) + 2 * (X[:, 0] > 0.6))
KERNEL = bk.Matern(1.5, bk.Choice([0.2, 0.5]))
MEMBERS = [bk.Kriging(KERNEL, nugget=0, transform=transform) for transform in (None, "log")]
MODELS = [bk.Auto(nugget=0, trend="constant"), bk.Ensemble(MEMBERS), bk.Regimes(MEMBERS[1])]

pytestmark = pytest.mark.filterwarnings("ignore::bayeskrig.KrigingWarning")
each_model = pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)


@each_model
def test_it_is_cloned_fitted_and_pickled(model):
    regressor = clone(KrigingRegressor(model, random_state=0))
    assert regressor.model == model
    points = X[:-1] + 0.03
    centre, sd = regressor.fit(X, Y).predict(points, return_std=True)
    assert np.isfinite(sd).all()
    np.testing.assert_allclose(regressor.predict(X), Y, rtol=1e-3)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(regressor)).predict(points), centre)


@each_model
def test_a_plug_in_method_is_refused(model):
    with pytest.raises(ValueError, match='method must be "bayes"'):
        KrigingRegressor(model, method="reml").fit(X, Y)
