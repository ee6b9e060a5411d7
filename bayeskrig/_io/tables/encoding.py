"""From bytes to text."""

import codecs
import re

import charset_normalizer

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = [
    f"cp{number}"
    for number in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 932, 936, 949, 950, 874)
]
_CONTROLS = [chr(code) for code in range(8)]  # not in text, and in nearly all binary files
_SAMPLE_BYTES = 200_000


def decode(data: bytes, encoding: str | None) -> tuple[str, str | None]:
    """The text, with `\\n` for every line end, and its code page if that had to be guessed."""
    guess = None
    known = encoding or _evident_encoding(data)
    try:
        text = data.decode(known or "utf-8")
    except LookupError:
        raise ValueError(
            f"Unknown encoding {encoding!r}. Use a name such as encoding='cp1252'."
        ) from None
    except UnicodeDecodeError as error:
        if known or _is_mostly_utf8(data):
            known = known or "utf-8"
            line = data[: error.start].decode(known, "replace").count("\n") + 1
            raise ValueError(
                f"Line {line} is not valid {known}. The file is damaged, or it needs "
                "another encoding, such as encoding='cp1252'."
            ) from None
        guess = _guess_code_page(data)
        text = data.decode(guess, "replace")

    # DOS ends a file with Ctrl-Z, and some loggers pad theirs with zeros.
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if found := [at for at in map(text.find, _CONTROLS) if at >= 0]:
        line = text.count("\n", 0, min(found)) + 1
        raise ValueError(
            f"Line {line} holds the control character {text[min(found)]!r}. The file is damaged, "
            "or not a text table, or it needs another encoding, such as encoding='utf-16'."
        )
    return text, guess


def _evident_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # A table is mostly digits, and in UTF-16 one byte of each is zero.
    head = data[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _is_mostly_utf8(data: bytes) -> bool:
    """Whether the invalid bytes are strays: a code page seldom forms UTF-8 by chance."""
    text = data[:_SAMPLE_BYTES].decode("utf-8", "replace")
    invalid = text.count("\ufffd")
    valid = len(text) - len(text.encode("ascii", "ignore")) - invalid
    return valid > 2 * invalid


def _guess_code_page(data: bytes) -> str:
    # Digits say nothing of a language and would drown the few words that do.
    start = next(re.finditer(rb"[\x80-\xff]", data)).start()
    pieces = re.split(rb'[\r\n\t,;"]', data[max(start - 100, 0) : start + _SAMPLE_BYTES])
    words = b" ".join(dict.fromkeys(piece for piece in pieces if not piece.isascii()))
    matches = charset_normalizer.from_bytes(words, cp_isolation=_CODE_PAGES)
    best = matches.best()
    if best is None:
        return "cp1252"
    # A few accents fit many code pages equally, and then the commonest is the best bet.
    accents_only = not re.search(rb"[\x80-\xff]{3}", words)
    western = any("cp1252" in match.could_be_from_charset for match in matches)
    latin = best.encoding in ("cp1250", "cp1254", "cp1257")
    return "cp1252" if accents_only and (western or not latin) else best.encoding
