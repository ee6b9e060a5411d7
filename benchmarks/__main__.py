"""Print each study's tables as Markdown: `python -m benchmarks [--quick] [STUDY[.PART] ...]`."""

import argparse
import os
import platform
import warnings
from functools import partial
from importlib import metadata

from benchmarks._report import report
from benchmarks._study import repeat

STUDIES = (
    "speed",
    "cost",
    "samplers",
    "calibration",
    "averaging",
    "checks",
    "validation",
    "correctness",
    "kinds",
    "families",
    "sensitivity",
    "rare_events",
    "doubts",
    "designs",
    "sequential",
    "inverse",
    "scale",
    "maps",
    "curves",
    "fidelities",
    "levels",
    "crashes",
    "in_pymc",
)
PACKAGES = (
    "bayeskrig numpy scipy numba pymc arviz nutpie numpyro jax scikit-learn smt pylibkriging "
    "SALib openturns gpboost dask botorch torch uqtestfuns hetgpy dgpsi"
)


def installed():
    found = {dist.name.lower(): dist.version for dist in metadata.distributions()}
    return ", ".join(f"{name} {found.get(name.lower(), 'absent')}" for name in PACKAGES.split())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=STUDIES, help=", ".join(STUDIES))
    parser.add_argument("--quick", action="store_true", help="small cases, only to try the code")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    print(installed(), flush=True)
    if arguments.quick:
        # Its times mean nothing, so the studies may run side by side.
        repeat(partial(report, quick=True), arguments.studies)
    else:
        for name in arguments.studies:
            report(name, quick=False)


if __name__ == "__main__":
    main()
