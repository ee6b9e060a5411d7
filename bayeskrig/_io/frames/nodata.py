"""What a raster's attributes say of its numbers: which mark an empty cell, and how they are packed.

xarray applies some of these attributes when it opens a file, and then moves them to `encoding`.
rioxarray by default applies none.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from bayeskrig._base.arrays import Array, Mask

# The names in netCDF, GDAL, rasterio and ESRI's grids, in lower case and without underscores.
_CODE_NAMES = {"fillvalue", "missingvalue", "nodata", "nodatavalue", "nodatavals", "gdalnodata"}
# A code beyond this stands for the largest float, which each program rounds in its own way.
_HUGE = 1e30


@dataclass(frozen=True)
class Packing:
    """A stored number n stands for n·scale + offset."""

    scale: float
    offset: float

    @classmethod
    def of(cls, attributes: Mapping[Hashable, object]) -> Self:
        scale = _numbers(attributes.get("scale_factor")) or [1.0]
        offset = _numbers(attributes.get("add_offset")) or [0.0]
        return cls(scale[0], offset[0])


_UNPACKED = Packing(scale=1.0, offset=0.0)


@dataclass(frozen=True)
class Decoder:
    """Turns a variable's values into what they stand for. It works on any part of the variable.

    `codes` and `valid` are in the numbers that were stored. `applied` is the packing that xarray
    has undone, and `pending` is the one that is still to undo.
    """

    codes: tuple[object, ...]
    valid: tuple[float, float]
    applied: Packing
    pending: Packing
    is_stored_whole: bool
    is_unsigned: bool

    @classmethod
    def of(cls, dataset: xr.Dataset, name: Hashable) -> Self:
        variable = dataset.variables[name]
        # Zarr's own fill_value pads its chunks, and is 0 unless someone says otherwise.
        encoding = {key: value for key, value in variable.encoding.items() if key != "fill_value"}
        codes = _codes(variable.attrs) + _codes(encoding)
        if not codes and name in dataset.data_vars:
            # Splitting a raster's bands into variables leaves its attributes on the dataset.
            codes = _codes(dataset.attrs)
        return cls(
            codes=codes,
            valid=_valid_range(variable),
            applied=Packing.of(encoding),
            pending=Packing.of(variable.attrs),
            is_stored_whole=np.dtype(encoding.get("dtype", float)).kind in "iu",
            is_unsigned=str(variable.attrs.get("_Unsigned")).lower() == "true",
        )

    def __call__(self, values: Array) -> Array:
        if values.dtype.kind in "OU" and self.codes:
            return np.where(
                pd.Series(values, dtype=object).isin(self.codes), np.nan, values.astype(object)
            )
        if values.dtype.kind not in "iuf":
            return values
        empty = np.ma.getmaskarray(values) | self._is_code(np.asarray(values))
        values = np.asarray(values)
        if self.is_unsigned and values.dtype.kind == "i":
            values = values.astype(f"u{values.itemsize}")
            empty |= self._is_code(values)
        stored = self._stored(values)
        empty |= (stored < self.valid[0]) | (stored > self.valid[1])
        if self.pending == _UNPACKED and not empty.any():
            return values
        return (
            np.where(empty, np.nan, values.astype(float)) * self.pending.scale + self.pending.offset
        )

    def without_unpacking(self) -> Self:
        return replace(self, pending=_UNPACKED)

    def _stored(self, values: Array) -> Array:
        if self.applied == _UNPACKED:
            return values.astype(float)
        stored = (values.astype(float) - self.applied.offset) / self.applied.scale
        return np.rint(stored) if self.is_stored_whole else stored

    def _is_code(self, values: Array) -> Mask:
        stored, found = self._stored(values), np.zeros(values.shape, dtype=bool)
        # Either the values or the code may have passed through single precision.
        rounding = float(np.finfo(np.float32).eps) if values.dtype.kind == "f" else 0.0
        for code in _numbers(self.codes):
            if abs(code) > _HUGE:
                found |= np.sign(code) * stored > _HUGE
            else:
                found |= np.abs(stored - code) <= rounding * abs(code)
        return found


def _codes(attributes: Mapping[Hashable, object]) -> tuple[object, ...]:
    return tuple(
        code
        for name, value in attributes.items()
        if str(name).lower().replace("_", "") in _CODE_NAMES
        for code in np.array(value, dtype=object).ravel()
        if code is not None
    )


def _valid_range(variable: xr.Variable) -> tuple[float, float]:
    # Arithmetic, such as a change of units, keeps the attributes but drops the encoding.
    if variable.dtype.kind == "f" and "dtype" not in variable.encoding:
        return -np.inf, np.inf
    # Many files give the range of packed integers in floats, and then mean it after unpacking.
    limits = [variable.attrs.get(name) for name in ("valid_range", "valid_min", "valid_max")]
    is_packed = Packing.of(variable.encoding | variable.attrs) != _UNPACKED
    if is_packed and any(np.asarray(limit).dtype.kind == "f" for limit in limits):
        return -np.inf, np.inf
    both, low, high = map(_numbers, limits)
    if len(both) == 2 and both[0] <= both[1]:
        return both[0], both[1]
    return max(low, default=-np.inf), min(high, default=np.inf)


def _numbers(attribute: object) -> list[float]:
    """The numbers in an attribute, which may be one, several or none, and written as text."""
    found = []
    for item in np.array(attribute, dtype=object).ravel():
        try:
            found.append(float(item))
        except (TypeError, ValueError):
            continue
    return found
