"""Reading TOML, and checking its tables against the keys that they may have."""

import codecs
import math
import re
import reprlib
import tomllib
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from bayeskrig._base.messages import check_option

MOST_BYTES = 1_000_000
_MOST_DEPTH = 16
# The parser's time and memory grow with the square of a dotted key's length.
_DEEP_KEY = re.compile(
    rf"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){{{_MOST_DEPTH}}}"""
)


@dataclass(frozen=True)
class ValueType:
    """What a value must be, in words and as a test."""

    words: str
    accepts: Callable[[Any], bool]


def is_number(value: object) -> bool:
    # Whole numbers in TOML may be too large for a float.
    return (type(value) is float and not math.isnan(value)) or (
        type(value) is int and abs(value) < 2**63
    )


def count(most: int, least: int = 1) -> ValueType:
    words = f"a whole number from {least} to {most:,}"
    return ValueType(words, lambda value: type(value) is int and least <= value <= most)


def list_of(kind: ValueType, words: str) -> ValueType:
    return ValueType(words, lambda v: isinstance(v, list) and bool(v) and all(map(kind.accepts, v)))


def table_of(kind: ValueType, words: str) -> ValueType:
    return ValueType(words, lambda v: isinstance(v, dict) and all(map(kind.accepts, v.values())))


TEXT = ValueType("text in quotes", lambda value: isinstance(value, str))
FLAG = ValueType("true or false", lambda value: isinstance(value, bool))
NUMBER = ValueType("a finite number", lambda value: is_number(value) and math.isfinite(value))
TABLE = ValueType("a table", lambda value: isinstance(value, dict))
NAMES = list_of(TEXT, 'a list of names, such as ["a", "b"]')
# A study that someone else wrote must not reach outside its own folder.
FILE = ValueType(
    'the name of a CSV file beside the study file, such as "runs.csv"',
    lambda value: isinstance(value, str) and bool(re.fullmatch(r"\w[\w .-]*\.csv", value)),
)
LIMITS = {"above": NUMBER, "below": NUMBER}


def check(table: Mapping[str, Any], where: str, kinds: Mapping[str, ValueType]) -> None:
    for key, value in table.items():
        check_option(f"key {where}:", key, kinds)
        if not kinds[key].accepts(value):
            raise ValueError(f"{key} {where} must be {kinds[key].words}; got {brief(value)}.")


def brief(value: object) -> str:
    try:
        return reprlib.repr(value)
    except ValueError:  # Python refuses to spell out thousands of digits.
        return "a huge number"


def decode(content: bytes) -> str:
    if len(content) > MOST_BYTES:
        raise ValueError(f"The file is larger than the limit of {MOST_BYTES / 1e6:g} MB.")
    is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return re.sub(r"\r+\n?", "\n", content.decode("utf-16" if is_wide else "utf-8-sig"))
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise ValueError(f"Line {line} is not UTF-8 text. Save the file as UTF-8.") from None


def parse(text: str) -> dict[str, Any]:
    try:
        with suppress(RecursionError):
            if not _DEEP_KEY.search(text):
                return tomllib.loads(text)
    except ValueError as error:
        raise ValueError(f"The file is not valid TOML: {error}.") from None
    raise ValueError(f"The file nests too deeply. No study needs {_MOST_DEPTH} levels.")
