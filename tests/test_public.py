"""The promise to users: public names and signatures stay."""

import dataclasses
import importlib
import inspect
import re
from pathlib import Path

import bayeskrig as bk
from bayeskrig._cli import _program

ROOT = Path(__file__).parents[1]
PINNED = Path(__file__).with_name("public_api.txt")
# Users build descriptions, and only receive fits, results and these.
RECEIVED = bk.Prediction, bk.Paths, bk.Interpolant, bk.KrigingWarning


def signature(function):
    found = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in found.parameters.values() if p.name != "self"]
    return str(found.replace(parameters=bare, return_annotation=found.empty))


def describe(name, thing):
    if inspect.ismodule(thing):
        for member in thing.__all__:
            yield from describe(f"{name}.{member}", getattr(thing, member))
    elif inspect.isclass(thing):
        is_built = not hasattr(thing, "summary") and thing not in RECEIVED
        yield name + (signature(thing) if is_built else "")
        fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
        members = {field.name: None for field in fields}
        for base in reversed(thing.__mro__):
            members |= vars(base) if base.__module__.startswith("bayeskrig") else {}
        for member in sorted(members):
            if member == "__call__" or not member.startswith(("_", "set_")):
                value = getattr(thing, member, None)
                is_method = inspect.isfunction(value) or inspect.ismethod(value)
                yield f"{name}.{member}{signature(value) if is_method else ''}"
    else:
        yield name + (signature(thing) if callable(thing) else "")


def public_api():
    modules = {"bk": bk, "bk.sklearn": importlib.import_module("bayeskrig.sklearn")}
    return sorted({line for name, module in modules.items() for line in describe(name, module)})


def flags():
    return sorted(
        f"bayeskrig {name} {flag}"
        for name, command in _program().commands.items()
        for parameter in command.params
        for flag in (*parameter.opts, *parameter.secondary_opts)
        if flag.startswith("-")
    )


def test_signatures_and_flags_are_as_pinned():
    """To add to the interface, run this file as a script. No line may be changed or lost."""
    assert [*public_api(), *flags()] == PINNED.read_text(encoding="utf-8").splitlines()


def test_the_reference_names_everything():
    words = set(re.findall(r"\w+", (ROOT / "docs/reference.md").read_text(encoding="utf-8")))
    names = {line.partition("(")[0].rpartition(".")[2] for line in public_api()}
    assert names - words == {"__call__"}


def test_the_manual_names_every_flag():
    page = (ROOT / "docs/command-line.md").read_text(encoding="utf-8")
    assert {line.split()[-1] for line in flags()} - set(re.findall(r"-[\w-]+", page)) == set()


if __name__ == "__main__":
    PINNED.write_text("\n".join([*public_api(), *flags(), ""]), encoding="utf-8")
