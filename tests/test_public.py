"""The promise to users: public names and signatures stay."""

import inspect
import re
from pathlib import Path

from bayeskrig._cli import _program
from tools import public, reference

ROOT = Path(__file__).parents[1]
PINNED = Path(__file__).with_name("public_api.txt")


def signature(function):
    found = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in found.parameters.values() if p.name != "self"]
    return str(found.replace(parameters=bare, return_annotation=found.empty))


def describe(name, thing):
    if not inspect.isclass(thing):
        yield name + (signature(thing) if callable(thing) else "")
        return
    yield name + (signature(thing) if public.is_built_by_users(thing) else "")
    for member in public.members(thing):
        is_method = public.is_method(thing, member)
        yield f"{name}.{member}{signature(getattr(thing, member)) if is_method else ''}"


def public_api():
    lines = {line for name, thing in public.names().items() for line in describe(name, thing)}
    return sorted(line.replace("bayeskrig.", "bk.", 1) for line in lines)


def flags():
    return sorted(
        f"bayeskrig {name} {flag}"
        for name, command in _program().commands.items()
        for parameter in command.params
        for flag in (*parameter.opts, *parameter.secondary_opts)
        if flag.startswith("-")
    )


def test_signatures_and_flags_are_as_pinned():
    """To add to the interface, run `python -m tests.test_public`. No line may change or go."""
    assert [*public_api(), *flags()] == PINNED.read_text(encoding="utf-8").splitlines()


def test_the_reference_names_everything():
    page = reference.PAGE.read_text(encoding="utf-8")
    assert page == reference.refreshed(), "Run make outputs ONLY=docs/reference.md."
    assert sorted(reference.listed()) == sorted(set(public.names()) - {"bayeskrig.__version__"})
    words = set(re.findall(r"\w+", page))
    names = {line.partition("(")[0].rpartition(".")[2] for line in public_api()}
    assert names - words == {"__call__"}


def test_the_manual_names_every_flag():
    page = (ROOT / "docs/command-line.md").read_text(encoding="utf-8")
    assert {line.split()[-1] for line in flags()} - set(re.findall(r"-[\w-]+", page)) == set()


if __name__ == "__main__":
    PINNED.write_text("\n".join([*public_api(), *flags(), ""]), encoding="utf-8")
