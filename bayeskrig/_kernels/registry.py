"""Every class of kernel, by the name that saved files and the command line know it under."""

import importlib
import pkgutil

from bayeskrig import _kernels
from bayeskrig._kernels.kernel import Kernel


def kernel_classes() -> dict[str, type[Kernel]]:
    """Those in any file of this package, and those that the program has defined."""
    for module in pkgutil.iter_modules(_kernels.__path__, prefix=f"{_kernels.__name__}."):
        importlib.import_module(module.name)
    return dict(Kernel._KINDS)
