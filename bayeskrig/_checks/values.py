"""Values that no Gaussian law could give: ties at a floor, and bounds that intervals ignore."""

import numpy as np

from bayeskrig._base.arrays import Array
from bayeskrig._checks.case import Case, CheckedModel
from bayeskrig._checks.check import Check, Grade
from bayeskrig._io.frames import rows_where
from bayeskrig._results.base import number

# A floor has at least so many rows and this share of them, and so many times the rows of the values
# beside it. Rounded values tie too, but all alike.
_FEWEST_TIES, _TIED_SHARE, _EXCESS = 4, 0.06, 3.0
_STRONGLY_TIED = 0.15
# An interval crosses a bound if it reaches past it by this share of the values' sd.
_SLACK = 0.02
# The share of the intervals that cross a bound, and the number of values that should have.
_NOTABLE_SHARE, _NOTABLE_COUNT = 0.1, 2.0
_STRONG_SHARE, _STRONG_COUNT = 0.3, 4.5
# Values under 1 are taken for shares if some are above this.
_LEAST_SHARE = 0.1
# Whole numbers are taken for counts if this share of them are no more than `_SMALL`.
_SMALL, _SHARE_OF_SMALL = 5, 0.2


def ties(case: Case, model: CheckedModel) -> Check:
    data, passed = model.data, Check.passed("The values do not pile up at a floor or a ceiling.")
    is_measured = data.censoring == 0
    levels, counts = np.unique(data.y[is_measured], return_counts=True)
    if model.family._link or levels.size < 3:
        return passed
    top = int(counts.argmax())
    below, tied, above = counts[:top].sum(), counts[top], counts[top + 1 :].sum()
    is_floor = below <= above
    inner = counts[top + 1 : top + 4] if is_floor else counts[max(top - 3, 0) : top]
    is_many = tied >= max(_FEWEST_TIES, _TIED_SHARE * len(data), _EXCESS * inner.mean())
    rows, level = is_measured & (data.y == levels[top]), levels[top]
    # Repeats of one run may well agree.
    if not is_many or 3 * min(below, above) > tied or _sites(model, rows) < _FEWEST_TIES:
        return passed
    if is_floor and level == 0 and model.transform._floor > -np.inf:
        return Check.passed(f"The transform makes a floor of the {tied:,} values that are 0.")
    return Check(
        Grade.of_finding(is_strong=tied >= _STRONGLY_TIED * len(data)),
        f"{data.response!r} is exactly {number(level)} in {tied:,} of {len(data):,} rows "
        f"({rows_where(rows, data.frame.index)}), which is a {'floor' if is_floor else 'ceiling'}. "
        "The model takes them for ordinary values, which could never be equal.",
        _remedy_for_ties(model, level, is_floor=is_floor),
        gain=np.inf,
    )


def _sites(model: CheckedModel, rows: Array) -> int:
    return len(model.data.frame[rows].drop_duplicates(list(model.data.inputs)))


def _remedy_for_ties(model: CheckedModel, level: float, *, is_floor: bool) -> str:
    side, sign = ("left", "<=") if is_floor else ("right", ">=")
    censored = f"{side}_censored=(y {sign} {float(level)!r})"
    if model.interpolates:
        return f"If the simulator clips its output, give {censored}. For a plateau, fit Regimes()."
    if level == (0 if is_floor else 1) and model.data.y.min() >= 0 and model.data.y.max() <= 1:
        return _remedy_for_bounds(model.data.y, 1.0)
    if is_floor and level == 0:
        family = "poisson" if _are_counts(model.data.y) else "tweedie"
        return (
            f'If they are true zeros, fit again with family="{family}". If they are under a '
            "detection limit, give that limit as their value, and mark them in left_censored."
        )
    return f"If that is a limit of the measurement, fit again with {censored}."


def bounds(case: Case, model: CheckedModel) -> Check:
    y, name = case.data.y, case.data.response
    if model.family._link:
        return Check.passed("The family gives only values that can occur.")
    if np.isin(y, [0, 1]).all() and np.ptp(y):
        if model.has_regimes:
            return Check.passed("The values 0 and 1 each have a regime.")
        finding = f"{name!r} is always 0 or 1, but the model predicts any number, even below 0."
        return Check(Grade.FAIL, finding, 'Fit again with family="bernoulli".', gain=np.inf)
    if case.held_out is None or y.min() < 0:
        return Check.passed("The values suggest no bound that the intervals could cross.")

    slack = _SLACK * y.std()
    top = next((top for top in (1.0, 100.0) if y.max() <= top), np.inf)
    below = case.held_out.cdf(-slack)
    above = case.held_out.sf(top + slack) if top < 2 * y.max() else np.zeros(1)
    is_low = below.sum() >= above.sum()
    chances = below if is_low else above
    share = np.mean(chances > 0.025)
    if share < _NOTABLE_SHARE or chances.sum() < _NOTABLE_COUNT:
        return Check.passed(f"{name!r} is never negative, and its intervals seldom are.")
    is_share = not is_low or (top == 1 and y.max() > _LEAST_SHARE)
    kind = f"lies between 0 and {top:g}" if is_share else "is never negative"
    return Check(
        Grade.of_finding(is_strong=share > _STRONG_SHARE and chances.sum() > _STRONG_COUNT),
        f"{name!r} {kind}, but {share:.0%} of its 95% intervals reach "
        f"{'below 0' if is_low else f'above {top:g}'}.",
        _remedy_for_bounds(y, top if is_share else None),
        # The kind of the values then explains any other misfit.
        gain=np.inf if (is_share and not model.interpolates) or _are_counts(y) else 0.0,
    )


def _remedy_for_bounds(y: Array, top: float | None) -> str:
    if top is not None:
        binomial = 'fit the counts with family=Binomial(trials="n"), where n is a column of trials'
        if y.min() > 0 and y.max() < top:
            logit = '"logit"' if top == 1 else f"Logit(0, {top:g})"
            return f"Fit again with transform={logit}. If they are shares of counts, {binomial}."
        return f'If they are shares of counts, {binomial}. Otherwise give transform="sqrt".'
    if _are_counts(y):
        return 'If they are counts, fit again with family="poisson".'
    if y.min() > 0:
        return 'Fit again with transform="log".'
    return 'Fit again with family="tweedie" or transform="sqrt", which both take zeros.'


def _are_counts(y: Array) -> bool:
    return bool((y == np.round(y)).all() and np.mean(y <= _SMALL) >= _SHARE_OF_SMALL)
