"""Choosing limits for the variables that have none, and reporting what a truncation does to the answer."""

from sojourn._truncation.growth import Runner, solve_within_limits
from sojourn._truncation.limits import let_spill
from sojourn._truncation.report import Growth, Truncation

__all__ = ["Growth", "Runner", "Truncation", "let_spill", "solve_within_limits"]
