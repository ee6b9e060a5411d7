"""An emulator of curves, as a file keeps it."""

from dataclasses import replace

import numpy as np
import xarray as xr

from bayeskrig._emulator.curves.basis import CurveSpan, ReducedBasis
from bayeskrig._emulator.curves.emulator import CurveEmulator, CurveRuns
from bayeskrig._emulator.curves.law import ErrorLoadings
from bayeskrig._emulator.curves.layout import CurveLayout
from bayeskrig._fit.composite_fit import CompositeFit, Origin, SavedState
from bayeskrig._fit.curves.construction import CurveFitter
from bayeskrig._fit.curves.estimators import estimator_from
from bayeskrig._fit.curves.remainder import KrigedRemainder
from bayeskrig._fit.kriging_fit import KrigingFit
from bayeskrig._fit.plug_in import PlugIn
from bayeskrig._fit.posterior import Posterior
from bayeskrig._fit.several_outputs import IndependentOutputs
from bayeskrig._model.serialisation import Json
from bayeskrig._observations.transforms import transform_of


def groups_of(curves: CurveEmulator) -> dict[str, xr.Dataset]:
    """The anchors' draws, for ArviZ."""
    anchors = [fit for fit in curves.anchors if isinstance(fit, KrigingFit | CompositeFit)]
    return IndependentOutputs(anchors)._stored_groups()


def state_of(fitter: CurveFitter, curves: CurveEmulator) -> SavedState:
    span, cells = curves.basis.span, curves.layout.cells
    header = {
        "estimator": fitter.estimator.header(),
        # Any transform that the data chose. One that was given is in the model.
        "transform": None if fitter.model.transform else curves.transform._name,
        "name": cells.name,
        "dims": cells.dims,
        "attrs": _plain_attributes(cells),
        "coords": {name: _encoded(own) for name, own in cells.coords.items()},
        "labels": curves.layout.labels,
    }
    arrays = {
        "cells": cells.to_numpy().astype(np.int8),
        "values": curves.runs.values,
        "mean": span.mean,
        "directions": span.directions,
        "coordinates": span.runs,
        "anchors": curves.basis.anchors,
        "loadings": curves.loadings.matrix,
    }
    sampled = [fit for fit in curves.fits if isinstance(fit, Posterior | CompositeFit)]
    estimated = [fit for fit in curves.fits if isinstance(fit, PlugIn)]
    return SavedState(header, arrays, sampled, estimated)


def restored(origin: Origin, state: SavedState) -> tuple[CurveFitter, CurveEmulator]:
    header, arrays = state.header, state.arrays
    model = origin.model._curve_model  # type: ignore[attr-defined]
    coords = {name: _decoded(own) for name, own in header["coords"].items()}
    cells = xr.DataArray(
        arrays["cells"].astype(bool), coords, header["dims"], header["name"], header["attrs"]
    )
    layout = CurveLayout(cells, header["labels"] and tuple(header["labels"]))
    span = CurveSpan(arrays["mean"], arrays["directions"], arrays["coordinates"])
    basis, fits = ReducedBasis(span, arrays["anchors"]), [*state.parts, *state.estimates]
    remainder = None
    if len(fits) > basis.size:
        remainder = KrigedRemainder(state.estimates[-1], basis.remainder)
    curves = CurveEmulator(
        runs=CurveRuns(replace(origin.data, response=layout.name), arrays["values"], layout),
        transform=model.transform or transform_of(header["transform"]),
        basis=basis,
        anchors=fits[: basis.size],
        remainder=remainder,
        loadings=ErrorLoadings(arrays["loadings"], len(fits)),
    )
    return CurveFitter(model, estimator_from(header["estimator"]), origin.seed), curves


def _encoded(coordinate: xr.DataArray) -> Json:
    """Time is kept as whole ticks, and anything that is not a number as text."""
    values = coordinate.to_numpy()
    if values.dtype.kind not in "mMfiub":
        values = values.astype(str)
    return {
        "dims": coordinate.dims,
        "dtype": str(values.dtype),
        "values": (values.astype(np.int64) if values.dtype.kind in "mM" else values).tolist(),
        "attrs": _plain_attributes(coordinate),
    }


def _decoded(saved: Json) -> xr.Variable:
    return xr.Variable(saved["dims"], np.array(saved["values"], saved["dtype"]), saved["attrs"])


def _plain_attributes(array: xr.DataArray) -> Json:
    found = {str(name): np.asarray(value) for name, value in array.attrs.items()}
    return {name: value.tolist() for name, value in found.items() if value.dtype.kind in "fiubU"}
