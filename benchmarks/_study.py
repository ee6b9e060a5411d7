"""What the studies share."""

import multiprocessing
import os
import warnings
from concurrent.futures import ProcessPoolExecutor

from threadpoolctl import threadpool_limits

from bayeskrig._base.threads import thread_count


def _start_worker():
    os.environ["BAYESKRIG_THREADS"] = "1"
    threadpool_limits(1)
    warnings.simplefilter("ignore")


def repeat(function, items):
    """A module-level `function` of each item, in order, on one single-threaded process per core."""
    if thread_count() == 1:
        with threadpool_limits(1):
            return list(map(function, items))
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(thread_count(), context, _start_worker) as pool:
        return list(pool.map(function, items))
