"""How well a fit predicts what it has not seen, in the ways that suit its sites."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Self

import pandas as pd

from bayeskrig._base.messages import plural, unheard
from bayeskrig._emulator.fit import Fit, emulator_of
from bayeskrig._emulator.interface import Emulator
from bayeskrig._observations.places import site_axes
from bayeskrig._results.base import number
from bayeskrig._results.cross_validation import CrossValidation, held_shares, point_scores


@dataclass(frozen=True, eq=False)
class Accuracy:
    """`by_site` is the cross-validation that the report rests on, with so many `sites`.

    There is one `by_row` too if rows share sites, and one `by_block` if the sites are clustered.
    `clustering` is as in `Spacing`, and `caveat` says what was not left out.
    """

    by_site: CrossValidation
    sites: int
    by_row: CrossValidation | None
    by_block: CrossValidation | None
    clustering: float
    caveat: str

    @classmethod
    def of(cls, fit: Fit) -> Self | None:
        """None if there are too few rows to leave any out, which the verdict will say."""
        try:
            by_site = fit.cross_validate("sites")
        except ValueError:
            return None
        emulator, by_row, by_block = emulator_of(fit), None, None
        sites, spacing = int(emulator.sites().max()) + 1, emulator.extent.spacing
        # The runs of an adaptive design cluster on purpose, where the answer is decided.
        is_sample = spacing.is_map or not emulator.interpolates
        # A trend may leave no block to spare, and the report need not warn of what it only adds.
        with unheard(), suppress(ValueError):
            if sites < len(fit.y):
                by_row = fit.loo()
            if is_sample and spacing.is_clustered:
                by_block = fit.cross_validate("blocks")
        return cls(by_site, sites, by_row, by_block, spacing.clustering, _caveat(emulator, sites))

    def finding(self, unit: str) -> str:
        scores = _scores(self.by_site)
        what = "a left-out value" if self.by_row is None else "a value at a new site"
        text = (
            f"It predicts {what} with a typical error of {_amount(scores['rmse'], unit)}, and so "
            f"explains {_explained(scores['q2'])} of the variance."
        )
        if self.by_block is not None:
            text += (
                " The sites are clustered. Away from them, judging by left-out blocks, the error "
                f"is {_amount(_scores(self.by_block)['rmse'], unit)}."
            )
        return f"{text} {self.caveat}".rstrip()

    def paragraphs(self) -> Iterator[str]:
        how = "Each row was left out in turn and predicted from the others."
        if self.by_row is not None:
            how = (
                f"The rows come from {plural(self.sites, 'site')}. Each site was left out in turn, "
                "with all its rows, and predicted from the others."
            )
        yield f"{how} {self.by_site._findings()}"
        if self.by_block is not None:
            yield (
                f"The sites are clustered: a typical point among them is {self.clustering:.1f} "
                "times as far from a site as they are from each other. So "
                f"{plural(self.by_block._folds, 'block')} of neighbouring sites were left out too, "
                "which is more like predicting the whole area. The figures below are not by block."
            )

    def table(self) -> pd.DataFrame | None:
        """The scores by what was left out, if there is more than one way."""
        if self.by_row is None and self.by_block is None:
            return None
        ways = {
            "one row, with the rest of its site kept": self.by_row,
            "one site": self.by_site,
            "a block of sites": self.by_block,
        }
        rows = {
            name: _scores(own) | {"coverage": _coverage(own)}
            for name, own in ways.items()
            if own is not None
        }
        return pd.DataFrame(rows).T.drop(columns="crps").rename_axis("left out")


def _caveat(emulator: Emulator, sites: int) -> str:
    data, extent = emulator.data, emulator.extent
    if site_axes(data, extent.axes) and (places := len(extent.spacing.sites)) < sites:
        return (
            f"But the rows lie at only {plural(places, 'place')} on the map, too few to leave one "
            "out. The error at a new place may be much larger."
        )
    if data.outputs and sites < len(data):
        return "That is with any values of the other outputs at the site."
    return ""


def _scores(result: CrossValidation) -> dict[str, float]:
    return point_scores(result._best_guess(), result.observed, result._censoring)


def _coverage(result: CrossValidation) -> float:
    return float(held_shares(result, result.observed, 0.95, result._censoring).mean())


def _amount(value: float, unit: str) -> str:
    return f"{number(value)} {unit}".strip()


def _explained(q2: float) -> str:
    if q2 > 0.999:
        return "over 99.9%"
    return f"{q2:.1%}" if q2 > 0 else "none"
