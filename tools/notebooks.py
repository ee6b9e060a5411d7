"""Runs a notebook, and leaves in it nothing that belongs to one machine."""

import re
from pathlib import Path

import nbclient
import nbformat

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))

# Python starts a warning with the file that raised it, and ends it with that line of the file.
_WARNING = re.compile(r"^\S+:\d+: (\w*Warning: .*\n)(?:  .*\n)?", re.M)


def run(path, folder):
    """Run a notebook in an empty folder, and return it with its fresh outputs."""
    notebook = nbformat.read(path, as_version=4)
    nbclient.execute(notebook, cwd=folder, timeout=900, record_timing=False, coalesce_streams=True)
    notebook.metadata = {
        "kernelspec": notebook.metadata.kernelspec,
        "language_info": {"name": "python", "pygments_lexer": "ipython3"},
    }
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = [_tidied(output) for output in cell.outputs if not _is_blank(output)]
    return notebook


def _is_blank(output):
    """A progress bar leaves an empty display behind."""
    return output.get("data", {}).get("text/html") == ""


def _tidied(output):
    if output.output_type == "stream":
        output.text = _WARNING.sub(r"\1", output.text)
    return output
