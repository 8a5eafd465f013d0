"""Printing an expression as it was written, with the brackets that Python needs."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Protocol


class Node(Protocol):
    """What printing needs of an expression."""

    @property
    def _op(self) -> str: ...
    @property
    def _operands(self) -> Sequence[Node]: ...
    @property
    def _value(self) -> Any: ...


_COMPARISON, _EITHER, _BOTH, _SUM, _PRODUCT, _SIGN, _POWER, _ATOM = range(8)

_PREFIX = {"negate": "-", "invert": "~"}
_INFIX = {
    "less": ("<", _COMPARISON),
    "less_equal": ("<=", _COMPARISON),
    "greater": (">", _COMPARISON),
    "greater_equal": (">=", _COMPARISON),
    "equal": ("==", _COMPARISON),
    "not_equal": ("!=", _COMPARISON),
    "either": ("|", _EITHER),
    "both": ("&", _BOTH),
    "add": ("+", _SUM),
    "subtract": ("-", _SUM),
    "multiply": ("*", _PRODUCT),
    "divide": ("/", _PRODUCT),
    "floor_divide": ("//", _PRODUCT),
    "modulo": ("%", _PRODUCT),
    "power": ("**", _POWER),
}


def show(root: Node, limit: int = 2_000_000) -> str:
    """Return the text, cut at `limit` characters: shared subtrees can make it exponentially long."""
    pieces: list[str] = []
    length = 0
    stack: list[Node | str] = [root]
    while stack and length <= limit:
        item = stack.pop()
        if isinstance(item, str):
            pieces.append(item)
            length += len(item)
        else:
            stack += _parts(item)[::-1]
    text = "".join(pieces)
    return text if length <= limit else text[:limit] + "..."


def _parts(node: Node) -> list[Node | str]:
    if not node._operands:
        return [str(node._value)]
    if node._op in _PREFIX:
        return [_PREFIX[node._op], *_bracketed(node._operands[0], _SIGN)]
    if node._op in _INFIX:
        symbol, level = _INFIX[node._op]
        left, right = node._operands
        # Powers group from the right, and comparisons would chain.
        left_level = level + 1 if level in (_POWER, _COMPARISON) else level
        right_level = _SIGN if level == _POWER else level + 1
        return [*_bracketed(left, left_level), f" {symbol} ", *_bracketed(right, right_level)]
    if node._op == "interpolate":
        return [node._operands[0], ".map(...)"]
    arguments: list[Node | str] = [_table(node._value)] if node._op == "lookup" else []
    arguments += node._operands[node._op in ("poisson", "binomial") :]  # Their sources have no text.
    return [f"{node._op}(", *[part for argument in arguments for part in (", ", argument)][1:], ")"]


def _table(array: Any) -> str:
    return str(array.tolist()) if array.size <= 8 else f"<array of shape {array.shape}>"


def _bracketed(node: Node, least_level: int) -> list[Node | str]:
    if node._op in _INFIX:
        level = _INFIX[node._op][1]
    elif node._op in _PREFIX or (node._op == "constant" and node._value < 0):
        level = _SIGN
    else:
        level = _ATOM
    return [node] if level >= least_level else ["(", node, ")"]
