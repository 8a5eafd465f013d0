"""Choosing limits for the variables that have none, and proving what a truncation does to the answer."""

from sojourn._analysis.truncation.borrowed import BEYOND_THE_POLICY, at_a_limit, limits_of
from sojourn._analysis.truncation.growth import refuse_if_unstable, solve_within_limits
from sojourn._analysis.truncation.outlook import open_axes
from sojourn._analysis.truncation.report import DECISIVE_MASS, Growth, Truncation
from sojourn._analysis.truncation.trials import Runner
