"""Whether the sampler found the posterior, and whether the data decide the parameters."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from bayeskrig._checks.case import CheckedModel
from bayeskrig._checks.check import Check, Grade
from bayeskrig._numerics.diagnostics import LEAST_ESS, MOST_R_HAT, NOT_CONVERGED, Diagnostics


def convergence(diagnostics: Diagnostics | None) -> Check:
    """Of one posterior. It has no `diagnostics` if it is exact."""
    if diagnostics is None:
        return Check.passed("The posterior is exact, with no sampler to check.")
    if diagnostics.faults:
        finding = f"{NOT_CONVERGED}: {'; '.join(diagnostics.faults)}."
        return Check(Grade.FAIL, finding, "Fit again with more draws, or with fewer unknowns.")
    if np.isnan(r_hat := diagnostics.table["r_hat"].max()):
        finding = "One chain cannot show that it has converged."
        return Check(Grade.CAUTION, finding, "Fit again with chains=4.")
    return Check.passed(
        f"The chains agree: R-hat is at most {r_hat:.3f} (limit {MOST_R_HAT}), and the effective "
        f"sample size at least {diagnostics.least_ess:,.0f} (limit {LEAST_ESS})."
    )


def parameters(model: CheckedModel, *, is_bayesian: bool, is_estimated: bool) -> Check:
    if not is_estimated:
        return Check.passed("The covariance parameters were given.")
    open_ones = model.undetermined()
    if not is_bayesian:
        finding = (
            "The covariance parameters were estimated once and taken as known. Intervals leave out "
            f"their error, and tend to be too narrow. {open_ones}"
        )
        return Check(Grade.CAUTION, finding.rstrip(), "To allow for that error, use fit().")
    if model.scarcity:
        remedy = "Add rows or drop inputs. prior_sensitivity() shows how much the priors decide."
        return Check(Grade.CAUTION, f"{model.scarcity} {open_ones}".rstrip(), remedy)
    if open_ones:
        return Check.passed(f"{open_ones} The predictions allow for that, but quote no one value.")
    return Check.passed("No range is left open by the data.")


def worst_convergence(checks: Mapping[str, Check], *, where: str, part: str) -> Check:
    """Among the parts of a fit, by name. Of equal ones it is the first."""
    name = max(checks, key=lambda name: checks[name].grade)
    finding = f"{where} {name!r}: {checks[name].finding}"
    if checks[name].grade is Grade.PASS and len(checks) > 1:
        finding += f" Every other {part} passes too."
    return replace(checks[name], finding=finding)
