"""Certification in two steps, through one CSV file that the user fills in."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayeskrig._analyses.reliability.plan import certify
from bayeskrig._base.messages import warn
from bayeskrig._design.laws.joint import Laws
from bayeskrig._emulator.fit import Fit
from bayeskrig._io.frames import Time, days, is_text
from bayeskrig._io.replacing import replacing
from bayeskrig._io.tables import read_table, write_csv
from bayeskrig._results.base import Result

# A spreadsheet may round the points as it saves them.
_ROUNDING = 1e-5
_MINUTE = 1 / 1440  # In days.


def certify_by_file(fit: Fit, laws: Laws, *, file: Path, **options: Any) -> Result:
    """The plan while `file` awaits its values, and then the certificate.

    The seed gives the same plan both times, so the file is all that has to be kept between them.
    """
    plan, response = certify(fit, laws, **options), str(fit.y.name)
    if not file.exists():
        with replacing(file) as partial:
            write_csv(plan.points.assign(**{response: np.nan}), partial)
    labels = [str(name) for name, column in plan.points.items() if is_text(column)]
    table = read_table(file, columns=[*plan.points.columns, response], text=labels)
    if not _is_same(table, plan.points):
        raise ValueError(
            f"{file.name} does not hold this plan's points, in order. The model, laws, seed and "
            "options must stay as they were when it was written. Move it away to plan anew."
        )
    if table[response].notna().any():
        return plan.conclude(table[response].to_numpy())
    warn(
        f"Run the simulator at the points in {file.name}, fill in its column {response!r}, and "
        "make the report again for the certificate."
    )
    return plan


def _is_same(table: pd.DataFrame, points: pd.DataFrame) -> bool:
    return len(table) == len(points) and all(_agree(table[n], own) for n, own in points.items())


def _agree(read: pd.Series, planned: pd.Series) -> bool:
    if not is_text(planned) and (time := Time.of(planned)):
        # A spreadsheet may drop the seconds.
        found = days(time.read(read, f"Column {read.name!r}"))
        return np.allclose(found, days(planned), rtol=0, atol=_MINUTE)
    if is_text(planned) or is_text(read):
        return list(read) == list(planned)
    return np.allclose(read, planned, _ROUNDING, _ROUNDING * np.ptp(planned.to_numpy()))
