"""The user's table of runs: what became of each, and where new ones are written."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from bayeskrig._base.arrays import Mask
from bayeskrig._base.messages import listing, plural, unheard
from bayeskrig._cli import files, terminal
from bayeskrig._cli.options import ReadOptions, RunOptions
from bayeskrig._design.domain.domain import Domain
from bayeskrig._design.methods.task import runs_in
from bayeskrig._io import dates, frames
from bayeskrig._io.replacing import replacing
from bayeskrig._io.tables import Table, open_table, write_csv
from bayeskrig._io.tables.table import naming
from bayeskrig._io.tables.write import lines

FAILED = "failed"
_DATE_FORMATS = ("%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%m-%d-%Y", "%Y/%m/%d")


def points_in(table: Table, domain: Domain, reading: ReadOptions) -> pd.DataFrame:
    """The inputs of a table, which may lack the fixed ones."""
    names = [name for name in domain.inputs if name in domain._free or files.has(table, name)]
    frame = files.select(table, names, domain._text, reading)
    with naming(table.source):
        return runs_in(domain, frame, "the table")


@dataclass(frozen=True)
class Ledger:
    """`table` is that of `--runs`, if there is one. New runs get its columns."""

    tracking: RunOptions
    reading: ReadOptions
    table: Table | None

    @classmethod
    def open(cls, tracking: RunOptions, reading: ReadOptions, *sources: Path | None) -> "Ledger":
        if tracking.append and (tracking.runs is None or tracking.output):
            raise ValueError("--append adds to the table of --runs, and takes the place of -o.")
        if tracking.output:
            files.check_output(tracking.output, [".csv"], tracking.runs, *sources)
        table = files.open_with(tracking.runs, reading) if tracking.runs else None
        return cls(tracking, reading, table)

    def outcomes(self, responses: list[str], rows: pd.Index) -> tuple[Mask, Mask]:
        """Which of these rows have a result, and which are marked as failed."""
        assert self.table is not None and self.tracking.runs is not None
        bare = files.open_with(self.tracking.runs, replace(self.reading, missing=None))
        with naming(self.table.source):
            cells = bare.echo().loc[rows, bare.match(responses)]
        failed = cells.map(lambda cell: str(cell).strip().casefold() == FAILED).to_numpy()
        # Every other cell must be a number, a limit or empty, and is read as `fit` reads it.
        reading = replace(self.reading, missing=[*(self.reading.missing or ()), FAILED])
        values = files.open_with(self.tracking.runs, reading).select(responses)
        values = files.with_truths_as_numbers(values.loc[rows], responses)
        with naming(self.table.source):
            results = [
                frames.censored_per_row(name, name, values, labelled=True)[0] for name in responses
            ]
        has_result = np.logical_or.reduce(~np.isnan(results))
        return has_result, failed.any(axis=1) & ~has_result

    def write(self, new: pd.DataFrame, responses: list[str], domain: Domain, how: str) -> None:
        """With an empty column for each response. `new` may have columns beside the inputs."""
        if clash := set(responses) & set(domain.inputs):
            raise ValueError(f"--response {clash.pop()!r} is already the name of an input.")
        described = new.drop(columns=responses, errors="ignore")
        laid_out = self._laid_out(described.assign(**dict.fromkeys(responses, np.nan)))
        if self.tracking.append and self.tracking.runs:
            self._append(laid_out, new[list(domain.inputs)], domain, self.tracking.runs)
            place = f" Added them to {self.tracking.runs}."
        elif self.tracking.output:
            _check_unused(self.tracking.output, list(described.columns))
            with replacing(self.tracking.output) as partial:
                write_csv(laid_out, partial)
            place = f" Wrote {self.tracking.output}."
        else:
            files.print_csv(laid_out)
            place = ""
        terminal.tell(f"Chose {plural(len(new), 'run')} ({how}).{place}")

    def _laid_out(self, frame: pd.DataFrame) -> pd.DataFrame:
        if not (table := self.table):
            return frame
        known = [name for name in frame.columns if files.has(table, name)]
        frame = frame.rename(columns=dict(zip(known, table.match(known), strict=True)))
        if self.tracking.append:
            return _in_fields_of(table, frame)
        others = [name for name in frame.columns if name not in table.names]
        return frame.reindex(columns=table.names + others)

    def _append(self, rows: pd.DataFrame, new: pd.DataFrame, domain: Domain, path: Path) -> None:
        """The user's own bytes stay as they are, and the result must read back as it should."""
        old = path.expanduser().read_bytes()
        end = b"\r\n" if b"\r\n" in old else b"\n"

        ended = old if old.endswith(b"\n") else old + end

        def read(source: Path) -> pd.DataFrame:
            return points_in(files.open_with(source, self.reading), domain, self.reading)

        has_commas = self.reading.decimal == "," or re.search(rb"\d,\d", old)
        with replacing(path) as partial, unheard():
            expected = pd.concat([read(path), new])
            for delimiter in ",;\t":
                decimal = "," if has_commas and delimiter != "," else "."
                added = (line.encode() + end for line in lines(rows, delimiter, decimal))
                partial.write_bytes(ended + b"".join(added))
                with suppress(ValueError):
                    if np.array_equal(read(partial), expected):
                        return
            raise ValueError(
                f"--append needs {path.name} to be UTF-8 text with commas, semicolons or tabs, and "
                "no notes below the runs. It was left as it is. Write the runs with -o, and paste "
                "them in."
            )


def _in_fields_of(table: Table, runs: pd.DataFrame) -> pd.DataFrame:
    """With a column for each field of the file's lines. A nameless index goes on counting."""
    runs = runs.reindex(columns=table.names)
    for name in runs.select_dtypes("datetime"):
        runs[name] = _spelt_alike(runs[name], table)
    if (fields := table.fields) is None:
        return runs
    runs = runs.set_axis(list(fields.positions), axis="columns").reindex(
        columns=range(fields.count)
    )
    if fields.row_numbers is not None:
        runs[fields.row_numbers] = fields.next_row_number + np.arange(len(runs))
    return runs


def _spelt_alike(days: pd.Series, table: Table) -> pd.Series:
    """Whole days in the format of the table's column. Other dates will be written year first."""
    if not days.equals(days.dt.normalize()):
        return days
    name = str(days.name)
    known = dates.parse(table.select([name])[name]).values.dropna()
    written = table.echo().loc[known.index, name]
    for spelling in _DATE_FORMATS:
        if (known.dt.strftime(spelling) == written).all():
            return days.dt.strftime(spelling)
    return days


def _check_unused(path: Path, written: list[str]) -> None:
    """Results were costly, and a command that is run twice must not wipe them out."""
    try:
        with unheard():
            table = open_table(path)
    except (ValueError, OSError):
        return
    own = table.match(name for name in written if files.has(table, name))
    others = table.echo().drop(columns=own).fillna("")
    if filled := others.columns[(others != "").any()].tolist():
        raise ValueError(
            f"{path.name} has entries under {listing(filled)}, which would be lost. Add to it with "
            f"--runs {path.name} --append, or write to another file."
        )
