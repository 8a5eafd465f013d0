"""Choosing the bins of signals, and following a policy's limits on them."""

from sojourn._analysis.signals.first_bins import with_first_bins
from sojourn._analysis.signals.refinement import RefinedRun, with_settled_signals
from sojourn._analysis.signals.rules import with_limits
