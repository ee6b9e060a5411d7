"""Print each study's tables as Markdown: `python -m benchmarks [--quick] [STUDY[.PART] ...]`."""

import argparse
import importlib
import os
import platform
import time
import warnings
from importlib import metadata

from bayeskrig._results.base import number

STUDIES = (
    "speed",
    "samplers",
    "calibration",
    "correctness",
    "kinds",
    "sensitivity",
    "rare_events",
    "designs",
    "sequential",
    "inverse",
    "scale",
)
PACKAGES = (
    "bayeskrig numpy scipy numba pymc arviz nutpie numpyro jax scikit-learn smt pylibkriging "
    "SALib openturns gpboost dask botorch torch"
)


def markdown(table):
    def cell(value):
        return "" if value != value else number(value) if isinstance(value, float) else str(value)

    table = table.reset_index(drop=not any(table.index.names))
    rows = [table.columns, ["---"] * table.shape[1], *table.itertuples(index=False)]
    return "\n".join(f"| {' | '.join(map(cell, row))} |" for row in rows)


def installed():
    found = {dist.name.lower(): dist.version for dist in metadata.distributions()}
    return ", ".join(f"{name} {found.get(name.lower(), 'absent')}" for name in PACKAGES.split())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=STUDIES, help=", ".join(STUDIES))
    parser.add_argument("--quick", action="store_true", help="few repeats, to try the code")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    print(installed())
    for name in arguments.studies:
        study, _, part = name.partition(".")
        started = time.perf_counter()
        tables = getattr(importlib.import_module(f"benchmarks.{study}"), part or "run")(
            arguments.quick
        )
        for title, table in tables.items():
            print(f"\n### {title}\n\n{markdown(table)}")
        print(f"\n{name} took {time.perf_counter() - started:.0f} s", flush=True)


if __name__ == "__main__":
    main()
