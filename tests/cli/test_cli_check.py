"""`bayeskrig check` prints the checks of a saved fit, with remedies that a shell can follow."""

import numpy as np
import pandas as pd
import pytest

import bayeskrig as bk
from bayeskrig._cli import main
from bayeskrig._cli.terminal import with_flags


def test_it_prints_every_check_of_every_output(tmp_path, capsys):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": np.linspace(0, 1, 40), "u": rng.normal(0, 0.05, 40)})
    table["u"] += np.sin(5 * table["x"])
    table["v"] = np.exp(3 * table["u"])
    fits = bk.Kriging(bk.Matern(2.5)).plug_in(table, ["u", "v"])
    fits.save(path := str(tmp_path / "fit.nc"))
    assert main(["check", path]) == 0
    text = " ".join(capsys.readouterr().out.split())
    assert "Checks of the model of u. Use these results with care." in text
    for name, (grade, finding, _) in fits["v"].check().summary().iterrows():
        assert f"{grade} {name}: {finding}" in text
    assert "Remedy: Fit again with --transform log, or let --auto choose" in text

    assert main(["check", path, "--response", "u", "--groups", "blocks"]) == 0
    assert "model of v" not in capsys.readouterr().out
    assert main(["check", path, "--groups", "hole"]) != 0
    assert "Unknown groups 'hole'" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("python", "shell"),
    [
        ("with nugget=Varying(), or", "with --nugget 'Varying()', or"),
        ("with transform=Logit(0, 100).", "with --transform 'Logit(0, 100)'."),
        ("left_censored=(y <= 0.1).", "--left-censored COLUMN, where that column marks the rows"),
        ("with variance=Varying(['elev']),", "with --variance \"Varying(['elev'])\","),
    ],
)
def test_remedies_are_respelt_as_flags(python, shell):
    assert with_flags(python).startswith(shell)
