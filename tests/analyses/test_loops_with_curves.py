"""Next runs for a simulator that gives a curve."""

import numpy as np
import pytest

import bayeskrig as bk
from bayeskrig._base.messages import unheard

LINE, TIMES = {"x": (0, 1)}, np.linspace(0, 1, 40)


def curve(x):
    """Its first column never changes."""
    return np.sin(3 * x * TIMES) + x**2 * TIMES


def test_a_loop_fits_a_whole_curve_and_a_criterion_can_name_any_column():
    model = bk.Kriging(bk.Functional(bk.Matern(2.5)), nugget=0)
    with unheard():
        fits = bk.explore(curve, "variance", LINE, budget=9, initial=8, model=model, rng=0).fit
    assert len(fits) == TIMES.size
    found = fits.predict_curves({"x": [0.4]})["median"].to_numpy()[0]
    np.testing.assert_allclose(found, curve(0.4), atol=0.02)
    name = next(name for name in reversed(list(fits)) if name not in fits.anchors)
    with unheard():
        chosen = bk.suggest(fits, bk.criteria.ExpectedImprovement(output=name), LINE, rng=0)
        assert chosen.equals(bk.suggest(fits[name], "ei", LINE, rng=0))
    with pytest.raises(ValueError, match=r"quantity\("):
        bk.suggest(fits, "ei", LINE)
