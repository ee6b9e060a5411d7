"""Maximum likelihood by the peers: five starts, a Matérn 5/2 kernel and a range per input."""

import contextlib
import io

import numpy as np


def scikit_learn(X, y, *, is_noisy, seed):
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    kernel = kernels.ConstantKernel() * kernels.Matern(np.ones(X.shape[1]), nu=2.5)
    if is_noisy:
        kernel += kernels.WhiteKernel()
    model = GaussianProcessRegressor(
        kernel, normalize_y=True, n_restarts_optimizer=4, random_state=seed
    )
    return model.fit(X, y)


def smt(X, y):
    from smt.surrogate_models import KRG

    model = KRG(corr="matern52", eval_noise=True, n_start=5, print_global=False)
    model.set_training_values(X, y)
    model.train()
    return model


def libkriging(X, y):
    import pylibkriging

    with contextlib.redirect_stdout(io.StringIO()):
        return pylibkriging.Kriging(y, X, "matern5_2", optim="BFGS5", noise="nugget")


def hetgpy(X, y, points):
    """The mean and sd of a new observation, with noise that varies."""
    from hetgpy import hetGP

    low, spans, model = X.min(axis=0), np.ptp(X, axis=0), hetGP()
    with contextlib.redirect_stdout(io.StringIO()):
        model.mle((X - low) / spans, y, covtype="Matern5_2")
    found = model.predict((points - low) / spans)
    return found["mean"], np.sqrt(found["sd2"] + found["nugs"])


def dgpsi(X, y, points):
    """Draws (draw, point) from its default deep Gaussian process, of two layers."""
    import dgpsi

    centre, sd = y.mean(), y.std()
    model = dgpsi.dgp(X, ((y - centre) / sd)[:, None])
    model.train(disable=True)
    draws = dgpsi.emulator(model.estimate()).predict(points, method="sampling")[0]
    return centre + sd * draws.T
