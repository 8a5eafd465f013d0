"""Sojourn: optimal control of queues, with proven error bounds."""

from sojourn import formulas
from sojourn._comparing import compare
from sojourn._constraints import mean, rate
from sojourn._errors import ModelError, TooLarge, Unstable
from sojourn._expr import Expr, exp, log, lookup, maximum, minimum, sqrt, where
from sojourn._io import from_arrays, from_gymnasium, from_quantecon, load, read, to_arrays, write
from sojourn._model import Model
from sojourn._objectives import Average, Discounted, Horizon, Total
from sojourn._policy import Policy
from sojourn._results import Result
from sojourn._rules import argmax, cases, mix, priority
from sojourn._simulating import simulate
from sojourn._solving import evaluate, solve
from sojourn._studies import sweep

__version__ = "0.1.0"

__all__ = [
    "Average",
    "Discounted",
    "Expr",
    "Horizon",
    "Model",
    "ModelError",
    "Policy",
    "Result",
    "TooLarge",
    "Total",
    "Unstable",
    "argmax",
    "cases",
    "compare",
    "evaluate",
    "exp",
    "formulas",
    "from_arrays",
    "from_gymnasium",
    "from_quantecon",
    "load",
    "log",
    "lookup",
    "maximum",
    "mean",
    "minimum",
    "mix",
    "priority",
    "rate",
    "read",
    "simulate",
    "solve",
    "sqrt",
    "sweep",
    "to_arrays",
    "where",
    "write",
]
