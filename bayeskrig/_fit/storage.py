"""A fit as one netCDF file. `docs/saved-models.md` describes the format."""

import hashlib
import json
import os
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeskrig._files import replacing
from bayeskrig._fit import idata
from bayeskrig._fit.fit import Fit
from bayeskrig._fit.plug_in import PlugIn
from bayeskrig._fit.posterior import Posterior
from bayeskrig._inference.draws import Draws
from bayeskrig._inference.sampling import Options
from bayeskrig._model import description
from bayeskrig._model.data import MOST_ROWS, Data
from bayeskrig._model.problem import BAYES, PLUG_IN_METHODS, Problem
from bayeskrig._model.tidy import is_text
from bayeskrig._version import __version__

FORMAT = 1
_GROUP = "bayeskrig"
_MOST_BYTES = 2**31
_HDF5 = b"\x89HDF\r\n\x1a\n"


def save(fit: Fit, path: str | os.PathLike[str]) -> None:
    problem, data = fit._problem, fit._problem.data
    header: dict[str, Any] = {
        "model": description.encode(fit.model),
        # Later releases may have other defaults, so those in force are spelt out.
        "defaults": {
            unknown.name: description.encode(unknown.prior)
            for unknown in problem.parameters.unknowns
            if unknown.is_default
        },
        "method": problem.method.name,
        "seed": fit.seed,
        "warnings": fit.warnings,
        "inputs": data.inputs,
        "response": data.response,
        "named": data.named,
        "columns": list(data.frame.columns),
        "text": {name: list(column) for name, column in data.frame.items() if is_text(column)},
        "index": [
            label if isinstance(label, int) else str(label) for label in data.frame.index.tolist()
        ],
        "index_name": None if data.frame.index.name is None else str(data.frame.index.name),
    }
    arrays = {
        "X": (("row", "column"), data.frame.select_dtypes(np.float64).to_numpy()),
        "y": ("row", data.y),
        "noise_variance": ("row", data.noise),
        "chosen": ("component", fit._selection[0]),
        "chosen_weights": ("component", fit._selection[1]),
        "weights": ("point", fit._weights),
        **_by_name(problem, "support", ("point",), fit._support),
    }
    groups = {}
    if isinstance(fit, Posterior):
        draws = fit._draws
        header |= {"sampler": draws.sampler, "options": asdict(fit._options)}
        arrays |= _by_name(problem, "theta", ("chain", "draw"), draws.theta)
        for prefix, variables in ("integrated", draws.integrated), ("statistic", draws.statistics):
            for name, values in variables.items():
                arrays[f"{prefix}_{name}"] = (("chain", "draw", "term")[: values.ndim], values)
        groups = idata.stored_groups(problem, draws)
    elif isinstance(fit, PlugIn):
        header["starts"] = fit._starts
    own = xr.Dataset(
        arrays, attrs={"format": FORMAT, "version": __version__, "header": json.dumps(header)}
    )
    own.attrs["checksum"] = _checksum(own)
    with replacing(path) as partial:
        xr.DataTree.from_dict(groups | {_GROUP: own}).to_netcdf(partial, engine="h5netcdf")


def load(path: str | os.PathLike[str]) -> Fit:
    """The fit that `Fit.save` wrote. Nothing in the file is run, and PyMC is not imported."""
    name = repr(os.fspath(path))
    own = _read(Path(path).expanduser(), name)
    try:
        if _checksum(own) != own.attrs["checksum"]:
            raise ValueError("its checksum does not match")
        return _restore(own, json.loads(own.attrs["header"]))
    except (KeyError, TypeError, ValueError, IndexError, RecursionError) as error:
        raise ValueError(
            f"{name} is damaged ({error}). Restore it from a copy, or fit again."
        ) from error


def _read(path: Path, name: str) -> xr.Dataset:
    import h5py

    foreign = ValueError(
        f"{name} is not a bayeskrig model: Fit.save or `bayeskrig fit` writes one."
    )
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {name}.")
    with path.open("rb") as stream:
        if stream.read(len(_HDF5)) != _HDF5:
            raise foreign
    try:
        with h5py.File(path, "r") as file:
            is_ours = isinstance(file.get(_GROUP, getlink=True), h5py.HardLink)
            version = int(np.ravel(file[_GROUP].attrs["format"])[0]) if is_ours else 0
        if version == FORMAT:
            with xr.open_dataset(path, group=_GROUP, engine="h5netcdf") as own:
                if own.nbytes <= _MOST_BYTES and own.sizes["row"] <= MOST_ROWS:
                    return own.load()
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise ValueError(
            f"{name} is cut short or damaged. Restore it from a copy, or fit again."
        ) from error
    if version > FORMAT:
        raise ValueError(
            f"{name} has format version {version}, and bayeskrig {__version__} reads up to "
            f"{FORMAT}. Upgrade bayeskrig to open it."
        )
    raise foreign


def _restore(own: xr.Dataset, header: dict[str, Any]) -> Fit:
    numeric = [name for name in header["columns"] if name not in header["text"]]
    columns = dict(zip(numeric, own["X"].to_numpy().T, strict=True))
    columns |= {name: pd.array(labels, dtype=object) for name, labels in header["text"].items()}
    frame = pd.DataFrame(columns, pd.Index(header["index"], name=header["index_name"]))
    data = Data(
        *(frame[header["columns"]], own["y"].to_numpy(), own["noise_variance"].to_numpy()),
        *(tuple(header["inputs"]), header["response"], header["named"]),
    )
    method = BAYES if header["method"] == BAYES.name else PLUG_IN_METHODS[header["method"]]
    problem = Problem(description.decode(header["model"]), data, method)
    defaults = {name: description.decode(prior) for name, prior in header["defaults"].items()}
    problem.parameters.unknowns = [
        replace(unknown, prior=defaults.get(unknown.name, unknown.prior))
        for unknown in problem.parameters.unknowns
    ]

    def prefixed(prefix: str) -> dict[str, Any]:
        names = [str(name) for name in own.data_vars if str(name).startswith(f"{prefix}_")]
        return {name.removeprefix(f"{prefix}_"): own[name].to_numpy() for name in names}

    def laid_out(prefix: str) -> Any:
        found = prefixed(prefix)
        return np.concatenate([found[name] for name in problem.parameters.places], axis=-1)

    fit: Fit
    support, seed, warnings = laid_out("support"), header["seed"], header["warnings"]
    if method is BAYES:
        draws = Draws(
            *(header["sampler"], laid_out("theta"), prefixed("integrated")),
            *(support, own["weights"].to_numpy(), prefixed("statistic")),
        )
        fit = Posterior(problem, draws, Options(**header["options"]), seed, warnings)
    else:
        fit = PlugIn(problem, support[0], header["starts"], seed, warnings)
    fit._selection = own["chosen"].to_numpy(), own["chosen_weights"].to_numpy()
    return fit


def _by_name(problem: Problem, prefix: str, dims: tuple[str, ...], theta: Any) -> dict[str, Any]:
    """θ by parameter, so that the format does not depend on their order in it."""
    parts = problem.parameters.split(theta)
    return {f"{prefix}_{name}": ((*dims, f"{name}_entry"), part) for name, part in parts.items()}


def _checksum(own: xr.Dataset) -> str:
    digest = hashlib.sha256(str(own.attrs["header"]).encode())
    for name in sorted(map(str, own.data_vars)):
        digest.update(name.encode() + own[name].to_numpy().astype("<f8").tobytes())
    return digest.hexdigest()
