"""A fit as one netCDF file. `docs/saved-models.md` describes the format."""

import hashlib
import json
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import xarray as xr

from bayeskrig._base.arrays import Array
from bayeskrig._emulator.fit import Fit
from bayeskrig._emulator.outputs import Outputs
from bayeskrig._fit.composite_fit import CompositeFit, Origin, SavedState
from bayeskrig._fit.kriging_fit import KrigingFit
from bayeskrig._fit.part_posterior import posterior_class
from bayeskrig._fit.plug_in import PlugIn
from bayeskrig._fit.posterior import Posterior
from bayeskrig._fit.several_outputs import outputs_from
from bayeskrig._fit.stored_data import (
    Arrays,
    data_arrays,
    data_header,
    latent_arrays,
    restored_data,
    suffix_of,
)
from bayeskrig._inference.draws import Draws
from bayeskrig._inference.sampling import Options
from bayeskrig._io.replacing import replacing
from bayeskrig._model import serialisation
from bayeskrig._model.given import GIVEN, given_in
from bayeskrig._model.methods import BAYES, PLUG_IN_METHODS
from bayeskrig._model.problem import Overrides, Problem, bind
from bayeskrig._model.serialisation import Json
from bayeskrig._version import __version__

# The latest. A file has the lowest version that can hold it, so that older releases open most.
FORMAT = 5
_GROUP = "bayeskrig"
# What a model may name that the formats before each of these do not know.
_SINCE = {
    4: re.compile(r'"class": "(Varying|Additive|Anova|Stretched)"|"transform": "shiftedlog"'),
    5: re.compile(r'"class": "(MultiFidelity|Functional)"'),
}
_MOST_BYTES = 2**31
_HDF5 = b"\x89HDF\r\n\x1a\n"


def save(
    path: str | os.PathLike[str],
    fits: Sequence[KrigingFit | CompositeFit],
    groups: dict[str, xr.Dataset],
    *,
    is_several: bool,
    ties: Sequence[str] = (),
) -> None:
    """`groups` are for ArviZ. `is_several` marks the fits as the members of `Outputs`, whose
    `ties` are the warnings that belong to no one member.
    """
    header: Json = {"members": len(fits), "ties": ties} if is_several else {}
    for k, fit in enumerate(fits):
        groups |= _groups(fit, _GROUP + suffix_of(k), header)
    with replacing(path) as partial:
        xr.DataTree.from_dict(groups).to_netcdf(partial, engine="h5netcdf")


def _groups(fit: KrigingFit | CompositeFit, name: str, header: Json) -> dict[str, xr.Dataset]:
    """The fit's own group, and those of any parts."""
    data = fit._emulator.data
    header = header | {
        "model": serialisation.encode(fit.model),
        "seed": fit.seed,
        "warnings": fit.warnings,
        **data_header(data),
    }
    if isinstance(fit, KrigingFit):
        return {name: _stored(fit, header)}
    state = fit._state()
    parts = [*state.parts, *state.estimates]
    header |= {
        "kind": type(fit).__name__,
        "options": asdict(fit._origin.options),
        "size": data.size,
        "state": state.header,
        "parts": len(parts),
    }
    arrays = data_arrays(data) | latent_arrays(data)
    for key, values in state.arrays.items():
        arrays[f"state_{key}"] = tuple(f"{key}_{axis}" for axis in range(values.ndim)), values
    groups = {name: _sealed(arrays, header, fit._format)}
    for k, part in enumerate(parts):
        groups |= _groups(part, _part_group(name, k), {})
    return groups


def _part_group(name: str, index: int) -> str:
    return f"{name}_part{index + 1}"


def _sealed(arrays: Arrays, header: Json, version: int) -> xr.Dataset:
    """`version` is the lowest that can hold all but the model."""
    model = json.dumps(header["model"])
    version = max([version, *(since for since, names in _SINCE.items() if names.search(model))])
    attributes = {"format": version, "version": __version__, "header": json.dumps(header)}
    own = xr.Dataset(arrays, attrs=attributes)
    return own.assign_attrs(checksum=_checksum(own))


def _stored(fit: KrigingFit, header: Json) -> xr.Dataset:
    problem, data = fit._problem, fit._problem.data
    header = header | {
        # Later releases may have other defaults, so those in force are spelt out.
        "defaults": {
            unknown.name: serialisation.encode(unknown.prior)
            for unknown in problem.parameters.unknowns
            if unknown.is_default
        },
        "method": problem.method.name,
        "metric": None if problem.solver.metric is None else problem.solver.metric.tolist(),
    }
    arrays: Arrays = {
        "chosen": (("component",), fit._selection[0]),
        "chosen_weights": (("component",), fit._selection[1]),
        "weights": (("point",), fit._weights),
        **_by_name(problem, "support", ("point",), fit._support),
        **data_arrays(data),
    }
    if problem.latent:
        arrays |= latent_arrays(data)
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
    if data.georeference:
        version = 4
    if given := given_in(problem):
        header["given"] = [name for name in given if name in problem.overrides.held]
        version = 5
    return _sealed(arrays, header, version)


def read(
    path: str | os.PathLike[str], models: Sequence[type]
) -> KrigingFit | CompositeFit | Outputs:
    first, members, ties = _load(path, _GROUP, models)
    if not members:
        return first
    others = (_load(path, _GROUP + suffix_of(k), models)[0] for k in range(1, members))
    outputs = outputs_from([first, *others])
    outputs.warnings += ties
    return outputs


def holds_fit(path: Path) -> bool:
    import h5py

    try:
        with h5py.File(path.expanduser(), "r") as file:
            return _GROUP in file
    except OSError:
        return False


def _load(
    path: str | os.PathLike[str], group: str, models: Sequence[type]
) -> tuple[KrigingFit | CompositeFit, int, tuple[str, ...]]:
    """The fit, and if it is one of several outputs, their number and their ties."""
    name = repr(os.fspath(path))
    own = _read_group(Path(path).expanduser(), name, group)
    with _as_damage(name):
        if _checksum(own) != own.attrs["checksum"]:
            raise ValueError("its checksum does not match")
        header = json.loads(own.attrs["header"])
        members, count = int(header.get("members", 0)), int(header.get("parts", 0))
        ties = tuple(header.get("ties", ()))
    parts = [_load(path, _part_group(group, k), models)[0] for k in range(count)]
    with _as_damage(name):
        if "kind" in header:
            return _composite(own, header, parts, models), members, ties
        return _restore(own, header, models), members, ties


@contextmanager
def _as_damage(name: str) -> Iterator[None]:
    """Whatever goes wrong in making sense of the file of this `name` is the file's fault."""
    try:
        yield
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


def _prefixed(own: xr.Dataset, prefix: str) -> dict[str, Array]:
    names = [str(name) for name in own.data_vars if str(name).startswith(f"{prefix}_")]
    return {name.removeprefix(f"{prefix}_"): own[name].to_numpy() for name in names}


def _composite(
    own: xr.Dataset, header: Json, parts: Sequence[Fit], models: Sequence[type]
) -> CompositeFit:
    origin = Origin(
        model=serialisation.decode(header["model"], models),
        data=replace(restored_data(own, header), size=header["size"]),
        options=Options(**header["options"]),
        seed=header["seed"],
    )
    sampled = [part for part in parts if isinstance(part, Posterior | CompositeFit)]
    estimated = [part for part in parts if isinstance(part, PlugIn)]
    state = SavedState(header["state"], _prefixed(own, "state"), sampled, estimated)
    return CompositeFit._KINDS[header["kind"]]._restored(origin, state, header["warnings"])


def _restore(own: xr.Dataset, header: Json, models: Sequence[type]) -> KrigingFit:
    method = BAYES if header["method"] == BAYES.name else PLUG_IN_METHODS[header["method"]]
    if bounded := header.get("bounded"):
        method = replace(method, bounded=frozenset(bounded))
    metric = np.array(header["metric"], dtype=float) if header.get("metric") else None
    defaults = serialisation.decode({"class": "dict", "arguments": header["defaults"]}, models)
    model = serialisation.decode(header["model"], models)
    data = replace(restored_data(own, header), size=model._family._size)
    held = dict.fromkeys(header.get("given", ()), GIVEN)
    problem = bind(model, data, method, Overrides(held=held, defaults=defaults, metric=metric))

    def laid_out(prefix: str) -> Array:
        found = _prefixed(own, prefix)
        return np.concatenate([found[name] for name in problem.parameters.places], axis=-1)

    fit: KrigingFit
    support, seed, warnings = laid_out("support"), header["seed"], header["warnings"]
    if method is BAYES:
        draws = Draws(
            header["sampler"],
            laid_out("theta"),
            _prefixed(own, "integrated"),
            support,
            own["weights"].to_numpy(),
            _prefixed(own, "statistic"),
            own["latent"].to_numpy() if problem.latent else None,
        )
        fit = posterior_class(problem)(problem, draws, Options(**header["options"]), seed, warnings)
    else:
        fit = PlugIn(problem, support[0], header["starts"], seed, warnings)
    fit._selection = own["chosen"].to_numpy(), own["chosen_weights"].to_numpy()
    return fit


def _by_name(problem: Problem, prefix: str, dims: tuple[str, ...], theta: Array) -> Arrays:
    """θ by parameter, so that the format does not depend on their order in it."""
    parts = problem.parameters.split(theta)
    return {f"{prefix}_{name}": ((*dims, f"{name}_entry"), part) for name, part in parts.items()}


def _checksum(own: xr.Dataset) -> str:
    digest = hashlib.sha256(str(own.attrs["header"]).encode())
    for name in sorted(map(str, own.data_vars)):
        digest.update(name.encode() + own[name].to_numpy().astype("<f8").tobytes())
    return digest.hexdigest()
