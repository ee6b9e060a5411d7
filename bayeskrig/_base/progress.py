"""One progress bar, for terminals and notebooks."""

import html
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

_Show = Callable[[str, float], None]


@dataclass
class Progress:
    """`is_heard` says whether a user has called, and has not asked for silence."""

    _show: _Show | None = None
    is_heard: bool = False
    _label: str = ""
    _total: int = 1
    _done: int = 0

    def start(self, label: str, total: int) -> None:
        self._label, self._total, self._done = label, max(total, 1), 0
        self.advance(0)

    def announce(self, text: str) -> None:
        """Say something that is no warning: whether it is said may depend on the machine."""
        if self.is_heard:
            print(text, file=sys.stderr, flush=True)

    def advance(self, steps: int = 1) -> None:
        self._done += steps
        if self._show:
            self._show(self._label, min(self._done / self._total, 1.0))


@contextmanager
def progress_bar(wanted: bool | None) -> Iterator[Progress]:
    """With `None`, a bar appears only where someone is watching. It is erased at the end."""
    in_notebook = "ipykernel" in sys.modules and _has_kernel()
    if not (in_notebook or sys.stderr.isatty() if wanted is None else wanted):
        yield Progress(is_heard=wanted is None)
        return
    with _in_notebook() if in_notebook else _in_terminal() as show:
        yield Progress(show, is_heard=True)


def _has_kernel() -> bool:
    from IPython import get_ipython

    return hasattr(get_ipython(), "kernel")


@contextmanager
def _in_terminal() -> Iterator[_Show]:
    from rich import console, progress

    columns = "{task.description}", progress.BarColumn(), progress.TaskProgressColumn()
    screen = console.Console(stderr=True)
    with progress.Progress(
        *columns,
        progress.TimeElapsedColumn(),
        console=screen,
        transient=screen.is_terminal,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task("Starting", total=1)
        # A full bar would stop the clock, and another stage may follow.
        yield lambda label, share: bar.update(task, description=label, completed=0.9999 * share)


@contextmanager
def _in_notebook() -> Iterator[_Show]:
    # Rich would need ipywidgets here; a plain HTML element works in every front end.
    from IPython.display import HTML, display

    handle, last = display(HTML(""), display_id=True), 0.0

    def show(label: str, share: float) -> None:
        nonlocal last
        if time.monotonic() - last > 0.2:
            last = time.monotonic()
            handle.update(HTML(f'<progress value="{share:.3f}"></progress> {html.escape(label)}'))

    try:
        yield show
    finally:
        handle.update(HTML(""))
