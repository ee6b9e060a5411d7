"""How much may be asked for. `docs/troubleshooting.md` lists the same figures.

They lie far above real use. They are there so that a slip of a few digits is refused at once,
instead of filling the memory or running for days.
"""

import math
from dataclasses import dataclass

from bayeskrig._base.messages import check_count

# Of one array of results.
MOST_BYTES = 8e9


@dataclass(frozen=True)
class Limit:
    most: int
    remedy: str

    def check(self, what: str, count: int) -> None:
        """Refuse a count that follows from the data or from other arguments."""
        if count > self.most:
            raise ValueError(
                f"There would be {count:,} {what}, and the limit is {self.most:,}. {self.remedy}"
            )

    def check_argument(self, name: str, given: int, least: int = 1) -> None:
        check_count(name, given, least)
        if given > self.most:
            raise ValueError(f"{name} is {given:,}, and the limit is {self.most:,}. {self.remedy}")


UNKNOWNS = Limit(
    1_000,
    "Name the inputs that matter with inputs=[...], share one range with isotropic=True, or "
    "cokrige fewer outputs.",
)
TERMS = Limit(5_000, 'Use trend="constant" or "linear", or list the terms that matter.')
OUTPUTS = Limit(1_000, "For a curve or a field, fit Kriging(Functional()).")
CURVE_VALUES = Limit(100_000_000, "Keep every second step or cell, or fit a region at a time.")
NEIGHBOURS = Limit(1_000, 'The default of 20 is enough for most maps; solver="dense" is exact.')
CHAINS = Limit(1_000, "The default of 4 is enough to check convergence.")
DRAWS = Limit(10_000_000, "A few thousand draws are enough for any interval.")
STARTS = Limit(10_000, "A few dozen starts find the highest peak.")
RESAMPLES = Limit(100_000, "A few hundred are enough.")
PATHS = Limit(200_000, "A few thousand paths are enough; for more, draw them in batches.")
POINTS = Limit(100_000_000, "Ask for fewer, or for several batches with different seeds.")
RUNS = Limit(1_000_000, "Ask for fewer. For plain Monte Carlo, use sample().")
BATCH = Limit(10_000, "For so many runs at once, use a space-filling design.")
GRID = Limit(2_000, "A few dozen values along an input show all that an emulator knows.")
# Dask keeps several tasks for each chunk, of about a kilobyte each.
CHUNKS = Limit(1_000_000, "Use larger chunks, or predict the grid in parts.")
# The command line holds the points and the results in memory.
CELLS = Limit(
    25_000_000,
    "Use a larger step, predict the grid in parts, or in Python call predict_grid() with chunks=.",
)


def check_memory(what: str, shape: tuple[int, ...], remedy: str) -> None:
    """Refuse an array of floats before it is made."""
    if (size := 8 * math.prod(map(int, shape))) > MOST_BYTES:
        raise ValueError(
            f"{what} would take {size / 1e9:,.0f} GB, and the limit is {MOST_BYTES / 1e9:.0f} GB. "
            f"{remedy}"
        )
