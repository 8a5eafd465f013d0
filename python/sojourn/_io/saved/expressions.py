"""Expressions as one list of named operations, in which operands come first."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from sojourn._description import Description
from sojourn._errors import ModelError
from sojourn._expr import Expr, Parameter, Variable, apply, as_expr, lookup, walk, where
from sojourn._io.saved.archive import Damaged, Reader, Writer
from sojourn._io.saved.records import Record, plain

_UNARY = ("negate", "abs", "exp", "log", "sqrt", "invert")
_ARITHMETIC = ("add", "subtract", "multiply", "divide", "floor_divide", "modulo", "power", "minimum", "maximum")
_TESTS = ("less", "less_equal", "greater", "greater_equal", "equal", "not_equal", "both", "either")
_OPERANDS = dict.fromkeys(_UNARY, 1) | dict.fromkeys(_ARITHMETIC + _TESTS, 2) | {"where": 3}


class ExpressionWriter:
    def __init__(self, writer: Writer) -> None:
        self.nodes: list[dict[str, Any]] = []
        self._writer = writer
        self._places: dict[int, int] = {}  # By `id`.
        self._roots: list[Expr] = []  # Held so that no `id` is reused.

    def add(self, root: Expr | None) -> int | None:
        """Return the expression's place in `nodes`."""
        if root is None:
            return None
        self._roots.append(root)
        for expr in walk(root, skip=self._places):
            self._places[id(expr)] = len(self.nodes)
            self.nodes.append({"op": expr.op, **self._fields(expr)})
        return self._places[id(root)]

    def _fields(self, expr: Expr) -> dict[str, Any]:
        operands = [self._places[id(operand)] for operand in expr.operands]
        if isinstance(expr, Variable):
            return {"variable": expr.index}
        if isinstance(expr, Parameter):
            return {"name": expr.name}
        if expr.op == "constant":
            return {"value": plain(expr.value)}
        if expr.op == "lookup":
            return {"of": operands, "table": self._writer.add("table", expr.value), "condition": expr.is_condition}
        if expr.op not in _OPERANDS:
            raise ModelError(f"a model that uses {expr!r:.100} cannot be saved")
        return {"of": operands}


def read_expressions(records: Sequence[Record], description: Description, reader: Reader) -> list[Expr]:
    """Return each node as an expression."""
    nodes: list[Expr] = []
    tables: dict[tuple[str, int, bool], Expr] = {}  # A first use of each, so that all its uses share one array.
    for record in records:
        op = record.get("op", str)
        operands = record.entries("of", nodes) if "of" in record else ()
        if op == "variable":
            nodes.append(record.entry("variable", description.variables))
        elif op == "parameter":
            if (name := record.get("name", str)) not in description.parameters:
                raise Damaged(f"there is no parameter {name!r:.100}")
            nodes.append(description.parameters[name])
        elif op == "constant":
            nodes.append(as_expr(record.number("value")))
        elif op == "lookup":
            name, _, is_condition = key = record.get("table", str), len(operands), record.get("condition", bool)
            if key not in tables:
                kind: type[np.generic] = np.bool_ if is_condition else np.float64
                tables[key] = lookup(reader.array(name, kind, (None,) * len(operands)), *operands)
            nodes.append(Expr(op, operands, tables[key].value, is_condition))
        elif _OPERANDS.get(op) == len(operands):
            nodes.append(where(*operands) if op == "where" else apply(op, *operands))
        else:
            raise Damaged(f"there is no operation {op!r:.100} of {len(operands)} operands")
    return nodes
