"""Judging policies with the simulator behind `sj.simulate`, on the model as it was written."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, TypeAlias

from sojourn._analysis.policy_binding import hold_all, within_reach
from sojourn._api.customers import customer_runs
from sojourn._api.estimate import Estimate
from sojourn._api.solve import snapshot
from sojourn._engine import Calendar, Context, Experiment, Observed, observe
from sojourn._lang.model import Model
from sojourn._lang.rules import PolicyLike
from sojourn._lang.schedules import schedules_in
from sojourn._search.indices.budget import Clock, OutOfTime

Sampler: TypeAlias = Callable[[Experiment, Context], Observed]

_REPLICATIONS, _FEWEST_REPLICATIONS = 20, 8
_EVENTS_A_RUN = 1e5  # Runs from the start state read low if they are short, so there are fewer before they are shorter.
_WARM_UP = 0.2  # Of the time that is measured.
_FIRST_EVENTS, _GROWTH = 200, 8
_SHORTEST, _LONGEST = 2.0**-30, 2.0**50


class Trial(NamedTuple):
    cost: Estimate
    is_drifting: bool  # Whether the cost was clearly different late in the warm-up.


class Judge:
    def __init__(self, model: Model, clock: Clock) -> None:
        self._model, self._clock, description = model, clock, model._description
        period = Calendar(schedules_in(description), description.clock).period
        self._unit = period or (1.0 if description.clock == "steps" else 0.0)  # Runs last a whole number of these.
        self._scale: tuple[float, float] | None = None
        self._pace = 0.0  # The length of the runs that one policy gets through in a second.

    def sampler(self, policy: PolicyLike) -> Sampler:
        if (runs := customer_runs(self._model, policy, [], self._clock.threads)) is not None:
            return runs.observe
        return partial(observe, within_reach(hold_all(snapshot(self._model), policy), policy))

    def compare(self, samplers: Sequence[Sampler], events: float, seconds: float, seed: int) -> list[Trial]:
        """Simulate each with the same luck, for about so many events, or for as many as fit in the time."""
        clock, deadline = self._clock, self._clock.elapsed + seconds
        self._scale = self._scale or self._pilot(samplers[0], seed)
        length, rate = self._scale
        wanted = max(events / (_REPLICATIONS * (1 + 2 * _WARM_UP) * rate), length) if rate else length
        if self._pace:  # These rules may be several times as slow as the last.
            length = min(max(length, self._pace * seconds / len(samplers) / 5), wanted)
        trials: list[Trial] = []
        while True:
            began = clock.elapsed
            context = clock.context(deadline - began, abort=bool(trials))
            try:
                trials = [self._trial(each, length, rate, seed, context) for each in samplers]
            except OutOfTime:
                return trials
            spent = max(clock.elapsed - began, 1e-9)
            self._pace = length * len(samplers) / spent
            affordable = 0.8 * (deadline - clock.elapsed) / spent
            if length >= wanted or affordable < 1.5:
                return trials
            # A short run is mostly overhead, and says little about how long the last will take.
            is_timed = spent > seconds / 30 or wanted < length * affordable / 2
            length = min(wanted, length * (affordable if is_timed else min(_GROWTH, affordable)))

    def _pilot(self, sampler: Sampler, seed: int) -> tuple[float, float]:
        """Return the length of a short run, and its events per unit time, which are 0 if they come to an end."""
        length = self._unit or _SHORTEST
        while length < _LONGEST:
            fired = sampler(Experiment(length, 0.0, 1, seed, ()), self._clock.context()).firings
            if fired >= _FIRST_EVENTS:
                return length, fired / length
            length *= 2.0 ** (6 if fired < 4 else 1)
        return _LONGEST, 0.0

    def _trial(self, sampler: Sampler, length: float, rate: float, seed: int, context: Context) -> Trial:
        count = min(max(int(_REPLICATIONS * length * rate / _EVENTS_A_RUN), _FEWEST_REPLICATIONS), _REPLICATIONS)
        length *= _REPLICATIONS / count

        def cost(time: float, warmup: float) -> Estimate:
            time, warmup = (
                self._unit * math.ceil(each / self._unit) if self._unit else each for each in (time, warmup)
            )
            return Estimate(sampler(Experiment(time, warmup, count, seed, ()), context).costs)

        half = _WARM_UP * length / 2
        late = cost(length, 2 * half)
        drift = late - cost(half, half)
        return Trial(late, abs(drift.value) > max(5 * drift.standard_error, 0.1 * abs(late.value)))
