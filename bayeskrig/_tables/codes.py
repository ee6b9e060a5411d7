"""Numbers that instruments and GIS programs write in place of a missing value."""

import numpy as np

_NEARLY_ALWAYS = [-999.0, -999.25, -999.9, -999.99, -9999.0, -9999.9, -9999.99, -99999.0, -999999.0]
_WHEN_FAR_OUT = [-99.0, -99.9, -99.99, -32767.0, -32768.0, 999.0, 999.9, 9999.0, 99999.0, 999999.0]
_HUGE = 1e30  # Surfer's 1.70141e38, netCDF's 9.97e36, the largest float32


def suspected_codes(values: np.ndarray) -> list[float]:
    """The values in a column that probably stand for "missing"."""
    values = values[np.isfinite(values)]
    certain = np.isin(values, np.array(_NEARLY_ALWAYS, values.dtype))
    possible = np.isin(values, np.array(_WHEN_FAR_OUT, values.dtype)) | (np.abs(values) >= _HUGE)
    codes = np.unique(values[certain]).tolist()
    others = values[~certain & ~possible]
    candidates = np.unique(values[possible]).tolist()
    # Many different huge values are measurements.
    if others.size and len(candidates) <= 3:
        low, high = float(others.min()), float(others.max())
        span = high - low
        codes += [value for value in candidates if not low - span <= value <= high + span]
    return codes
