"""Where to make the first runs."""

from typing import Any

import pandas as pd

from bayeskrig._arrays import Seed
from bayeskrig._designs import latin, maximin as _maximin
from bayeskrig._designs.task import Task
from bayeskrig._domain.domain import Region

__all__ = ["latin_hypercube", "maximin"]


def latin_hypercube(
    n: int,
    domain: Region,
    *,
    kind: str = "plain",
    existing: Any = None,
    effort: float = 1.0,
    rng: Seed = None,
) -> pd.DataFrame:
    task = Task(n, domain, existing, rng, effort)
    return task.design(latin.latin(task, kind))


def maximin(
    n: int,
    domain: Region,
    *,
    variant: str = "uncorrected",
    existing: Any = None,
    effort: float = 1.0,
    rng: Seed = None,
) -> pd.DataFrame:
    task = Task(n, domain, existing, rng, effort)
    return task.design(_maximin.finished(task, _maximin.annealed(task, variant)))
