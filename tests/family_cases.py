"""The stored fits of non-Gaussian and censored data, as bayeskrig models and tables.

`benchmarks/_latent_models.py` made the NUTS runs, and `benchmarks/_gpboost_fits.py` GPBoost's fits.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd

import bayeskrig as bk

FOLDER = Path(__file__).parent / "reference"
NUTS, GPBOOST = (
    json.loads((FOLDER / f"{peer}_families.json").read_text(encoding="utf-8"))
    for peer in ("nuts", "gpboost")
)
LEVELS = np.array(NUTS["made"]["levels"])
SIDES = "left_censored", "right_censored"


def family(name, table, settings):
    own = {key: settings[key] for key in ("dispersion", "shape", "power", "df") if key in settings}
    if "size" in table:
        own["trials" if name == "binomial" else "exposure"] = "size"
    return getattr(bk.families, name.title().replace("_", ""))(**own)


def model(spec, table, **fixed):
    """A spec's model of this table, with its priors unless a parameter is fixed here."""
    priors, kind = spec.get("priors", {}), spec["family"]
    settings = {name: bk.Prior(law, **given) for name, (law, given) in priors.items()} | fixed
    options = {} if kind == "gaussian" else {"family": family(kind, table, settings)}
    return bk.Kriging(
        bk.Matern(spec["nu"], settings.get("range"), isotropic=True),
        inputs=["x1", "x2"],
        trend=spec["trend"] or "constant",
        transform=spec.get("transform"),
        coefficients=settings.get("coefficients"),
        variance=settings.get("variance"),
        nugget=settings.get("nugget", None if spec.get("has_nugget") else 0),
        **options,
    )


def censoring(table):
    return {side: side for side in SIDES if side in table}


def draws_of(fit, label):
    """By chain and draw, those of a label such as `range` or `latent[3]`."""
    name, _, index = label.rstrip("]").partition("[")
    values = fit.idata.posterior[name]
    if name == "latent":
        return values.sel(row=int(index)).to_numpy()
    return np.atleast_3d(values.to_numpy())[:, :, int(index or 0)]


class NutsCase:
    """`NutsCase(name)`, for a name in `NUTS["cases"]`."""

    def __init__(self, name):
        self.stored = NUTS["cases"][name]
        self.table, self.points = (pd.DataFrame(self.stored[key]) for key in ("data", "points"))
        self.model = model(self.stored["model"], self.table)
        self.arguments = censoring(self.table)

    def fit(self, **options):
        return self.model.fit(self.table, "y", **self.arguments, **options)

    def differences(self, fit, **options):
        """Our mean, sd and quantiles less the stored ones, in stored sds, with a row per label.

        The options go to `predict`.
        """
        field = fit.predict(self.points, "field", **options).transformed
        at_points = np.column_stack([field.mean(), field.std(), *map(field.ppf, LEVELS)])
        rows = {}
        for label, theirs in self.stored["posterior"].items():
            if label.startswith("field"):
                ours = at_points[int(label[6:-1])]
            else:
                draws = draws_of(fit, label)
                ours = np.array([draws.mean(), draws.std(), *np.quantile(draws, LEVELS)])
            expected = [theirs["mean"], theirs["sd"], *theirs["quantiles"]]
            rows[label] = (ours - expected) / theirs["sd"]
        return pd.DataFrame(rows, ["mean", "sd", *(f"{level:.1%}" for level in LEVELS)]).T

    def cdf_differences(self, fit, **options):
        """Our cdf of a new observation less the stored one, at each stored point and value."""
        stored = pd.DataFrame(self.stored["observation"])
        law = fit.predict(self.points.iloc[stored["point"]], "observation", **options)
        return np.asarray(law.cdf(stored["value"].to_numpy(float))) - stored["cdf"].to_numpy()


class GPBoostCase:
    """`GPBoostCase(name)`, for a name in `GPBOOST["cases"]`."""

    def __init__(self, name):
        self.stored = GPBOOST["cases"][name]
        self.estimates = self.stored["estimates"]
        self.table, self.points = (pd.DataFrame(self.stored[key]) for key in ("data", "points"))
        self.model = model(self.stored["model"], self.table)

    def plug_in(self, **options):
        return self.model.plug_in(self.table, "y", "ml", **options)

    def at_their_estimates(self):
        """GPBoost's predictions take the coefficients as known, so they are fixed here too."""
        fixed = model(self.stored["model"], self.table, **self.estimates)
        return fixed.plug_in(self.table, "y", "ml")
