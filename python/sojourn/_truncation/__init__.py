"""Choosing limits for the variables that have none, and reporting what a truncation does to the answer."""

from sojourn._truncation.growth import Runner, solve_within_limits
from sojourn._truncation.report import Growth, Truncation

__all__ = ["Growth", "Runner", "Truncation", "solve_within_limits"]
