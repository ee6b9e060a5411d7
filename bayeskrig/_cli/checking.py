"""`bayeskrig check`."""

from pathlib import Path

from bayeskrig._cli import files, terminal
from bayeskrig._emulator.curves.outputs import Curves
from bayeskrig._results.base import headline

_INDENT = 10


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
            terminal.explain(f"{grade:<8}{name}: {finding}", indent=_INDENT)
            if remedy:
                terminal.explain(f"{'':<8}Remedy: {terminal.with_flags(remedy)}", indent=_INDENT)
