"""Whether intervals of every level hold their share of the held-out values."""

import math

import numpy as np
from scipy import special, stats

from bayeskrig._base.arrays import Array
from bayeskrig._base.messages import plural
from bayeskrig._checks.case import Case, chance_of
from bayeskrig._checks.check import DAMNING, SUSPECT, Check, Grade, rounded
from bayeskrig._results.cross_validation import CrossValidation

_LEVEL = 0.95
# The chance that one point of a sound curve lies beyond one side of its band. The whole curve then
# leaves the band about once in a hundred times.
_POINTWISE = 1e-4
# More rows than this could prove a miss so small that nobody would mind.
_MOST_COUNTED = 1000
# Even if so few values were all inside their intervals, the coverage might be 80%.
_FEWEST_ROWS = 14
# The errors over their stated size, beyond which the difference matters.
_TOO_LARGE, _FAR_TOO_LARGE = 1.15, 1.5
_FAR_TOO_FEW = 0.85
# One wild row counts as this many sds at most.
_CAP = 4.0
_TAIL, _HEAVY_TAILS = 0.01, "But the worst errors are far larger than the model expects."


def independent_count(held_out: CrossValidation) -> float:
    """How many independent rows it is worth, if the errors within a fold are alike."""
    labels, sizes = np.unique(held_out._groups, return_inverse=True, return_counts=True)[1:]
    pairs, scores = float(sizes @ (sizes - 1)), np.clip(held_out._normal_scores(), -_CAP, _CAP)
    if not pairs or not scores.any():
        return float(scores.size)
    products = np.square(np.bincount(labels, scores)).sum() - scores @ scores
    correlation = np.clip(products / pairs / np.mean(scores**2), 0, 1)
    return float(scores.size / (1 + correlation * pairs / scores.size))


def band(shares: Array, count: float) -> Array:
    """Two rows: the limits of these quantiles of so many uniform values, all at once."""
    return special.betaincinv(*_beta_law(shares, count), np.array([[_POINTWISE], [1 - _POINTWISE]]))


def plotting_shares(size: int) -> Array:
    """The expected values of so many sorted uniform values."""
    return np.arange(1, size + 1) / (size + 1)


def calibration(case: Case) -> Check:
    if case.held_out is None:
        finding = "No row can be predicted from the others, so the intervals are untested."
        return Check(Grade.CAUTION, finding, "Add rows, or use a simpler trend.")
    scores = case.held_out._normal_scores()
    count = independent_count(case.held_out)
    # The level of the narrowest interval that holds each value.
    needed = special.erf(np.abs(scores) / math.sqrt(2))
    inside = int(np.count_nonzero(needed <= _LEVEL))
    # The test draws lots for the values that are partly inside, but a reader gets their average.
    stated = case.held_out._count_inside if case.held_out._is_randomised else inside
    text = f"The 95% intervals hold {stated:,} of {plural(scores.size, 'left-out value')}"
    text += f" of {case.data.response!r}."
    if case.held_out._is_randomised:
        text += " A count, a zero or a limit at an interval's end counts as partly inside."

    size, chance = _size_of_errors(case)
    excess = _departure(needed, count)
    if size > _TOO_LARGE and (chance < SUSPECT or excess):
        is_large = size > _FAR_TOO_LARGE and inside < _FAR_TOO_FEW * scores.size
        return Check(
            Grade.of_finding(is_strong=is_large and chance < DAMNING),
            f"{text} They are too narrow: the errors are {rounded(size)} times their stated size.",
            _remedy(case),
        )
    if excess and case.is_automatic and _is_only_too_wide(needed, count):
        # There is nothing left to try, and nobody is misled.
        level, share = excess
        return Check.passed(
            f"{text} Those that should hold {level:.0%} hold {share:.0%}, so they overstate the "
            "error. No level holds too few, within chance."
        )
    if excess:
        return _of_one_level(case, text, *excess)
    if bias := _departure(special.ndtr(scores), count):
        return Check(Grade.CAUTION, f"{text} {_lean(*bias)}", _remedy(case))
    least = _least_coverage(stated / scores.size, count)
    if scores.size < _FEWEST_ROWS:
        finding = f"{text} So few cannot confirm them: their coverage may be as low as {least}."
        return Check(Grade.CAUTION, finding, f"Add rows, to have at least {_FEWEST_ROWS}.")
    return Check.passed(
        f"{text} Every level holds its share, within chance. A coverage under {least} is ruled out."
    )


def _of_one_level(case: Case, text: str, level: float, share: float) -> Check:
    """The intervals of this `level` hold this `share`, which is too far from it."""
    these = f"But the intervals that should hold {level:.0%}"
    if share > level:
        finding = f"{text} {these} are too wide: they hold {share:.0%}."
        remedy = "Such intervals are safe to use, but Auto() may find a model with narrower ones."
        if case.is_automatic:
            remedy = _remedy(case)
        return Check(Grade.CAUTION, finding, remedy)
    if level > 1 - _TAIL:
        finding = f"{text} {_HEAVY_TAILS}"
    else:
        finding = f"{text} {these} are too narrow: they hold {share:.0%}."
    return Check(Grade.CAUTION, finding, _remedy(case))


def _lean(level: float, share: float) -> str:
    """This `share` of the values lie under their quantile of this `level`."""
    if level > max(share, 1 - _TAIL) or level < min(share, _TAIL):
        return _HEAVY_TAILS
    side = "high" if share < level else "low"
    return f"But they lean to the {side} side: {share:.0%} lie under their {level:.1%} quantile."


def _size_of_errors(case: Case) -> tuple[float, float]:
    """Their root mean square over the stated sd, and the chance of so much."""

    def size(scores: Array) -> Array:
        return np.sqrt(np.mean(np.minimum(scores**2, _CAP**2), axis=-1))

    capped = float(size(case.scores))
    chance = chance_of(capped, size(case.simulated_scores)) if capped > _TOO_LARGE else 1.0
    return capped, chance


def _departure(uniforms: Array, count: float) -> tuple[float, float] | None:
    """Where their curve is farthest outside its band: a level, and the share of them under it."""
    values, shares = np.sort(uniforms), plotting_shares(uniforms.size)
    chances = special.betainc(*_beta_law(shares, count), values)
    if not (is_outside := np.minimum(chances, 1 - chances) < _POINTWISE).any():
        return None
    worst = np.where(is_outside, np.abs(values - shares), -1).argmax()
    return float(values[worst]), float(shares[worst])


def _is_only_too_wide(needed: Array, count: float) -> bool:
    """Whether no level falls short, given the level of the interval that each value `needed`."""
    return bool((np.sort(needed) <= band(plotting_shares(needed.size), count)[1]).all())


def _beta_law(shares: Array, count: float) -> tuple[Array, Array]:
    """That of these quantiles of so many uniform values."""
    ranks = min(count, _MOST_COUNTED) + 1
    return shares * ranks, (1 - shares) * ranks


def _least_coverage(share: float, count: float) -> str:
    """The lower end of a one-sided 95% interval, by Clopper and Pearson."""
    least = stats.beta.ppf(0.05, share * count, (1 - share) * count + 1) if share else 0.0
    return f"{math.floor(100 * min(least, _LEVEL))}%"


def _remedy(case: Case) -> str:
    if case.is_automatic:
        return "Auto found no model that does better. Add rows, or an input that is missing."
    return "Leave any fixed parameter to its prior, or let Auto() choose the model."
