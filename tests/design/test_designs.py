"""Each design against a known optimum, brute force, or another library."""

import json
from itertools import combinations, permutations, product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats
from scipy.spatial.distance import cdist, pdist
from scipy.stats import qmc

import bayeskrig as bk
from bayeskrig import design
from bayeskrig._design.methods.annealing import Chain
from bayeskrig._design.methods.task import Task

LINE, SQUARE = {"a": (0, 1)}, {"a": (0, 1), "b": (0, 1)}
SITES = pd.DataFrame(np.random.default_rng(5).random((11, 2)), columns=["a", "b"])
SITES.loc[:1] = [[0, 0], [1, 1]]


def box(d):
    return {f"x{k + 1}": (0, 1) for k in range(d)}


def assert_best_of_sites(runs, loss):
    """No other choice of as many sites is better."""
    subsets = combinations(SITES.to_numpy(), len(runs))
    least = min(loss(np.array(subset)) for subset in subsets)
    assert loss(runs.to_numpy()) == pytest.approx(least, rel=1e-9)


def test_an_orthogonal_latin_hypercube_fills_every_pair_of_inputs():
    runs = design.latin_hypercube(25, box(6), kind="orthogonal", rng=0).to_numpy()
    assert all(len(set(column)) == 25 for column in (25 * runs.T).astype(int))
    assert all(len(set(5 * a + b)) == 25 for a, b in combinations((5 * runs.T).astype(int), 2))


def test_the_maximin_latin_hypercube_is_the_best_of_all():
    cells = (np.arange(7) + 0.5) / 7
    best = max(pdist(np.c_[cells, order]).min() for order in permutations(cells))
    assert pdist(design.latin_hypercube(7, SQUARE, kind="maximin", rng=0)).min() == pytest.approx(
        best
    )


def test_a_latin_hypercube_balances_levels_and_keeps_dependent_margins():
    runs = design.latin_hypercube(12, {**LINE, "s": list("uvw")}, kind="maximin", rng=0)
    more = design.latin_hypercube(6, {**LINE, "s": list("uvw")}, existing=runs, rng=0)
    assert list(runs["s"].value_counts()) == [4, 4, 4]
    assert list(more["s"].value_counts()) == [6, 6, 6]
    runs = design.latin_hypercube(200, bk.Laws(SQUARE, {("a", "b"): 0.8}), rng=0)
    assert all(len(set(column)) == 200 for column in (200 * runs.to_numpy().T).astype(int))
    # Three standard errors of a correlation of 0.8 from 200 points.
    assert np.corrcoef(stats.norm.ppf(runs).T)[0, 1] == pytest.approx(0.8, abs=0.08)


def test_a_latin_hypercube_on_a_triangle_has_slices_of_equal_area():
    runs = design.latin_hypercube(8, bk.Domain(SQUARE, constraints="a + b <= 1"), effort=0.3, rng=0)
    slices = np.sort(np.floor(8 * stats.beta(1, 2).cdf(runs)), axis=0)
    assert (np.arange(8) == slices.T).all()


@pytest.mark.floors
@pytest.mark.parametrize(
    ("make", "engine"), [(design.sobol, qmc.Sobol), (design.halton, qmc.Halton)]
)
def test_sequences_are_scipys_through_laws_and_constraints_and_go_on(make, engine):
    points = engine(2, rng=np.random.default_rng(7)).random(64)
    laws = {"a": stats.norm(3, 2), "b": (10, 20)}
    expected = np.c_[laws["a"].ppf(points[:, 0]), 10 + 10 * points[:, 1]]
    longer = make(9, laws, existing=make(5, laws, rng=7), rng=7)
    np.testing.assert_allclose(longer, expected[:14], rtol=1e-12)
    triangle = bk.Domain(SQUARE, constraints="a + b <= 1")
    np.testing.assert_array_equal(make(20, triangle, rng=7), points[points.sum(axis=1) <= 1][:20])


def test_a_sequence_refuses_a_domain_that_it_would_hardly_ever_hit():
    with pytest.raises(ValueError, match=r"too little of its bounds.*mmd"):
        design.sobol(1000, bk.Domain(SQUARE, constraints="a + b <= 1e-4"), rng=0)


@pytest.mark.parametrize(
    ("variant", "is_exact"), [("truncated", True), ("untruncated", True), ("uncorrected", False)]
)
def test_the_annealing_chain_has_its_target_law(variant, is_exact):
    """Three points on a line with a gap, with density exp(β·least distance)."""
    domain, beta = bk.Domain(LINE, where=lambda points: abs(points[:, 0] - 0.3) > 0.15), 4.0

    def measures(triples):
        return np.c_[np.diff(np.sort(triples)).min(axis=1), triples.mean(axis=1)]

    cube = qmc.Sobol(3, rng=0).random(2**16)
    uniform = measures(cube[(abs(cube - 0.3) > 0.15).all(axis=1)])
    expected = np.average(uniform, axis=0, weights=np.exp(beta * uniform[:, 0]))
    chain = Chain(Task(3, domain, None, 0), np.array([[0.1], [0.5], [0.9]]), variant)
    best, path = chain.points.copy(), np.empty((3000, 3))
    for triple in path:
        chain.sweep(0.35, beta, best)
        triple[:] = chain.points[0]
    batches = measures(path).reshape(20, -1, 2).mean(axis=1)
    errors = abs(batches.mean(axis=0) - expected) / stats.sem(batches)
    assert (errors.max() < 3) == is_exact


@pytest.mark.parametrize(
    ("n", "domain", "best"),
    [
        (7, LINE, 1 / 6),
        (3, SQUARE, 6**0.5 - 2**0.5),
        (9, SQUARE, 0.5),
        (8, box(3), 1.0),
        (7, bk.Domain(SQUARE, where=lambda x: np.hypot(*(x - 0.5).T) <= 0.5), 0.5),
    ],
)
def test_maximin_finds_known_packings(n, domain, best):
    least = pdist(design.maximin(n, domain, effort=0.5, rng=0)).min()
    assert best * 0.999 < least <= best * (1 + 1e-12)


def test_a_hundred_points_in_the_square_beat_the_grid():
    assert pdist(design.maximin(100, SQUARE, rng=0)).min() >= 0.113


def test_maximin_fills_the_holes_however_close_the_existing_runs_are():
    old = [[0, 0], [0, 1e-9], [0, 1], [1, 0], [1, 1]]
    runs = design.maximin(1, SQUARE, existing=old, effort=0.2, rng=0)
    np.testing.assert_allclose(runs.iloc[-1], 0.5, atol=1e-3)


def test_maximin_stays_out_of_the_far_tails_of_a_law():
    runs = design.maximin(5, {"z": stats.norm()}, effort=0.2, rng=0)
    np.testing.assert_allclose(
        np.sort(stats.norm.cdf(runs["z"])), np.arange(0.1, 1, 0.2), atol=1e-3
    )


@pytest.mark.parametrize("make", [design.minimax, design.mmd])
def test_on_a_line_runs_go_to_the_middles_of_equal_cells(make):
    runs = np.sort(make(4, LINE, effort=0.5, rng=0)["a"])
    np.testing.assert_allclose(runs, np.arange(1, 8, 2) / 8, atol=0.005)


def matern(a, b):
    t = 5**0.5 * cdist(a / [0.6, 1.5], b / [0.6, 1.5])
    return (1 + t + t**2 / 3) * np.exp(-t)


KERNEL = bk.Matern(2.5, [0.6, 1.5])


@pytest.mark.parametrize(
    ("make", "options", "loss"),
    [
        (design.maximin, {}, lambda x: -pdist(x).min()),
        (design.minimax, {}, lambda x: cdist(x, SITES).min(axis=0).max()),
        (design.mmd, {}, lambda x: 2 * cdist(x, SITES).mean() - cdist(x, x).mean()),
        (
            design.mmd,
            {"kernel": KERNEL},
            lambda x: matern(x, x).mean() - 2 * matern(x, SITES.to_numpy()).mean(),
        ),
    ],
)
def test_spreading_matches_brute_force(make, options, loss):
    assert_best_of_sites(make(4, SITES, **options, effort=0.5, rng=0), loss)


@pytest.mark.parametrize("criterion", ["entropy", "imse", "mmse"])
@pytest.mark.parametrize(("trend", "p", "nugget"), [("zero", 0, 0.0), ("linear", 3, 0.1)])
def test_kriging_designs_match_brute_force(criterion, trend, p, nugget):
    def loss(x):
        sites = SITES.to_numpy()
        terms, wanted = (np.c_[np.ones(len(own)), own][:, :p] for own in (x, sites))
        system = np.block([[matern(x, x) + nugget * np.eye(4), terms], [terms.T, np.zeros((p, p))]])
        right = np.vstack([matern(x, sites), wanted.T])
        variances = 1 - (right * np.linalg.solve(system, right)).sum(axis=0)
        entropy = np.linalg.slogdet(system)[1]
        return {"entropy": -entropy, "imse": variances.mean(), "mmse": variances.max()}[criterion]

    options = {"kernel": KERNEL, "criterion": criterion, "trend": trend, "nugget_ratio": nugget}
    assert_best_of_sites(design.for_kernel(4, SITES, **options, effort=0.5, rng=0), loss)


@pytest.mark.parametrize("criterion", "DAEGI")
def test_regression_designs_match_brute_force(criterion):
    def terms(x):
        return np.c_[np.ones(len(x)), x, np.exp(x[:, 0] * x[:, 1])]

    def loss(x):
        covariance, wanted = np.linalg.inv(terms(x).T @ terms(x)), terms(SITES.to_numpy())
        variances, values = (
            (wanted @ covariance * wanted).sum(axis=1),
            np.linalg.eigvalsh(covariance),
        )
        losses = values.prod(), values.sum(), values.max(), variances.max(), variances.mean()
        return losses["DAEGI".index(criterion)]

    options = {"trend": ["a", "b", "exp(a*b)"], "criterion": criterion, "effort": 0.5}
    assert_best_of_sites(design.for_trend(5, SITES, **options, rng=0), loss)


@pytest.mark.parametrize(
    ("criterion", "counts"),
    [("D", (2, 2, 2)), ("G", (1, 1, 1)), ("A", (1, 2, 1)), ("I", (1, 2, 1)), ("E", (1, 3, 1))],
)
def test_the_textbook_designs_for_a_parabola(criterion, counts):
    options = {"trend": "quadratic", "criterion": criterion, "replicates": True, "effort": 0.5}
    runs = design.for_trend(sum(counts), {"t": (20, 80)}, **options, rng=0)
    np.testing.assert_allclose(np.sort(runs["t"]), np.repeat([20, 50, 80], counts), atol=0.5)


def test_a_d_optimal_design_finds_a_hadamard_matrix():
    runs = 2 * design.for_trend(8, box(7), rng=0).to_numpy() - 1
    assert abs(np.linalg.det(np.c_[np.ones(8), runs])) == pytest.approx(8**4)


def test_kernels_of_categories_and_intrinsic_kernels_are_taken():
    kernel = bk.Gaussian(0.3) * bk.Categorical(0.0)
    runs = design.for_kernel(4, {**LINE, "s": ["u", "v"]}, kernel=kernel, effort=0.2, rng=0)
    assert list(runs["s"].value_counts()) == [2, 2]
    # Brownian motion is least known in the middle of the longest gap.
    options = {"kernel": bk.LinearVariogram(), "criterion": "entropy", "effort": 0.3}
    runs = design.for_kernel(1, LINE, existing=[0, 0.3, 1], **options, rng=0)
    assert runs.at[3, "a"] == pytest.approx(0.65, abs=0.005)


def test_a_kernel_that_leaves_nothing_to_learn_is_warned_of():
    with pytest.warns(bk.KrigingWarning, match="shorter range"):
        design.for_kernel(15, LINE, kernel=bk.Gaussian(3), effort=0.1, rng=0)


def test_a_design_for_a_kernel_does_not_depend_on_the_units():
    options = {"kernel": bk.LinearVariogram(), "effort": 0.3, "rng": 0}
    small, large = (design.for_kernel(3, {"a": (0, top)}, **options) / top for top in (1, 1e9))
    np.testing.assert_allclose(np.sort(small["a"]), np.sort(large["a"]), atol=1e-6)


def test_quality_matches_dicedesign():
    case = json.loads(
        (Path(__file__).parents[1] / "reference/dicedesign_criteria.json").read_text()
    )
    runs, expected = pd.DataFrame(case["data"]["inline"]), case["outputs"]
    stretched = dict.fromkeys(runs, (-5, 5))
    found = design.quality(10 * runs - 5, stretched)["design"]
    kinds = {"C2": "centred", "L2": "L2", "L2star": "L2-star", "M2": "modified"}
    kinds |= {"S2": "symmetric", "W2": "wrap-around", "Mix2": "mixture"}
    ours = {key: found[f"{kind} discrepancy"] for key, kind in kinds.items()}
    ours |= {"mindist": found["least distance"], "phiP50": found["phi"]}
    ours["phiP2"] = design.quality(runs, box(3), power=2).at["phi", "design"]
    assert ours == pytest.approx(expected, rel=1e-11)


def test_quality_of_a_line_and_a_grid_in_closed_form():
    line = design.quality({"middles": np.arange(1, 8, 2) / 8}, LINE)["middles"]
    # The energy distance is twice the square of the L2-star discrepancy, 1/(n·√12).
    assert line["L2-star discrepancy"] == pytest.approx(1 / (4 * 12**0.5))
    assert line["energy distance"] == pytest.approx(2 / (16 * 12), rel=0.01)
    assert line["fill distance"] == pytest.approx(1 / 8)
    grid = design.quality(list(product([0, 0.5, 1], repeat=2)), SQUARE)["design"]
    assert grid["fill distance"] == pytest.approx(2**0.5 / 4, rel=1e-4)
    assert grid["correlation"] == pytest.approx(0, abs=1e-12)


def test_quality_warns_of_runs_outside_and_leaves_out_what_needs_a_box():
    with pytest.warns(bk.KrigingWarning, match="1 run outside"):
        table = design.quality([[0, 0], [1, 1]], bk.Domain(SQUARE, constraints="a + b <= 1"))
    assert not table.index.str.contains("discrepancy|radial").any()
    with pytest.raises(ValueError, match="designs must have at least 2 runs"):
        design.quality([[0, 0]], SQUARE)


def test_the_radial_scan_uses_the_law_of_a_projected_square():
    runs = np.random.default_rng(0).random((10, 2))
    scan = design.radial_scan(runs, SQUARE)
    grid = (np.indices((1000, 1000)).reshape(2, -1).T + 0.5) / 1000
    for degrees in 0, 31, 117.5:
        direction = [np.cos(np.radians(degrees)), np.sin(np.radians(degrees))]
        shares = np.sort([(grid @ direction <= own).mean() for own in runs @ direction])
        expected = 11 * np.square(np.diff(shares, prepend=0, append=1)).sum()
        # The grid has each share to within 0.0005.
        assert scan.statistic.at[degrees, ("a", "b")] == pytest.approx(expected, rel=0.005)
    assert scan.summary()["p"].iloc[0] > 0.01


def test_the_radial_scan_finds_runs_that_line_up():
    runs = np.random.default_rng(0).random((40, 3))
    runs[:, 2] = (runs[:, 0] + np.arange(40) % 4 / 4) % 1
    scan = design.radial_scan(runs, box(3))
    worst = scan.summary().iloc[0]
    assert (worst.name, worst["degrees"]) == (("x1", "x3"), 135)
    assert worst["p"] < 0.01
    assert "'x1' and 'x3'" in repr(scan)
    assert scan.plot(Figure().subplots()).lines[0].get_ydata().max() == worst["statistic"]


def test_distances_between_designs():
    first, second = np.random.default_rng(0).random((2, 5, 2))
    gaps = cdist(first, second)
    matched = min(gaps[range(5), order].mean() for order in permutations(range(5)))
    assert design.distance(first, second, SQUARE)["matched"] == pytest.approx(matched)
    found = design.distance([0, 4], [0, 1, 10], {"a": (0, 10)})
    assert found["nearest"] == pytest.approx((0.3 / 2 + 0.7 / 3) / 2)
    assert found["hausdorff"] == pytest.approx(0.6)
    assert np.isnan(found["matched"])
