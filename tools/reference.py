"""Fills in the tables of the reference from the docstrings. The page says which name goes where."""

import inspect
import re
from pathlib import Path

from tools import public

PAGE = Path(__file__).parents[1] / "docs/reference.md"

_ROW = re.compile(r"^\| `(?P<written>(?:bk|bayeskrig)\.(?P<path>[\w.]+))` \|.*", re.M)


def listed():
    return [f"bayeskrig.{row['path']}" for row in _ROW.finditer(PAGE.read_text(encoding="utf-8"))]


def refreshed():
    return _ROW.sub(_filled, PAGE.read_text(encoding="utf-8"))


def _filled(row):
    thing = public.names()[f"bayeskrig.{row['path']}"]
    text = inspect.getdoc(thing).splitlines()[0].replace("|", r"\|")
    if inspect.isclass(thing):
        members, parents = set(public.members(thing)) - {"__call__"}, public.parents(thing)
        for parent in parents:
            members -= set(public.members(parent))
        has = [f"`{member}`" for member in sorted(members, key=str.lower)]
        if parents:
            has.append(f"all of `{parents[0].__name__}`")
        if has:
            text += f"<br>Has {', '.join(has)}."
    return f"| `{row['written']}` | {text} |"
