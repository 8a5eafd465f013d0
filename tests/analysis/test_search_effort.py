"""What the search for limits spends, and what it does when a proof is too dear."""

import itertools
import math
import time
from dataclasses import replace

import numpy as np
import pytest

import sojourn as sj
from sojourn._analysis.truncation import effort, growth, report
from sojourn._analysis.truncation.certificate import Certifier
from sojourn._analysis.truncation.proof import Prover
from sojourn._engine import Evaluator
from sojourn.models import triage
from sojourn.models.triage._tables import cell

TRUTH = 9 + 3 / 7


def tandem():
    m = sj.Model()
    first, second = m.var("first"), m.var("second")
    m.event("arrive", rate=0.9, step={first: +1})
    m.event("pass on", rate=1, step={first: -1, second: +1})
    m.event("leave", rate=3, step={second: -1})
    m.cost(first + second)
    return m


def assert_estimated(result):
    assert result.converged
    assert result.gain == pytest.approx(TRUTH, rel=1e-6)
    assert "estimated" in repr(result.truncation)


@pytest.mark.parametrize("max_seconds", [None, 1000])
def test_a_proof_without_time_gives_way_to_the_estimate(monkeypatch, max_seconds):
    monkeypatch.setattr(growth, "_PROOF_FACTOR", 0)
    monkeypatch.setattr(growth, "_PROOF_SECONDS", 0)
    assert_estimated(sj.solve(tandem(), max_seconds=max_seconds))


@pytest.mark.parametrize("failure", [sj.TooLarge, sj.NotConverged])
def test_a_solve_that_fails_at_the_limits_of_a_proof_gives_way_too(monkeypatch, failure):
    solve_next = growth.LimitSearch._solve_next

    def failing(search, plan, *more):
        if plan.is_for_proof:
            raise failure("too much")
        return solve_next(search, plan, *more)

    monkeypatch.setattr(growth.LimitSearch, "_solve_next", failing)
    monkeypatch.setattr(Certifier, "is_worth_trying", lambda *_: False)
    assert_estimated(sj.solve(tandem()))


def test_time_spent_waiting_for_a_processor_does_not_count(monkeypatch):
    clock, hours = time.monotonic, itertools.count(step=3600)
    assess = growth.LimitSearch._assess

    def after_a_wait(search, *more):
        late = next(hours)
        monkeypatch.setattr(time, "monotonic", lambda: clock() + late)
        return assess(search, *more)

    monkeypatch.setattr(growth.LimitSearch, "_assess", after_a_wait)
    assert sj.solve(tandem()).gain == pytest.approx(TRUTH, rel=1e-6)


def test_a_busy_machine_gets_longer_on_the_clock(monkeypatch):
    monkeypatch.setattr(time, "monotonic", iter([0, 8]).__next__)
    monkeypatch.setattr(time, "thread_time", iter([0, 2]).__next__)
    seconds = effort.Effort().seconds_until(30)
    monkeypatch.undo()
    assert seconds == 4 * 28


def test_a_limit_that_traps_a_rule_is_made_to_spill():
    def evaluate(capacity):
        m = triage.model(replace(cell(1, 1, 0.9, 10, 0.3, 0.3), reduced=True, capacity=capacity))
        new, urgent, routine = m.variables
        rule = sj.cases(
            (urgent > 0, "serve urgent"),
            (3 * new >= routine + 4, "triage"),  # Too slow where a limit on `routine` blocks one of its outcomes.
            default=sj.priority("serve new", "serve routine"),
        )
        return sj.evaluate(m, {"server": rule}, tol=1e-5 if capacity is None else 1e-7)

    result = evaluate(None)
    assert len(result.values) < 50_000
    lower, upper = result.truncation.bounds
    assert lower <= evaluate(120).gain <= upper < lower * (1 + 1e-5)


def test_bounds_on_demand_give_up_when_their_time_runs_out(monkeypatch):
    model = tandem()
    model.truncate(sum(model.variables) <= 40)
    hurried, patient = sj.solve(model), sj.solve(model)
    assert 0 < patient.truncation.bounds[0] < TRUTH < patient.truncation.bounds[1] < math.inf
    monkeypatch.setattr(report, "_LATE_SECONDS", 0)
    monkeypatch.setattr(report, "_LATE_FACTOR", 0)
    assert hurried.truncation.bounds == (-math.inf, math.inf)


def test_lyapunov_functions_are_fitted_again_for_wide_limits(monkeypatch):
    m, speeds = sj.Model(), (1, 1.05, 1.1)
    queues = [m.var(name) for name in "abc"]
    m.cost(sum(queues))
    m.event("arrive", rate=0.88, step={queues[0]: +1})
    for speed, here, there in zip(speeds, queues, [*queues[1:], None], strict=True):
        m.event("serve", rate=speed, step={here: -1} | ({} if there is None else {there: +1}))
    sizes, search = [], Prover.extensions

    def recording(*arguments, **keywords):
        found = search(*arguments, **keywords)
        sizes.append(Evaluator([found.above.function.expression(queues, 1)])(np.array([[30, 30, 30]]))[0, 0])
        return found

    monkeypatch.setattr(Prover, "extensions", recording)
    lower, upper = sj.solve(m).truncation.bounds
    assert lower <= sum(0.88 / (speed - 0.88) for speed in speeds) <= upper < lower * (1 + 1e-6)
    assert sizes[-1] < sizes[0] / 10
