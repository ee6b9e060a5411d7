"""A fit as one netCDF file. `docs/saved-models.md` describes the format."""

import hashlib
import json
import os
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from bayeskrig._base.arrays import Array
from bayeskrig._emulator.outputs import Outputs
from bayeskrig._fit.kriging_fit import KrigingFit
from bayeskrig._fit.plug_in import PlugIn
from bayeskrig._fit.posterior import Posterior
from bayeskrig._fit.several_outputs import outputs_from
from bayeskrig._inference.draws import Draws
from bayeskrig._inference.sampling import Options
from bayeskrig._io.frames import Time, in_days, is_text
from bayeskrig._io.replacing import replacing
from bayeskrig._model import serialisation
from bayeskrig._model.methods import BAYES, PLUG_IN_METHODS
from bayeskrig._model.problem import Overrides, Problem, bind
from bayeskrig._model.serialisation import Json
from bayeskrig._model.specification import Specification
from bayeskrig._observations.data import Data, joined
from bayeskrig._version import __version__

# The latest. A file has the lowest version that can hold it, so that older releases open most.
FORMAT = 3
_GROUP = "bayeskrig"
_MOST_BYTES = 2**31
_HDF5 = b"\x89HDF\r\n\x1a\n"


def save(
    path: str | os.PathLike[str],
    fits: Sequence[KrigingFit],
    groups: dict[str, xr.Dataset],
    *,
    is_several: bool,
) -> None:
    """`groups` are for ArviZ. `is_several` marks the fits as the members of `Outputs`."""
    stored = [_stored(fit, {"members": len(fits)} if is_several else {}) for fit in fits]
    groups |= {_GROUP + _suffix(k): own for k, own in enumerate(stored)}
    with replacing(path) as partial:
        xr.DataTree.from_dict(groups).to_netcdf(partial, engine="h5netcdf")


def _suffix(index: int) -> str:
    return f"_{index + 1}" if index else ""


def _stored(fit: KrigingFit, header: Json) -> xr.Dataset:
    problem, data = fit._problem, fit._problem.data
    header = header | {
        "model": serialisation.encode(fit.model),
        # Later releases may have other defaults, so those in force are spelt out.
        "defaults": {
            unknown.name: serialisation.encode(unknown.prior)
            for unknown in problem.parameters.unknowns
            if unknown.is_default
        },
        "method": problem.method.name,
        "seed": fit.seed,
        "warnings": fit.warnings,
        "inputs": data.inputs,
        "named": data.named,
        "metric": None if problem.solver.metric is None else problem.solver.metric.tolist(),
        "columns": list(data.frame.columns),
        "outputs": data.outputs,
        **_labels(data),
        "others": [_labels(other) for other in data.parts[1:]],
    }
    if data.times:
        header["times"] = {name: asdict(time) for name, time in data.times.items()}
    arrays = {
        "chosen": ("component", fit._selection[0]),
        "chosen_weights": ("component", fit._selection[1]),
        "weights": ("point", fit._weights),
        **_by_name(problem, "support", ("point",), fit._support),
    }
    for k, part in enumerate(data.parts):
        row, numbers = f"row{_suffix(k)}", in_days(part.frame).select_dtypes(np.float64).to_numpy()
        vectors = {"y": part.y, "noise_variance": part.noise, "sample": part.samples}
        arrays[f"X{_suffix(k)}"] = (row, "column"), numbers
        arrays |= {name + _suffix(k): (row, values) for name, values in vectors.items()}
    if problem.latent:
        arrays |= {"sizes": ("row", data.sizes), "censoring": ("row", data.censoring)}
    if isinstance(fit, Posterior):
        draws = fit._draws
        if draws.latent is not None:
            arrays["latent"] = ("chain", "draw", "latent_row"), draws.latent
        header |= {"sampler": draws.sampler, "options": asdict(fit._options)}
        arrays |= _by_name(problem, "theta", ("chain", "draw"), draws.theta)
        for prefix, variables in ("integrated", draws.integrated), ("statistic", draws.statistics):
            for name, values in variables.items():
                arrays[f"{prefix}_{name}"] = (("chain", "draw", "term")[: values.ndim], values)
    elif isinstance(fit, PlugIn):
        header |= {"starts": fit._starts, "bounded": sorted(problem.method.bounded)}
    version = 2 if data.times or problem.method.bounded else 1
    if problem.latent:
        version = 3
    own = xr.Dataset(
        arrays, attrs={"format": version, "version": __version__, "header": json.dumps(header)}
    )
    return own.assign_attrs(checksum=_checksum(own))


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


def read(path: str | os.PathLike[str], model_class: type[Specification]) -> KrigingFit | Outputs:
    first, members = _load(path, _GROUP, model_class)
    if not members:
        return first
    return outputs_from(
        [first, *(_load(path, _GROUP + _suffix(k), model_class)[0] for k in range(1, members))]
    )


def holds_fit(path: Path) -> bool:
    import h5py

    try:
        with h5py.File(path.expanduser(), "r") as file:
            return _GROUP in file
    except OSError:
        return False


def _load(
    path: str | os.PathLike[str], group: str, model_class: type[Specification]
) -> tuple[KrigingFit, int]:
    name = repr(os.fspath(path))
    own = _read_group(Path(path).expanduser(), name, group)
    try:
        if _checksum(own) != own.attrs["checksum"]:
            raise ValueError("its checksum does not match")
        header = json.loads(own.attrs["header"])
        return _restore(own, header, model_class), int(header.get("members", 0))
    except serialisation.UndefinedKernelError as error:
        raise ValueError(
            f"{name} uses the custom kernel {error}. A file holds no code, so define or import "
            "that class in Python before loading it."
        ) from None
    except (KeyError, TypeError, ValueError, IndexError, RecursionError, AttributeError) as error:
        raise ValueError(
            f"{name} is damaged ({error}). Restore it from a copy, or fit again."
        ) from error


def _read_group(path: Path, name: str, group: str) -> xr.Dataset:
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
            is_ours = isinstance(file.get(group, getlink=True), h5py.HardLink)
            version = int(np.ravel(file[group].attrs["format"])[0]) if is_ours else 0
        if 1 <= version <= FORMAT:
            with xr.open_dataset(path, group=group, engine="h5netcdf") as own:
                if own.nbytes <= _MOST_BYTES:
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
    )


def _restore(own: xr.Dataset, header: Json, model_class: type[Specification]) -> KrigingFit:
    labels = [header, *header.get("others", ())]
    data = joined([_part(own, header, one, _suffix(k)) for k, one in enumerate(labels)])
    method = BAYES if header["method"] == BAYES.name else PLUG_IN_METHODS[header["method"]]
    if bounded := header.get("bounded"):
        method = replace(method, bounded=frozenset(bounded))
    metric = np.array(header["metric"], dtype=float) if header.get("metric") else None
    defaults = serialisation.decode({"class": "dict", "arguments": header["defaults"]}, model_class)
    model = serialisation.decode(header["model"], model_class)
    data = replace(data, size=model._family._size)
    problem = bind(model, data, method, Overrides(defaults=defaults, metric=metric))

    def prefixed(prefix: str) -> dict[str, Array]:
        names = [str(name) for name in own.data_vars if str(name).startswith(f"{prefix}_")]
        return {name.removeprefix(f"{prefix}_"): own[name].to_numpy() for name in names}

    def laid_out(prefix: str) -> Array:
        found = prefixed(prefix)
        return np.concatenate([found[name] for name in problem.parameters.places], axis=-1)

    fit: KrigingFit
    support, seed, warnings = laid_out("support"), header["seed"], header["warnings"]
    if method is BAYES:
        draws = Draws(
            header["sampler"],
            laid_out("theta"),
            prefixed("integrated"),
            support,
            own["weights"].to_numpy(),
            prefixed("statistic"),
            own["latent"].to_numpy() if problem.latent else None,
        )
        fit = Posterior(problem, draws, Options(**header["options"]), seed, warnings)
    else:
        fit = PlugIn(problem, support[0], header["starts"], seed, warnings)
    fit._selection = own["chosen"].to_numpy(), own["chosen_weights"].to_numpy()
    return fit


def _by_name(
    problem: Problem, prefix: str, dims: tuple[str, ...], theta: Array
) -> dict[str, tuple[tuple[str, ...], Array]]:
    """θ by parameter, so that the format does not depend on their order in it."""
    parts = problem.parameters.split(theta)
    return {f"{prefix}_{name}": ((*dims, f"{name}_entry"), part) for name, part in parts.items()}


def _checksum(own: xr.Dataset) -> str:
    digest = hashlib.sha256(str(own.attrs["header"]).encode())
    for name in sorted(map(str, own.data_vars)):
        digest.update(name.encode() + own[name].to_numpy().astype("<f8").tobytes())
    return digest.hexdigest()
