"""However Meuse is saved, the commands give the clean file's predictions or name the cause."""

import re
import shlex

import pandas as pd
import pytest
import table_forms as forms
from front import refusal, run

import bayeskrig as bk
from bayeskrig._cli.terminal import with_flags

MODEL = shlex.split(
    "--response zinc --inputs x,y --trend sqrt(dist) --transform log --kernel exponential "
    "--isotropic --range 300 --nugget-ratio 0.3 --plug-in reml --seed 1"
)


@pytest.fixture(autouse=True)
def _in_memory(monkeypatch, clean):
    """Only the clean file's model goes through netCDF, which is half of each test's time."""
    saved = {}
    monkeypatch.setattr(bk.Fit, "save", lambda fit, path: saved.update({path: fit}))
    monkeypatch.setattr("bayeskrig._cli.files.load", saved.get)


def predictions(path, *flags):
    model = path.with_name("model.nc")
    status, _, err = run("fit", path, *MODEL, *flags, "-o", model)
    assert (status, err) == (0, f"Wrote {model} (seed 1).\n")
    return run("predict", model, path, *flags).table[["mean", "sd", "lower", "median", "upper"]]


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return predictions(forms.save("clean.csv", tmp_path_factory.mktemp("clean")))


@pytest.mark.parametrize("name", forms.READABLE)
def test_form_gives_the_clean_predictions(name, clean, tmp_path):
    pd.testing.assert_frame_equal(
        predictions(forms.save(name, tmp_path)), clean, rtol=1e-12, atol=0
    )


@pytest.mark.parametrize("name", forms.TROUBLED)
def test_troubled_form_names_its_cause_and_the_flag_that_settles_it(name, clean, tmp_path):
    path, trouble = forms.save(name, tmp_path), forms.TROUBLED[name]
    message = refusal("fit", path, *MODEL, "-o", tmp_path / "model.nc")
    assert re.match(f"error: {name}: .*{with_flags(trouble.cause)}", message)
    for option, value in (trouble.options or {}).items():
        found = predictions(path, f"--{option.replace('_', '-')}", value)
        pd.testing.assert_frame_equal(found, clean, rtol=1e-12, atol=0)
