"""`make bench-quick` calls each study's `run`, so nothing may lie out of its reach."""

import ast
from pathlib import Path

import pytest

FOLDER = Path(__file__).parents[1] / "benchmarks"
STUDIES = sorted(path.stem for path in FOLDER.glob("[!_]*.py"))


def parsed(name):
    return ast.parse((FOLDER / f"{name}.py").read_text(encoding="utf-8"))


def test_every_study_is_listed():
    assigned = {
        ast.unparse(node.targets[0]): node.value
        for node in parsed("__main__").body
        if isinstance(node, ast.Assign)
    }
    assert sorted(ast.literal_eval(assigned["STUDIES"])) == STUDIES


# The parts of `samplers` only pick some of the sizes that its `run` measures.
@pytest.mark.parametrize("study", [name for name in STUDIES if name != "samplers"])
def test_run_names_every_part(study):
    functions = {n.name: n for n in parsed(study).body if isinstance(n, ast.FunctionDef)}
    parts = {
        name for name, node in functions.items() if [a.arg for a in node.args.args] == ["quick"]
    }
    named = {node.id for node in ast.walk(functions["run"]) if isinstance(node, ast.Name)}
    assert parts - {"run", "seeds"} <= named
