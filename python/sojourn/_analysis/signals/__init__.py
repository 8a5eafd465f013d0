"""Choosing the bins of signals, and following a policy's limits on them."""

from sojourn._analysis.signals.first_bins import with_first_bins
from sojourn._analysis.signals.refinement import RefinedRun, needs_refining
from sojourn._analysis.signals.rules import with_limits

__all__ = ["RefinedRun", "needs_refining", "with_first_bins", "with_limits"]
