"""Print pip constraints that hold each dependency at the lowest version that pyproject.toml allows.

This runs before anything is installed, so it uses only the standard library.
"""

import re
import tomllib
from pathlib import Path

# As in "dask[dataframe]>=2025.1,<2027; python_version < '3.12'". A constraint can have no extras.
REQUIREMENT = re.compile(r"(?P<name>[\w.-]+)(\[.*\])?>=(?P<floor>[\w.]+)[^;]*(?P<marker>;.*)?")
# These hold tools for developers, which have no floors.
TOOLS = {"dev", "site", "bench"}


def constraints(pyproject: Path) -> list[str]:
    project = tomllib.loads(pyproject.read_text(encoding="utf-8"))["project"]
    requirements = list(project["dependencies"])
    for extra, more in project["optional-dependencies"].items():
        if extra not in TOOLS:
            requirements += more
    lines = []
    for requirement in requirements:
        if not (found := REQUIREMENT.fullmatch(requirement)):
            raise SystemExit(f"{requirement!r} has no floor. Write it as name>=version.")
        lines.append(f"{found['name']}=={found['floor']}{found['marker'] or ''}")
    return lines


if __name__ == "__main__":
    print("\n".join(constraints(Path(__file__).parents[1] / "pyproject.toml")))
