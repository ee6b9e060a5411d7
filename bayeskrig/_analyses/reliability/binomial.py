"""Exact bounds on a probability from counted failures."""

from scipy.special import betainccinv

from bayeskrig._base.messages import check_count, check_level


def binomial_bound(failures: int, runs: int, level: float = 0.95) -> float:
    r"""Give an exact upper bound on a probability, from a count of failures in independent runs.

    This is Clopper and Pearson's one-sided confidence bound. It needs no emulator.

    Parameters
    ----------
    failures : int
        The number of runs that failed.
    runs : int
        The number of runs. Their inputs must be independent draws from the inputs' laws.
    level : float, default 0.95
        The confidence level.

    Returns
    -------
    float
        The upper bound on the probability of failure.

    See Also
    --------
    certify : A tighter bound from the same number of runs, with the help of a fit.

    Notes
    -----
    With :math:`T` failures in :math:`n` runs, the bound :math:`b` solves (section 6.6 of [1]_)

    .. math::

        \sum_{k=0}^{T} \binom{n}{k} b^k (1 - b)^{n-k} = 1 - \text{level}.

    With no failure it is :math:`1 - (1 - \text{level})^{1/n}`, or about :math:`3/n` at 95%.

    References
    ----------
    .. [1] P. Barbillon, *Méthodes d'interpolation à noyaux pour l'approximation de fonctions type
       boîte noire coûteuses*, PhD thesis, Université Paris-Sud 11, 2010.
       https://tel.archives-ouvertes.fr/tel-00559502

    Examples
    --------
    >>> import bayeskrig as bk
    >>> print(f"{bk.binomial_bound(0, 100):.4f}")
    0.0295
    >>> print(f"{bk.binomial_bound(2, 100, level=0.9):.4f}")
    0.0523
    """
    check_count("failures", failures, 0)
    check_count("runs", runs)
    check_level(level)
    if failures > runs:
        raise ValueError(f"failures must not exceed runs; got {failures} of {runs}.")
    return 1.0 if failures == runs else float(betainccinv(failures + 1, runs - failures, 1 - level))
