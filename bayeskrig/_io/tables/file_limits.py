"""How large a table may be. The limits keep a wrong or hostile file from exhausting memory."""

MAX_BYTES = 500_000_000  # of a file, and of what it unpacks to
MAX_ROWS = 5_000_000
MAX_COLUMNS = 10_000
MAX_CELLS = 50_000_000
MAX_LINE = 1_000_000  # characters
MAX_INFLATION = 200  # real workbooks unpack to some ten times their size


class LimitError(ValueError):
    """A file is too large, as opposed to damaged."""


def check_bytes(size: int, verb: str = "holds") -> None:
    if size > MAX_BYTES:
        raise LimitError(f"The file {verb} more than the limit of {MAX_BYTES / 1e6:,g} MB.")


def check_unpacked(size: int, *, packed: int) -> None:
    check_bytes(size, "unpacks to")
    if size > MAX_INFLATION * max(packed, 50_000):
        raise LimitError(
            f"The file unpacks to more than the limit of {MAX_INFLATION} times its size."
        )


def check_size(*, rows: int = 0, columns: int = 0, cells: int = 0) -> None:
    for count, limit, noun in (
        (rows, MAX_ROWS, "rows"),
        (columns, MAX_COLUMNS, "columns"),
        (max(cells, rows * columns), MAX_CELLS, "cells"),
    ):
        if count > limit:
            raise LimitError(f"The table has more than the limit of {limit:,} {noun}.")
