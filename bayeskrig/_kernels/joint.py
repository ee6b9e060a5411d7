"""What the kernels of several outputs have in common."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

from bayeskrig._kernels.kernel import Kernel, ParameterNames, ParametricCovariance
from bayeskrig._kernels.kernel_inputs import Inputs
from bayeskrig._kernels.stationary import Matern
from bayeskrig._priors import kinds
from bayeskrig._priors.slots import Kind


@dataclass(frozen=True, repr=False)
class Joint(Kernel):
    """A kernel that makes one field of several outputs, each with a variance of its own."""

    kernel: Kernel = Matern()  # noqa: RUF009  Kernels are immutable.

    # How a call names the outputs, for a message.
    _example: ClassVar[str] = '["zinc", "lead"]'
    # That of a later output's variance over the first one's.
    _variance_ratio: ClassVar[Kind] = kinds.VARIANCE_RATIO

    def _with_parts(self, change: Callable[[Kernel], Kernel]) -> Self:
        """With each of the kernels of the inputs changed."""
        return replace(self, kernel=change(self.kernel))

    def _for_outputs(self, outputs: Sequence[str]) -> Self:
        """With a part written out for each output that needs one."""
        return self

    @staticmethod
    def _of_inputs(part: Kernel, inputs: Inputs, names: ParameterNames) -> ParametricCovariance:
        """A part, which does not see the axes that tell the outputs apart."""
        chosen, function = inputs.selected(inputs.names)
        return part._build(chosen, names).through(function, inputs)


def joint_part(kernel: Kernel) -> Joint | None:
    """The first part that ties outputs together, if any does."""
    return next((node for node, _ in kernel._walk() if isinstance(node, Joint)), None)
