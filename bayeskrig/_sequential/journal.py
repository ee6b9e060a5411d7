"""The record of a study, kept on disk as it happens. `docs/next-runs.md` describes the format."""

import json
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

from bayeskrig._messages import listing

FORMAT = 1
_MARK = "bayeskrig journal"
# The system's locks do not keep out this process's other threads.
_IN_USE: dict[Path, object] = {}


@dataclass
class Run:
    """`values` by output or an `error`, once the run is over."""

    batch: int
    point: list[Any]
    values: dict[str, float] | None = None
    error: str | None = None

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

    def plan(self, points: Sequence[list[Any]], standing: dict[str, float]) -> None:
        self._record({"plan": points, "standing": {k: repr(float(v)) for k, v in standing.items()}})

    def finish(self, number: int, outcome: dict[str, float] | str) -> None:
        self._record({"run": number, "error" if isinstance(outcome, str) else "values": outcome})

    def _record(self, entry: dict[str, Any]) -> None:
        self._apply(entry)
        self._write(entry)

    def _write(self, entry: dict[str, Any]) -> None:
        if self._stream:
            self._stream.write(json.dumps(entry, allow_nan=False).encode() + b"\n")
            self._stream.flush()
            os.fsync(self._stream.fileno())

    def _apply(self, entry: Any) -> None:
        match entry:
            case {"plan": list(points), "standing": dict(standing)}:
                self.runs += [Run(len(self.standings), list(point)) for point in points]
                self.standings.append({name: float(value) for name, value in standing.items()})
            case {"run": int(number), "values": dict(values)} if number >= 0:
                self.runs[number].values = {name: float(value) for name, value in values.items()}
            case {"run": int(number), "error": str(error)} if number >= 0:
                self.runs[number].error = error
            case _:
                raise ValueError


@contextmanager
def opened(path: Any, inputs: Sequence[str], seed: int) -> Iterator[Journal]:
    """The journal at `path`, with all that it already holds, or one in memory if that is None."""
    if path is None:
        yield Journal(seed)
        return
    name, file = repr(os.fspath(path)), Path(path).expanduser()
    if not file.resolve().parent.is_dir():
        raise FileNotFoundError(f"Cannot write the journal {name}: its folder does not exist.")
    with _locked(file, name) as stream:
        stream.seek(0)
        *lines, torn = (content := stream.read()).split(b"\n")
        header = {"format": FORMAT, "inputs": list(inputs), "seed": seed}
        opening = json.dumps({"kind": _MARK}).encode()[:-1]
        if not content.startswith(opening[: len(content)]):
            raise ValueError(f"{name} is not a bayeskrig journal. Give the journal another name.")
        journal = _replay(lines, name, header) if lines else Journal(seed)
        journal._stream = stream
        # A kill may have cut the last line short. It was never acted on, so it can go.
        stream.truncate(len(content) - len(torn))
        if not lines:
            journal._write({"kind": _MARK} | header)
        elif _is_whole(torn):
            journal._record(json.loads(torn))
        yield journal


def _is_whole(line: bytes) -> bool:
    try:
        return isinstance(json.loads(line), dict)
    except ValueError:
        return False


def _replay(lines: list[bytes], name: str, wanted: dict[str, Any]) -> Journal:
    number = 1
    try:
        header = json.loads(lines[0])
        journal, inputs = Journal(int(header["seed"])), list(header["inputs"])
        is_newer = header["format"] > FORMAT
        for number, line in enumerate([] if is_newer else lines[1:], 2):  # noqa: B007
            if line.strip():
                journal._apply(json.loads(line))
            if journal.runs and len(journal.runs[-1].point) != len(inputs):
                raise ValueError
    except (ValueError, KeyError, TypeError, IndexError, RecursionError):
        raise ValueError(
            f"Line {number} of the journal {name} is damaged. Mend it, or restore a copy."
        ) from None
    if is_newer:
        raise ValueError(f"{name} was written by a later bayeskrig. Upgrade to resume it.")
    if inputs != wanted["inputs"]:
        raise ValueError(
            f"The journal {name} is of a study of {listing(inputs)}, and this one has "
            f"{listing(wanted['inputs'])}. Give the journal another name."
        )
    return journal


@contextmanager
def _locked(file: Path, name: str) -> Iterator[IO[bytes]]:
    in_use = ValueError(f"The journal {name} is in use by a study that is running.")
    if _IN_USE.setdefault(key := file.resolve(), in_use) is not in_use:
        raise in_use
    try:
        with file.open("a+b") as stream:
            try:
                import fcntl

                # It ends with the process, however that ends.
                fcntl.lockf(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except (BlockingIOError, PermissionError):
                raise in_use from None
            except (ImportError, OSError):
                pass  # This system has no locks.
            yield stream
    finally:
        del _IN_USE[key]
