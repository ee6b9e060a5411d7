"""Matching the names that a user types with those in a file."""

import re
import unicodedata
from collections.abc import Iterable

from .._messages import listing, unknown

_SPACING = re.compile(r"[\s_]+")


def match_names(wanted: Iterable[str], names: Iterable[str], what: str = "column") -> list[str]:
    """The one of `names` that each of `wanted` means, regardless of case and spacing.

    Underscores count as spacing. An exact match wins, so `T` and `t` can be told apart.
    """
    names = list(names)
    alike: dict[str, list[str]] = {}
    for name in names:
        alike.setdefault(_key(name), []).append(name)

    claimed: dict[str, str] = {}
    found = []
    for name in wanted:
        matches = alike.get(_key(name), [])
        matches = [match for match in matches if match == name] or matches
        if not matches:
            raise ValueError(unknown(what, name, names))
        if len(matches) > 1:
            raise ValueError(
                f"{name!r} could mean more than one {what}: {listing(matches)}. "
                "Give them different names in the file."
            )
        if claimed.setdefault(matches[0], name) != name:
            raise ValueError(
                f"{claimed[matches[0]]!r} and {name!r} both match the {what} {matches[0]!r}."
            )
        found.append(matches[0])
    return found


def _key(name: str) -> str:
    return _SPACING.sub("", unicodedata.normalize("NFKC", name).casefold())
