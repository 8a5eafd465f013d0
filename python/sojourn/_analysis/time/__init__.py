"""Questions in which the time matters: cycles of schedules, horizons in continuous time, and transients."""

from sojourn._analysis.time.averaging import cycle_mean, refuse_if_overloaded
from sojourn._analysis.time.binding import follow, is_timed
from sojourn._analysis.time.limits import TimedTruncation, solve_in_time
from sojourn._analysis.time.measures import CycleMeasures
from sojourn._analysis.time.rules import history_of, timed_rule
from sojourn._analysis.time.tails import costliness, pace_of, tail_weight
from sojourn._analysis.time.transient import Evolution, Start, evolve
