"""The runs with which a study begins: a design, or the user's own table."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from bayeskrig import design
from bayeskrig._analyses.sequential.levels import COST, LEVEL, SLACK, Levels, checked_levels
from bayeskrig._analyses.sequential.record import RECORDS
from bayeskrig._analyses.sequential.running import Outcome
from bayeskrig._analyses.sequential.settings import LEAST_RUNS, Settings
from bayeskrig._base.arrays import Array
from bayeskrig._base.messages import check_count, check_option, listing
from bayeskrig._design.domain.domain import Domain
from bayeskrig._io import frames


class FirstRuns:
    def __init__(self, settings: Settings):
        self._settings, self._initial, self._budget = settings, settings.initial, settings.budget
        self._levels, self._outputs = settings.levels, settings.outputs

    def on(
        self, domain: Domain, rng: np.random.Generator
    ) -> tuple[pd.DataFrame, dict[int, Outcome]]:
        """Their points, and the outcomes of those that the user has made already."""
        if self._settings.has_table:
            points = domain._table(self._initial, "initial")
            others = frames.as_frame(self._initial, domain.inputs).drop(columns=list(domain.inputs))
            others = others.reset_index(drop=True)
            if self._levels:
                points, others = self._by_level(self._levels, points, others)
            self._check_affordable(list(points[LEVEL]) if self._levels else len(points))
            return points, self._outcomes(others)
        if self._levels:
            return self._nested(self._levels, domain, rng), {}
        count, d, budget = self._initial, len(domain._free), int(self._budget)
        if count is None:
            count = min(max(budget // 4, 2 * d + 2), 10 * d, budget)
            if domain._candidates is not None:
                count = min(count, len(domain._candidates))
        check_count("initial", count, least=2)
        self._check_affordable(count)
        return _filling(count, domain, rng), {}

    def _nested(self, levels: Levels, domain: Domain, rng: np.random.Generator) -> pd.DataFrame:
        """Each level's points are among the cheaper one's, so that their difference shows."""
        count, d, prices = self._initial, len(domain._free), np.array([*levels.costs.values()])
        most = np.inf if domain._candidates is None else len(domain._candidates)
        if count is None:
            share = self._budget * SLACK / prices.sum()
            count = int(min(max(share // 6, d + 2, LEAST_RUNS), 5 * d, share, most))
        check_count("initial", count, least=2)
        # The cheaper levels share half as much as the finest gets, if the budget has that.
        spare = min(count * prices[-1] / 2, self._budget - count * prices[-1]) / (len(prices) - 1)
        sizes = np.clip(spare * SLACK // prices[:-1], count, max(min(10 * d + 5, most), count))
        counts = dict(zip(levels.names, [*sizes.astype(int).tolist(), count], strict=True))
        self._check_affordable([name for name, size in counts.items() for _ in range(size)])
        points, parts = _filling(max(counts.values()), domain, rng), []
        for name, size in counts.items():
            if size < len(points):
                rows = _spread_rows(domain._metric(domain._encode(points)), size)
                points = points.iloc[rows]
            parts.append(points.assign(**{LEVEL: name}))
        return pd.concat(parts, ignore_index=True)

    def _by_level(
        self, levels: Levels, points: pd.DataFrame, others: pd.DataFrame
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """A row for each run, from a table that names its level or has a column for each level."""
        if LEVEL in others:
            named = checked_levels(others[LEVEL], levels.names, "initial")
            return points.assign(**{LEVEL: named}), others.drop(
                columns=[LEVEL, COST], errors="ignore"
            )
        if columns := [name for name in levels.names if name in others]:
            values = frames.select(others, columns, ()).stack(future_stack=True).dropna()
            rows, names = (values.index.get_level_values(k) for k in range(2))
            results = pd.DataFrame({self._outputs[0] if self._outputs else "y": values.to_numpy()})
            return points.iloc[rows].assign(**{LEVEL: list(names)}), results
        if len(others.columns):
            raise ValueError(
                f"initial also has {listing(others.columns)}. Give it a column {LEVEL!r}, or put "
                f"its results under {listing(levels.names)}."
            )
        return pd.concat(points.assign(**{LEVEL: name}) for name in levels.names), others

    def _check_affordable(self, runs: int | list[str]) -> None:
        """`runs` is their number, or the level of each."""
        if isinstance(runs, list) and self._levels:
            cost = sum(self._levels.costs[name] for name in runs)
            if cost > self._budget * SLACK:
                raise ValueError(
                    f"The initial runs cost {cost:g}, which is more than the budget of "
                    f"{self._budget:g}."
                )
        elif not isinstance(runs, list) and runs > self._budget:
            raise ValueError(
                f"initial has {runs} runs, which is more than the budget of {self._budget}."
            )

    def _outcomes(self, table: pd.DataFrame) -> dict[int, Outcome]:
        names = [name for name in table.columns if name not in (*RECORDS, "run")]
        if names and not (self._outputs or names == ["y"] or set(RECORDS) <= set(table.columns)):
            raise ValueError(
                f"initial also has {listing(names)}. Name the columns that hold results in "
                "outputs=, or leave them out."
            )
        found: dict[int, Any] = dict(table["error"].dropna().map(str)) if "error" in table else {}
        if names:
            for name in self._outputs or ():
                check_option("column of initial in outputs", name, names)
            values = frames.select(table, self._outputs or names, ())
            found |= values[np.isfinite(values).all(axis="columns")].to_dict("index")  # type: ignore[arg-type]
        return {int(number): outcome for number, outcome in found.items()}


def _filling(count: int, domain: Domain, rng: np.random.Generator) -> pd.DataFrame:
    if domain._is_box:
        return design.latin_hypercube(count, domain, kind="maximin", rng=rng)
    return design.maximin(count, domain, rng=rng)


def _spread_rows(points: Array, count: int) -> list[int]:
    """The most central point, and then each time the one farthest from those before it."""
    rows = [int(cdist(points, points.mean(axis=0)[None]).argmin())]
    while len(rows) < count:
        rows.append(int(cdist(points, points[rows]).min(axis=1).argmax()))
    return rows
