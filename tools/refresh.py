"""`python -m tools.refresh [FILE ...]` stores fresh outputs in the pages and the notebooks."""

import sys
import tempfile
from pathlib import Path

import matplotlib
import nbformat

from tools import notebooks, pages, reference


def refresh(path, folder):
    if path.suffix == ".ipynb":
        nbformat.write(notebooks.run(path, folder), path)
        return
    if path == reference.PAGE:
        path.write_text(reference.refreshed(), encoding="utf-8")
        return
    text, figures = pages.run(path, folder)
    path.write_text(text, encoding="utf-8")
    for figure, picture in figures.items():
        figure.write_bytes(picture)


if __name__ == "__main__":
    matplotlib.use("agg")
    everything = [reference.PAGE, *filter(pages.has_examples, pages.PAGES), *notebooks.NOTEBOOKS]
    for path in [Path(name).resolve() for name in sys.argv[1:]] or everything:
        print(path.name, flush=True)
        with tempfile.TemporaryDirectory() as folder:
            refresh(path, Path(folder))
