"""Everything public has a docstring in NumPy's form. `make docs` runs the examples in them."""

import inspect

import pytest

from tools import docstrings, public

DOCUMENTED = public.documented()
WITH_EXAMPLES = [name for name, thing in DOCUMENTED.items() if ">>>" in str(inspect.getdoc(thing))]


@pytest.mark.parametrize("name", DOCUMENTED)
def test_form(name):
    assert docstrings.faults(DOCUMENTED[name]) == []


@pytest.mark.docs
@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_example(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if account := docstrings.run_example(name, DOCUMENTED[name]):
        pytest.fail(account, pytrace=False)


def test_a_poor_docstring_and_a_wrong_example_are_caught():
    def double(x):
        """Double a number.

        Examples
        --------
        >>> 2 * 2
        5
        >>> 2 * 3  # may vary
        7
        """
        return 2 * x

    assert {fault[:4] for fault in docstrings.faults(double)} == {"PR01", "RT01"}
    assert docstrings.run_example("double", double).count("Failed example") == 1
