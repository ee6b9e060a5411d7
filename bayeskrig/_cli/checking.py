"""`bayeskrig check`."""

import textwrap
from pathlib import Path

from bayeskrig._cli import files, terminal
from bayeskrig._results.base import headline


def run(model: Path, response: str | None, groups: str | None) -> None:
    for fit in files.fits_in(model, response).values():
        checks = fit.check(groups)
        terminal.say(". ".join(headline(checks)))
        for name, (grade, finding, remedy) in checks.summary().iterrows():
            _say(f"{grade:<8}{name}: {finding}")
            if remedy:
                _say(f"{'':<8}Remedy: {terminal.with_flags(remedy)}")


def _say(text: str) -> None:
    for line in textwrap.wrap(text, 100, subsequent_indent=" " * 10, break_on_hyphens=False):
        terminal.say(line)
