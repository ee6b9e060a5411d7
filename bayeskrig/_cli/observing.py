"""How the response was observed: its family, and which of its rows are censored."""

from dataclasses import replace

import pandas as pd

from bayeskrig._base.arrays import Mask
from bayeskrig._cli import expressions, files
from bayeskrig._cli.options import ModelOptions
from bayeskrig._io import frames
from bayeskrig._io.tables import Table
from bayeskrig._io.tables.cells import is_number
from bayeskrig._io.tables.table import naming
from bayeskrig._observations.families import Family, family_classes, family_of
from bayeskrig._priors.prior import Choice, Prior

_SIZE_FLAGS = "exposure", "trials"
_EXAMPLES = '"Tweedie(power=1.5)", or "Poisson(exposure=\'seconds\')"'


def family(options: ModelOptions, table: Table) -> Family:
    """That of --family, with the --exposure or --trials."""
    chosen = _named(options.family)
    for flag in _SIZE_FLAGS:
        if (text := getattr(options, flag)) is None:
            continue
        if not hasattr(chosen, flag):
            names = [kind._name for kind in family_classes() if hasattr(kind, flag)]
            raise ValueError(
                f"--{flag} needs --family {' or '.join(names)}, and the family is {chosen._name}."
            )
        if getattr(chosen, flag) is not None:
            raise ValueError(f"The {flag} is given twice: inside --family, and as --{flag}.")
        chosen = replace(chosen, **{flag: _column_or_number(flag, text, table)})
    return chosen


def flag_columns(options: ModelOptions) -> dict[str, str]:
    """The columns that mark censored rows, by the keyword that takes each."""
    given = {"left_censored": options.left_censored, "right_censored": options.right_censored}
    return {keyword: name for keyword, name in given.items() if name is not None}


def censored_rows(options: ModelOptions, table: Table, frame: pd.DataFrame) -> dict[str, Mask]:
    """For the rows of `frame`. The marks are read apart, so that a blank one drops no row."""
    masks = {}
    for keyword, name in flag_columns(options).items():
        marks = table.select([name]).loc[frame.index]
        with naming(table.source):
            masks[keyword] = frames.flags_per_row(name, keyword, marks, labelled=True)
    return masks


def reserved(options: ModelOptions, chosen: Family, table: Table, taken: list[str]) -> set[str]:
    """The file's names of the columns that tell how the response was observed.

    None may be among those `taken` as inputs and responses.
    """
    roles = {f"--{key.replace('_', '-')}": name for key, name in flag_columns(options).items()}
    if isinstance(chosen._size, str):
        roles |= {f"the {flag}": chosen._size for flag in _SIZE_FLAGS if hasattr(chosen, flag)}
    with naming(table.source):
        found = {role: table.match([name])[0] for role, name in roles.items()}
        others = {table.match([name])[0] for name in taken}
    for role, name in found.items():
        if name in others:
            raise ValueError(
                f"Column {name!r} serves as {role}, so it cannot also be an input or the response."
            )
    return set(found.values())


def _named(text: str | None) -> Family:
    if text is None or "(" not in text:
        return family_of(text)
    classes = {kind.__name__: kind for kind in [*family_classes(), Prior, Choice]}
    if not isinstance(chosen := expressions.parse("family", text, classes, _EXAMPLES), Family):
        raise ValueError(f"--family must be a family; got {text!r}.")
    return chosen


def _column_or_number(flag: str, text: str, table: Table) -> str | float:
    if files.has(table, text) or not is_number(text):
        return text
    try:
        return float(text)
    except ValueError:
        raise ValueError(
            f"--{flag} takes a column, or a number such as 2.5 or 1000; got {text!r}."
        ) from None
