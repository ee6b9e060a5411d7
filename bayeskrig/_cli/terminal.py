"""Results on stdout and messages on stderr, with users' text kept as text."""

import ast
import re
import shlex
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, TextIO

from bayeskrig._cli.options import FLAGS

if TYPE_CHECKING:
    import pandas as pd

_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_CALL, _MASK = r"(?:Varying|Logit|Binomial)\([^()]*\)", r"\(y [<>]= [^()]*\)"
# Quoted text is matched too, so that a cell which happens to read `text=1` is left alone.
# So is a family or a model, such as `Tweedie(power=1.5)`, which a flag takes as it is written.
_MENTION = re.compile(
    rf"(?<!\w)(?:{_QUOTED})"
    r"|\b(?:Student|Poisson|NegativeBinomial|Binomial|Gamma|Tweedie)\([^()]*\)"
    r"|\b(?:Kriging|Auto|Varying)\([^()]*\)"
    rf"|\b(?P<name>{'|'.join(FLAGS)})=(?P<value>{_QUOTED}|\[\.\.\.\]|{_CALL}|{_MASK}|[-+.\w]*\w)?"
)
# Advice for Python that the command line takes in another form.
_ADVICE = {
    "median() and interval()": "the columns median, lower and upper",
    "Use interval()": "Use the columns lower and upper",
    "or .transformed": "or --transformed",
    'Binomial(trials="examined").': "--trials examined.",
    "Use shapley(), which": "Use [shapley], which",
    "correlated. shapley()": "correlated. [shapley]",
    "with groups=.": "with groups in [sobol].",
    "use fit()": "leave out --plug-in",
    "See fit.check().": "See bayeskrig check.",
    "let Auto() choose": "let --auto choose",
    "Auto() may find": "--auto may find",
    "Fit Regimes()": "Give --model 'Regimes()'",
    "Fit Regimes(Kriging())": "Give --model 'Regimes(Kriging())'",
    "let Auto(outputs=Functional()) choose": "let --auto choose",
    "fit Kriging(Functional())": "give --outputs functional",
    "Kriging(Coregional())": "--kernel 'Coregional()'",
    "with set_crs() or a .prj file": "with --crs or a .prj file",
    "with chains=4": "with --chains 4",
    "Leave nugget out": "Leave --nugget out",
    "Leave those points out": "Fill them in, or give --drop-missing",
    (
        "read_table(..., day_first=True) or day_first=False (--day-first or --month-first on the "
        "command line), or convert the column with pd.to_datetime(..., dayfirst=True)"
    ): "--day-first or --month-first if they are in a table, or write them as 2022-03-14",
}


def with_flags(message: str) -> str:
    """A message of the library, with `header_row=2` respelt as `--header-row 2`."""

    def respell(match: re.Match[str]) -> str:
        if not (name := match["name"]):
            return match[0]
        flag, value = f"--{name.replace('_', '-')}", match["value"]
        if value in (None, "True", "[...]"):
            return flag
        if re.fullmatch(_MASK, value):
            return f"{flag} COLUMN, where that column marks the rows with {value[1:-1]}"
        if re.fullmatch(_CALL, value) and "'" in value and not set(value) & set('"$`\\!'):
            return f'{flag} "{value}"'
        return f"{flag} {shlex.quote(_unquoted(value))}"

    for python, shell in _ADVICE.items():
        message = message.replace(python, shell)
    return _MENTION.sub(respell, message)


def safe(text: object) -> str:
    """One line in which control characters are spelt out, so that a terminal cannot obey them."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def say(text: str = "") -> None:
    _write(safe(text) + "\n", sys.stdout)


def explain(paragraph: str, indent: int = 0) -> None:
    """Say a paragraph in wrapped lines, of which all but the first are indented."""
    from bayeskrig._results.base import wrapped

    for line in wrapped(paragraph, indent=" " * indent).splitlines():
        say(line)


def tell(text: str) -> None:
    _write(safe(text) + "\n", sys.stderr)


def warning_printer() -> Callable[..., None]:
    """Stands in for `warnings.showwarning`, and prints each message once."""
    seen = set()

    def show(message: object, *_: object, **__: object) -> None:
        if (text := str(message)) not in seen:
            seen.add(text)
            tell(f"warning: {with_flags(text)}")

    return show


def show_table(frame: "pd.DataFrame") -> None:
    """A DataFrame, at whatever width keeps its numbers whole."""
    from rich import box, console, table, text

    from bayeskrig._report.blocks import Cells

    cells = Cells.of(frame)
    grid = table.Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for place, name in enumerate(cells.header):
        grid.add_column(text.Text(safe(name)), justify="left" if place < cells.keys else "right")
    for row in cells.rows:
        grid.add_row(*(text.Text(safe(cell)) for cell in row))
    screen = console.Console(width=10_000)
    with screen.capture() as captured:
        screen.print(grid)
    _write(f"\n{captured.get()}\n", sys.stdout)


def _unquoted(value: str) -> str:
    try:
        return ast.literal_eval(value) if value[0] in "'\"" else value
    except (SyntaxError, ValueError):
        return value


def _write(text: str, stream: TextIO) -> None:
    encoding = stream.encoding or "utf-8"
    stream.write(text.encode(encoding, "backslashreplace").decode(encoding))
    stream.flush()
