"""Kennedy and O'Hagan's model of a simulator that runs at several levels of fidelity."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayeskrig._base.arrays import Array
from bayeskrig._base.messages import listing, plural
from bayeskrig._kernels.autoregressive import SCALE, TILT, Autoregressive, WithPlane
from bayeskrig._kernels.covariance import Covariance
from bayeskrig._kernels.cross_correlation import SDS
from bayeskrig._kernels.features import Features
from bayeskrig._kernels.joint import Joint
from bayeskrig._kernels.kernel import (
    Kernel,
    ParameterNames,
    ParametricCovariance,
    Values,
    check_kernel,
    parameter,
)
from bayeskrig._kernels.kernel_inputs import Inputs
from bayeskrig._priors import kinds
from bayeskrig._priors.prior import Vector, show
from bayeskrig._priors.slots import Axis, Slot, has_numbers, per_entry


@dataclass(frozen=True, repr=False)
class MultiFidelity(Joint):
    r"""The kernel for a simulator that runs at several levels of fidelity, from coarse to fine.

    Each level is a multiple of the level before, plus a smooth *discrepancy*. Give the levels to
    `Kriging.fit` as a list of responses, the cheapest first, with NaN where a level was not run.
    The fit is `Outputs`. The designs need not be nested, and the levels need not share their
    units. Each level needs at least two runs.

    Parameters
    ----------
    kernel : Kernel, default Matern()
        The kernel of the cheapest level.
    discrepancy : Kernel or list of Kernel, optional
        The kernel of what each later level adds, or a list with one for each later level. By
        default it has the same form as `kernel`. Each level has unknown parameters of its own.
    scale : float, Prior, list or dict, optional
        The factor from each level to the next: a number or a prior, or a list or dict with one
        for each later level. The default prior gives half its weight to exactly 0, so that a cheap
        level counts only as far as the runs show that it helps.
    tilt : float, Prior, list or dict, optional
        A discrepancy is often nearly linear, so it also holds a plane with random slopes. This is
        the variance of that plane over the variance of the rest, given as `scale` is. 0 leaves the
        plane out, and is the default if every parameter of the discrepancies' kernels is fixed.

    Notes
    -----
    This is Kennedy and O'Hagan's autoregressive model. With the scales :math:`\rho_t` and
    independent Gaussian fields :math:`\delta_t`, level :math:`t` is

    .. math:: f_t(x) = \rho_t f_{t-1}(x) + \delta_t(x).

    The trend of a later level is that of the level as a whole. For two levels called "coarse" and
    "fine", the other parameters have these names and default priors:

    ``scale[fine]``
        Exactly 0 with probability 1/2. Otherwise it has Student's law with 2 degrees of freedom,
        in units of the ratio of the two levels' sds at the same points.
    ``level1_helps``
        0 where the scale is exactly 0, and otherwise 1. Only a default scale has it.
    ``level2_range``, ``level2_nu`` and so on
        The parameters of the discrepancy's kernel, with the priors of any kernel.
    ``variance[fine]``
        The variance of the discrepancy. The logarithm of its ratio to the cheapest level's
        variance is normal, around that of the data, with an sd of 8.
    ``tilt[fine]``
        Its logarithm is normal, with a mean of -3 and an sd of 10. It is unused where
        ``level1_helps`` is 0.

    Examples
    --------
    >>> import bayeskrig as bk, numpy as np
    >>> x = np.linspace(0, 1, 13)
    >>> coarse = np.sin(8 * x)
    >>> fine = np.where(np.arange(13) % 3 == 0, 2 * coarse + x**2, np.nan)  # Only five runs.
    >>> model = bk.Kriging(bk.MultiFidelity(), nugget=0)
    >>> fits = model.fit({"x": x}, {"coarse": coarse, "fine": fine}, rng=0)
    >>> fits["fine"].predict({"x": [0.2]}).median().round(1)  # The truth is 2.04.
    array([2.])
    """

    discrepancy: Kernel | Sequence[Kernel] | None = None
    scale: Vector = parameter(kinds.SCALE, vector=True)
    tilt: Vector = parameter(kinds.TILT, vector=True)

    _example = '["coarse", "fine"]'
    _variance_ratio = kinds.DISCREPANCY_RATIO

    def __post_init__(self) -> None:
        if isinstance(self.discrepancy, list | tuple) and self.discrepancy:
            vars(self)["discrepancy"] = tuple(self.discrepancy)
        check_kernel("kernel", self.kernel)
        for part in self._parts[1:]:
            check_kernel("discrepancy", part)
        super().__post_init__()

    def __repr__(self) -> str:
        settings = {"discrepancy": self.discrepancy, SCALE: self.scale, TILT: self.tilt}
        given = [f"{name}={show(one)}" for name, one in settings.items() if one is not None]
        return f"MultiFidelity({', '.join([repr(self.kernel), *given])})"

    @property
    def _parts(self) -> list[Kernel]:
        """The kernel of each level. Without data, one discrepancy stands for all the later ones."""
        if isinstance(self.discrepancy, tuple) and self.discrepancy:
            return [self.kernel, *self.discrepancy]
        return [self.kernel, self.kernel if self.discrepancy is None else self.discrepancy]  # type: ignore[list-item]

    @property
    def _unknown_forms(self) -> list[str]:
        parts = enumerate(self._parts)
        return [level_prefix(level) + name for level, part in parts for name in part._unknown_forms]

    def _own_slots(self) -> dict[str, Slot]:
        slots = super()._own_slots()
        later = (slot for part in self._parts[1:] for slot in part._slots().values())
        if self.tilt is None and all(has_numbers(slot.setting) for slot in later):
            slots[TILT] = replace(slots[TILT], setting=0.0)
        return slots

    def _slots(self) -> dict[str, Slot]:
        return super()._slots() | self._switches([self.scale] * len(self._parts[1:]))

    @staticmethod
    def _switches(scales: Sequence[Vector]) -> dict[str, Slot]:
        """Whether each level helps is unknown wherever the scale has its default prior."""
        defaults = (level for level, setting in enumerate(scales) if setting is None)
        return {helps_of(level): Slot(kinds.HELPS, None) for level in defaults}

    def _walk(self, names: ParameterNames | None = None) -> Iterator[tuple[Kernel, ParameterNames]]:
        for level, part in enumerate(self._parts):
            yield from part._walk(_names_at(level, part))
        yield self, ParameterNames()

    def _with_parts(self, change: Callable[[Kernel], Kernel]) -> Self:
        first, *later = map(change, self._parts)
        if isinstance(self.discrepancy, tuple):
            return replace(self, kernel=first, discrepancy=later)
        return replace(self, kernel=first, discrepancy=self.discrepancy and later[0])

    def _for_outputs(self, outputs: Sequence[str]) -> Self:
        later, steps = self._parts[1:], len(outputs) - 1
        if len(later) == steps:
            return self
        if isinstance(self.discrepancy, tuple):
            raise ValueError(
                f"discrepancy has {plural(len(later), 'kernel')}, but needs one for each level "
                f"after the cheapest: {listing(outputs[1:])}."
            )
        return replace(self, discrepancy=later * steps)

    def _without_finest(self, outputs: Sequence[str]) -> Kernel:
        """That of all these outputs but the last."""
        first, *later = self._for_outputs(outputs)._parts[:-1]
        if not later:
            return first
        settings: dict[str, Vector] = {}
        for name, slot in self._own_slots().items():
            entries = per_entry(name, slot.setting, _steps(outputs))
            settings[name] = tuple(entries[:-1]) if entries[1:] else slot.setting
        return replace(self, discrepancy=later, **settings)

    def _build(self, inputs: Inputs, names: ParameterNames) -> ParametricCovariance:
        levels = [
            self._of_inputs(part, inputs, _names_at(level, part))
            for level, part in enumerate(self._for_outputs(inputs.outputs)._parts)
        ]
        steps, plane = _steps(inputs.outputs), _plane(inputs)
        own = {name: replace(slot, axis=steps) for name, slot in self._own_slots().items()}
        scales = per_entry(SCALE, self.scale, steps)
        own |= self._switches(scales if scales[1:] else [*scales] * len(steps.labels))

        def bind(values: Values) -> Covariance:
            fields = [one.bind(_in_own_form(values, level)) for level, one in enumerate(levels)]
            # A level that takes nothing from the one before is an ordinary field, with no plane.
            helps = _helps(values)
            for step in np.flatnonzero(values[TILT] * helps).tolist():
                fields[step + 1] = WithPlane(fields[step + 1], plane, values[TILT], step)
            return Autoregressive(fields, values[SDS], values[SCALE], helps)

        return ParametricCovariance(
            bind,
            slots=own | {k: slot for one in levels for k, slot in one.slots.items()},
            seen=frozenset().union(*(one.seen for one in levels)),
            drift=tuple(dict.fromkeys(term for one in levels for term in one.drift)),
            magnitude=levels[0].magnitude,
            reports=(_report, *(report for one in levels for report in one.reports)),
            axes={name: axis for one in levels for name, axis in one.axes.items()},
        )


def _steps(outputs: Sequence[str]) -> Axis:
    return Axis("later_output", outputs[1:])


def level_prefix(level: int) -> str:
    """What goes before the names of a level's own parameters. The cheapest is level 0."""
    return f"level{level + 1}_"


def helps_of(level: int) -> str:
    """The name of the parameter that says whether this level enters the next."""
    return level_prefix(level) + "helps"


def scales_in(values: Values) -> Array:
    """Each step's scale, which is 0 where the level before does not help."""
    return values[SCALE] * _helps(values) + 0.0


def _helps(values: Values) -> Array:
    found = np.ones(values[SCALE].shape)
    for level in range(values[SCALE].shape[-1]):
        if (name := helps_of(level)) in values:
            found[..., level] = values[name][..., 0]
    return found


def _report(values: Values) -> Values:
    return {SCALE: scales_in(values)}


def _names_at(level: int, part: Kernel) -> ParameterNames:
    return replace(part._names, prefix=level_prefix(level))


def _in_own_form(values: Values, level: int) -> Values:
    form = values.get(level_prefix(level) + "product")
    return values if form is None else {**values, "product": form}


def _plane(inputs: Inputs) -> Covariance:
    """Random slopes along the numeric inputs, with a variance of about 1 among the data."""
    rows = [inputs.names.index(name) for name in inputs.numeric]
    units = inputs.spans[rows, None] * np.sqrt(len(rows) / 12)
    return Features(lambda points: points[rows] / units, inputs.spans)
