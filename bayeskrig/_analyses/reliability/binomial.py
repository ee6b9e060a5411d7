"""Exact bounds on a probability from counted failures."""

from scipy.special import betainccinv

from bayeskrig._base.messages import check_count, check_level


def binomial_bound(failures: int, runs: int, level: float = 0.95) -> float:
    """Clopper and Pearson's one-sided upper bound, from `failures` among independent `runs`.

    With no failure it is 1 - (1 - level)^(1/runs), or about 3/runs at 95%.
    """
    check_count("failures", failures, 0)
    check_count("runs", runs)
    check_level(level)
    if failures > runs:
        raise ValueError(f"failures must not exceed runs; got {failures} of {runs}.")
    return 1.0 if failures == runs else float(betainccinv(failures + 1, runs - failures, 1 - level))
