"""Sojourn: optimal control of queues, with proven error bounds."""

import importlib as _importlib
import typing as _typing

from sojourn._analysis.constraints import mean, rate
from sojourn._api.policy import Policy
from sojourn._api.result import Result
from sojourn._api.solve import evaluate, solve
from sojourn._base.errors import ModelError, NotConverged, TooLarge, Unstable
from sojourn._lang.draws import amount, binomial, draw, poisson
from sojourn._lang.expr import Expr, exp, log, lookup, maximum, minimum, sqrt, where
from sojourn._lang.model import Model
from sojourn._lang.objectives import Average, Discounted, Horizon, Reach, Total
from sojourn._lang.rules import argmax, cases, fifo, mix, priority
from sojourn._lang.schedules import schedule

# A program uses few of these, which together would double the time of the import.
_ON_FIRST_USE = {
    **dict.fromkeys(["from_arrays", "from_gymnasium", "from_quantecon", "load", "read", "to_arrays", "write"], "_io"),
    **dict.fromkeys(["approximate", "simplify"], "_search"),
    **{name: f"_api.{name}" for name in ("compare", "simulate", "transient")},
    **dict.fromkeys(["Network", "duration"], "_lang.network"),
    "formulas": "formulas",
    "sweep": "_studies",
}

if _typing.TYPE_CHECKING:
    from sojourn import formulas
    from sojourn._api.compare import compare
    from sojourn._api.simulate import simulate
    from sojourn._api.transient import transient
    from sojourn._io import from_arrays, from_gymnasium, from_quantecon, load, read, to_arrays, write
    from sojourn._lang.network import Network, duration
    from sojourn._search.approximate import approximate
    from sojourn._search.simplify import simplify
    from sojourn._studies.sweep import sweep
else:

    def __getattr__(name: str) -> object:
        if name not in _ON_FIRST_USE:
            raise AttributeError(f"module 'sojourn' has no attribute {name!r}")
        module = _importlib.import_module(f"sojourn.{_ON_FIRST_USE[name]}")
        return module if name == "formulas" else getattr(module, name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *_ON_FIRST_USE})


__version__ = "0.2.0"

__all__ = [
    "Average",
    "Discounted",
    "Expr",
    "Horizon",
    "Model",
    "ModelError",
    "Network",
    "NotConverged",
    "Policy",
    "Reach",
    "Result",
    "TooLarge",
    "Total",
    "Unstable",
    "amount",
    "approximate",
    "argmax",
    "binomial",
    "cases",
    "compare",
    "draw",
    "duration",
    "evaluate",
    "exp",
    "fifo",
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
    "poisson",
    "priority",
    "rate",
    "read",
    "schedule",
    "simplify",
    "simulate",
    "solve",
    "sqrt",
    "sweep",
    "to_arrays",
    "transient",
    "where",
    "write",
]
