"""What a simulation of a network knows of its customers."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from sojourn._analysis.measures import summand
from sojourn._analysis.network.tagged import unknown_leavers
from sojourn._analysis.policy_binding import hold_all, joint_rules, network_rules, own_rules, within_reach
from sojourn._api.estimate import Estimate
from sojourn._api.waits import checked_level, checked_wait
from sojourn._base.errors import ModelError, NotConverged, TooLarge
from sojourn._engine import Context, Experiment, Floats, Observed
from sojourn._engine.customers import REMOVED, Findings, Request, Setup, Simulator, obstacle
from sojourn._lang.description import Description
from sojourn._lang.expr import Expr, ExprLike
from sojourn._lang.model import Model
from sojourn._lang.network import Network, Wiring
from sojourn._lang.network.checks import check_network
from sojourn._lang.network.parts import Layout
from sojourn._lang.network.points import frame_of
from sojourn._lang.network.wiring import check_event
from sojourn._lang.rewriting import charge_firing
from sojourn._lang.rules import PolicyLike, Rule, as_plan
from sojourn._lang.schedules import schedules_in

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_OUTCOMES = "served", "abandoned", "displaced", "removed", "present"


@dataclass(frozen=True, eq=False)
class CustomerRuns:
    """The means to simulate a network's customers under one policy, and to do so again."""

    setup: Setup
    recorded: list[Expr]
    watched: list[Expr]  # Whether a state lies at the limits that a solved policy brings along.
    threads: int

    @cached_property
    def simulator(self) -> Simulator:
        return Simulator(self.setup, self.recorded + self.watched)

    def observe(self, experiment: Experiment, context: Context) -> Observed:
        return self.simulator.run(experiment, context, Request()).observed

    def again(self, experiment: Experiment, request: Request) -> Findings:
        return self.simulator.run(experiment, Context(self.threads, math.inf, None), request)

    def columns(self, event: str, choice: str | None) -> list[int]:
        """Return the places among the observed rates of an event, or of one of its choices."""
        check_event(self.setup.layout, self.setup.written, event, choice)
        amounts = [
            each.amount.name for each in self.setup.written.events() if each.name == event and each.amount is not None
        ]
        if choice is not None and amounts:
            event = f"\0{amounts[0]}"
        return [
            place for place, each in enumerate(self.simulator.events) if each[0] == event and choice in (None, each[1])
        ]

    def charged(self, event: str, choice: str | None, of: ExprLike) -> CustomerRuns:
        """Return the runs in which each firing of one of the user's own events costs `of` more."""
        written = self.setup.written.copy()
        check_event(self.setup.layout, written, event, choice)
        if all(each.name != event for each in written.events()):
            raise ModelError(
                f"a simulation of a network has rate(of=) only for your own events, and {event!r} is the network's; "
                "sj.evaluate has it for all"
            )
        charge_firing(written, event, choice, summand(written, event, choice, of))
        return replace(self, setup=self.setup._replace(written=written))

    def waits(self, experiment: Experiment, request: Request) -> SimulatedWait:
        assert request.queue is not None
        findings = self.again(experiment, request)
        if findings.observed.rates[:, self.simulator.events.index((f"{request.queue} {REMOVED}", None))].any():
            raise unknown_leavers(request.queue)
        return SimulatedWait(request.queue, findings)

    def outline(self, policy: PolicyLike, *, is_detailed: bool) -> Description:
        """Return a plain model from which to choose the length of the runs: the solver's, or just its schedules."""
        written = self.setup.written
        if is_detailed:
            with suppress(ModelError, TooLarge):
                return within_reach(hold_all(Wiring(written, {}).model(), policy), policy)
        outline = frame_of(written)
        outline.free.costs = [0 * each for each in schedules_in([written, self.setup.rules, self.setup.joint])]
        return outline

    def __reduce__(self) -> tuple[Any, ...]:
        return CustomerRuns, (self.setup, self.recorded, self.watched, self.threads)


def customer_runs(model: Model, policy: PolicyLike, recorded: list[Expr], threads: int) -> CustomerRuns | None:
    """Return the runs of a network, or None if the simulator of states must serve."""
    if not isinstance(model, Network):
        return None
    written, layout = model._description.copy(), model._layout
    check_network(written, layout)
    rules, whole = network_rules(written, as_plan(policy, "the policy"), is_complete=True)
    frame = within_reach(frame_of(written), policy)
    borrowed = frame.limits[len(frame.as_written().limits) :]
    truncations = [limit.condition for limit in [*written.limits, *borrowed] if limit.artificial]
    home, joint = (None, {}) if whole is None else (whole.wiring, joint_rules(written, whole))
    for name, rule in () if whole is None else own_rules(written, whole).items():
        rules[name] = Rule("otherwise", (rule, rules[name])) if name in rules else rule
    setup = Setup(written, rules, home, joint, truncations)
    if cause := obstacle(setup):
        times = [*(each.time for each in layout.services), *(each.patience for each in layout.queues if each.patience)]
        if not all(time._is_exponential for time in times):
            raise ModelError(
                f"this network cannot be simulated with times that are not exponential, since {cause}. "
                "sj.evaluate takes it, with phase-type times."
            )
        return None
    checked = [written.check(expr, f"record[{place}]") for place, expr in enumerate(recorded)]
    return CustomerRuns(setup, checked, [frame.at_automatic_limit()] if borrowed else [], threads)


class SimulatedWait:
    """The waits that a simulation saw. Each number is an estimate, to which every replication gives one sample."""

    def __init__(self, queue: str, findings: Findings) -> None:
        self._queue = queue
        self._counts, self._sums, self._given_up, unfinished = findings.wait_totals.T
        if unfinished.any():
            raise NotConverged(
                f"{unfinished.sum():,.0f} customers of {queue!r} were still waiting long after the end, so their waits "
                "are unknown. The policy may never serve them; run.customers() shows who they are."
            )
        if not self._counts.all():
            raise ModelError(
                f"in some replications nobody joined {queue!r} then, so they have no wait; simulate for longer"
            )
        ranges = findings.wait_ranges
        ranges = ranges[np.lexsort((ranges[:, 1], ranges[:, 0]))]
        self._ranges = np.split(ranges[:, 1:], ranges[:, 0].searchsorted(range(1, len(self._counts))))

    @property
    def mean(self) -> Estimate:
        """The mean over all who join."""
        return Estimate(self._sums / self._counts)

    @property
    def abandoned(self) -> Estimate:
        """The share of those who join who give up before their service starts."""
        return Estimate(self._given_up / self._counts)

    def quantile(self, q: float) -> Estimate:
        """Return the least time that the share `q` of the waits are at or below; for 1, a run's longest."""
        level = checked_level(q)

        def quantile(least: Floats, most: Floats, served: Floats, others: Floats) -> float:
            counts = served + others
            rank = max(np.ceil(level * counts.sum() * (1 - 1e-14)), 1)
            row = np.cumsum(counts).searchsorted(rank)
            share = (rank - counts[:row].sum() - 1) / max(counts[row] - 1, 1)
            return float(least[row] + share * (most[row] - least[row]))

        return self._each(quantile)

    def served_within(self, t: float) -> Estimate:
        """Return the share of those who join whose service starts within the time `t`."""
        return self._within(checked_wait(t), 0)

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw the share who are served within each time, and return the Matplotlib axes."""
        from sojourn._plots import plot_waits

        def shares(times: list[float]) -> list[tuple[float, float]]:
            return [(self._within(time, 0).value, self._within(time, 1).value) for time in times]

        return plot_waits(self._queue, self, shares, ax)

    def _within(self, time: float, weight_of_others: int) -> Estimate:
        def share(least: Floats, most: Floats, served: Floats, others: Floats) -> float:
            """The least and the greatest wait of a range are known, and those between are taken as evenly spread."""
            counts = served + others
            between = np.clip(time - least, 0, most - least) / np.maximum(most - least, 1e-300) * (counts - 1)
            below = np.where(time >= most, counts, (time >= least) * (1 + np.floor(between)))
            return float(below / counts @ (served + weight_of_others * others) / counts.sum())

        return self._each(share)

    def _each(self, sample: Callable[..., float]) -> Estimate:
        return Estimate(np.array([sample(*each.T) for each in self._ranges]))

    def __repr__(self) -> str:
        return f"<wait in {self._queue!r}: mean {repr(self.mean)[1:-1]}, {self.abandoned.value:.2%} give up>"


def customer_table(layout: Layout, visits: Floats) -> pd.DataFrame:
    """Return the engine's log of visits as a table."""
    import pandas as pd

    replication, customer, queue, joined, started, finished, left, service, outcome = visits.T

    def named(names: list[str], places: Floats) -> pd.Categorical:
        distinct = list(dict.fromkeys(names))
        codes = np.array([*map(distinct.index, names), -1])[places.astype(int)]
        return pd.Categorical.from_codes(codes, pd.Index(distinct))

    return pd.DataFrame(
        {
            "replication": replication.astype(int),
            "customer": customer.astype(int),
            "queue": named(list(layout.queue), queue),
            "joined": joined,
            "started": started,
            "finished": finished,
            "left": left,
            "wait": np.where(np.isnan(started), left, started) - joined,
            "pool": named([each.pool for each in layout.services], service),
            "alternative": named([each.name for each in layout.services], service),
            "outcome": named(list(_OUTCOMES), outcome),
        }
    )
