"""A PyMC variable's density and draws, as NumPy arrays with a row per draw."""

from collections.abc import Callable

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pytensor.compile.mode import Mode
from pytensor.graph.replace import vectorize_graph
from pytensor.tensor import TensorVariable

from bayeskrig._base.arrays import Array

# These graphs are tiny and run on batches, so compiling them would cost more than it saves. This
# mode also needs no C compiler.
PYTHON = Mode(linker="py", optimizer="fast_compile")


def compiled_log_density(variable: TensorVariable, size: int) -> Callable[[Array], Array]:
    """From rows of `size` values to a log density for each value, or for each row if joint."""
    rows = pt.tensor("rows", shape=(None, size))
    if is_joint(variable):
        # Not every joint density broadcasts.
        row = pt.tensor("row", shape=(size,))
        graph = vectorize_graph(pm.logp(variable, row), {row: rows})
    else:
        graph = pm.logp(variable, rows)
    function = pytensor.function([rows], graph, mode=PYTHON)

    def log_density(values: Array) -> Array:
        with np.errstate(all="ignore"):
            return function(values).reshape(len(values), -1 if len(values) else 1)

    return log_density


def draws_of(variable: TensorVariable, count: int, rng: np.random.Generator) -> Array:
    many = change_dist_size(variable, (count,), expand=True)
    with np.errstate(all="ignore"):
        return pm.draw(many, random_seed=rng, mode="FAST_COMPILE")


def is_joint(variable: TensorVariable) -> bool:
    """Whether the entries have one density together."""
    return bool(variable.owner.op.ndim_supp)
