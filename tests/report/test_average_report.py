"""The report of an average tells what is the average's, and what is only its leader's."""

from functools import cache

import pytest
from matplotlib.colors import LogNorm

import bayeskrig as bk
from bayeskrig._checks.check import Grade
from bayeskrig._report.blocks import Cells, Picture
from bayeskrig._report.document import compose
from bayeskrig._report.verdict import judge

pytestmark = pytest.mark.filterwarnings("ignore::bayeskrig.KrigingWarning")

TOPO = bk.datasets.topo()[:32]
KERNEL = bk.Matern(1.5, bk.Choice([2, 4, 8]), isotropic=True)
EXACT = bk.Kriging(KERNEL, nugget_ratio=0.01)


@cache
def average():
    models = {"plain": EXACT, "log": bk.Kriging(KERNEL, nugget_ratio=0.01, transform="log")}
    return bk.Ensemble(models, weights=[1, 3]).fit(TOPO, "z", draws=100, rng=0)


@cache
def document():
    return compose(average())


def blocks(title, kind):
    (section,) = [one for one in document().sections if one.title.startswith(title)]
    return [block for block in section.blocks if isinstance(block, kind)]


def test_it_opens_with_the_finding():
    assert document().findings[0] == ("Model", average().finding)


def test_it_lists_the_members_and_then_the_parameters_of_the_leader():
    members, *_, parameters = blocks("Model", Cells)
    assert [row[:2] for row in members.rows] == [["plain", "25.0%"], ["log", "75.0%"]]
    assert parameters == Cells.of(average().members["log"].summary())
    assert any("leading member, 'log', which has 75%" in text for text in blocks("Model", str))


def test_the_variogram_and_the_plug_in_fit_are_said_to_be_the_leaders():
    assert "'log' alone" in blocks("Diagnostics", Picture)[0].caption
    assert "leading member, 'log'" in blocks("Bayesian against", str)[0]


def test_the_cross_validation_says_what_was_held():
    fit = bk.Ensemble([EXACT, bk.Kriging(KERNEL, nugget_ratio=0.1)]).fit(TOPO[:12], "z", rng=0)
    sections = {one.title: one.blocks for one in compose(fit, against={}).sections}
    assert "parameters were held" in sections["Diagnostics"][0]
    assert "weights come from the other rows" in sections["Diagnostics"][0]


def test_an_exact_leader_does_not_hide_the_sampler_of_another_member():
    model = bk.Ensemble({"exact": EXACT, "sampled": bk.Kriging(bk.Matern(1.5))}, weights=[3, 1])
    check = judge(model.fit(TOPO[:12], "z", chains=1, rng=0), None, []).checks["convergence"]
    assert check.grade is not Grade.PASS
    assert "'sampled'" in check.finding


def test_the_map_of_a_skewed_average_has_logarithmic_colours():
    skewed = TOPO.assign(z=1.03 ** (TOPO["z"] - 700))
    ax = bk.plots.prediction_map(average().model.fit(skewed, "z", draws=100, rng=0))
    assert isinstance(ax.collections[0].norm, LogNorm)
