"""Users' tables, of whatever library, as pandas tables of numbers, text and time.

A table is *tidy* once `select` has made each column float64, text, dates or durations.
"""

from bayeskrig._io.frames.censoring import censored_per_row, flags_per_row, holds_limits
from bayeskrig._io.frames.columns import (
    as_array,
    beside,
    check_levels,
    describe_unusable,
    holds_text,
    is_categorical,
    is_text,
    numbers,
    per_row,
    rows_where,
    select,
    times_in,
    unusable,
)
from bayeskrig._io.frames.door import (
    TableLike,
    as_frame,
    by_name,
    has_labels,
    has_names,
    measured,
    to_pandas,
)
from bayeskrig._io.frames.time import Time, days, in_days, is_time, spell, spelt

__all__ = [
    "TableLike",
    "Time",
    "as_array",
    "as_frame",
    "beside",
    "by_name",
    "censored_per_row",
    "check_levels",
    "days",
    "describe_unusable",
    "flags_per_row",
    "has_labels",
    "has_names",
    "holds_limits",
    "holds_text",
    "in_days",
    "is_categorical",
    "is_text",
    "is_time",
    "measured",
    "numbers",
    "per_row",
    "rows_where",
    "select",
    "spell",
    "spelt",
    "times_in",
    "to_pandas",
    "unusable",
]
