"""What differs between PyMC 5 with ArviZ 0.x, and PyMC 6 with ArviZ 1.x."""

import traceback
import warnings
from collections.abc import Mapping
from functools import cache
from importlib.metadata import version
from typing import Any, TypeAlias

import xarray as xr

# An `arviz.InferenceData` under ArviZ 0.x, and an `xarray.DataTree` under 1.x.
InferenceData: TypeAlias = Any


@cache
def _is_arviz_1() -> bool:
    return not version("arviz").startswith("0.")


@cache
def arviz() -> Any:
    # ArviZ 0.x announces its successor on import, which our users did not ask about.
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        import arviz

    return arviz


def statistics() -> Any:
    """The module with `rhat` and `ess`. In 1.x it loads without the plotting libraries."""
    if _is_arviz_1():
        import arviz_stats

        return arviz_stats
    return arviz()


def inference_data(groups: Mapping[str, xr.Dataset]) -> InferenceData:
    """The container that the installed ArviZ works on."""
    return xr.DataTree.from_dict(groups) if _is_arviz_1() else arviz().InferenceData(**groups)


def group(idata: InferenceData, name: str) -> xr.Dataset | None:
    found = getattr(idata, name, None)
    return found.to_dataset() if isinstance(found, xr.DataTree) else found


def is_within_pymc(function: str) -> bool:
    """Whether PyMC's function of this name has led to the present call.

    PyMC does not tell a distribution what its density or its draws are wanted for.
    """
    return any(
        frame.f_code.co_name == function and frame.f_globals["__name__"].startswith("pymc.")
        for frame, _ in traceback.walk_stack(None)
    )


def gradient_method() -> str:
    """The name of the method by which a PyTensor Op gives its gradient."""
    from pytensor.graph import Op

    return "pullback" if hasattr(Op, "pullback") else "L_op"
