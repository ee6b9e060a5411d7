"""The report is whole, safe to open, and honest in its verdict."""

import base64
import copy
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import front
import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import bayeskrig as bk
from bayeskrig._checks.calibration import plotting_shares
from bayeskrig._checks.check import Grade
from bayeskrig._numerics.diagnostics import Diagnostics
from bayeskrig._report.blocks import Picture
from bayeskrig._report.document import compose
from bayeskrig._report.sections import data_hash
from bayeskrig._report.verdict import judge
from bayeskrig._results.base import Result


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data

    def lettering(self):
        pictures = (base64.b64decode(link.partition(",")[2]) for link in self.links)
        return [text for svg in pictures if svg for text in ElementTree.XML(svg).itertext()]


class Novel(Result):
    """An analysis that the report has never heard of."""

    warnings = ("A <b>novel</b> doubt.",)
    _title = "Novel <i>analysis</i>"

    def _findings(self):
        return "It found <u>something</u>."

    def summary(self):
        return pd.DataFrame({"<s>score</s>": [0.123456]}, index=[front.SCRIPT])

    def plot(self, ax=None):
        ax.set_title("novel picture")
        return ax


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    with mpl.rc_context({"text.usetex": True}):
        before = dict(mpl.rcParams), plt.get_fignums()
        points = {front.SCRIPT: [1.0, 50.0]}
        bk.report(front.line(), path, [Novel()], title=front.SCRIPT, points=points, above=0.5)
        assert (dict(mpl.rcParams), plt.get_fignums()) == before
    return Page(path)


@pytest.mark.floors
def test_page_needs_nothing_else(page):
    assert len(page.links) > 4
    assert all(link.startswith("data:") for link in page.links)
    assert "url(" not in page.text


def test_users_text_stays_text(page):
    assert not page.tags & {"script", "b", "i", "u", "s"}
    assert front.SCRIPT in page.text
    assert {front.SCRIPT, front.DOLLARS} <= {text.strip() for text in page.lettering()}


def test_verdict_and_findings_come_before_the_evidence(page):
    parts = ["Use these results with care", "Findings", "A <b>novel</b> doubt", "Data"]
    parts += ["Predictions\n", "Model", "Diagnostics", "Bayesian against plug-in", "Reproducing"]
    places = [page.text.index(part) for part in parts]
    assert places == sorted(places)
    assert data_hash(front.line()) in page.text


def test_any_result_plugs_in(page):
    assert page.text.count("It found <u>something</u>.") == 2
    assert "0.1235" in page.text
    assert "novel picture" in page.lettering()


def test_doubts_met_on_the_way_are_on_the_page(page):
    assert "Extrapolation at 1 of 2 points" in page.text


@pytest.fixture
def captions(monkeypatch):
    """Figures are built but not rendered, which is most of a report's cost."""
    found = []
    monkeypatch.setattr(Picture, "of", lambda figure, caption: found.append(caption))
    return found


def test_map_under_a_transform_is_told_by_quantiles(captions):
    cells = bk.datasets.meuse_grid().iloc[:200]
    document = compose(front.meuse(), points=cells, limits={"above": 500})
    median = front.meuse().predict(cells).median()
    assert f"median of zinc runs from {median.min():.4g}" in dict(document.findings)["Predictions"]
    assert "The chance of passing the limit, point by point." in captions
    assert not document.warnings


def test_map_without_its_covariate_says_so(captions):
    compose(front.meuse())
    assert any("holds 'dist' at a typical value" in caption for caption in captions)


def test_categories_known_noise_and_an_idle_input(captions):
    X = front.line().X.assign(idle=5.0, soil=["clay", "sand"] * 10)
    model = bk.Kriging(bk.Matern(2.5, 2.0), trend=["soil"], variance=1.0, nugget=0)
    with pytest.warns(bk.KrigingWarning, match="'idle' is always 5"):
        fit = model.plug_in(X, front.line().y, noise_variance=0.04)
    document = compose(fit, points=X[:3], against={"smooth": front.line()})
    assert "Plug-in against smooth" in [section.title for section in document.sections]
    assert any("along each column" in caption for caption in captions)
    assert document.warnings == list(fit.warnings)


def test_two_rows_give_a_report_that_doubts_them(captions):
    fit = bk.Kriging(bk.Matern(2.5, 1.0), nugget=0).fit([0, 1], [1, 3], draws=50, rng=0)
    assert compose(fit).verdict.grade is Grade.CAUTION


def test_the_verdict_is_that_of_the_checks_and_the_page_has_their_remedies(tmp_path):
    x = np.linspace(0, 1, 40)
    fit = bk.Kriging(bk.Matern(1.5), nugget=0).plug_in(x, np.sin(4 * x) + 2 * (x > 0.6))
    table, page = fit.check().summary(), Page(bk.report(fit, tmp_path / "jump.html"))
    assert "Do not rely on these results." in page.text
    for _, finding, remedy in table[table["grade"] != "pass"].itertuples(index=False):
        assert f"{finding} {remedy}" in page.text


@pytest.mark.parametrize("sd", [0.4, 0.65, 1.0, 1.3, 2.0])
def test_calibration_passes_only_if_its_curves_stay_in_their_bands(sd):
    x, errors = np.linspace(0, 1, 150), np.random.default_rng(0).normal(0, sd, 150)
    fit = bk.Kriging(bk.Matern(2.5, 5.0), variance=1, nugget=1.0).plug_in(x, errors)
    curve, scores = bk.plots.calibration(fit), bk.plots.qq(fit, ax=plt.figure().gca())
    levels = np.sort(curve.lines[1].get_xdata()[1:-1])
    is_inside = (
        curve.collections[0].get_paths()[0].contains_points(np.c_[levels, plotting_shares(150)])
    )
    in_qq = scores.collections[0].get_paths()[0].contains_points(scores.lines[1].get_xydata()[1:-1])
    passes = judge(fit, fit.loo(), []).checks["calibration"].grade is Grade.PASS
    assert passes == (sd == 1.0)
    assert not passes or (is_inside.all() and in_qq.all())
    assert sd not in (0.4, 2.0) or not is_inside.all()


def test_chains_that_disagree_condemn_the_fit():
    fit = copy.copy(front.line())
    assert judge(fit, None, []).checks["convergence"].grade is Grade.PASS
    fit._draws = replace(fit._draws, sampler="nuts")
    table = pd.DataFrame({"ess_bulk": 900.0, "ess_tail": 900.0, "r_hat": 1.3}, index=["range"])
    fit._diagnostics = Diagnostics(table, 0)
    verdict = judge(fit, fit.loo(), [])
    assert verdict.headline == "Do not rely on these results."
    assert "R-hat is 1.300" in verdict.checks["convergence"].finding


def test_a_mistyped_value_is_named():
    y = front.line().y.mask(lambda y: y.index == 7, 2.0)
    fit = bk.Kriging(bk.Matern(2.5, 2.0), variance=1.0, nugget=0.09).plug_in(front.line().X, y)
    assert "row 7," in judge(fit, fit.loo(), []).checks["outliers"].finding


def test_a_trace_of_jitter_is_no_reason_for_doubt():
    x = np.linspace(0, 1, 40)
    fit = bk.Kriging(bk.Gaussian(1.0), nugget=0).plug_in(x, np.sin(x))
    assert fit.jitter > 0
    # A saved fit may still carry this warning.
    saved = "The correlation matrix is nearly singular, so jitter of 1e-13 times the variance"
    assert judge(fit, None, [saved]).checks["warnings"].grade is Grade.PASS
    for other in "More.", saved.replace("1e-13", "1e-06"):
        assert judge(fit, None, [saved, other]).checks["warnings"].grade is Grade.CAUTION


def test_hash_follows_the_values_and_survives_saving(tmp_path):
    fit = front.cube()
    fit.save(tmp_path / "fit.nc")
    assert data_hash(bk.load(tmp_path / "fit.nc")) == data_hash(fit)
    assert data_hash(fit.model.plug_in(fit.X, fit.y + 1e-12)) != data_hash(fit)


def test_a_failed_report_leaves_the_old_file(tmp_path):
    path = tmp_path / "report.html"
    path.write_text("old")
    with pytest.raises(TypeError, match="results must be a list of analyses"):
        bk.report(front.line(), path, [front.cube()])
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_many_rows_make_neither_a_huge_page_nor_a_map_of_dots(tmp_path):
    X = np.random.default_rng(0).random((4000, 2))
    y = np.sin(6 * X[:, 0]) + np.random.default_rng(1).normal(0, 0.1, 4000)
    model = bk.Kriging(bk.Matern(2.5, 0.5), variance=1, nugget=0.01, solver="vecchia")
    page = bk.report(model.plug_in(X, y), tmp_path / "many.html").read_text(encoding="utf-8")
    assert len(page) < 1e6
    assert "Dots mark" not in page
