"""The package's warning, and the wording that errors share."""

import difflib
import math
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Real
from operator import index
from types import FrameType
from typing import Any, SupportsIndex


class KrigingWarning(UserWarning):
    """The warning that a result was computed, but that there is a reason to doubt it.

    The message gives the reason, and usually what to do. A fit or a result also keeps the text in
    its ``warnings``. Python's `warnings` module can silence this class, or turn it into an error.

    Examples
    --------
    >>> import warnings
    >>> import bayeskrig as bk
    >>> fit = bk.Kriging().plug_in(bk.datasets.topo(), "z")
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", bk.KrigingWarning)
    ...     far_away = fit.predict({"x": [30], "y": [3]})
    >>> far_away.warnings[0][:13]
    'Extrapolation'
    """


_HELD: ContextVar[list[str] | None] = ContextVar("held", default=None)


@contextmanager
def unheard() -> Iterator[list[str]]:
    """Collects the warnings instead of raising them. Unlike a filter, it spares other threads."""
    token = _HELD.set(held := list[str]())
    try:
        yield held
    finally:
        _HELD.reset(token)


def warn(*messages: str) -> None:
    """Raise a `KrigingWarning` for each message, pointing at the user's own line."""
    if (held := _HELD.get()) is not None:
        held += messages
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "bayeskrig":
        frame, level = frame.f_back, level + 1
    for message in messages:
        warnings.warn(message, KrigingWarning, stacklevel=level)


def listing(items: Iterable[object], most: int = 10) -> str:
    """`'a', 'b' and 'c'`, cut short when there are many."""
    shown = [repr(str(item)) if isinstance(item, str) else str(item) for item in items]
    if len(shown) > most:
        shown = [*shown[:most], f"{len(shown) - most:,} more"]
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def unknown(what: str, given: object, valid: Iterable[str]) -> str:
    """The message for a name that is not among the valid ones."""
    names = list(valid)
    close = difflib.get_close_matches(str(given), names, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    return f"Unknown {what} {given!r}.{hint} The choices are {listing(names, most=30)}."


def check_option(what: str, given: object, valid: Iterable[str]) -> None:
    names = list(valid)
    if not isinstance(given, str) or given not in names:
        raise ValueError(unknown(what, given, names))


def check_names(what: str, given: Any, least: int = 1) -> tuple[str, ...]:
    """A name, or a list of distinct ones."""
    names = tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)
    if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise ValueError(f"{what} must be a list of distinct names; got {given!r}.")
    if len(names) < least:
        raise ValueError(f"{what} must name at least one column.")
    return tuple(map(str, names))


def check_count(what: str, given: object, least: int = 1) -> int:
    if isinstance(given, bool) or not isinstance(given, SupportsIndex) or index(given) < least:
        raise ValueError(f"{what} must be a whole number, {least} or more; got {given!r}.")
    return index(given)


def check_number(
    what: str, given: Any, *, least: float = -math.inf, above: float = -math.inf
) -> None:
    is_finite = isinstance(given, Real) and not isinstance(given, bool) and math.isfinite(given)
    if not (is_finite and given >= least and given > above):
        bounds = ""
        if least > -math.inf:
            bounds += f", {least:g} or more"
        if above > -math.inf:
            bounds += f" above {above:g}"
        raise ValueError(f"{what} must be a finite number{bounds}; got {given!r}.")


def check_level(level: float) -> None:
    if not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, such as 0.95; got {level!r}.")
