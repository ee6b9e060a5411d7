"""What every analysis returns, and all that a report needs to know of it."""

import html
import textwrap
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

import pandas as pd

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Summarised(ABC):
    """Prints as a title, a few sentences, a table and its warnings."""

    warnings: tuple[str, ...]

    @abstractmethod
    def summary(self) -> pd.DataFrame:
        """Give the main figures as a table.

        Returns
        -------
        DataFrame
            The rows and the columns depend on the class. For a fit of one kriging model, there is
            a row for each parameter.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> fit = bk.Kriging().plug_in(bk.datasets.topo(), "z")
        >>> fit.summary().loc[["range[x]", "range[y]"]].round(1)
                  value
        range[x]    2.2
        range[y]    2.6
        """

    @property
    @abstractmethod
    def _title(self) -> str: ...

    @abstractmethod
    def _findings(self) -> str:
        """The result in a few plain sentences."""

    def __repr__(self) -> str:
        table = self.summary().to_string(float_format=number, na_rep="")
        warnings = [wrapped(f"Warning: {warning}") for warning in self.warnings]
        return "\n".join([self._title, wrapped(self._findings()), table, *warnings])

    def _repr_html_(self) -> str:
        warnings = "".join(f"<p><b>Warning:</b> {html.escape(text)}</p>" for text in self.warnings)
        table = self.summary().to_html(float_format=number, na_rep="")
        title, findings = html.escape(self._title), html.escape(self._findings())
        return f"<div><p><b>{title}</b></p><p>{findings}</p>{table}{warnings}</div>"


class Result(Summarised):
    @abstractmethod
    def plot(self, ax: "Axes | None" = None) -> "Axes": ...


def headline(result: Summarised) -> tuple[str, str]:
    """The title of a fit or of a result, and what it found."""
    return result._title, result._findings()


def wrapped(text: str, indent: str = "") -> str:
    """A paragraph for a terminal, with all but its first line indented. Words stay whole."""
    return textwrap.fill(
        text, 100, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )


def number(value: float) -> str:
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e7 else f"{value:.4g}"
