"""Simulating a policy, and the estimates that come of it."""

from __future__ import annotations

import math
from collections.abc import Iterable
from contextlib import closing
from functools import partial
from typing import TYPE_CHECKING

from sojourn._analysis.measures import branches_of, event_name, sum_over_firings
from sojourn._analysis.policy_binding import hold_all, within_reach
from sojourn._analysis.run_length import run_until_settled, usual_warmup
from sojourn._analysis.signals import with_first_bins
from sojourn._analysis.truncation import BEYOND_THE_POLICY, at_a_limit
from sojourn._api.customers import CustomerRuns, SimulatedWait, customer_runs, customer_table
from sojourn._api.estimate import Estimate
from sojourn._api.solve import snapshot, thread_limit
from sojourn._api.waits import asked
from sojourn._base.errors import ModelError, NotConverged, WrongType, checked_seed, real_number, whole_number
from sojourn._base.progress import ProgressBar
from sojourn._engine import Context, Experiment, Graph, Observed, observe
from sojourn._engine.customers import Request
from sojourn._lang.description import Description
from sojourn._lang.expr import Expr, ExprLike, as_expr, brief
from sojourn._lang.model import Event, Model
from sojourn._lang.network import Queue
from sojourn._lang.rules import PolicyLike

if TYPE_CHECKING:
    import pandas as pd

_MAX_REPLICATIONS = 10**9
_MOST_TIME_AT_A_LIMIT = 1e-4  # As a share, at the limits that a solved policy brings along.


class Simulation:
    """What `simulate` observed, as averages over the time after the warm-up."""

    def __init__(
        self, description: Description, experiment: Experiment, observed: Observed, runs: CustomerRuns | None = None
    ) -> None:
        self._runs = runs
        self._description = description
        self._experiment = experiment
        self._observed = observed

    @property
    def gain(self) -> Estimate:
        """The average of cost minus reward, or of the reverse if the model maximises."""
        return Estimate(-self._observed.costs if self._description.maximize else self._observed.costs)

    def mean(self, expr: ExprLike) -> Estimate:
        """Return the mean of an expression that was listed in `record`."""
        graph = Graph()  # It gives one number to expressions that are written alike.
        what = "the argument of mean"
        recorded = [graph.add(self._description.check(each, what)) for each in self._experiment.recorded]
        wanted = self._description.check(as_expr(expr, what), what)
        if graph.add(wanted) not in recorded:
            raise ModelError(f"{brief(wanted)} was not recorded: list it in sj.simulate(..., record=[...])")
        return Estimate(self._observed.means[:, recorded.index(graph.add(wanted))])

    def rate(self, event: str | Event, choice: str | None = None, *, of: ExprLike | None = None) -> Estimate:
        """Return how often an event fired, or fired with one choice. Events that share a name count as one.

        With `of`, it is the sum of that over the firings, for which the same runs are made again.
        """
        if self._runs is not None:
            if of is not None:
                charged = self._runs.charged(event_name(event), choice, of).again(self._experiment, Request())
                return Estimate(charged.observed.costs - self._observed.costs)
            return Estimate(self._observed.rates[:, self._runs.columns(event_name(event), choice)].sum(axis=1))
        if of is not None:
            again = partial(observe, experiment=self._experiment, context=Context(0, math.inf, None))
            return Estimate(sum_over_firings(self._description, event, choice, of, lambda model: again(model).costs))
        return Estimate(self._observed.rates[:, branches_of(self._description, event, choice)].sum(axis=1))

    def wait(self, queue: Queue, arriving: tuple[float, float] | None = None) -> SimulatedWait:
        """Return estimates of the waits in a network's queue, as `Result.wait` defines them.

        The same runs are made again, and go on past their end until those who joined in time have stopped waiting.
        """
        runs = self._customer_runs()
        name, span = asked(runs.setup.written, queue, arriving, runs.simulator.period)
        return runs.waits(self._experiment, Request(name) if span is None else Request(name, span))

    def customers(self) -> pd.DataFrame:
        """Return a row for each visit to a network's queue after the warm-up. The same runs are made again."""
        runs = self._customer_runs()
        return customer_table(runs.setup.layout, runs.again(self._experiment, Request(logs_visits=True)).visits)

    def _customer_runs(self) -> CustomerRuns:
        if self._runs is not None:
            return self._runs
        if self._description.wiring is None:
            raise ModelError(
                "only a simulation of an sj.Network follows customers; for the mean wait, use Little's law"
            )
        raise ModelError(
            "this network was simulated by its counts, not customer by customer, since it has a signal, random "
            "preemption, an event that changes the numbers in service, or a limit that holds customers back; "
            "use sj.evaluate(...).wait(...)"
        )

    @property
    def events(self) -> int:
        """The number of events that fired, in all replications and their warm-ups."""
        return self._observed.firings

    @property
    def time(self) -> float:
        """The time that each replication measured."""
        return self._experiment.time

    @property
    def seed(self) -> int:
        """The seed that repeats this simulation."""
        return self._experiment.seed

    def __repr__(self) -> str:
        experiment = self._experiment
        return f"<gain {repr(self.gain)[1:-1]}, from {experiment.replications:,} runs of length {experiment.time:g}>"


def simulate(
    model: Model,
    policy: PolicyLike | None = None,
    *,
    time: float | None = None,
    replications: int = 20,
    seed: int | None = 0,
    record: Iterable[ExprLike] = (),
    warmup: float | None = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> Simulation:
    """Return estimates of a policy's long-run averages. No state space is needed, so the model may be of any size.

    Args:
        model: The model. It needs no truncation, but one that is written is obeyed.
        policy: A solved policy, or `{decision: rule}` with a rule for every decision, if there are any.
        time: The time that each replication measures; on the step clock, the steps. By default the runs grow until
            their averages have settled.
        replications: The number of independent runs, each from the start state.
        seed: A seed gives the same numbers on any thread count, and the same luck to any policy. None draws one.
        record: The expressions whose means are wanted.
        warmup: The time that passes before measuring begins; by default, a tenth of `time`, or none under the
            policy of a Horizon.
        threads: The most threads to use; by default, OpenMP's setting.
        progress: Whether to show a bar; by default a slow run shows one on a terminal or in a notebook.

    Raises:
        Unstable: No `time` was given, and the averages are infinite.
        NotConverged: No `time` was given and the runs do not settle, or a solved policy's limits hold them back.
    """
    most_threads, last, complaint = thread_limit(threads), None, ""
    policy, recorded = {} if policy is None else policy, _recorded(record)
    if (runs := customer_runs(model, policy, recorded, most_threads)) is None:
        description = with_first_bins(within_reach(hold_all(snapshot(model), policy), policy))
        watched = [] if description.untruncated is None else [at_a_limit(description)]
    else:
        description, watched = runs.outline(policy, is_detailed=time is None), runs.watched
    sample = partial(observe, description) if runs is None else runs.observe
    time = None if time is None else real_number(time, "time")
    warmup = None if warmup is None else real_number(warmup, "warmup")
    if not 1 <= whole_number(replications, "replications") <= _MAX_REPLICATIONS:
        raise ModelError(f"replications must be from 1 to {_MAX_REPLICATIONS:,}, not {replications}")
    experiment = Experiment(0.0, 0.0, int(replications), checked_seed(seed), recorded + watched)

    def is_held_back(observed: Observed) -> bool:
        return bool(watched and observed.means[:, -1].mean() > _MOST_TIME_AT_A_LIMIT)

    with closing(ProgressBar(progress, description.reported)) as bar:
        if time is None:
            last, observed, complaint = run_until_settled(
                description, experiment, most_threads, bar.update, is_held_back, None if runs is None else sample
            )
            time = last.time
        experiment = experiment._replace(
            time=time, warmup=usual_warmup(description, time) if warmup is None else warmup
        )
        if last is not None and (complaint or (last.warmup, last.replications) == (experiment.warmup, replications)):
            experiment = last
        else:
            observed = sample(experiment, Context(most_threads, math.inf, bar.update))
        bar.update("simulating", 1.0, -math.inf, math.inf)
    simulation = Simulation(description if runs is None else runs.setup.written, experiment, observed, runs)
    if is_held_back(observed):
        complaint = f"the estimates are biased: {BEYOND_THE_POLICY}"
    if complaint:
        raise NotConverged(complaint, simulation)
    return simulation


def _recorded(record: Iterable[ExprLike]) -> list[Expr]:
    if isinstance(record, str) or not isinstance(record, Iterable):
        raise WrongType(f"record must be a list of expressions, such as [x, x + y > 0], not {record!r:.100}")
    return [as_expr(expr, f"record[{place}]") for place, expr in enumerate(record)]
