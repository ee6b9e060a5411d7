"""Bayesian kriging: honest intervals from a few dozen runs or samples."""

import lazy_loader

from bayeskrig._base import caches as _caches

_caches.replace_unwritable_folders()

# The stub beside this file lists the public names. They load on first use, which keeps
# `import bayeskrig` and `bayeskrig --help` quick.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
