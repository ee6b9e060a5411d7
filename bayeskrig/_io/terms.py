"""Terms of a trend or a warping, such as "sqrt(dist)" or "x*y".

They also arrive in saved files, so they are parsed against a short list of operations and never
run as code.
"""

import ast
import re
import warnings
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayeskrig._base.arrays import Array
from bayeskrig._base.messages import listing, unknown

MOST_CHARACTERS = 500
MOST_DEPTH = 30

_FUNCTIONS: dict[str, Callable[..., Any]] = {
    name: getattr(np, name) for name in ("sqrt", "log", "log10", "exp", "sin", "cos", "tanh", "abs")
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_TOKEN = re.compile(
    r"(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)"
    r"|`(?P<quoted>[^`]+)`"
    r"|(?P<name>[^\W\d][\w.]*)"
)


@dataclass(frozen=True)
class _Call:
    function: Callable[..., Any]
    arguments: tuple["_Node", ...]


# A string is a column.
_Node = _Call | str | float


@dataclass(frozen=True)
class Term:
    """`is_factor` marks `factor(column)`, which treats a column of codes as text."""

    text: str
    root: _Node
    is_factor: bool = False

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(_columns(self.root)))

    @property
    def powers(self) -> Counter[str] | None:
        """The exponent of each column, if the term is a product of columns."""
        return None if self.is_factor else _powers(self.root)

    def __call__(self, frame: pd.DataFrame | Mapping[str, Array]) -> Array:
        """The values on a table, or on a dict of columns."""
        with np.errstate(all="ignore"):
            return np.asarray(_evaluate(self.root, frame), dtype=float)


def parse(text: str, columns: Collection[str]) -> Term:
    if text in columns:
        return Term(text, text)
    if len(text) > MOST_CHARACTERS:
        raise ValueError(f"A term may have {MOST_CHARACTERS} characters; one has {len(text):,}.")
    refusal = ValueError(
        f"Cannot read the term {text!r}. A term is made of columns, numbers, + - * / ^, "
        f"brackets and the functions {listing(_FUNCTIONS)}, or is factor(column). "
        "Put a column name that has spaces or signs in it between backticks."
    )
    # Column names need not be Python names, so Python's parser sees placeholders.
    tokens: dict[str, str | float] = {}

    def placeholder(match: re.Match[str]) -> str:
        key = f"_{len(tokens)}"
        tokens[key] = float(match[0]) if match["number"] else match["quoted"] or match["name"]
        return f" {key} "

    def convert(node: ast.expr, depth: int = 0) -> _Node:
        if depth > MOST_DEPTH:
            raise ValueError(f"The term {text!r} nests more than {MOST_DEPTH} operations.")
        match node:
            case ast.Name(id=key) if key in tokens:
                if isinstance(tokens[key], str) and tokens[key] not in columns:
                    raise ValueError(
                        f"In the term {text!r}: {unknown('column', tokens[key], columns)}"
                    )
                return tokens[key]
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                function, operands = _OPERATORS[type(op)], [left, right]
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                function, operands = _OPERATORS[type(op)], [operand]
            case ast.Call(ast.Name(id=key), [operand], []) if tokens.get(key) in _FUNCTIONS:
                function, operands = _FUNCTIONS[str(tokens[key])], [operand]
            case _:
                raise refusal
        return _Call(function, tuple(convert(operand, depth + 1) for operand in operands))

    source = _TOKEN.sub(placeholder, text).replace("^", "**").strip()
    if not re.fullmatch(r"[_0-9+\-*/() ]+", source):
        raise refusal
    try:
        with warnings.catch_warnings(action="ignore", category=SyntaxWarning):
            tree = ast.parse(source, mode="eval").body
    except (SyntaxError, RecursionError, MemoryError):
        raise refusal from None
    match tree:
        case ast.Call(ast.Name(id=key), [ast.Name() as column], []) if tokens[key] == "factor":
            term = Term(text, convert(column), is_factor=True)
        case _:
            term = Term(text, convert(tree))
    if not term.columns:
        raise ValueError(f"The term {text!r} uses no column. The constant is always there.")
    return term


def columns(texts: Iterable[str], available: Collection[str]) -> list[str]:
    """The columns that these terms use."""
    return list(dict.fromkeys(name for text in texts for name in parse(text, available).columns))


def product(*columns: str) -> Term:
    """A column, its square, or the product of two."""
    if len(columns) == 1:
        return Term(columns[0], columns[0])
    a, b = columns
    return Term(f"{a}^2" if a == b else f"{a}*{b}", _Call(np.multiply, columns))


def _columns(node: _Node) -> list[str]:
    if isinstance(node, _Call):
        return [name for argument in node.arguments for name in _columns(argument)]
    return [node] if isinstance(node, str) else []


def _powers(node: _Node) -> Counter[str] | None:
    match node:
        case str():
            return Counter([node])
        case _Call(np.multiply, (left, right)):
            a, b = _powers(left), _powers(right)
            return a + b if a and b else None
        case _Call(np.power, (str() as column, float() as power)) if power in range(1, 10):
            return Counter({column: int(power)})
    return None


def _evaluate(node: _Node, frame: pd.DataFrame | Mapping[str, Array]) -> Any:
    if isinstance(node, _Call):
        return node.function(*(_evaluate(argument, frame) for argument in node.arguments))
    return np.asarray(frame[node]) if isinstance(node, str) else node


def quoted(name: str) -> str:
    """A column as a term has it."""
    return name if name.isidentifier() else f"`{name}`"
