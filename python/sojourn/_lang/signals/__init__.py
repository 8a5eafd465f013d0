"""Signals: random numbers that are seen just before a choice."""

from sojourn._base.arrays import Floats
from sojourn._lang.signals.bins import MAX_BINS, Bins
from sojourn._lang.signals.maps import MOST_UNDEFINED
from sojourn._lang.signals.separation import Tests, split_cost, tests_in
from sojourn._lang.signals.signal import Signal, along_signal, signal_value, signals_in
from sojourn._lang.signals.steps import Steps, overlay
from sojourn._lang.signals.tabulated import LEAST_TAIL, TERMS, Density, running_sums, subdivided, tails_at
