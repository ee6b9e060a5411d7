"""Runs the examples of a Markdown page, and writes what they give back into it.

A page's `python` blocks share one namespace, and its `console` blocks hold commands that start
with `$ `. A `text` block straight after a `python` block is what that block prints, and an image
straight after either is the figure that it draws. Blocks in any other language are not run.
"""

import ast
import contextlib
import io
import os
import re
import shutil
import subprocess
import sys
import textwrap
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]

_WIDTH = 100
_EXAMPLE = re.compile(
    r"^```(?P<language>python|console)\n(?P<source>.*?)^```\n"
    r"(?P<output>\n```text\n.*?^```\n)?"
    r"(?P<image>\n!\[[^\]]*\]\((?P<figure>[^)]*figures/[^)]*)\)\n)?",
    re.M | re.S,
)


def has_examples(page):
    return bool(_EXAMPLE.search(page.read_text(encoding="utf-8")))


def run(page, folder):
    """Run a page in an empty folder. Return its fresh text, and its figures as bytes by path."""
    shutil.copytree(ROOT / "docs/data", folder, dirs_exist_ok=True)
    namespace, figures = {"__name__": "example"}, {}

    def refreshed(match):
        source, image = match["source"], match["image"] or ""
        line = match.string.count("\n", 0, match.start()) + 1
        place = f"{page.name}, the example at line {line}"
        if match["language"] == "console":
            return f"```console\n{_run_commands(source, place)}```\n{match['output'] or ''}{image}"
        printed = _run_python(source, namespace, place)
        if image:
            figures[page.parent / match["figure"]] = _last_figure(place)
        plt.close("all")
        output = f"\n```text\n{printed}```\n" if printed else ""
        return f"```python\n{source}```\n{output}{image}"

    display = pd.option_context("display.width", _WIDTH, "display.max_columns", 20)
    with contextlib.chdir(folder), display:
        return _EXAMPLE.sub(refreshed, page.read_text(encoding="utf-8")), figures


def _run_python(source, namespace, place):
    """Return what the code prints, its warnings, and its last value, as a notebook shows them."""
    statements = ast.parse(source, place).body
    last = statements.pop() if isinstance(statements[-1], ast.Expr) else None
    with contextlib.redirect_stdout(io.StringIO()) as printed, warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = lambda message, kind, *_: print(f"{kind.__name__}: {message}")
        exec(compile(ast.Module(statements, []), place, "exec"), namespace)
        if last:
            value = eval(compile(ast.Expression(last.value), place, "eval"), namespace)
            if not (value is None or isinstance(value, Axes | Figure) or plt.get_fignums()):
                print(repr(value))
    return _wrapped(printed.getvalue())


def _run_commands(source, place):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "COLUMNS": str(_WIDTH), "PYTHONUNBUFFERED": "1"}
    transcript = ""
    for command in re.findall(r"^\$ ((?:.*\\\n)*.*)", source, re.M):
        done = subprocess.run(
            command,
            shell=True,
            env=environment,
            encoding="utf-8",
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
        )
        if done.returncode and not command.endswith("# fails"):
            raise RuntimeError(f"{place}: `{command}` failed.\n{done.stdout}")
        transcript += f"$ {command}\n{_wrapped(done.stdout)}"
    return transcript


def _last_figure(place):
    if not plt.get_fignums():
        raise RuntimeError(f"{place} is followed by a figure, but it draws none.")
    picture = io.BytesIO()
    plt.gcf().savefig(picture, dpi=90, bbox_inches="tight", metadata={"Software": None})
    return picture.getvalue()


def _wrapped(output):
    """Wrap long sentences, but not the rows of a table, which have runs of spaces."""
    lines = []
    for line in output.rstrip().splitlines():
        if len(line) > _WIDTH and "  " not in line.strip():
            lines += textwrap.wrap(line, _WIDTH, break_long_words=False, break_on_hyphens=False)
        else:
            lines.append(line.rstrip())
    return "".join(f"{line}\n" for line in lines)
