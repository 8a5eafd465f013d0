"""The bridge to the C++ engine, and the only user of `_core`. Here all amounts are costs."""

from sojourn._core import Context, supported_isas
from sojourn._engine.built import Built, read_only
from sojourn._engine.solved import METHODS, Solved, solve_built
from sojourn._engine.spec import variable_ranges

__all__ = ["METHODS", "Built", "Context", "Solved", "read_only", "solve_built", "supported_isas", "variable_ranges"]
