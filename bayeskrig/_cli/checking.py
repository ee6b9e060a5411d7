"""`bayeskrig check`."""

from pathlib import Path

from bayeskrig._cli import files, terminal
from bayeskrig._emulator.curves.outputs import Curves
from bayeskrig._results.base import headline, wrapped


def run(model: Path, response: str | None, groups: str | None) -> None:
    chosen = files.chosen_in(model, response)
    if not isinstance(chosen, Curves):
        found = [fit.check(groups) for fit in files.by_name(chosen).values()]
    elif groups is None:
        found = [chosen.check()]
    else:
        raise ValueError("--groups is for one output of the curves. Choose it with --response.")
    for checks in found:
        terminal.say(". ".join(headline(checks)))
        for name, (grade, finding, remedy) in checks.summary().iterrows():
            _say(f"{grade:<8}{name}: {finding}")
            if remedy:
                _say(f"{'':<8}Remedy: {terminal.with_flags(remedy)}")


def _say(text: str) -> None:
    for line in wrapped(text, indent=" " * 10).splitlines():
        terminal.say(line)
