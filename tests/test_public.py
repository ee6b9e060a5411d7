"""The promise to users: public names and signatures stay. And imports point down the layers."""

import ast
import dataclasses
import importlib
import inspect
import re
from pathlib import Path

import pytest

import bayeskrig as bk
from bayeskrig._cli import _program

ROOT = Path(__file__).parents[1]
PINNED = Path(__file__).with_name("public_api.txt")
LAYERS = [
    {"_model", "_inference", "_fit"},
    {"_validation", "_model_choice", "_laws", "_sensitivity", "_reliability", "testfunctions"}
    | {"_domain", "_designs", "design", "_sequential", "criteria", "_inverse"},
    {"_cli", "_report", "_study", "plots", "sklearn", "__main__"},
]
WITH_PYMC = "_distributions", "_inference", "_inverse", "_compat"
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


def layer(module):
    return next((k for k, names in enumerate(LAYERS, 1) if module in names), 0)


@pytest.mark.parametrize(
    "module", sorted({path.stem for path in ROOT.glob("bayeskrig/*")} - {"__init__"})
)
def test_imports_point_down(module):
    for path in [*ROOT.glob(f"bayeskrig/{module}.py"), *ROOT.glob(f"bayeskrig/{module}/**/*.py")]:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for alias in node.names if isinstance(node, ast.Import | ast.ImportFrom) else ():
                package, imported, *_ = f"{prefix}{alias.name}.".split(".")
                if package == "bayeskrig":
                    assert layer(imported) <= layer(module), f"{path.name} imports {imported}"
                if package in ("pymc", "pytensor"):
                    assert module in WITH_PYMC, f"{path.name} imports {package}"


if __name__ == "__main__":
    PINNED.write_text("\n".join([*public_api(), *flags(), ""]), encoding="utf-8")
