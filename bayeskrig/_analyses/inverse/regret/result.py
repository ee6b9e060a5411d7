"""A robust decision, from the arguments to a result with its warnings."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import stdtrit

from bayeskrig._analyses.integrals.estimate import REPLICATES, credible_quantile
from bayeskrig._analyses.integrals.response import Simulator
from bayeskrig._analyses.inverse.regret.costs import Costs
from bayeskrig._analyses.inverse.regret.regrets import GOALS, Regrets
from bayeskrig._analyses.sequential.criterion import Criterion
from bayeskrig._base.arrays import Array, Seed, seed_from
from bayeskrig._base.messages import check_level, check_number, check_option, warn
from bayeskrig._base.threads import serial_blas
from bayeskrig._design.domain.domain import DomainLike
from bayeskrig._emulator.fit import Fit
from bayeskrig._io import frames
from bayeskrig._io.frames import TableLike
from bayeskrig._results import drawing
from bayeskrig._results.base import Result, number

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A relative Monte Carlo error below this is not worth a warning.
_HARMLESS = 0.03
_LARGEST = 1e300


def robust_decision(
    fit: Fit | Simulator,
    domain: DomainLike,
    laws: Mapping[str, object],
    *,
    p: float = 0.9,
    regret: Literal["relative", "additive"] = "relative",
    paths: int = 100,
    rng: Seed = None,
) -> "RobustDecision":
    """The decision whose cost is within the least factor α of the best, with probability `p`.

    The best is what could be had if the uncertain inputs were known before deciding.

    Parameters
    ----------
    fit
        An emulator of the cost. Or a cheap function of an array whose columns are those of
        `domain`, and then those of `laws`.
    domain
        Of the inputs that are decided: a dict of bounds, a `Domain`, or a table of candidates.
    laws
        Of the inputs that are uncertain.
    regret
        "relative" is the ratio to the best cost, which must be above 0. "additive" is the excess.
    paths
        How many paths carry the emulator's uncertainty.
    """
    check_option("regret", regret, ["relative", "additive"])
    check_number("p", p, above=0)
    if p > 1:
        raise ValueError(f"p is a probability, such as 0.9, and at most 1; got {p!r}.")
    generator = np.random.default_rng(seed := seed_from(rng))
    with serial_blas():
        costs = Costs(fit, domain, laws, paths, generator, is_relative=regret == "relative")
        regrets = Regrets(costs, float(p), generator)
        warnings = costs.forward.doubts() + _warnings(regrets, error := regrets.mc_error())
    warn(*warnings)
    return RobustDecision(float(p), error, regrets, seed, tuple(warnings))


@dataclass(frozen=True, eq=False, repr=False)
class RobustDecision(Result):
    """With probability `p`, the regret of `decision` is at most α. `mc_error` is that of α."""

    p: float
    mc_error: float
    _regrets: Regrets
    _seed: int
    warnings: tuple[str, ...]

    @property
    def decision(self) -> pd.Series:
        """The one whose α is least on average over the paths."""
        return self._decoded(self._regrets.winners[:1]).iloc[0].rename("decision")

    @property
    def alpha(self) -> xr.DataArray:
        """The least α on each path: (draw)."""
        return xr.DataArray(self._regrets.scores[..., 0].min(axis=1), dims="draw", name="alpha")

    @property
    def decisions(self) -> pd.DataFrame:
        """The decision that attains it on each path."""
        return self._decoded(self._regrets.scores[..., 0].argmin(axis=1)).rename_axis("draw")

    @property
    def criterion(self) -> Criterion:
        """For `suggest`: the fall in the emulator's variance at the costs that settle α."""
        regrets = self._regrets
        table = regrets.decisive() if regrets.costs.is_emulated else pd.DataFrame()
        return regrets.costs.forward.criterion(table)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The decisions of least regret, mean cost and worst cost, each judged by all three.

        The interval of the regret holds both the emulator's error and the Monte Carlo error.
        """
        regrets = self._regrets
        scores = regrets.scores[:, regrets.winners]
        table = pd.DataFrame(np.median(scores, axis=0), columns=list(GOALS))
        middle, ends = table["regret"].to_numpy(), _interval(scores[..., 0], level)
        with np.errstate(invalid="ignore"):
            error = stdtrit(REPLICATES - 1, (1 + level) / 2) * self.mc_error
            below, above = np.hypot(np.subtract(ends, middle), error)
            table.insert(1, "regret lower", np.fmax(middle - below, regrets.costs.is_relative))
        table.insert(2, "regret upper", np.fmax(middle + above, middle))
        table = pd.concat([self._decoded(regrets.winners), table], axis=1)
        return table.set_axis([f"least {goal}" for goal in GOALS])

    def gamma(self, X: TableLike, alpha: float | None = None, level: float = 0.95) -> pd.DataFrame:
        """For each decision in `X`, the probability that its regret is at most `alpha`.

        `plug_in` takes the kriging mean for the cost. `mean` is over the paths, which is the
        probabilistic estimate, and `lower` and `upper` bound it. By default `alpha` is that found.
        """
        domain = self._regrets.costs.domain
        table = domain._table(X, "X")
        if (outside := ~domain.contains(table)).any() or table.empty:
            place = frames.rows_where(outside, table.index) if outside.any() else "no rows"
            raise ValueError(f"X must hold decisions within the domain, unlike its {place}.")
        return self._gamma(domain._encode(table), alpha, level).set_axis(table.index)

    def conditional_minimizer(self, U: TableLike, level: float = 0.95) -> pd.DataFrame:
        """For each row of uncertain inputs, the best decision and its cost, with an interval."""
        costs, rng = self._regrets.costs, np.random.default_rng(self._seed)
        names, text = list(costs.laws), [name for name, c in costs.u.items() if frames.is_text(c)]
        u = frames.select(
            frames.as_frame(U, names), names, list(map(str, text)), frames.times_in(costs.u, text)
        )
        if masks := frames.unusable(u):
            raise ValueError(f"In U: {frames.describe_unusable(masks, u.index)}")
        with serial_blas():
            k, _ = costs.minimise(u, rng)
            rivals = costs.around(k, rng), self._regrets.candidates[:, None]
            best = np.hstack([costs.paths(one, u) for one in rivals]).min(axis=1)
        lower, upper = _interval(best := best[costs.is_emulated :], level)
        found = {"cost": np.median(best, axis=0), "cost lower": lower, "cost upper": upper}
        return costs.domain._decode(k).set_axis(u.index).assign(**found)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Γ along the first decided input, with the others as in `decision`."""
        ax, regrets, table = drawing.axes(ax), self._regrets, self.summary()
        domain, chosen = regrets.costs.domain, regrets.candidates[regrets.winners[0]]
        line = np.tile(chosen, (50, 1))
        line[1:, 0] = np.linspace(0, 1, 49)
        line = np.unique(domain._nearest(line), axis=0)
        line = line[domain._inside(line)]
        x, found = domain._decode(line).iloc[:, 0].to_numpy(), self._gamma(line, None, 0.95)
        if regrets.costs.is_emulated:
            band: dict[str, Any] = {"color": drawing.SKY, "alpha": 0.35, "linewidth": 0}
            ax.fill_between(x, found["lower"], found["upper"], label="95% interval", **band)
            ax.plot(x, found["plug_in"], "--", color=drawing.GREY, linewidth=1, label="plug-in")
        ax.plot(x, found["mean"], color=drawing.BLUE, marker="" if len(x) > 20 else "o")
        ax.axhline(self.p, color=drawing.GREY, linewidth=0.6)
        for (goal, value), colour in zip(
            table.iloc[:, 0].items(), drawing.COLOURS[1:], strict=False
        ):
            ax.axvline(value, color=colour, linewidth=1.2, label=str(goal))
        ax.set(xlabel=drawing.plain(domain.inputs[0]), ylim=(0, 1.02), title=self._title)
        ax.set_ylabel(f"probability of a regret up to {number(self._promised)}")
        ax.legend(frameon=False, fontsize="small")
        return ax

    @property
    def _promised(self) -> float:
        return float(np.median(self._regrets.scores[:, self._regrets.winners[0], 0]))

    def _decoded(self, candidates: Array) -> pd.DataFrame:
        regrets = self._regrets
        return regrets.costs.domain._decode(regrets.candidates[candidates]).reset_index(drop=True)

    def _gamma(self, k: Array, alpha: float | None, level: float) -> pd.DataFrame:
        if alpha is not None:
            check_number("alpha", alpha, least=self._regrets.costs.is_relative)
        limit = self._promised if alpha is None else alpha
        with serial_blas():
            centre, draws = self._regrets.posterior(lambda _, regret: (regret <= limit).mean(-1), k)
        lower, upper = _interval(draws := np.clip(draws, 0, 1), level)
        return pd.DataFrame(
            {"plug_in": centre, "mean": draws.mean(0), "lower": lower, "upper": upper}
        )

    @property
    def _title(self) -> str:
        kind = "relative" if self._regrets.costs.is_relative else "additive"
        return f"Decision of least {kind} regret"

    def _findings(self) -> str:
        costs, row = self._regrets.costs, self.summary().iloc[0]
        choice = ", ".join(
            f"{name} = {number(float(value)) if isinstance(value, Real) else value}"
            for name, value in self.decision.items()
        )
        text = (
            f"With {choice}, there is a probability of {drawing.percent(self.p)} that the cost is "
            f"at most {number(self._promised)} {'times' if costs.is_relative else 'more than'} the "
            "least that hindsight would give."
        )
        if not costs.is_emulated:
            return text
        text += (
            f" That figure lies between {number(row['regret lower'])} and "
            f"{number(row['regret upper'])}"
        )
        for name, column in self.decisions.select_dtypes("number").iloc[:, :3].items():
            low, high = _interval(column.to_numpy(), 0.95)
            if low < high:
                text += f", the best {name} between {number(float(low))} and {number(float(high))}"
        return f"{text} (95% intervals)."


def _interval(draws: Array, level: float) -> tuple[Array, Array]:
    check_level(level)
    # A quantile between two infinite ratios would be undefined.
    finite = np.minimum(draws, _LARGEST)
    lower, upper = (credible_quantile(finite, (1 + side * level) / 2) for side in (-1, 1))
    return np.where(lower > 1e200, np.inf, lower), np.where(upper > 1e200, np.inf, upper)


def _warnings(regrets: Regrets, error: float) -> list[str]:
    costs, alpha = regrets.costs, np.median(regrets.scores[:, regrets.winners[0], 0])
    rows = np.arange(len(costs.u))
    warnings = costs.forward.strays(
        costs.table(costs.minimisers, costs.u, rows), "the best decisions"
    )
    if costs.is_relative and (share := (regrets.best[1:] <= 0).any(axis=(1, 2)).sum()):
        warnings.append(
            f"The cost falls to 0 or below on {share} of {len(regrets.scores)} paths, where no "
            'ratio is small enough. Add runs, fit with transform="log", or use regret="additive".'
        )
    if error > _HARMLESS * alpha:
        warnings.append(
            f"The regret of {number(alpha)} has a Monte Carlo error of {error:.2g}, as it rests on "
            "rare values of the uncertain inputs. Lower p, or truncate their laws."
        )
    return warnings
