"""Problems that others wrote: the functions of UQTestFuns, and real tables with held-out rows."""

import numpy as np
import pandas as pd
from scipy.stats import qmc

from bayeskrig import datasets
from benchmarks._functions import DATA, Study

# All those with one output that are not among the stored simulators, nor copies of one. Every other
# one was kept aside until Auto's search was settled.
OUTSIDE = """
    Ackley Alemazkoor20D Alemazkoor2D BratleyA BratleyB BratleyC BratleyD CantileverBeam2D Cheng2D
    ConvexFailDomain CurrinSine DampedCosine DampedOscillator Dette8D DetteCurved DetteExp Flood
    Forrester1D FourBranch Franke1 Franke2 Franke3 Franke4 Franke5 Franke6 GaytonHat GenzContinuous
    GenzCornerPeak GenzDiscontinuous GenzGaussian GenzOscillatory GenzProductPeak GramacySine
    HigdonSine HolsclawSine HyperSphere LimNonPoly LimPoly LinkletterDecCoeffs LinkletterSine
    McLainS1 McLainS2 McLainS3 McLainS4 McLainS5 Moon3D MorrisM OTLCircuit Oakley1D Portfolio3D
    RSCircularBar RSCircularPipeCrack RSDampedOscillator RSQuadratic RSSpeedReducerShaft RobotArm
    Rosenbrock SobolGStar SobolLevitan Sulfur UndampedOscillator Webster2D Welch20D WingWeight
""".split()  # noqa: SIM905
KEPT_ASIDE = OUTSIDE[1::2]


def outside(name, design):
    """Ten runs an input, from 12 to 80, of a Latin hypercube in the function's own laws."""
    import uqtestfuns

    try:
        function = getattr(uqtestfuns, name)()
    except ValueError:  # It takes any number of inputs.
        function = getattr(uqtestfuns, name)(4)
    d, rng = function.input_dimension, np.random.default_rng(design)

    def at(unit):
        laws = zip(function.prob_input.marginals, unit.T, strict=True)
        return np.column_stack([law.icdf(column) for law, column in laws])

    X = at(qmc.LatinHypercube(d, rng=rng).random(int(np.clip(10 * d, 12, 80))))
    points = at(rng.random((300, d)))
    return Study(X, function(X), points, function(points))


def _table(name):
    return pd.read_csv(DATA / f"{name}.csv")


def _study(train, test, inputs, response, noisy=True):
    return Study(train[inputs], train[response], test[inputs], test[response].to_numpy(), noisy)


def simulator(name, response):
    """One study for each fold, or else one for the table's own split."""
    table = _table(name)
    count = {"irsn5d": 5, "diamond": 13, "al5083": 11, "climate": 18, "ato": 8, "mcycle": 1}[name]
    inputs, noisy = list(table.columns[:count]), name in ("ato", "mcycle")
    if "fold" in table:
        tests = [table["fold"] == fold for fold in table["fold"].unique()]
    else:
        tests = [table["split"] == "test"]
    return [_study(table[~test], table[test], inputs, response, noisy) for test in tests]


def field(name):
    """SIC97 has its own split, Edgeroi three sets of 40 profiles, and the others five folds."""
    if name == "SIC97":
        return [_study(datasets.sic97(), datasets.sic97("test"), ["x", "y"], "rainfall")]
    rng = np.random.default_rng(1)
    if name == "Edgeroi":
        table, inputs = _table("edgeroi"), ["x", "y", "depth_cm"]
        order = rng.permutation(table["profile"].max() + 1)[table["profile"]]
        test = table[order >= 240]
        return [_study(table[order // 40 == k], test, inputs, "ph") for k in range(3)]
    table, inputs, response = {
        "Meuse": (datasets.meuse(), ["x", "y"], "zinc"),
        "Colorado": (datasets.colorado(), ["lon", "lat", "elev"], "ppt"),
        "Paraná": (_table("parana"), ["east", "north"], "rain"),
    }[name]
    folds = rng.permutation(len(table)) % 5
    return [_study(table[folds != k], table[folds == k], inputs, response) for k in range(5)]
