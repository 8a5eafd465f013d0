"""The shapes of automatic limits under open decisions, and the ends of a proof at limits of their own."""

import copy
import itertools
import math

import numpy as np
import pytest

import sojourn as sj
from open_queues import classes, priority_cost, tandem
from sojourn._analysis.truncation import certificate, ends
from sojourn._analysis.truncation.limits import Axis, Limits
from sojourn._analysis.truncation.proof import Prover


def assert_proven(result, truth):
    lower, upper = result.truncation.bounds
    assert "proven" in repr(result.truncation)
    assert lower <= truth <= upper < lower * (1 + 1e-6)


def with_needless_pauses(arrival, services, costs, starts, pausing):
    """Stations in series. Costs fall along the way, so no server should pause, and the product form holds."""
    m = sj.Model()
    queues = [m.var(f"q{place}", start=start) for place, start in enumerate(starts)]
    m.cost(sum(cost * queue for cost, queue in zip(costs, queues, strict=True)))
    m.event("arrive", rate=arrival, step={queues[0]: +1})
    for place, service in enumerate(services):
        step = {queues[place]: -1} | dict.fromkeys(queues[place + 1 : place + 2], 1)
        if place in pausing:
            server = m.control(f"server {place}")
            server.option("pause", when=True)
            server.option("work").event(f"end {place}", rate=service, step=step)
        else:
            m.event(f"end {place}", rate=service, step=step)
    return m, sum(cost * arrival / (service - arrival) for cost, service in zip(costs, services, strict=True))


def test_sums_and_containment_against_enumeration():
    m, rng = sj.Model(), np.random.default_rng(0)
    axes = tuple(Axis(m.var(name)) for name in "abc")
    points = np.array(list(itertools.product(range(7), repeat=3)))

    def draw():
        limits = Limits(axes, sums_two=bool(rng.integers(2)))
        limits = limits.resized([*rng.integers(1, 7, 3), rng.integers(1, 12)], np.flatnonzero(rng.random(3) < 0.3))
        return limits, ~limits.broken(points).any(axis=1)

    outcomes = set()
    for _ in range(400):
        (one, inside), (other, others) = draw(), draw()
        assert one.volume() == inside.sum()
        assert one.greatest_sum([0, 2]) == points[inside][:, [0, 2]].sum(axis=1).max()
        assert one.contains(other) == inside[others].all()
        outcomes.add(one.contains(other))
    assert outcomes == {False, True}


def test_two_queues_that_a_policy_could_fill_share_one_limit():
    arrivals, services, costs = [0.47, 0.47], [1, 1], [2, 1]
    result = sj.solve(classes(arrivals, services, costs))
    assert_proven(result, priority_cost(arrivals, services, costs))
    assert result.stats.states == math.comb(result.truncation.limits["q0"] + 2, 2)


def test_a_queue_that_the_best_policy_keeps_empty_keeps_a_short_limit():
    m, load = sj.Model(), 0.95
    first, second = m.var("first"), m.var("second")
    m.cost(1.6 * first + second)
    m.event("arrive", rate=load, step={first: +1})
    server = m.control("server")
    server.option("begin").event("first ends", rate=2, step={first: -1, second: +1})
    server.option("finish").event("second ends", rate=2, step={second: -1})
    present = load + 0.75 * load**2 / (1 - load)  # Each job is finished before the next begins: an M/E2/1 queue.
    result = sj.solve(m)
    assert_proven(result, 1.6 * present - 0.6 * load / 2)
    assert result.truncation.limits["second"] < result.truncation.limits["first"] / 4


def test_queues_that_no_policy_can_fill_need_little_room(monkeypatch):
    monkeypatch.setattr(ends, "MOST_PROOF_STATES", 600_000)  # One limit for all would take 2 million.
    model, truth = with_needless_pauses(0.92, [1, 3, 4], [1, 1, 1], [0, 0, 0], pausing=[0])
    assert_proven(sj.solve(model), truth)


def test_a_last_station_that_is_the_bottleneck_does_not_fill_the_others():
    result = sj.solve(tandem(0.93, [2, 1.8, 1]))
    assert_proven(result, sum(0.93 / (service - 0.93) for service in (2, 1.8, 1)))
    *upstream, last = result.truncation.limits.values()
    assert max(upstream) < last / 5


@pytest.mark.parametrize("seed", range(10))
def test_no_end_at_any_limits_lies_on_the_wrong_side(seed, monkeypatch):
    rng, found, end = np.random.default_rng(seed), [], Prover.end

    def recording(prover, solved, extension, side, *more):
        found.append((side, end(prover, solved, extension, side, *more)))
        return found[-1][1]

    monkeypatch.setattr(Prover, "end", recording)
    # Small models then take the paths of large ones, and their first tries miss.
    monkeypatch.setattr(ends, "_DEAR_STATES", 0)
    monkeypatch.setattr(ends, "_AIM", rng.choice([0.25, 0.99]))
    monkeypatch.setattr(ends, "_FAR_NARROWER", rng.choice([1, 8]))
    monkeypatch.setattr(certificate, "_SMALL_STATES", 0)
    monkeypatch.setattr(certificate, "_GAP_PER_ERROR", rng.choice([0.1, 5]))
    services, costs = rng.permutation([1, rng.uniform(1, 3)]), sorted(rng.uniform(1, 3, 2), reverse=True)
    pausing = [[0], [1], [0, 1]][seed % 3]
    model, truth = with_needless_pauses(rng.uniform(0.7, 0.92), services, costs, rng.integers(0, 40, 2), pausing)
    objective = sj.Average()
    if seed % 4 == 3:
        objective, wide = sj.Discounted(rate=0.005), copy.copy(model)
        wide.truncate(sum(wide.variables) <= 400)
        truth = sj.solve(wide, objective, tol=1e-10).value()
    result = sj.solve(model, objective)
    assert_proven(result, truth)
    assert all(side * (each.bound - truth) >= -1e-9 * truth for side, each in found)


def test_measures_and_borrowers_see_a_limit_on_the_sum_of_two_queues():
    # The policy keeps the queues level, so their sum meets its limit before either queue does.
    model = classes([0.47, 0.47], [1, 1], [1, 1])
    model.cost(sum(queue**2 for queue in model.variables))
    result, heights = sj.solve(model), np.arange(3000.0)
    assert result.stats.states == math.comb(result.truncation.limits["q0"] + 2, 2)
    truth = (0.06 * 0.94**heights) @ heights**4  # Whoever is served, the total is an M/M/1 queue.
    assert result.mean(sum(model.variables) ** 4) == pytest.approx(truth, rel=1e-5)
    assert sj.evaluate(model, result.policy).gain == pytest.approx(result.gain, rel=2e-6)
    with pytest.raises(sj.NotConverged, match="otherwise"):
        sj.evaluate(classes([0.49, 0.49], [1, 1], [1, 1]), result.policy)


def splitting(start=(0, 0)):
    m = sj.Model()
    whole, parts = m.var("whole", start=start[0]), m.var("parts", start=start[1])
    m.cost(4 * whole + parts)
    m.event("arrive", rate=0.22, step={whole: +1})
    server = m.control("server")
    server.option("split").event("split", rate=1, step={whole: -1, parts: +2})
    server.option("finish").event("finish", rate=1, step={parts: -1})
    return m


@pytest.mark.parametrize(
    ("objective", "start"),
    [(sj.Average(), (0, 0)), (sj.Discounted(rate=0.003), (0, 0)), (sj.Discounted(rate=0.1), (100, 30))],
)
def test_jobs_that_split_get_no_limit_on_their_sum(objective, start):
    result, wide = sj.solve(splitting(start), objective), splitting(start)
    wide.truncate(2 * wide.variables[0] + wide.variables[1] <= 400)
    exact = sj.solve(wide, objective, tol=1e-10)
    assert_proven(result, exact.gain if isinstance(objective, sj.Average) else exact.value())
    assert result.stats.states == math.prod(limit + 1 for limit in result.truncation.limits.values())
