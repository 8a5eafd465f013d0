"""The search as a whole: pilot runs, two trainings that race, and the choice between their answers."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sojourn._base.arrays import Floats
from sojourn._engine.learner import PATHS, Learner, Mode, Round
from sojourn._search.indices.budget import Clock
from sojourn._search.indices.features import Features
from sojourn._search.indices.preparing import Prepared
from sojourn._search.indices.training import Training

_FEWEST_ROUNDS, _MOST_ROUNDS, _IMITATIONS = 40, 150, 15
_STEPS_A_ROUND = 2e4  # With fewer than this there are fewer rounds.
_RACE = 0.2  # If time is short, only the better training goes on from this share of the rounds.
_STRICTER = 4
_TRYING = 0.05  # The share of the time for trying out the answers. The start gets half as much.
_FEWEST_STEPS, _PILOT_STEPS = 256 * PATHS, 8192 * PATHS
_STEPS_A_SQUARED_TERM, _MOST_TERMS = 120, 800  # A critic's equations grow as the square of its terms.


class Learnt(NamedTuple):
    features: Features
    policy: Floats
    trial: Round  # Of that policy.
    start: Round  # The same for the start.


def learn(prepared: Prepared, events: float, seed: int, clock: Clock, share: float) -> Learnt | None:
    """Train for at most so many events from each beginning, and until that share of the time has passed.

    One training begins at the priors, and one at an imitation of the start. Returns None if there was no time, or if
    nothing happens in the model.
    """
    began, context = clock.elapsed, clock.context(clock.until(share))
    pilot, pilots = Learner(prepared.engine, [], [], seed), list[Round]()
    modes: tuple[Mode, ...] = "learning", "imitating"
    for mode in modes:
        pilot.restart()
        pilots.append(pilot.run(np.zeros(pilot.shape), mode, _within(events / 20, _PILOT_STEPS), 2000, context))
    speed = sum(each.steps for each in pilots) / (clock.elapsed - began) / 2  # Features take as long again.
    if not (pilots := [each for each in pilots if len(each.states)]) or clock.until(share) <= 0:
        return None
    features = Features(prepared.problem, pilots)
    affordable = min(events, speed * max(clock.until(share), 0))
    terms = int(min(math.sqrt(affordable / _STEPS_A_SQUARED_TERM), _MOST_TERMS))
    trainings = [Training(prepared, features, terms, seed ^ 1, context) for _ in modes]
    for _ in range(_IMITATIONS):
        if not context.out_of_time:
            trainings[1].imitate(_within(affordable / 1000, _PILOT_STEPS / 4))

    rounds = int(min(max(affordable / _STEPS_A_ROUND, _FEWEST_ROUNDS), _MOST_ROUNDS))
    finishers = list(trainings)
    steps = _race(finishers, rounds, events / rounds, speed, clock, share * (1 - 1.5 * _TRYING))
    # Where a pool's servers follow soft shares, a stricter order among its alternatives may do better.
    factors = (1, _STRICTER) if any(each.splits_servers for each in prepared.description.pools) else (1,)
    worst = max(each.gain for each in finishers)  # One that was dropped may have been better after all.
    answers = [(each, f * own) for each in trainings if each.gain <= worst for own in each.answers for f in factors]
    steps = _within(steps * rounds * _TRYING * len(finishers) / len(answers), math.inf)
    tried = [(policy, each.try_out(policy, steps)) for each, policy in answers]
    if not (tried := [(policy, trial) for policy, trial in tried if len(trial.states) and trial.times.any()]):
        return None
    policy, trial = min(tried, key=lambda each: (bool(each[1].restarts.any()), each[1].gain))
    return Learnt(features, policy, trial, finishers[-1].try_out(policy, _within(steps / 3, math.inf), "imitating"))


def _within(steps: float, most: float) -> float:
    return max(min(steps, most), _FEWEST_STEPS)


def _race(trainings: list[Training], rounds: int, wanted: float, speed: float, clock: Clock, share: float) -> float:
    """Improve the trainings in turns, drop any that is not worth its time, and return the steps of the last round.

    Rounds shrink to fit the time. Where even the smallest do not, there are fewer.
    """
    seconds, done, steps = clock.until(share), 0, wanted
    while (left := clock.until(share)) > 0 and done < rounds:
        progress = max(done / rounds, 1 - left / seconds if steps < wanted else 0)
        racing = max(_RACE * rounds - done, 0) * (len(trainings) - 1)
        slot = left / (rounds - done + racing)
        if (not racing and speed * slot < len(trainings) * wanted) or (progress > 2 * _RACE and steps < wanted):
            trainings[:] = [min(trainings, key=lambda each: each.gain)]
        steps, began = _within(speed * slot, wanted), clock.elapsed
        for each in trainings:
            each.improve(steps, progress)
        speed = math.sqrt(speed * steps * len(trainings) / max(clock.elapsed - began, 1e-9))
        done += 1
        clock.report("searching", share * progress)
    return steps
