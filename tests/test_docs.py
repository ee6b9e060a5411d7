"""The manual's examples and the notebooks run, which `make docs` selects, and hang together."""

import re

import nbformat
import pytest

from tools import notebooks, pages

PAGES = [*pages.PAGES, pages.ROOT / "CONTRIBUTING.md", pages.ROOT / "notebooks/README.md"]
MACHINE_PATH = r"(?<![\w.:/+])/(?:home|Users|root|work|tmp|var|usr|opt)/|\b[A-Z]:\\\\"


def named(argument, paths):
    return pytest.mark.parametrize(argument, list(paths), ids=lambda path: path.name)


def without_outputs(text):
    return re.sub(r"\n```text\n.*?^```\n|^```console\n.*?^```\n", "", text, flags=re.M | re.S)


@pytest.mark.docs
@named("page", filter(pages.has_examples, pages.PAGES))
def test_examples_run(page, tmp_path):
    fresh, figures = pages.run(page, tmp_path)
    assert without_outputs(fresh) == without_outputs(page.read_text(encoding="utf-8"))
    assert all(path.exists() for path in figures)


@pytest.mark.docs
@named("path", notebooks.NOTEBOOKS)
def test_notebook_runs(path, tmp_path):
    notebook = notebooks.run(path, tmp_path)
    assert all(cell.execution_count for cell in notebook.cells if cell.cell_type == "code")


@named("path", notebooks.NOTEBOOKS)
def test_a_notebook_is_stored_after_one_run_from_the_top(path):
    cells = [cell for cell in nbformat.read(path, as_version=4).cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert any(cell.outputs for cell in cells)


def test_the_notebooks_are_small():
    assert sum(path.stat().st_size for path in notebooks.NOTEBOOKS) < 15e6


@named("path", [*PAGES, *notebooks.NOTEBOOKS])
def test_no_output_holds_a_path_of_the_machine_that_made_it(path):
    assert not re.findall(MACHINE_PATH, path.read_text(encoding="utf-8"))


@named("page", PAGES)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(encoding="utf-8"), flags=re.S)
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_a_refresh_writes_what_each_example_gives(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "```python\nimport warnings\nprint(1)\nwarnings.warn('Mind.')\n6 * 7\n```\n\n"
        "```text\nstale\n```\n\n"
        "```python\nimport matplotlib.pyplot as plt\nplt.plot([0, 1])\n```\n\n"
        "![A line](figures/line.png)\n\n"
        "```console\n$ echo fresh\nstale\n```\n"
    )
    text, figures = pages.run(page, tmp_path / "run")
    assert re.findall(r"```text\n(.*?)```", text, re.S) == ["1\nUserWarning: Mind.\n42\n"]
    assert text.endswith("$ echo fresh\nfresh\n```\n")
    assert figures[tmp_path / "figures/line.png"].startswith(b"\x89PNG")
