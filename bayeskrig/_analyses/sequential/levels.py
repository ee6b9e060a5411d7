"""A simulator's levels of fidelity, and what a run at each costs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import pandas as pd

from bayeskrig._base.messages import check_number, check_option, listing
from bayeskrig._emulator.fit import Fit, emulator_of
from bayeskrig._emulator.outputs import Outputs

# The columns that a table of runs gains.
LEVEL, COST = "level", "cost"
# Sums of costs such as 0.1 are not exact.
SLACK = 1 + 1e-9


@dataclass(frozen=True)
class Levels:
    """`costs` has the cheapest first. The last level is the one that a study is about."""

    costs: Mapping[str, float]

    @classmethod
    def of(cls, names: Sequence[str], costs: object, inputs: Sequence[str]) -> Self:
        if isinstance(costs, pd.Series):
            costs = costs.to_dict()
        if not isinstance(costs, Mapping) or set(costs) != set(names):
            example = {name: 10**k for k, name in enumerate(names)}
            raise ValueError(
                f"costs must give the cost of one run at each of {listing(names)}, as in "
                f"costs={example}; got {costs!r}."
            )
        for name in names:
            check_number(f"The cost of {name!r}", costs[name], above=0)
        if (ordered := [float(costs[name]) for name in names]) != sorted(ordered):
            raise ValueError(
                f"The levels must come cheapest first, and {listing(names)} cost "
                f"{', '.join(f'{cost:g}' for cost in ordered)}. The last is taken as the finest."
            )
        if clash := {LEVEL, COST, *names} & set(inputs):
            raise ValueError(f"Choosing levels needs the name {listing(clash)}. Rename that input.")
        return cls(dict(zip(names, ordered, strict=True)))

    @property
    def names(self) -> list[str]:
        return list(self.costs)

    @property
    def finest(self) -> str:
        return self.names[-1]

    def among(self, names: Sequence[str]) -> Self:
        return type(self)({name: self.costs[name] for name in names})

    def affordable(self, chosen: Sequence[str], budget: float) -> list[str]:
        """The levels that may follow those `chosen`, which with them may cost the `budget`.

        Only fine runs, made where it matters, can show that a cheap level misleads. So the cheap
        levels may spend half of what those have, plus the cost of one, and the last run is fine.
        """
        price, spent = self.costs[self.finest], sum(self.costs[name] for name in chosen)
        if (left := budget * SLACK - spent) < price:
            return []
        on_finest = price * list(chosen).count(self.finest)
        most = min(left - price, (on_finest / 2 + price) * SLACK - (spent - on_finest))
        return [name for name in self.names[:-1] if self.costs[name] <= most] + [self.finest]


def checked_levels(column: pd.Series, levels: Sequence[str], what: str) -> list[str]:
    for name in (named := column.map(str)).unique():
        check_option(f"level in {what}", name, levels)
    return named.tolist()


def fidelities_of(fit: object) -> Sequence[str]:
    """The levels of a multi-fidelity fit, cheapest first. Any other fit has none."""
    first = next(iter(fit.values())) if isinstance(fit, Outputs) else None
    return emulator_of(first).fidelities if isinstance(first, Fit) else ()
