"""What one cell may hold: a number, a missing value, a spoilt number or text."""

import datetime
import re
import unicodedata

# Only a workbook has float cells; in a text file everything is a string.
Cell = str | float


class Uncalculated(str):
    """The formula in a workbook's cell, in place of a result that was never stored."""

    address: str

    @classmethod
    def in_cell(cls, row: int, column: int, text: str = "") -> "Uncalculated":
        """`row` is counted from 1, and `column` from 0."""
        letters = ""
        while column >= 0:
            letters, column = chr(ord("A") + column % 26) + letters, column // 26 - 1
        formula = cls(f"={text or '(formula)'}")
        formula.address = f"{letters}{row}"
        return formula

    @property
    def fault(self) -> str:
        return (
            f"is a formula with no stored result: cell {self.address} is not yet calculated. Open "
            "the file in a spreadsheet, recalculate it (Ctrl+Alt+F9 in Excel, Ctrl+Shift+F9 in "
            "LibreOffice) and save it."
        )


_MINUS = "-\u2212\u2010\u2011\u2012\u2013\uff0d"
_GROUPING = " \u00a0\u2009\u202f'\u2019"
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u202a-\u202e\u2060]")
_SIGN = f"[{_MINUS}+]"


def _number(mark: str, thousands: str) -> re.Pattern[str]:
    group = f"[{thousands}{_GROUPING}]"
    in_threes = rf"[1-9]\d{{0,2}}({group})\d{{3}}(?:\1\d{{3}})*"
    in_lakhs = r"[1-9]\d?(?:,\d\d)+,\d{3}|" if mark == "." else ""
    # "1." is Fortran's way with a whole number, but "1," is a stray delimiter.
    fraction = r"\.\d*" if mark == "." else r",\d+"
    # A D needs a sign or a decimal mark, which tells 1D+02 and 1.0D2 from the label 1D2.
    exponent = rf"(?:[eE]{_SIGN}?|[dD]{_SIGN})\d+"
    return re.compile(
        rf"{_SIGN}?(?:(?:\d+(?:{fraction})?|[{mark}]\d+)(?:{exponent})?"
        rf"|\d*[{mark}]\d+[dD]\d+|(?:{in_lakhs}{in_threes})(?:{fraction})?)",
        re.ASCII,
    )


def _respelling(mark: str, thousands: str) -> dict[int, str | None]:
    changes = {mark: ".", "d": "e", "D": "e"} | dict.fromkeys(_MINUS, "-")
    return str.maketrans(changes | dict.fromkeys(thousands + _GROUPING))


# Both are keyed by the decimal mark.
NUMBER = {".": _number(".", ","), ",": _number(",", ".")}
_RESPELLING = {".": _respelling(".", ","), ",": _respelling(",", ".")}

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "n.a", "<na>", "nan", "-nan", "null", "none", "nil", "missing"}
    | {"#n/a", "#na", "#nv", "#n/d", "#n/b", "\\n", "(blank)", "(null)"}
    | {".", "..", "-", "--", "---", "?", "\u2013", "\u2014", "\u2212"}
)
# Missing among numbers, but among labels they may be sodium, a river or a treatment.
ALSO_LABELS = frozenset({"Na", "Nan", "None", "none", "Nil", "nil"})

# Cells that belong in a column of numbers and yet are not numbers.
SPOILT = re.compile(
    rf"""
      [<>≤≦⩽≥≧⩾~≈±$€£¥]=?\s*{_SIGN}?[.,]?\d.*               # <0.05, $12
    | {_SIGN}?\d[\d.,]*(?:\s*[%‰°$€£*]+|\s[^\W\d]\S{{0,7}})  # 12%, 12 mg/kg
    | \(\d[\d.,]*\) | \d[\d.,]*-                            # accountants' negatives
    | {_SIGN}?(?:inf|infinity|∞)
    | \#[A-Z/0]+[!?] | \#{{3,}} | \*{{3,}} | =.+            # #DIV/0!, overflow, a formula
    """,
    re.VERBOSE | re.IGNORECASE,
)

# Full-width forms, as East Asian keyboards type them, and the Arabic separators.
_NARROWING = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {
    0x066B: ord("."),
    0x066C: ord("'"),
}
_DIGIT = re.compile(r"\d")
_AS_TEXT = re.compile(r'^="(.*)"$')
_GUARD = re.compile(r"(?<![^;\t])'(?=\s*[-=+@＝＋－＠])")


def is_number(cell: Cell) -> bool:
    if isinstance(cell, float):
        return True
    cell = _narrowed(cell.strip())
    return bool(NUMBER["."].fullmatch(cell) or NUMBER[","].fullmatch(cell))


def stored_cell(value: object) -> Cell:
    """A value whose type the file declares. Dates are spelt year first, which is unambiguous."""
    match value:
        case None:
            return ""
        case bool():
            return str(value).upper()
        case int():  # beyond 2**53, a float would round an id
            return float(value) if abs(value) <= 2**53 else str(value)
        case float():
            return value
        case datetime.datetime():
            return str(value).removesuffix(" 00:00:00")
        case bytes():
            return value.hex()
    return str(value)


def is_blank(cell: Cell) -> bool:
    return isinstance(cell, str) and not cell.strip()


def is_word(cell: Cell) -> bool:
    """Whether a cell could be a name: neither a number, even a spoilt one, nor missing."""
    text = as_text(cell)
    missing = text.casefold() in MISSING and text not in ALSO_LABELS
    return not (missing or is_number(text) or SPOILT.fullmatch(text))


def respell(numbers: list[str], mark: str) -> list[str]:
    """Numbers written with the decimal `mark`, as Python spells them, digit for digit."""
    return "\n".join(numbers).translate(_RESPELLING[mark]).split("\n") if numbers else []


def is_plain(text: str) -> bool:
    """Whether `as_text` has nothing to do but strip it."""
    return text.isascii() and "'" not in text and "=" not in text


def as_text(cell: Cell) -> str:
    """A cell without its padding, or the wrapping that shields it from a spreadsheet."""
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    if not is_plain(cell):
        cell = unicodedata.normalize("NFC", _INVISIBLE.sub("", cell))
        cell = _GUARD.sub("", _AS_TEXT.sub(r"\1", cell.strip()))
        narrow = _narrowed(cell).strip()
        if narrow != cell and (is_number(narrow) or SPOILT.fullmatch(narrow)):
            return narrow
    return cell.strip()


def _narrowed(text: str) -> str:
    """Text with ASCII for its full-width characters, and for digits of any script."""
    if text.isascii():
        return text
    return _DIGIT.sub(lambda digit: str(int(digit[0])), text.translate(_NARROWING))


def quote(cell: Cell) -> str:
    """A cell as a message shows it: short, and with control characters escaped."""
    text = as_text(cell)
    return repr(text if len(text) <= 60 else text[:57] + "...")
