"""Choosing how long to simulate, so that the start state leaves no bias in the estimates.

A run is long enough once the averages over its warm-up cannot be told from those after it. The warm-up then lasts
several relaxation times, and the bias that remains after it is far inside the confidence interval. No run shows
a regime that it has never entered, so a small model must also agree with its solution.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from sojourn._analysis.measures import LongRun
from sojourn._analysis.time import refuse_if_overloaded
from sojourn._base.arrays import Floats
from sojourn._base.errors import ModelError, NotConverged, TooLarge
from sojourn._engine import Built, Calendar, Context, Evaluator, Experiment, Observed, lower, observe, solve_built
from sojourn._lang.description import Description
from sojourn._lang.expr import as_expr
from sojourn._lang.objectives import Average
from sojourn._lang.schedules import at_time, schedules_in

# Times are this one, times a power of the growth, so that most models share theirs and with it their random numbers.
_USUAL_TIME, _GROWTH, _LONGEST = 10_000.0, 4, 2.0**50
_REPLICATIONS = 20
_PILOT_EVENTS, _FEWEST_EVENTS, _MOST_EVENTS = 100, 1e3, 1e6  # In one replication: of the pilot, and of the first run.
_FALSE_ALARMS = 0.05, 0.01  # The levels of the test for drift: among the gain and the means, and among the rates.
_NEGLIGIBLE, _CLOSE = 1e-3, 1e-2  # Relative differences.
_PLANNED_SECONDS, _MOST_SECONDS, _PROOF_SECONDS = 60.0, 300.0, 2.0
_SOLVED_STATES, _SOLVE_SECONDS = 2**17, 5.0  # For the solution that the runs are checked against.
_UNSEEN = 1e-6  # A mean below this may come out as exactly 0.
_TIMED_SECONDS = 0.1  # A shorter run says little about how long the next would take.
_ADVICE = "Check that the system is stable; to simulate for as long as you choose, give time= and warmup=."


def usual_warmup(description: Description, length: float) -> float:
    """Return the warm-up before a run of this length."""
    calendar = Calendar(schedules_in(description), description.clock)
    if calendar.end < math.inf:  # The policy of a Horizon is for the time from 0.
        return 0.0
    if (period := calendar.period) is not None and length < math.inf:
        return period * math.ceil(length / period / 10)  # So that measuring begins with a cycle.
    return length // 10 if description.clock == "steps" and length < math.inf else length / 10


def run_until_settled(
    description: Description,
    settings: Experiment,
    threads: int,
    report: Callable[..., None],
    is_hopeless: Callable[[Observed], bool],
    sample: Callable[[Experiment, Context], Observed] | None = None,
) -> tuple[Experiment, Observed, str]:
    """Return the last run with the seed and records of `settings`, what it saw, and why that has not settled, or "".

    With `sample`, that makes the runs, and the description only approximates their model.
    """
    began = time.monotonic()
    calendar = Calendar(schedules_in([description, settings.recorded]), description.clock)
    if calendar.end < math.inf:
        raise ModelError(f"the policy of a Horizon ends, so say how long to simulate: time={calendar.end:g}, warmup=0")
    period = calendar.period

    def watch(*progress: object) -> None:
        if time.monotonic() - began > _MOST_SECONDS:
            raise NotConverged(f"the simulation had not settled after {_MOST_SECONDS:g} seconds. {_ADVICE}")
        report(*progress)

    def run(length: float, warmup: float, replications: int = _REPLICATIONS) -> tuple[Experiment, Observed]:
        if period is not None and replications > 1:  # Averages are over whole cycles.
            length, warmup = (period * math.ceil(each / period) for each in (length, warmup))
        experiment = settings._replace(time=length, warmup=warmup, replications=replications)
        return experiment, (sample or partial(observe, description))(experiment, Context(threads, math.inf, watch))

    length = _first_length(description, lambda length: run(length, 0, 1)[1].firings)
    slowest, name = min(_rates_near_start(at_time(description, 0.0)), default=(math.inf, ""))
    exact = None if calendar.schedules or sample else _exact_levels(description, settings, threads, watch)
    may_be_unstable = True
    while True:
        started, warmup = time.monotonic(), usual_warmup(description, length)
        half = warmup // 2 if description.clock == "steps" else warmup / 2
        experiment, observed = run(length, warmup)
        seconds = time.monotonic() - started
        if is_hopeless(observed):
            return experiment, observed, ""
        if warmup * slowest < 1:  # Until the slowest event has had its turn, the others may only seem to have settled.
            growth = _GROWTH ** math.ceil(-math.log(warmup * slowest, _GROWTH))
            cause = f"the event {name!r}, of rate {slowest:g}, has had little chance to fire"
        elif exact is not None and _misses(_levels(observed), exact):
            growth, cause = _GROWTH, "the runs have not met the rare transitions that the averages depend on"
        elif _drifts(early := run(warmup, 0)[1], observed) and not _has_arrived(run(half, half)[1], observed):
            growth, cause = _GROWTH, "the averages are still drifting"
        elif _is_sluggish(early, observed):
            growth, cause = _GROWTH, "the runs are too short to forget where they have been"
        else:
            return experiment, observed, ""
        is_timed = seconds > _TIMED_SECONDS
        if may_be_unstable and is_timed:
            refuse_if_overloaded(description, _PROOF_SECONDS)
            may_be_unstable = False
        if (is_timed and seconds * growth > _PLANNED_SECONDS) or length > _LONGEST:
            return experiment, observed, f"the simulation has not settled in a time of {length:g}: {cause}. {_ADVICE}"
        length *= _GROWTH


def _first_length(description: Description, count_events: Callable[[float], int]) -> float:
    """Return the usual time, unless pilot runs show that it would hold too few events, or far too many."""
    for power in range(0, 7, 2) if description.clock == "steps" else range(-15, 19, 3):
        pilot = _USUAL_TIME * _GROWTH**power
        if (events := count_events(pilot)) >= _PILOT_EVENTS:
            usual = events * _USUAL_TIME / pilot
            wanted = min(max(usual, _FEWEST_EVENTS), _MOST_EVENTS)
            return float(_USUAL_TIME * _GROWTH ** round(math.log(wanted / usual, _GROWTH)))
    return _USUAL_TIME


def _rates_near_start(description: Description) -> Iterator[tuple[float, str]]:
    """Yield, for each event that changes or costs anything, its larger rate in the start state and one step above."""
    start = [each.start for each in description.variables]
    above = [each.start + (each.start != each.max) for each in description.variables]
    points = np.array([start, above], dtype=np.int64)
    for event in lower(description).events:
        if not event.is_stage and any(each.updates or each.chance or each.cost is not None for each in event.branches):
            rate = float(np.fmax(*Evaluator([event.rate])(points)[0]))
            if rate > 0:
                yield rate, event.name


def _levels(observed: Observed) -> Floats:
    """Return the cost and the recorded means, with a row for each replication."""
    return np.column_stack([observed.costs, observed.means])


def _exact_levels(
    description: Description, settings: Experiment, threads: int, watch: Callable[..., None]
) -> Floats | None:
    """Return the long-run cost and recorded means, if the states are few or are listed already."""
    is_imported = description.arrays is not None
    if not is_imported and _box_size(description) > _SOLVED_STATES:
        return None
    context = Context(threads, math.inf if is_imported else _SOLVE_SECONDS, watch)
    try:
        solved = solve_built(Built(description, context), Average(), _NEGLIGIBLE / 10, "auto", context)
        levels = [solved.solution.headline, *map(LongRun(solved, context).mean, settings.recorded)]
    except (ModelError, NotConverged, TooLarge):  # A fault counts only in a state that a run reaches.
        return None
    return np.array(levels) if solved.solution.converged else None


def _box_size(description: Description) -> float:
    """Estimate the number of states, from how far each variable can rise alone."""
    variables, size = description.variables, 1.0
    limits = Evaluator([as_expr(True), *(limit.condition for limit in description.limits)])
    rises = 2 ** np.arange(_SOLVED_STATES.bit_length())
    for place, variable in enumerate(variables):
        points = np.tile([each.start for each in variables], (len(rises), 1))
        points[:, place] += rises
        beyond = points[(np.array(limits(points)) == 0).any(axis=0), place]
        end = math.inf if variable.max is None else variable.max + 1
        size *= min([end, *beyond.tolist()]) - (-math.inf if variable.min is None else variable.min)
    return size


def _misses(levels: Floats, exact: Floats) -> bool:
    """Return whether an average lies far from its exact value."""
    from scipy.special import stdtrit

    error = levels.std(axis=0, ddof=1) / math.sqrt(len(levels))
    reach = stdtrit(len(levels) - 1, 1 - _FALSE_ALARMS[1] / (2 * len(exact))) * error + _NEGLIGIBLE * np.abs(exact)
    return bool((np.abs(levels.mean(axis=0) - exact) > np.where(levels.any(axis=0), reach, _UNSEEN)).any())


def _is_sluggish(early: Observed, late: Observed) -> bool:
    """Return whether averaging ten times as long has failed to bring the replications together.

    Their spread falls to a third once the warm-up outlasts the process's memory. It also stays if they have ended in
    different closed classes, but then each keeps its own level.
    """
    before, after = _levels(early), _levels(late)
    spread, early_spread, change = (each.std(axis=0) for each in (after, before, after - before))
    is_wide = (spread > 0.6 * early_spread) & (spread > _CLOSE * np.abs(after).mean(axis=0))
    return bool((is_wide & (change > spread / 3) & before.any(axis=0)).any())


def _has_arrived(early: Observed, late: Observed) -> bool:
    """Return whether the warm-up's second half is already close to the rest, as once an overloaded queue is full."""
    before, after = (_levels(each).mean(axis=0) for each in (early, late))
    return np.allclose(before, after, rtol=_CLOSE, atol=0) and not _drifts(early, late)


def _drifts(early: Observed, late: Observed) -> bool:
    """Return whether a paired t-test, with Bonferroni's correction, tells the two periods of the same runs apart."""
    from scipy.special import stdtrit

    levels = _levels(early), _levels(late)
    for (before, after), alarms in zip((levels, (early.rates, late.rates)), _FALSE_ALARMS, strict=True):
        error, change_error = (each.std(axis=0, ddof=1) / math.sqrt(len(after)) for each in (after, after - before))
        critical = stdtrit(len(after) - 1, 1 - alarms / (2 * max(after.shape[1], 1)))
        allowed = np.maximum.reduce([critical * change_error, error, _NEGLIGIBLE * np.abs(after.mean(axis=0))])
        # What is zero after the warm-up has died out. What the warm-up never saw is rare, and its spread is unknown.
        telling = after.any(axis=0) & (before.any(axis=0) | after.all(axis=0))
        if (telling & (np.abs((after - before).mean(axis=0)) > allowed)).any():
            return True
    return False
