"""Builds of BLAS and LAPACK other than that in SciPy's wheels."""

import ctypes
import runpy
import threading
from concurrent.futures import ThreadPoolExecutor

import numba.extending
import numpy as np
import pytest
import scipy
from threadpoolctl import ThreadpoolController, threadpool_info

from bayeskrig._base import threads
from bayeskrig._solvers import lapack

pytestmark = pytest.mark.floors


class Mkl:
    """As threadpoolctl presents MKL: a limit holds only for the thread that set it."""

    user_api, internal_api, threading_layer = "blas", "mkl", "intel"
    prefix = filepath = "libmkl_rt"
    num_threads = property(lambda self: self.get_num_threads())

    def __init__(self):
        self._own = threading.local()

    def get_num_threads(self):
        return getattr(self._own, "count", 8)

    def set_num_threads(self, count):
        self._own.count = count

    def info(self):
        return {"user_api": "blas", "prefix": self.prefix, "num_threads": self.num_threads}


@pytest.fixture
def mkl(monkeypatch):
    controller = ThreadpoolController()
    controller.lib_controllers = [library := Mkl()]
    monkeypatch.setattr(threads, "_controller", lambda: controller)
    return library


def test_each_worker_caps_its_own_mkl(mkl, monkeypatch):
    monkeypatch.setenv("BAYESKRIG_THREADS", "2")
    seen = threads.parallel_map(lambda _: mkl.get_num_threads(), range(4), cost=1e9)
    assert (seen, mkl.get_num_threads()) == ([1, 1, 1, 1], 8)


def overlap(count):
    """What `count` gives as two threads enter in turn, and leave in the same order."""
    first, second = threads.serial_blas(), threads.serial_blas()
    with ThreadPoolExecutor(1) as other:
        with first:
            other.submit(second.__enter__).result()
            both = count(), other.submit(count).result()
        one = count(), other.submit(count).result()
        other.submit(second.__exit__, None, None, None).result()
        return both, one, (count(), other.submit(count).result())


def test_overlapping_threads_each_get_their_mkl_limit_back(mkl):
    assert overlap(mkl.get_num_threads) == ((1, 1), (8, 1), (8, 8))


def test_the_last_thread_to_leave_lifts_the_limit_of_openblas():
    libraries = threads._controller().select(threading_layer="pthreads").lib_controllers
    if not libraries:
        pytest.skip("needs an OpenBLAS with one pool of threads")
    before = libraries[0].get_num_threads()
    try:
        threads._set_threads({libraries[0]: 2})
        assert overlap(libraries[0].get_num_threads) == ((1, 1), (1, 1), (2, 2))
    finally:
        threads._set_threads({libraries[0]: before})


def test_lapack_gets_64_bit_integers_if_scipy_declares_them(monkeypatch):
    # NumPy's wheels carry such a LAPACK, which stands in for SciPy's.
    paths = [one["filepath"] for one in threadpool_info() if "openblas64_" in one["filepath"]]
    if not paths:
        pytest.skip("needs the OpenBLAS of NumPy's wheels")
    library = ctypes.CDLL(paths[0])
    monkeypatch.setattr(
        numba.extending,
        "get_cython_function_address",
        lambda _, name: ctypes.cast(library[f"scipy_{name}_64_"], ctypes.c_void_p).value,
    )
    declared = {"Build Dependencies": {"blas": {"cython blas ilp64": True}}}
    monkeypatch.setattr(scipy, "show_config", lambda mode: declared)
    wide = runpy.run_path(lapack.__file__)
    assert ctypes.sizeof(wide["_integer"](3)._obj) == 8

    # Smaller ones would not reach LAPACK.
    matrix, rows = np.eye(300) + 2.0**-10, np.eye(5, 300)
    factor, solved = matrix.copy(), rows.copy()
    assert wide["cholesky"](factor)
    wide["solve_rows"](factor, solved)
    wide["solve_rows"](factor, solved, back=True)
    np.testing.assert_allclose(solved @ matrix, rows, atol=1e-14)
    np.testing.assert_allclose(wide["inverse"](factor)[0], solved[0], atol=1e-14)
    assert wide["least_eigenvalue"](factor) == pytest.approx(lapack.least_eigenvalue(factor))
    assert not wide["cholesky"](-matrix)
