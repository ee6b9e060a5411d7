"""Imports point down the layers, and only the core looks inside a fit."""

import ast
from collections import defaultdict
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "bayeskrig"
# Each may import only those before it, so there can be no circle.
CORE = [
    "_version",
    "_base",
    "_io",
    "_numerics",
    "_gis",
    "_priors",
    "_kernels",
    "_solvers",
    "_observations",
]
CORE += ["_results", "_checks", "_grids", "_emulator", "_model", "_inference", "_fit", "_kriging"]
OUTSIDE = ["datasets", "families", "_design", "design", "_analyses", "criteria", "testfunctions"]
OUTSIDE += ["sklearn", "plots", "_report", "_cli", "__main__", "__init__"]
LAYERS = CORE + OUTSIDE
# What builds or holds processes.
HIDDEN = "_solvers", "_model.problem", "_model.process", "_inference", "_fit"
WITH_PYMC = (
    "_base.compat",
    "_numerics.pytensor_op",
    "_priors.distributions",
    "_inference",
    "_kriging",
    "_analyses.inverse.calibration",
)
FITS = {"Fit", "Outputs", "Paths", "Emulator", "Components"}
SOURCES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts): ast.parse(path.read_bytes())
    for path in sorted(PACKAGE.rglob("*.py"))
}


def imports(tree):
    """Every dotted name that is imported, in functions and for type checking too."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, "Imports are absolute."
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def own_imports(tree):
    names = (name.partition(".") for name in imports(tree))
    return [rest for package, _, rest in names if package == "bayeskrig" and rest]


def is_within(name, places):
    return any(f"{name}.".startswith(f"{place}.") for place in places)


def upward_imports(module, tree):
    own = LAYERS.index(module.partition(".")[0])
    return [name for name in own_imports(tree) if not is_within(name, LAYERS[: own + 1])]


def circles(sources):
    """The packages, at any depth, from which imports lead back to themselves."""
    packages = {name.rpartition(".")[0] for name in sources}
    edges = defaultdict(set)
    for module, tree in sources.items():
        for name in own_imports(tree):
            pairs = enumerate(zip(module.split("."), name.split("."), strict=False), 1)
            if depth := next((depth for depth, (a, b) in pairs if a != b), 0):
                start, end = (".".join(one.split(".")[:depth]) for one in (module, name))
                edges[start].add(end)
    found = []
    for package in sorted(packages):
        reached, waiting = set(), list(edges[package])
        while waiting:
            if (name := waiting.pop()) not in reached:
                reached.add(name)
                waiting += edges[name]
        if package in reached:
            found.append(package)
    return found


def private_names():
    """The private attributes and methods of the fits, and of the classes derived from them."""
    classes = [
        n for tree in SOURCES.values() for n in ast.walk(tree) if isinstance(n, ast.ClassDef)
    ]
    fits = set(FITS)
    for _ in classes:
        grown = {c.name for c in classes if fits & set(map(ast.unparse, c.bases))}
        if grown <= fits:
            break
        fits |= grown
    names = set()
    for node in (n for c in classes if c.name in fits for n in ast.walk(c)):
        if isinstance(node, ast.FunctionDef):
            names.add(node.name)
        elif isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
            names.add(node.attr)
        elif isinstance(node, ast.AnnAssign):
            names.add(ast.unparse(node.target))
    return {name for name in names if name.startswith("_")}


# `_title` and `_findings` belong to every result. The receiver's name tells when they are a fit's.
OF_FITS = private_names() - {"_title", "_findings"}


def private_uses(tree):
    """Hidden imports, and private attributes that are, or may be, a fit's."""
    found = [name for name in own_imports(tree) if is_within(name, HIDDEN)]
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute):
            owner, name = ast.unparse(node.value), node.attr
        elif isinstance(node, ast.Call) and ast.unparse(node.func) in ("getattr", "hasattr"):
            owner, name = ast.unparse(node.args[0]), str(getattr(node.args[1], "value", ""))
        else:
            continue
        if owner in ("self", "cls", "super()") or not name.startswith("_") or name.endswith("__"):
            continue
        last = owner.partition("[")[0].rpartition(".")[2].strip("_")
        if name in OF_FITS or last in ("fit", "fits", "emulator"):
            found.append(f"{owner}.{name}")
    return found


def test_imports_point_down():
    found = {module: upward_imports(module, tree) for module, tree in SOURCES.items()}
    assert {module: names for module, names in found.items() if names} == {}


def test_no_package_is_in_an_import_circle():
    assert circles(SOURCES) == []


def test_only_the_core_looks_inside_a_fit():
    found = {name: private_uses(tree) for name, tree in SOURCES.items() if is_within(name, OUTSIDE)}
    assert {module: uses for module, uses in found.items() if uses} == {}


def test_pymc_stays_where_it_is_needed():
    """It takes longer to load than a small fit takes to run."""
    for module, tree in SOURCES.items():
        if any(is_within(name, ["pymc", "pytensor"]) for name in imports(tree)):
            assert is_within(module, WITH_PYMC), module


def test_a_class_name_has_one_meaning():
    places = defaultdict(list)
    for module, tree in SOURCES.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.ClassDef):
                places[node.name.lstrip("_")].append(module)
    # The field has this one word for a kernel and for a family.
    places["Gaussian"].remove("_observations.families")
    assert {name: modules for name, modules in places.items() if modules[1:]} == {}


def test_a_local_import_that_closes_a_circle_is_found():
    tree = ast.parse("def f():\n    from bayeskrig._fit.posterior import Posterior")
    assert upward_imports("_model.new", tree) == ["_fit.posterior.Posterior"]
    assert {"_model", "_inference", "_fit"} <= set(circles(SOURCES | {"_model.new": tree}))


@pytest.mark.parametrize(
    "code",
    [
        "anything._problem.data",
        "self.fit._title",
        "getattr(other, '_support')",
        "from bayeskrig._model.process import Process",
    ],
)
def test_a_look_inside_a_fit_is_found(code):
    assert private_uses(ast.parse(code))
