"""Finding the classes that new files define."""

import importlib
import pkgutil
from functools import cache
from types import ModuleType


@cache
def import_modules(package: ModuleType) -> None:
    """Import every module of a package, so that a class in a new file registers itself."""
    for module in pkgutil.iter_modules(package.__path__, prefix=f"{package.__name__}."):
        importlib.import_module(module.name)
