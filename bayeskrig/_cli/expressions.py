"""Kernels, families and their like, written as in Python. They are parsed, never run as code."""

import ast
import inspect
import math
import warnings
from typing import Any

from bayeskrig._base.messages import check_option
from bayeskrig._kernels.kernel import Kernel
from bayeskrig._kernels.registry import kernel_classes
from bayeskrig._observations.transforms import transform_classes
from bayeskrig._priors.prior import Choice, Prior
from bayeskrig._priors.varying import Varying

MOST_CHARACTERS = 2000
MOST_DEPTH = 30
_EXAMPLES = "\"Spherical(isotropic=True) + Matern(2.5).on('x', 'y')\", or \"Logit(0, 100)\""


def kernels() -> dict[str, Any]:
    return {name: kind for name, kind in kernel_classes().items() if not inspect.isabstract(kind)}


def parts() -> dict[str, type]:
    """The classes that a kernel or a transform may be written with."""
    others = Prior, Choice, Varying, *transform_classes()
    return kernels() | {kind.__name__: kind for kind in others}


def parse(
    flag: str, text: str, classes: dict[str, Any] | None = None, examples: str = _EXAMPLES
) -> Any:
    """`classes` are all that the text may call: by default the `parts`."""
    if len(text) > MOST_CHARACTERS:
        raise ValueError(f"--{flag} may have {MOST_CHARACTERS:,} characters; it has {len(text):,}.")
    known = classes or parts()
    refusal = ValueError(
        f"Cannot read --{flag} {text!r}. Write it as in Python, with names in quotes: {examples}."
    )

    def build(node: ast.expr | None, depth: int = 0) -> Any:
        def inner(node: ast.expr | None) -> Any:
            return build(node, depth + 1)

        if depth > MOST_DEPTH:
            raise ValueError(f"--{flag} nests more than {MOST_DEPTH} operations.")
        match node:
            case ast.Constant(value) if isinstance(value, int | float | str | None):
                return value
            case ast.Name(id="inf"):
                return math.inf
            case ast.UnaryOp(ast.USub(), ast.Constant(int() | float() as value)):
                return -value
            case ast.List(items) | ast.Tuple(items):
                return [inner(item) for item in items]
            case ast.Dict(keys, values):
                return {str(inner(key)): inner(one) for key, one in zip(keys, values, strict=True)}
            case ast.BinOp(left, ast.Add() | ast.Mult() as operator, right):
                a, b = inner(left), inner(right)
                if isinstance(a, Kernel) and isinstance(b, Kernel):
                    return a + b if isinstance(operator, ast.Add) else a * b
            case ast.Call(ast.Attribute(owner, "on"), terms, []):
                if isinstance(kernel := inner(owner), Kernel):
                    return kernel.on(*map(inner, terms))
            case ast.Call(ast.Name(id=name), arguments, keywords) if all(k.arg for k in keywords):
                check_option(f"name in --{flag}", name, known)
                named = {str(keyword.arg): inner(keyword.value) for keyword in keywords}
                return known[name](*map(inner, arguments), **named)
        raise refusal

    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(text.strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise refusal from None
    try:
        return build(tree)
    except (TypeError, OverflowError) as error:
        raise ValueError(f"In --{flag}: {error}") from None
