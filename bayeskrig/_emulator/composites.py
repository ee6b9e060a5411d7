"""What the outer layers may ask of a fit that is made of other fits."""

from typing import Protocol, runtime_checkable

import pandas as pd

from bayeskrig._emulator.fit import Fit


@runtime_checkable
class HasFinding(Protocol):
    """A fit that has found out something about its own form."""

    @property
    def model(self) -> object: ...

    @property
    def finding(self) -> str: ...


@runtime_checkable
class HasMembers(Protocol):
    """An average over models."""

    @property
    def members(self) -> dict[str, Fit]: ...

    @property
    def weights(self) -> pd.Series: ...


def leader_of(fit: Fit) -> str | None:
    """The name of the member with the most weight, if the fit is an average."""
    return str(fit.weights.idxmax()) if isinstance(fit, HasMembers) else None


def fits_within(fit: Fit) -> list[Fit]:
    """The members that have some weight, at any depth. A single fit gives itself."""
    if not isinstance(fit, HasMembers):
        return [fit]
    counted = (member for name, member in fit.members.items() if fit.weights[name] > 0)
    return [one for member in counted for one in fits_within(member)]
