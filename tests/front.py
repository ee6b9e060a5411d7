"""Small, quick fits and a way to run commands, for the tests of plots, reports and the CLI."""

import contextlib
import io
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

import bayeskrig as bk
from bayeskrig._cli import main

SCRIPT, DOLLARS = "<script>alert(1)</script>", "_cost $ in k$"


@cache
def line():
    """An exact posterior over one input, with awkward names."""
    x = np.linspace(0, 9, 20)
    y = np.sin(x) + np.random.default_rng(0).normal(0, 0.2, x.size)
    model = bk.Kriging(bk.Matern(2.5, bk.Choice([1, 2, 4])), nugget_ratio=bk.Choice([0.02, 0.1]))
    return model.fit(pd.DataFrame({SCRIPT: x, DOLLARS: y}), DOLLARS, draws=200, rng=0)


@cache
def meuse():
    """Textbook kriging with a covariate and a transform."""
    model = bk.Kriging(
        bk.Exponential(300, isotropic=True),
        inputs=["x", "y"],
        trend=["sqrt(dist)"],
        transform="log",
        variance=0.15,
        nugget=0.05,
    )
    return model.plug_in(bk.datasets.meuse(), "zinc")


@cache
def cube():
    """Nearly a + 2b, on the unit cube in a, b and c."""
    X = pd.DataFrame(np.random.default_rng(1).random((30, 3)), columns=list("abc"))
    model = bk.Kriging(bk.Matern(2.5, 5.0), variance=4.0, nugget=0)
    return model.plug_in(X, (X["a"] + 2 * X["b"]).rename("out"))


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def table(self):
        assert self.status == 0, self.err
        return pd.read_csv(io.StringIO(self.out), engine="python")


def run(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = main([str(argument) for argument in arguments])
    return Outcome(status, out.getvalue(), err.getvalue())


def refusal(*arguments):
    """The one line with which a command fails."""
    status, out, err = run(*arguments)
    assert status != 0
    assert not out
    assert err.splitlines()[-1].startswith("error: ")
    return err.splitlines()[-1]
