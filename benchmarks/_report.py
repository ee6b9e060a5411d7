"""A study's tables, as Markdown."""

import importlib
import time

from bayeskrig._results.base import number


def markdown(table):
    def cell(value):
        return "" if value != value else number(value) if isinstance(value, float) else str(value)

    table = table.reset_index(drop=not any(table.index.names))
    rows = [table.columns, ["---"] * table.shape[1], *table.itertuples(index=False)]
    return "\n".join(f"| {' | '.join(map(cell, row))} |" for row in rows)


def report(name, quick):
    """Run `STUDY` or `STUDY.PART`, and print what it found."""
    study, _, part = name.partition(".")
    started = time.perf_counter()
    tables = getattr(importlib.import_module(f"benchmarks.{study}"), part or "run")(quick)
    text = "".join(f"\n### {title}\n\n{markdown(table)}\n" for title, table in tables.items())
    print(f"{text}\n{name} took {time.perf_counter() - started:.0f} s", flush=True)
