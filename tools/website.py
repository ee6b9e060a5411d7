"""A Sphinx extension that lets the pages stay plain Markdown.

It makes the site's menu from the README's list of pages, writes a page for each public name, and
links each mention of a name to that page.
"""

import inspect
import re
import shutil
from collections import Counter
from pathlib import Path

from docutils import nodes
from sphinx import addnodes

from tools import public

_NAMES = public.names()


def setup(app):
    app.connect("config-inited", _link_types, priority=600)
    app.connect("builder-inited", _write_reference)
    app.connect("source-read", _add_menu)
    app.connect("doctree-read", _link_names)
    app.connect("build-finished", _add_front_page)
    return {"parallel_read_safe": True}


def _write_reference(app):
    folder = Path(app.srcdir) / "docs/api"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    for name, thing in _NAMES.items():
        if callable(thing):
            (folder / f"{_page(name)}.rst").write_text(_entry(name, thing), encoding="utf-8")


def _page(name):
    """A class and a function may differ only in case, which some file systems ignore."""
    return f"{name}-class" if inspect.isclass(_NAMES[name]) else name


def _entry(name, thing):
    module, _, short = name.rpartition(".")
    title = name.removeprefix("bayeskrig.")
    lines = [title, "=" * len(title), "", f".. currentmodule:: {module}", ""]
    if not inspect.isclass(thing):
        return "\n".join([*lines, f".. autofunction:: {short}", ""])

    if parents := public.parents(thing):
        lines += [f"It also has all that `{parents[0].__name__}` has.", ""]
    lines += [f".. autoclass:: {short}{'' if public.is_built_by_users(thing) else '()'}", ""]
    for member in public.own_members(thing):
        if public.is_method(thing, member):
            lines += [f"   .. automethod:: {member}"]
        elif public.is_property(thing, member):
            lines += [f"   .. autoproperty:: {member}"]
    return "\n".join([*lines, ""])


def _add_menu(app, page, source):
    if page == "README":
        manual = source[0].partition("\n## Manual\n")[2].partition("\n## ")[0]
        for section in manual.split("\n### ")[1:]:
            caption, _, table = section.partition("\n")
            source[0] += _menu(re.findall(r"^\| \[(.*?)\]\((.*?)\)", table, re.M), caption)
    elif page == "notebooks/README":
        source[0] += _menu(re.findall(r"\[(.*?)\]\(([^)]*\.ipynb)\)", source[0]))
    elif page == "docs/reference":
        names = sorted((name for name in _NAMES if callable(_NAMES[name])), key=str.lower)
        source[0] += _menu((name.partition(".")[2], f"api/{_page(name)}") for name in names)
    elif page.endswith(("CREDITS", "data/README")):
        source[0] = f"---\norphan: true\n---\n{source[0]}"


def _menu(links, caption=None):
    options = [":hidden:", f":caption: {caption}"] if caption else [":hidden:"]
    entries = [f"{title} <{target}>" for title, target in links]
    return "\n".join(["", "```{toctree}", *options, *entries, "```", ""])


def _spellings():
    """Map each way in which a page may write a public name to the name."""
    found = {}
    for name in _NAMES:
        path = name.removeprefix("bayeskrig.")
        found |= {name: name, f"bk.{path}": name}
        if "." in path:
            found[path] = name
    uses = Counter(name.rpartition(".")[2] for name in _NAMES)
    for name, thing in _NAMES.items():
        short = name.rpartition(".")[2]
        # A function's bare name, such as `report`, may be an argument or a command.
        if inspect.isclass(thing) and uses[short] == 1:
            found[short] = name
    return found


def _link_types(app, config):
    """In the docstrings' lists of parameters and results.

    It runs after numpydoc, to replace the default links, which need the sites of other packages.
    """
    config.numpydoc_xref_aliases_complete = {
        spelling: f":py:obj:`{spelling} <{name}>`" for spelling, name in _spellings().items()
    }


def _link_names(app, doctree):
    spellings = _spellings()
    for code in list(doctree.findall(nodes.literal)):
        if isinstance(code.parent, nodes.reference | addnodes.pending_xref | nodes.title):
            continue
        text = code.astext()
        owner, _, member = text.rpartition(".")
        if text in spellings:
            target = spellings[text]
        elif owner in spellings:
            target = f"{spellings[owner]}.{member}"
        else:
            continue
        link = addnodes.pending_xref(refdomain="py", reftype="obj", reftarget=target)
        code.replace_self(link)
        link += code


def _add_front_page(app, error):
    if error is None:
        shutil.copy(Path(app.outdir) / "README.html", Path(app.outdir) / "index.html")
