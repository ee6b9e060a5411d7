"""Every kind of model from the command line gives what the library gives."""

import contextlib

import numpy as np
import pytest
from front import refusal, run
from hypothesis import given
from hypothesis import strategies as st
from kernel_cases import CASES

import bayeskrig as bk
from bayeskrig._cli.expressions import parse

TOPO = bk.datasets.topo()[:20]
TABLE = TOPO.assign(w=np.sqrt(TOPO["z"]).mask(TOPO.index < 4), dz=-10.0, zone=["a", "b"] * 10)
FIT = "fit", "data.csv", "--inputs", "x,y", "--plug-in", "reml", "-o", "fit.nc"
KERNEL = "--kernel", "Matern(2.5, 2)", "--nugget-ratio", 0.01
MODEL = bk.Kriging(bk.Matern(2.5, 2), inputs=["x", "y"], nugget_ratio=0.01)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TABLE.to_csv("data.csv", index=False)


@pytest.mark.parametrize("name", sorted(CASES.keys() - {"custom"}))
def test_a_printed_kernel_reads_back(name):
    for kernel in CASES[name][:2]:
        assert parse("kernel", repr(kernel)) == kernel


@given(
    st.lists(
        st.sampled_from(
            [*"()[]{}+*-,.:='1", "Matern", "Sum", "Prior", "on", "__import__", "range", "Basis"]
        )
    )
)
def test_junk_is_refused_or_parsed(tokens):
    with contextlib.suppress(ValueError):
        assert not callable(parse("kernel", "".join(tokens)))


@pytest.mark.parametrize("name", ["thin-plate", "ThinPlate"])
def test_names_flags_and_transforms(name):
    assert (
        run(*FIT, "--response", "z", "--kernel", name, "--transform", "Logit(0, 2000)").status == 0
    )
    assert bk.load("fit.nc").model == bk.Kriging(
        bk.ThinPlate(), inputs=["x", "y"], transform=bk.Logit(0, 2000)
    )
    assert "azimuth" in run(*FIT, "--response", "z", "--nu", 1.5, "--azimuth", "unknown").out
    assert "Cannot read --kernel" in refusal(
        *FIT, "--response", "z", "--kernel", "Matern().__class__"
    )
    assert "Unknown name in --kernel 'open'" in refusal(
        *FIT, "--response", "z", "--kernel", "open('x')"
    )


def test_cokriging():
    kernel = "Coregional(Matern(2.5, 2), 0.9)"
    assert (
        run(
            *FIT, "--response", "z,w", "--kernel", kernel, "--nugget-ratio", 0.01, "--drop-missing"
        ).status
        == 0
    )
    fits, table = bk.load("fit.nc"), run("predict", "fit.nc", "data.csv").table
    assert [len(fit.y) for fit in fits.values()] == [20, 16]
    np.testing.assert_allclose(table["w_mean"], fits["w"].predict(TABLE).mean())
    np.testing.assert_allclose(
        run("predict", "fit.nc", "data.csv", "--response", "W").table["sd"], table["w_sd"]
    )
    assert "Choose one with --response" in refusal("report", "fit.nc", "-o", "out.html")


def test_gradients_slopes_and_blocks():
    assert run(*FIT, *KERNEL, "--response", "z", "--gradients", "x=dz").status == 0
    fit = MODEL.plug_in(TABLE, "z", gradients={"x": "dz"})
    for flags, expected in [
        (("--derivative", "y"), fit.predict(TABLE, derivative="y").to_frame()),
        (("--block", 0.2), fit.average(TABLE, size=0.2).summary()),
        (("--by", "zone"), fit.average(TABLE, by="zone").summary()),
    ]:
        table = run("predict", "fit.nc", "data.csv", *flags, "--above", 800).table
        np.testing.assert_allclose(table[expected.columns], expected)
    assert list(table["zone"]) == ["a", "b"]
