"""Every class of kernel, by the name that saved files and the command line know it under."""

from bayeskrig import _kernels
from bayeskrig._base.modules import import_modules
from bayeskrig._kernels.kernel import Kernel


def kernel_classes() -> dict[str, type[Kernel]]:
    """Those in any file of this package, and those that the program has defined."""
    import_modules(_kernels)
    return dict(Kernel._KINDS)
