"""The command line.

`commands` and `options` declare it, and import nothing numerical, so that `--help` is quick. Each
command then loads the module that does its work.
"""

import sys
import warnings
from collections.abc import Sequence
from functools import cache
from typing import Any

import typer

from bayeskrig._base.messages import KrigingWarning
from bayeskrig._cli import terminal
from bayeskrig._cli.commands import app

_BAD_INPUT, _INTERRUPTED = 1, 130


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status. Bad input gets a message, not a traceback."""
    arguments = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    with warnings.catch_warnings():
        warnings.simplefilter("always", KrigingWarning)
        warnings.showwarning = terminal.warning_printer()
        try:
            return _program().main(arguments, "bayeskrig", standalone_mode=False) or 0
        except KeyboardInterrupt:
            return _INTERRUPTED
        except (ValueError, OSError, ImportError, MemoryError) as error:
            terminal.tell(f"error: {terminal.with_flags(str(error) or 'Out of memory.')}")
            return _BAD_INPUT
        except Exception as error:
            # Typer's releases keep the class of usage errors in different places.
            if not hasattr(error, "format_message"):
                raise
            terminal.tell(f"error: {error.format_message()} See --help.")
            return getattr(error, "exit_code", _BAD_INPUT)


@cache
def _program() -> Any:
    return typer.main.get_command(app)
