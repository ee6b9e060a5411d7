"""Compiling inner loops with Numba."""

from collections.abc import Callable

from numba import njit
from numba.core.dispatcher import Dispatcher


def _compile(function: Callable[..., object], fastmath: set[str]) -> Dispatcher:
    options = {"nogil": True, "error_model": "numpy", "fastmath": fastmath}
    try:
        return njit(function, cache=True, **options)
    except RuntimeError:
        # Numba can write neither beside the source nor in the user's home.
        return njit(function, **options)


def compiled(function: Callable[..., object]) -> Dispatcher:
    return _compile(function, fastmath={"contract"})


def compiled_sum(function: Callable[..., object]) -> Dispatcher:
    """As `compiled`, but the compiler may reorder a sum, which it must do to vectorise it."""
    return _compile(function, fastmath={"contract", "reassoc"})
