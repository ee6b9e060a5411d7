"""The data of a fit, as a file keeps them: a header, and arrays for each part."""

from dataclasses import asdict, replace
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from bayeskrig._io.frames import Time, in_days, is_text
from bayeskrig._io.systems import Georeference
from bayeskrig._model.serialisation import Json
from bayeskrig._observations.data import Data, joined
from bayeskrig._observations.given_mean import GivenMean

# Each with the names of its axes.
Arrays: TypeAlias = dict[str, tuple[tuple[str, ...], NDArray[np.generic]]]


def suffix_of(index: int) -> str:
    return f"_{index + 1}" if index else ""


def data_header(data: Data) -> Json:
    header = {
        "inputs": data.inputs,
        "named": data.named,
        "columns": list(data.frame.columns),
        "outputs": data.outputs,
        **_labels(data),
        "others": [_labels(other) for other in data.parts[1:]],
    }
    if data.times:
        header["times"] = {name: asdict(time) for name, time in data.times.items()}
    if data.georeference:
        header["georeference"] = asdict(data.georeference)
    if data.mean:
        header["mean_variables"] = list(data.mean.variables)
    return header


def data_arrays(data: Data) -> Arrays:
    arrays: Arrays = {}
    for k, part in enumerate(data.parts):
        row = f"row{suffix_of(k)}"
        numbers = in_days(part.frame).select_dtypes(np.float64).to_numpy()
        vectors = {"y": part.y, "noise_variance": part.noise, "sample": part.samples}
        arrays[f"X{suffix_of(k)}"] = (row, "column"), numbers
        arrays |= {name + suffix_of(k): ((row,), values) for name, values in vectors.items()}
    if data.mean:
        arrays["mean"] = ("mean_draw", "row"), data.mean.of_rows(data.samples)
        for k, values in enumerate(data.mean.variables.values()):
            own = (f"mean_variable{k}_{axis}" for axis in range(1, values.ndim))
            arrays[f"mean_variable{k}"] = ("mean_draw", *own), values
    return arrays


def latent_arrays(data: Data) -> Arrays:
    return {"sizes": (("row",), data.sizes), "censoring": (("row",), data.censoring)}


def restored_data(own: xr.Dataset, header: Json) -> Data:
    labels = [header, *header.get("others", ())]
    data = joined([_part(own, header, one, suffix_of(k)) for k, one in enumerate(labels)])
    if "mean" not in own:
        return data
    names = header["mean_variables"]
    variables = {name: own[f"mean_variable{k}"].to_numpy() for k, name in enumerate(names)}
    return replace(data, mean=GivenMean(own["mean"].to_numpy(), data.samples, variables))


def _labels(part: Data) -> Json:
    """All about some observations that is not a number."""
    index = part.frame.index
    return {
        "response": part.response,
        "along": part.along,
        "text": {name: list(column) for name, column in part.frame.items() if is_text(column)},
        "index": [label if isinstance(label, int) else str(label) for label in index.tolist()],
        "index_name": None if index.name is None else str(index.name),
    }


def _part(own: xr.Dataset, header: Json, labels: Json, suffix: str) -> Data:
    numeric = [name for name in header["columns"] if name not in labels["text"]]
    columns = dict(zip(numeric, own[f"X{suffix}"].to_numpy().T, strict=True))
    times = {name: Time(**time) for name, time in header.get("times", {}).items()}
    columns |= {name: time.from_days(columns[name]).array for name, time in times.items()}
    columns |= {name: pd.array(text, dtype=object) for name, text in labels["text"].items()}
    frame = pd.DataFrame(columns, pd.Index(labels["index"], name=labels["index_name"]))
    y, noise = (own[name + suffix].to_numpy() for name in ("y", "noise_variance"))
    samples = np.asarray(own.get(f"sample{suffix}", range(y.size)))
    return Data(
        frame=frame[header["columns"]],
        y=y,
        noise=noise,
        samples=samples,
        sizes=np.asarray(own.get(f"sizes{suffix}", np.ones(y.size))),
        censoring=np.asarray(own.get(f"censoring{suffix}", np.zeros(y.size, int))),
        inputs=tuple(header["inputs"]),
        response=labels["response"],
        named=header["named"],
        times=times,
        along=labels.get("along"),
        outputs=tuple(header.get("outputs", ())),
        georeference=_georeference(header["georeference"]) if "georeference" in header else None,
    )


def _georeference(saved: Json) -> Georeference:
    east, north = saved["axes"]
    return Georeference((east, north), str(saved["wkt"]), bool(saved["is_incidental"]))
