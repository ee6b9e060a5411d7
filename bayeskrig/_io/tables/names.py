"""Matching the names that a user types with those in a file."""

import re
import unicodedata
from collections.abc import Iterable

from bayeskrig._base.messages import listing, unknown

_SPACING = re.compile(r"[\s_]+")
_END_OF_WORD = re.compile(r"(?<=\S)[\s,;:(\[]")


def match_names(
    wanted: Iterable[str], names: Iterable[str], what: str = "column", *, described: bool = False
) -> list[str]:
    """The one of `names` that each of `wanted` means, regardless of case and spacing.

    Underscores count as spacing. An exact match wins, so `T` and `t` can be told apart. If the
    names are `described`, as in `Grade percent`, their first words match too.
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
        if described and not matches:
            matches = [own for own in names if _key(name) in _beginnings(own)]
        if not matches:
            raise ValueError(unknown(what, name, names))
        if len(matches) > 1:
            advice = "Give them different names in the file."
            if len(set(matches)) == len(matches):
                advice = "Spell one of them exactly."
            raise ValueError(
                f"{name!r} could mean more than one {what}: {listing(matches)}. {advice}"
            )
        if claimed.setdefault(matches[0], name) != name:
            raise ValueError(
                f"{claimed[matches[0]]!r} and {name!r} both match the {what} {matches[0]!r}."
            )
        found.append(matches[0])
    return found


def _beginnings(name: str) -> set[str]:
    return {_key(name[: end.start()]) for end in _END_OF_WORD.finditer(name)}


def _key(name: str) -> str:
    return _SPACING.sub("", unicodedata.normalize("NFKC", name).casefold())
