"""Signals: random numbers that are seen just before a choice."""

from sojourn._signals.bins import Bins, bins_of
from sojourn._signals.separation import Tests, split_cost, tests_in
from sojourn._signals.signal import Signal, signals_in

__all__ = ["Bins", "Signal", "Tests", "bins_of", "signals_in", "split_cost", "tests_in"]
