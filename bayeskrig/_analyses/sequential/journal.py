"""The record of a study, kept on disk as it happens. `docs/next-runs.md` describes the format."""

import json
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, TypeAlias

import filelock

from bayeskrig._base.messages import listing, warn

# A value of each input: a number, or the label of a category.
Point: TypeAlias = list[float | str]

# Format 2 added levels. A study without them is still written in format 1.
FORMAT = 2
_MARK = "bayeskrig journal"


@dataclass
class Run:
    """`values` by output or an `error`, once the run is over."""

    batch: int
    point: Point
    values: dict[str, float] | None = None
    error: str | None = None
    level: str | None = None

    @property
    def is_over(self) -> bool:
        return self.values is not None or self.error is not None


@dataclass
class Journal:
    """`standings` has what was known when each batch was planned."""

    seed: int
    runs: list[Run] = field(default_factory=list)
    standings: list[dict[str, float]] = field(default_factory=list)
    _stream: IO[bytes] | None = None

    def plan(
        self, points: Sequence[Point], standing: dict[str, float], levels: Sequence[str] = ()
    ) -> None:
        numbers = {name: repr(float(value)) for name, value in standing.items()}
        entry: dict[str, object] = {"plan": points, "standing": numbers}
        self._record(entry | {"levels": list(levels)} if levels else entry)

    def finish(self, number: int, outcome: dict[str, float] | str) -> None:
        self._record({"run": number, "error" if isinstance(outcome, str) else "values": outcome})

    def _record(self, entry: dict[str, object]) -> None:
        self._apply(entry)
        self._write(entry)

    def _write(self, entry: dict[str, object]) -> None:
        if self._stream:
            self._stream.write(json.dumps(entry, allow_nan=False).encode() + b"\n")
            self._stream.flush()
            os.fsync(self._stream.fileno())

    def _apply(self, entry: object) -> None:
        match entry:
            case {"plan": list(points), "standing": dict(standing), **rest}:
                levels = rest.get("levels")
                named = levels if isinstance(levels, list) else [None] * len(points)
                pairs = zip(points, named, strict=True)
                self.runs += [Run(len(self.standings), list(x), level=own) for x, own in pairs]
                self.standings.append({name: float(value) for name, value in standing.items()})
            case {"run": int(number), "values": dict(values)} if number >= 0:
                self.runs[number].values = {name: float(value) for name, value in values.items()}
            case {"run": int(number), "error": str(error)} if number >= 0:
                self.runs[number].error = error
            case _:
                raise ValueError


@contextmanager
def opened(
    path: str | os.PathLike[str] | None,
    inputs: Sequence[str],
    seed: int,
    levels: Sequence[str] = (),
) -> Iterator[Journal]:
    """The journal at `path`, with all that it already holds, or one in memory if that is None."""
    if path is None:
        yield Journal(seed)
        return
    name, file = repr(os.fspath(path)), Path(path).expanduser()
    if not file.resolve().parent.is_dir():
        raise FileNotFoundError(f"Cannot write the journal {name}: its folder does not exist.")
    with file.open("a+b") as stream, _locked(file, name):
        stream.seek(0)
        *lines, torn = (content := stream.read()).split(b"\n")
        opening = json.dumps({"kind": _MARK}).encode()[:-1]
        if not content.startswith(opening[: len(content)]):
            raise ValueError(f"{name} is not a bayeskrig journal. Give the journal another name.")
        journal = _replay(lines, name, inputs, levels) if lines else Journal(seed)
        journal._stream = stream
        # A kill may have cut the last line short. It was never acted on, so it can go.
        stream.truncate(len(content) - len(torn))
        if not lines:
            header = {"kind": _MARK, "format": 1, "inputs": list(inputs), "seed": seed}
            journal._write(header | {"format": 2, "levels": list(levels)} if levels else header)
        elif _is_whole(torn):
            journal._record(json.loads(torn))
        yield journal


def _is_whole(line: bytes) -> bool:
    try:
        return isinstance(json.loads(line), dict)
    except ValueError:
        return False


def _replay(lines: list[bytes], name: str, wanted: Sequence[str], levels: Sequence[str]) -> Journal:
    number = 1
    try:
        header = json.loads(lines[0])
        journal, inputs = Journal(int(header["seed"])), list(header["inputs"])
        is_newer, held = header["format"] > FORMAT, list(header.get("levels", ()))
        for number, line in enumerate([] if is_newer else lines[1:], 2):  # noqa: B007
            known = len(journal.runs)
            if line.strip():
                journal._apply(json.loads(line))
            if journal.runs and len(journal.runs[-1].point) != len(inputs):
                raise ValueError
            if any(run.level not in (held or [None]) for run in journal.runs[known:]):
                raise ValueError
    except (ValueError, KeyError, TypeError, IndexError, RecursionError):
        raise ValueError(
            f"Line {number} of the journal {name} is damaged. Mend it, or restore a copy."
        ) from None
    if is_newer:
        raise ValueError(f"{name} was written by a later bayeskrig. Upgrade to resume it.")
    if inputs != list(wanted):
        raise ValueError(
            f"The journal {name} is of a study of {listing(inputs)}, and this one has "
            f"{listing(wanted)}. Give the journal another name."
        )
    if held != list(levels):
        theirs, ours = (
            f"the levels {listing(one)}" if one else "no levels" for one in (held, levels)
        )
        raise ValueError(
            f"The journal {name} is of a study with {theirs}, and this one has {ours}. Give the "
            "journal another name."
        )
    return journal


@contextmanager
def _locked(file: Path, name: str) -> Iterator[None]:
    """Keep other studies out. The system lifts the lock when this process ends, however it ends.

    The lock is on a file of its own, since on Windows a locked file cannot be read or copied.
    """
    # A soft lock would outlive a killed study.
    lock = filelock.FileLock(f"{file.resolve()}.lock", blocking=False, fallback_to_soft=False)
    with ExitStack() as stack:
        try:
            stack.enter_context(lock)
        except filelock.Timeout:
            raise ValueError(f"The journal {name} is in use by a study that is running.") from None
        except OSError as error:
            warn(
                f"The journal {name} cannot be locked ({error.strerror}). Make sure that only one "
                "study uses it at a time."
            )
        else:
            stack.callback(_remove, Path(lock.lock_file))
        yield


def _remove(lock_file: Path) -> None:
    # While the lock is held, so that a study that is starting sees that it has an old file.
    # Windows refuses, and there filelock removes the file itself.
    with suppress(OSError):
        lock_file.unlink()
