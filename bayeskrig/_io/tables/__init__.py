"""Users' tables: reading them as they were saved, and writing results back.

A reader (`delimited`, `workbooks`, `parquet`) turns a file into a `CellGrid` of named but
uninterpreted cells. A `Table` then makes numbers or text of the columns that are asked for.
"""

from bayeskrig._io.tables.names import match_names
from bayeskrig._io.tables.read import open_table, read_table
from bayeskrig._io.tables.table import Table
from bayeskrig._io.tables.write import write_csv

__all__ = ["Table", "match_names", "open_table", "read_table", "write_csv"]
