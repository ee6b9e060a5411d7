"""Every inverse result prints, plots and gets its section in a report."""

import html

import numpy as np
import pytest

import bayeskrig as bk

BOX = {"k": (0, 1), "u": (0, 1)}


def cost(points):
    k, u = np.asarray(points).T
    return 2 + np.sin(k) + u**2


@pytest.mark.filterwarnings("ignore::bayeskrig.KrigingWarning")
def test_results_go_into_a_report(tmp_path):
    runs = np.random.default_rng(0).random((15, 2))
    fit = bk.Kriging(bk.Matern(2.5), nugget=0).plug_in(runs, cost(runs), rng=0)
    measured = fit, {"u": runs[:, 1]}, cost(runs), {"k": BOX["k"]}
    results = [
        bk.inversion(fit, [2.5, 9], BOX, rng=0),
        bk.calibrate(*measured, draws=50, rng=0),
        bk.hidden_law(*measured, noise_sd=0.01, method="ecme"),
        bk.robust_decision(fit, {"k": BOX["k"]}, {"u": BOX["u"]}, paths=40, rng=0),
    ]
    page = html.unescape(bk.report(fit, tmp_path / "report.html", results).read_text("utf-8"))
    for result in results:
        assert page.count(result._findings()) == 2
        assert all(doubt in page for doubt in result.warnings)
        assert repr(result).startswith(result._title)
    assert "y = 9 is out of reach" in page
