"""A good policy where the states cannot be listed."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping
from contextlib import closing, suppress

import numpy as np

from sojourn._analysis.network import refuse_overloaded_pools
from sojourn._analysis.policy_binding import hold_all, network_rules
from sojourn._analysis.time import refuse_if_overloaded
from sojourn._api.estimate import Estimate
from sojourn._api.solve import snapshot, thread_limit
from sojourn._base.errors import (
    ModelError,
    TooLarge,
    Unstable,
    WrongType,
    allowed_seconds,
    checked_seed,
)
from sojourn._base.progress import ProgressBar
from sojourn._lang.description import Description, decisions_of
from sojourn._lang.model import Model
from sojourn._lang.network import Network
from sojourn._lang.network.checks import check_network
from sojourn._lang.rules import Plan, PolicyLike, RuleLike, as_plan, rules_in
from sojourn._lang.summary import Summarised, Summary
from sojourn._search.indices.budget import Clock
from sojourn._search.indices.judging import Judge, Trial
from sojourn._search.indices.networks import leaving_in_search
from sojourn._search.indices.picture import Scene
from sojourn._search.indices.policy import Rules, index_rules
from sojourn._search.indices.preparing import Prepared, check_size
from sojourn._search.indices.searching import Learnt, learn

# The shares of the time by which the start is judged, the search ends, and the two are compared.
_STARTED, _SEARCHED, _COMPARED = 0.04, 0.84, 0.9
_EVENTS_A_WEIGHT, _FEWEST_EVENTS, _MOST_JUDGED = 1e6, 4e7, 1e8
_SECONDS_A_WEIGHT = 2e-4  # To write it into a rule, and hand that to the simulator.
_COLLAPSE = 0.2  # A loss in the last runs that no chance explains.
_PROOF_SECONDS = 1.0


class Approximation(Summarised):
    """What `approximate` found."""

    def __init__(self, description: Description, policy: PolicyLike, gain: Estimate, text: Summary) -> None:
        self._description, self._policy, self._gain, self._text = description, policy, gain, text

    @property
    def policy(self) -> PolicyLike:
        """The rules, as `{decision: rule}`, to call or `.plot`. They are those of the start if none did better."""
        return self._policy

    @property
    def gain(self) -> Estimate:
        """Its long-run average, from simulations that had no part in finding or choosing it."""
        return self._gain

    @property
    def model(self) -> Model:
        """A copy of the model as it was when searched."""
        return (Model if self._description.layout is None else Network)._from_description(self._description)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model, the policy and the gain to a file, whole or not at all. `sj.load` brings them back."""
        from sojourn._io.saved import save_approximation

        save_approximation(self, path)

    def _summary(self) -> Summary:
        return self._text


def approximate(
    model: Model,
    start: PolicyLike | None = None,
    *,
    max_seconds: float | None = 60,
    seed: int | None = 0,
    threads: int | None = None,
    progress: bool | None = None,
) -> Approximation:
    """Return a good policy for the average cost, improved by simulation. No state space is needed.

    It is never significantly worse than `start`. Nothing is proven about its distance from the optimum, and the method
    may change between releases.

    Args:
        model: A network, or a model without stages, draws, amounts or signals. It needs no truncation.
        start: A rule for every decision, under which the model should be stable; by default a network's best heuristic.
        max_seconds: The time for the search and for judging its answer. A small model may need less, and with None
            any model takes what it needs.
        seed: A search that is not short of time gives the same answer on any thread count. None draws one.
        threads: The most threads to use; by default, OpenMP's setting.
        progress: Whether to show a bar; by default a slow search shows one on a terminal or in a notebook.

    Raises:
        Unstable: It is proven that no policy has a finite average cost.
    """
    seconds, seed, most_threads = allowed_seconds(max_seconds), checked_seed(seed), thread_limit(threads)
    with closing(ProgressBar(progress, float)) as bar:
        return search(model, start, Clock(seconds, most_threads, bar.update), seed)


def search(
    model: Model, start: PolicyLike | None, clock: Clock, seed: int, events: float | None = None
) -> Approximation:
    """Do the work of `approximate`, with at most so many `events` for each training; by default, enough."""
    description = _checked(model)
    check_size(description)
    refuse_overloaded_pools(description)
    starts = _starts(model, start)
    seeds = iter(np.random.SeedSequence(seed).generate_state(5, np.uint64).tolist())
    weights = sum(map(len, decisions_of(description).values())) * (4 * len(description.variables) + 1)
    events = events or max(_EVENTS_A_WEIGHT * weights, _FEWEST_EVENTS)
    judged, judge = min(events, _MOST_JUDGED), Judge(model, clock)

    clock.report("judging the start", 0)
    samplers = [judge.sampler(each) for each in starts.values()]
    trials = judge.compare(samplers, judged / 20, clock.until(_STARTED), next(seeds))
    best = min(range(len(trials)), key=lambda place: (trials[place].is_drifting, trials[place].cost.value))
    (name, start), sampler, first = list(starts.items())[best], samplers[best], trials[best]
    rules = bound_rules(description, start)

    learnt, verdict, change = None, "the search found nothing better", ""
    if leaving_in_search(description).allowed or any(len(each) > 1 for each in decisions_of(description).values()):
        prepared = Prepared(description, rules)
        share = _SEARCHED - min(_SECONDS_A_WEIGHT * weights / clock.seconds if clock.seconds else 1, 0.5)
        learnt = learn(prepared, events, next(seeds), clock, share)
    policy = Rules(rules, description, _scene(description, learnt)) if isinstance(start, Mapping) else start
    kept = policy, sampler
    if learnt is not None:
        clock.report("comparing with the start", _SEARCHED)
        fallback = rules if _is_safe(rules, first, learnt) else {}
        found = Rules(index_rules(prepared, learnt, fallback), description, _scene(description, learnt))
        pair = [own := judge.sampler(found), sampler]
        new, first = judge.compare(pair, judged / 5, max(clock.until(_COMPARED), _STARTED * clock.seconds), next(seeds))
        if _is_better(new.cost - first.cost, _expected_loss(description, rules, learnt)):
            policy, sampler, verdict = found, own, ""
            difference = first.cost - new.cost if description.maximize else new.cost - first.cost
            change = f"{repr(difference)[1:-1]}, in runs with the same luck"

    clock.report("judging the answer", _COMPARED)
    (last,) = judge.compare([sampler], judged / 2, clock.until(1), next(seeds))
    excess, noise = last.cost.value - first.cost.value, first.cost.standard_error
    if not verdict and not first.is_drifting and excess > max(3 * noise, _COLLAPSE * abs(first.cost.value)):
        # Only the longest runs have met a trap.
        (policy, sampler), verdict = kept, "what the search found was not reliably stable"
        (last,) = judge.compare([sampler], judged / 2, max(clock.until(1), _STARTED * clock.seconds), next(seeds))
    if last.is_drifting:
        _complain(model)
    clock.report("done", 1)
    gain, before = (-each.cost if description.maximize else each.cost for each in (last, first))
    facts = [("start", f"{name}: {'not settled' if first.is_drifting else repr(before)[1:-1]}"), ("kept", verdict)]
    facts += [] if verdict or first.is_drifting else [("change", change)]
    title = f"Policy with gain {repr(gain)[1:-1]}{' (not settled)' * last.is_drifting}, after {clock.elapsed:.3g} s"
    return Approximation(description, policy, gain, Summary(title, facts))


def _checked(model: Model) -> Description:
    if not isinstance(model, Model):
        raise WrongType(f"the model must be an sj.Model or an sj.Network, not {model!r:.100}")
    description = model._description.copy()
    if description.layout is not None:
        check_network(description, description.layout)
    refusals = {
        "an imported model, whose states are listed already; use sj.solve": description.arrays is not None,
        "stages, draws or amounts; write an event for each outcome and a choice for each amount, or use sj.solve": (
            not description.has_plain_events or description.amounts()
        ),
        "signals; write an event for each range of the signal, or use sj.solve": description.signal_names(),
    }
    for refusal in (text for text, applies in refusals.items() if applies):
        raise ModelError(f"sj.approximate cannot take {refusal}")
    return description


def _starts(model: Model, start: PolicyLike | None) -> dict[str, PolicyLike]:
    """Return the policies of which the best is the start, by name."""
    if start is not None:
        as_plan(start, "start")
        return {"as given": start}
    own = [name for name, alternatives in model._description.alternatives().items() if alternatives]
    if own:
        raise ModelError(
            f"sj.approximate needs rules to start from, since only a network's own decisions have heuristics and "
            f"{own[0]!r} is not one. Write start={{{own[0]!r}: rule, ...}}, under which the model is stable."
        )
    return dict(model.heuristics()) if isinstance(model, Network) else {"no decisions": {}}


def bound_rules(description: Description, start: PolicyLike) -> dict[str, RuleLike]:
    """Return a rule for each decision, in the model's own variables."""
    if description.layout is None:
        return dict(hold_all(description, start).rules)
    if isinstance(start, Plan):  # A network's solved policy is taken apart by decision, if it can be.
        plan, start = start, {}
        with suppress(ModelError, TooLarge):
            start = {name: rule for name in decisions_of(description) if (rule := plan._rule_for(name)) is not None}
    return dict(network_rules(description, as_plan(start, "start"), is_complete=False)[0])


def _is_plain(rules: Mapping[str, RuleLike]) -> bool:
    """Return whether the rules can be followed in any state, and by any method."""
    return all(part._kind in ("priority", "cases", "argmax", "otherwise") for part in rules_in(*rules.values()))


def _is_safe(rules: Mapping[str, RuleLike], trial: Trial, learnt: Learnt) -> bool:
    """Return whether the start seems stable, and fit to take over in states that the search has not seen."""
    gain = learnt.trial.gain
    return _is_plain(rules) and not trial.is_drifting and trial.cost.value - gain < 2 * abs(gain)


def _expected_loss(description: Description, rules: Mapping[str, RuleLike], learnt: Learnt) -> Estimate | None:
    """Return the answer's cost less the start's in the search's own runs, if those follow the start faithfully."""
    is_whole = all(name in rules or len(each) < 2 for name, each in decisions_of(description).items())
    if not is_whole or not _is_plain(rules) or any(each.splits_servers for each in description.pools):
        return None
    if any(each.restarts.any() or not each.times.all() for each in (learnt.trial, learnt.start)):
        return None
    new, old = (
        min((Estimate(costs / each.times) for costs in (each.corrected, each.costs)), key=lambda e: e.standard_error)
        for each in (learnt.trial, learnt.start)
    )
    return new - old


def _is_better(loss: Estimate, expected: Estimate | None) -> bool:
    """The model as written decides. Where its runs are too noisy to, the search's own are weighed in."""
    if expected is None or abs(loss.value) >= 2 * loss.standard_error:
        return loss.value < 0
    return loss.value * expected.standard_error**2 + expected.value * loss.standard_error**2 < 0


def _scene(description: Description, learnt: Learnt | None) -> Scene:
    if learnt is None:
        return {}
    layout = description.layout
    counters = set() if layout is None else {each.name for each in layout.variables()} - layout.queue.keys()
    levels = np.quantile(learnt.trial.states, [0, 0.5, 0.995], axis=0).round().astype(int).T.tolist()
    return {v.name: tuple(own) for v, own in zip(description.variables, levels, strict=False) if v.name not in counters}


def _complain(model: Model) -> None:
    try:
        refuse_if_overloaded(snapshot(model), _PROOF_SECONDS)
    except Unstable:
        raise
    except (ModelError, TooLarge):  # The solver cannot take every network that can be simulated.
        pass
    warnings.warn(
        "the cost was still drifting when the simulations ended, so the gain is not a long-run average. Check that the "
        "model can be stable, give a start under which it is, or allow more max_seconds.",
        RuntimeWarning,
        stacklevel=4,
    )
