"""The bridge to the C++ engine, and the only user of `_core`. Here all amounts are costs."""

from sojourn._base.arrays import Floats, Ints
from sojourn._core import Context, Graph, active_isa, max_exit_rate, require_memory, supported_isas
from sojourn._engine.built import Built, has_state_count, read_only
from sojourn._engine.course import Course, Leg, TimedPicks
from sojourn._engine.edges import EdgeReader, Edges
from sojourn._engine.induction import Enclosure, induce, optimistic_values
from sojourn._engine.lowering import Lowered, lower
from sojourn._engine.margins import Appraiser
from sojourn._engine.pair_table import expand
from sojourn._engine.picks import alternatives_for, picks_for
from sojourn._engine.points import Evaluator, RuleFollower, Unbuilt
from sojourn._engine.signal_limits import (
    BinRanges,
    bin_ranges,
    open_signals,
    steps_of,
    stretches_of,
    with_splits,
)
from sojourn._engine.signals.breakpoints import breakpoints, tabulate_signal
from sojourn._engine.signals.costs import SignalCosts
from sojourn._engine.signals.means import Cells, cells_of, require_mean
from sojourn._engine.signals.spec import prepare_signals
from sojourn._engine.simulated import Experiment, Observed, observe
from sojourn._engine.solved import METHODS, Solved, solve_built
from sojourn._engine.spec import variable_ranges
from sojourn._engine.successors import Dual, Successors
from sojourn._engine.timed import TimedSolved, discount_of, greedy_picks, length_of, solution_of, terminal_values
from sojourn._engine.timeline import Calendar, Timeline, require_covered
