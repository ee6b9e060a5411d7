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
    r"""Find the decision whose cost stays nearest to the best, whatever the uncertain inputs are.

    The best cost is the one that could be had if the uncertain inputs were known before deciding.
    The *regret* compares the cost of a decision with that best cost. The result is the least
    bound α that the regret can be kept under with probability `p`, and the decision that does so.

    Parameters
    ----------
    fit : Fit or callable
        An emulator of the cost. Or a cheap function of an array whose columns are the inputs of
        `domain`, and then those of `laws`.
    domain : dict, Domain or DataFrame
        The inputs that are decided: a dict of bounds, a `Domain`, or a table of candidates.
    laws : dict or Laws
        The law of each uncertain input.
    p : float, default 0.9
        The probability with which the regret must stay under α. It is above 0 and at most 1.
    regret : {"relative", "additive"}, default "relative"
        "relative" is the cost divided by the best cost, and needs costs above 0. "additive" is
        the cost minus the best cost.
    paths : int, default 100
        The number of paths that carry the emulator's uncertainty. A path is one plausible version
        of the cost function.
    rng : int or numpy.random.Generator, optional
        The seed, which makes the result repeatable.

    Returns
    -------
    RobustDecision
        The decision and its α, with their uncertainty.

    Raises
    ------
    ValueError
        If the regret is relative and a cost is 0 or below.

    Warns
    -----
    KrigingWarning
        If the cost falls to 0 or below on some paths of a relative regret, if the Monte Carlo
        error is over 3% of α, or if the best decisions lie outside the runs.

    Notes
    -----
    The relative regret is that of [1]_. For a cost :math:`J(k, u)` of the decision :math:`k` and
    the uncertain inputs :math:`u`, let

    .. math:: J^*(u) = \min_k J(k, u), \qquad
        \Gamma_\alpha(k) = P\left[J(k, U) \le \alpha J^*(U)\right].

    The answer is the least :math:`\alpha` at which some :math:`k` has
    :math:`\Gamma_\alpha(k) \ge p`. The additive regret uses :math:`J(k, U) - J^*(U) \le \alpha`.

    The kriging mean is searched on 1,024 Sobol' points of :math:`u`, and a function on 4,096. The
    worst case, and ``p=1``, are over that sample. Each path adds how it differs from the mean on
    128 of the points. A path takes its own :math:`J^*` and its own :math:`k` among some seventy
    decisions, which are spread over the domain and gathered near the best of the mean. With many
    decided inputs and a coarse emulator, so few decisions understate the posterior's spread.

    References
    ----------
    .. [1] V. Trappler, *Notes*, on inverse problems and robust calibration, 2020.

    Examples
    --------
    The exact answer here is a supply of 5, with α = 1 + 1.645² = 3.71.

    >>> import bayeskrig as bk
    >>> from scipy import stats
    >>> def cost(points):  # The columns are the supply and the demand.
    ...     return 1 + (points[:, 0] - points[:, 1]) ** 2
    >>> robust = bk.robust_decision(cost, {"supply": (0, 9)}, {"demand": stats.norm(5)}, rng=0)
    >>> print(f"{robust.decision['supply']:.0f}, {float(robust.alpha.median()):.1f}")
    5, 3.7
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
    """A decision and the bound α on its regret, as `robust_decision` returns them.

    With probability `p`, the regret of `decision` is at most α.

    Attributes
    ----------
    p : float
        The probability that was asked for.
    mc_error : float
        The Monte Carlo standard error of α, which comes from the finite sample of the uncertain
        inputs.
    warnings : tuple of str
        The warnings that were raised when the result was computed.

    Examples
    --------
    >>> import bayeskrig as bk
    >>> from scipy import stats
    >>> def cost(points):  # The columns are the supply and the demand.
    ...     return 1 + (points[:, 0] - points[:, 1]) ** 2
    >>> robust = bk.robust_decision(cost, {"supply": (0, 9)}, {"demand": stats.norm(5)}, rng=0)
    >>> robust.decision.round()
    supply    5.0
    Name: decision, dtype: float64
    """

    p: float
    mc_error: float
    _regrets: Regrets
    _seed: int
    warnings: tuple[str, ...]

    @property
    def decision(self) -> pd.Series:
        """The decision whose α is least on average over the paths, as a Series by input."""
        return self._decoded(self._regrets.winners[:1]).iloc[0].rename("decision")

    @property
    def alpha(self) -> xr.DataArray:
        """The posterior of α: its least value on each path, with the dimension ``draw``.

        The result for a function has one draw.
        """
        return xr.DataArray(self._regrets.scores[..., 0].min(axis=1), dims="draw", name="alpha")

    @property
    def decisions(self) -> pd.DataFrame:
        """The posterior of the best decision: a table with that of each path in a row."""
        return self._decoded(self._regrets.scores[..., 0].argmin(axis=1)).rename_axis("draw")

    @property
    def criterion(self) -> Criterion:
        """A criterion for `suggest`, which places runs at the costs that settle α on each path.

        It is the fall in the emulator's variance there. The result for a function has no emulator
        to improve, and raises a ValueError.
        """
        regrets = self._regrets
        table = regrets.decisive() if regrets.costs.is_emulated else pd.DataFrame()
        return regrets.costs.forward.criterion(table)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Compare the decisions of least regret, of least mean cost and of least worst cost.

        Parameters
        ----------
        level : float, default 0.95
            The probability that each interval holds.

        Returns
        -------
        DataFrame
            A row for each of the three decisions. After the decided inputs come ``regret``, which
            is that decision's α, then ``regret lower``, ``regret upper``, ``mean cost`` and
            ``worst cost``. The figures are medians over the paths. The interval of the regret
            allows for both the emulator's error and the Monte Carlo error.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> from scipy import stats
        >>> def cost(points):  # The columns are the supply and the demand.
        ...     return 1 + (points[:, 0] - points[:, 1]) ** 2
        >>> robust = bk.robust_decision(cost, {"supply": (0, 9)}, {"demand": stats.norm(5)}, rng=0)
        >>> robust.summary()[["supply", "regret", "mean cost", "worst cost"]].round(2)  # may vary
                          supply  regret  mean cost  worst cost
        least regret        4.98    3.69       2.00       18.13
        least mean cost     5.00    3.70       2.00       18.29
        least worst cost    4.63    4.09       2.14       15.34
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
        """Find, for given decisions, the probability Γ that the regret is at most `alpha`.

        Parameters
        ----------
        X : DataFrame, dict or array_like
            The decisions, one in each row. They must lie within the domain.
        alpha : float, optional
            The bound on the regret. By default it is the α of `decision`.
        level : float, default 0.95
            The probability that each interval holds.

        Returns
        -------
        DataFrame
            A row for each decision. ``plug_in`` takes the kriging mean for the true cost. ``mean``
            is the average over the paths, which allows for the emulator's error. ``lower`` and
            ``upper`` are the ends of its interval. For a function, all four are the same.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> from scipy import stats
        >>> def cost(points):  # The columns are the supply and the demand.
        ...     return 1 + (points[:, 0] - points[:, 1]) ** 2
        >>> robust = bk.robust_decision(cost, {"supply": (0, 9)}, {"demand": stats.norm(5)}, rng=0)
        >>> robust.gamma([4, 5], alpha=2).round(2)  # may vary
           plug_in  mean  lower  upper
        0     0.48  0.48   0.48   0.48
        1     0.68  0.68   0.68   0.68
        """
        domain = self._regrets.costs.domain
        table = domain._table(X, "X")
        if (outside := ~domain.contains(table)).any() or table.empty:
            place = frames.rows_where(outside, table.index) if outside.any() else "no rows"
            raise ValueError(f"X must hold decisions within the domain, unlike its {place}.")
        return self._gamma(domain._encode(table), alpha, level).set_axis(table.index)

    def conditional_minimizer(self, U: TableLike, level: float = 0.95) -> pd.DataFrame:
        """Find the decision that would be best if the uncertain inputs were known.

        Parameters
        ----------
        U : DataFrame, dict or array_like
            Values of the uncertain inputs, with a row for each case.
        level : float, default 0.95
            The probability that each interval holds.

        Returns
        -------
        DataFrame
            A row for each case, with the best decision on the kriging mean. Then ``cost`` is the
            median of the least cost over the paths, and ``cost lower`` and ``cost upper`` are the
            ends of its interval.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> from scipy import stats
        >>> def cost(points):  # The columns are the supply and the demand.
        ...     return 1 + (points[:, 0] - points[:, 1]) ** 2
        >>> robust = bk.robust_decision(cost, {"supply": (0, 9)}, {"demand": stats.norm(5)}, rng=0)
        >>> robust.conditional_minimizer({"demand": [4, 6]}).round(1)
           supply  cost  cost lower  cost upper
        0     4.0   1.0         1.0         1.0
        1     6.0   1.0         1.0         1.0
        """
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
        """Draw Γ, the probability that the regret is at most α, along the first decided input.

        The other decided inputs stay as they are in `decision`. A horizontal line marks `p`, and
        vertical lines mark the three decisions of `summary`.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> from scipy import stats
        >>> def cost(points):  # The columns are the supply and the demand.
        ...     return 1 + (points[:, 0] - points[:, 1]) ** 2
        >>> robust = bk.robust_decision(cost, {"supply": (0, 9)}, {"demand": stats.norm(5)}, rng=0)
        >>> robust.plot().get_title()
        'Decision of least relative regret'
        """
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
        marker = "" if len(x) > 20 else "o"
        ax.plot(x, found["mean"], color=drawing.BLUE, marker=marker, label="probability")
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
