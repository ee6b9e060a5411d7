"""A walk over the public interface, for the tests that pin it and for the reference."""

import dataclasses
import functools
import importlib
import inspect

import bayeskrig as bk

# Users build descriptions, and only receive fits, results and these.
_RECEIVED = bk.Prediction, bk.Paths, bk.Interpolant, bk.KrigingWarning


@functools.cache
def names():
    """Map each public name, such as "bayeskrig.design.sobol", to its class, function or value."""
    return dict(_walk(bk)) | dict(_walk(importlib.import_module("bayeskrig.sklearn")))


def _walk(module):
    for name in module.__all__:
        thing = getattr(module, name)
        if inspect.ismodule(thing):
            yield from _walk(thing)
        else:
            yield f"{module.__name__}.{name}", thing


def is_built_by_users(cls):
    """Whether the class's constructor is public."""
    return not hasattr(cls, "summary") and cls not in _RECEIVED


def members(cls):
    """List the public methods, properties and fields that bayeskrig gives a class."""
    found = set()
    if dataclasses.is_dataclass(cls):
        found.update(field.name for field in dataclasses.fields(cls))
    for base in cls.__mro__:
        if base.__module__.startswith("bayeskrig"):
            found.update(vars(base))
    # scikit-learn adds the set_..._request methods.
    return sorted(n for n in found if n == "__call__" or not n.startswith(("_", "set_")))


def parents(cls):
    """List the public classes that a class derives from, the nearest first."""
    return [base for base in cls.__mro__[1:] if base in names().values()]


def own_members(cls):
    """List the members that no public parent has in the same form."""
    return [
        name
        for name in members(cls)
        if not any(
            name in members(base) and getattr(base, name, None) == getattr(cls, name, None)
            for base in parents(cls)
        )
    ]


def is_method(cls, name):
    value = getattr(cls, name, None)
    return inspect.isfunction(value) or inspect.ismethod(value)


def is_property(cls, name):
    """Whether the member is computed, and so has a docstring of its own, unlike a field."""
    return isinstance(inspect.getattr_static(cls, name, None), property | functools.cached_property)


def documented():
    """Map a name to each thing that has a docstring. An inherited docstring comes only once."""
    found, seen = {}, set()
    for name, thing in names().items():
        if not callable(thing):
            continue
        found[name] = thing
        if not inspect.isclass(thing):
            continue
        for member in members(thing):
            if is_method(thing, member) or is_property(thing, member):
                source = _first_with_a_docstring(thing, member)
                if source not in seen:
                    seen.add(source)
                    found[f"{name}.{member}"] = source
    return found


def _first_with_a_docstring(cls, member):
    versions = [getattr(base, member) for base in cls.__mro__ if member in vars(base)]
    return next((version for version in versions if version.__doc__), versions[-1])
