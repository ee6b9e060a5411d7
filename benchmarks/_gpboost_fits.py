"""GPBoost's Laplace maximum-likelihood fits, which use nothing from the package.

`python -m benchmarks._gpboost_fits` rewrites `tests/reference/gpboost_families.json`.

GPBoost's Matérn range is ours. Its predictions take the coefficients as known. For Student noise it
puts Fisher's information in place of the curvature, so that likelihood is another approximation
than ours, and only the estimates should be near.
"""

import gpboost
import numpy as np
import pandas as pd

from benchmarks import _latent_data as data

ROWS = 120
TOLERANCES = {
    "delta_rel_conv": 1e-13,
    "delta_conv_mode_finding": 1e-13,
    "maxit": 5000,
    "max_num_restarts_lbfgs": 3,
}
# Our family, their likelihood, ν, and the true values that differ from the usual ones.
CASES = {
    "poisson": ("poisson", "poisson", 0.5, {}),
    "poisson_nugget": ("poisson", "poisson", 1.5, {"nugget": 0.2}),
    "negative_binomial": ("negative_binomial", "negative_binomial", 1.5, {"dispersion": 0.3}),
    "binomial": ("binomial", "binomial_logit", 0.5, {"coefficients": [-1, 1]}),
    "bernoulli": ("bernoulli", "bernoulli_logit", 1.5, {"coefficients": [-0.5, 1], "variance": 3}),
    "gamma": ("gamma", "gamma", 1.5, {"shape": 3}),
    "tweedie": ("tweedie", "tweedie", 1.5, {"power": 1.5, "dispersion": 2.5}),
    "student": ("student", "t", 1.5, {"df": 3, "nugget": 0.05}),
}


def auxiliary(family, theirs):
    """Their parameters of the likelihood, under our names."""
    match family:
        case "negative_binomial":
            return {"dispersion": 1 / theirs["shape"]}
        case "student":
            return {"nugget": theirs["scale"] ** 2, "df": theirs["df"]}
    return dict(theirs)


def run_case(name):
    family, likelihood, nu, given = CASES[name]
    rng = np.random.default_rng([1, list(CASES).index(name)])
    truth = {"coefficients": [0.5, 1], "variance": 0.8, "range": 0.2} | given
    spec = {"family": family, "nu": nu, "trend": ["x1"], "transform": None}
    spec["has_nugget"] = "nugget" in truth
    table, _ = data.simulate(spec, truth, data.sites(family, ROWS, rng), rng)
    table, points = pd.DataFrame(data.rounded(table, 5)), data.sites(family, 5, rng)
    points.loc[0, data.INPUTS] = table.loc[table["y"].idxmin(), data.INPUTS].to_numpy(float)

    y, size = table["y"].to_numpy(float), np.asarray(table.get("size", np.ones(ROWS)), float)
    is_binomial, has_groups = family == "binomial", data.gaussian_nugget(spec, truth) > 0
    offset = None if is_binomial or "size" not in table else np.log(size)
    model = gpboost.GPModel(
        likelihood=likelihood,
        gp_coords=table[data.INPUTS].to_numpy(),
        cov_function="matern",
        cov_fct_shape=nu,
        group_data=np.arange(ROWS) if has_groups else None,
        weights=size if is_binomial else None,
        matrix_inversion_method="cholesky",
        num_parallel_threads=1,
    )
    model.fit(y / size if is_binomial else y, data.basis(spec, table), TOLERANCES, offset)

    *groups, variance, range_ = model.get_cov_pars(format_pandas=False)
    estimates = {"coefficients": model.get_coef(format_pandas=False)}
    estimates |= {"variance": variance, "range": range_} | ({"nugget": groups[0]} if groups else {})
    if (theirs := model.get_aux_pars()) is not None:
        estimates |= auxiliary(family, theirs.iloc[0])
    latent = model.predict(
        predict_response=False,
        predict_var=True,
        gp_coords_pred=points[data.INPUTS].to_numpy(),
        group_data_pred=ROWS + np.arange(len(points)) if has_groups else None,
        X_pred=data.basis(spec, points),
        offset=offset,
        offset_pred=None if offset is None else np.zeros(len(points)),
    )
    case = {
        "model": spec,
        "likelihood": likelihood,
        "data": table,
        "points": points,
        "estimates": estimates,
        "log_likelihood": -model.get_current_neg_log_likelihood(),
        # A new group's variance is the nugget, which is no part of the field.
        "field": {"mean": latent["mu"], "variance": latent["var"] - sum(groups)},
    }
    return data.rounded(case, 9)


if __name__ == "__main__":
    made = {"command": "python -m benchmarks._gpboost_fits", "params": TOLERANCES}
    cases = {name: run_case(name) for name in CASES}
    data.store("gpboost_families", made, "gpboost numpy scipy", cases)
