"""What lies beyond the first limits is found by every search: for stages, draws, reachable states and schedules."""

import math
from unittest.mock import patch

import numpy as np
import pytest

import sojourn as sj
from sojourn._analysis.truncation import refuse_if_unstable
from sojourn._analysis.truncation.intervals import enclose
from sojourn._analysis.truncation.proof import Prover
from sojourn._engine import Evaluator

KINDS = ["plain", "reachable", "stage", "draw", "schedule"]


def model_of(kind, **settings):
    """Each kind changes which search chooses the limits, and nothing else."""
    model = sj.Model(states="reachable" if kind == "reachable" else "all", **settings)
    x = model.var("x")
    if kind == "stage":
        model.stage("nothing", cost=0)
    if kind == "draw":
        model.event("nothing", rate=0.1, cost=0 * sj.poisson(1))
    if kind == "schedule":
        model.cost(0 * sj.schedule([1, 2], every=20))
    return model, x


def queue(kind, arrival, service, cost=lambda x: x):
    model, x = model_of(kind)
    model.event("arrive", rate=arrival, step={x: +1})
    model.event("serve", rate=service(x), step={x: -1})
    model.cost(cost(x))
    return model


def chain_mean(arrival, service, cost=lambda x: x):
    x = np.arange(20_000.0)
    logs = np.append(0, np.cumsum(np.log(arrival / service(x[1:]) + 0 * x[1:])))
    return np.average(cost(x), weights=np.exp(logs - logs.max()))


def right_or_refused(answer, truth, rel=1e-5):
    try:
        found = answer()
    except sj.NotConverged:
        return True
    return found == pytest.approx(truth, rel=rel)


@pytest.mark.parametrize("kind", KINDS[:4])
class TestWithoutSchedules:
    @pytest.mark.parametrize(
        "service",
        [lambda x: 1 / (1 + 0.01 * x) + (x / 2000) ** 2, lambda x: 1 - 0.9 * math.e ** -(((x - 150) / 80) ** 2)],
    )
    def test_a_second_mode(self, kind, service):
        assert sj.solve(queue(kind, 0.5, service)).gain == pytest.approx(chain_mean(0.5, service), rel=3e-6)

    def test_a_rare_and_long_outage(self, kind):
        (model, x), failure, repair = model_of(kind), 1e-11, 1e-3
        down = model.var("down", max=1)
        model.cost(x)
        model.event("arrive", rate=0.5, step={x: +1})
        model.event("serve", rate=1, step={x: -1}, when=down == 0)
        model.event("fail", rate=failure, step={down: +1})
        model.event("repair", rate=repair, step={down: -1})
        truth = (0.5 + 0.5 * failure / (failure + repair) ** 2) / (repair / (failure + repair) - 0.5)
        assert sj.solve(model).gain == pytest.approx(truth, rel=2e-6)

    def test_a_capped_cost_makes_it_best_to_admit_everyone(self, kind):
        model, x = model_of(kind)
        model.cost(sj.minimum(x, 10))
        arrival = model.event("arrive", rate=2)
        arrival.choice("admit", step={x: +1})
        arrival.choice("reject", cost=20)
        model.event("serve", rate=1, step={x: -1})
        best = sj.solve(model)
        assert (best.gain, sj.evaluate(model, best.policy).gain) == pytest.approx((10, 10))

    def test_a_far_goal_is_no_infinite_total(self, kind):
        model, x = model_of(kind)
        model.cost(1)
        model.event("arrive", rate=2, step={x: +1})
        assert sj.solve(model, sj.Total(until=x * x >= 3000**2)).value() == pytest.approx(1500)

    def test_a_goal_that_is_out_of_reach_is_none_either(self, kind):
        model, x = model_of(kind)
        model.cost(1)
        model.event("arrive", rate=2, step={x: +1})
        with pytest.raises((sj.NotConverged, sj.TooLarge)):
            sj.solve(model, sj.Total(until=x >= 10**9))

    def test_measures_widen(self, kind):
        model = queue(kind, 0.99, lambda x: 1)
        assert sj.solve(model, sj.Discounted(rate=0.1)).mean(model["x"]) == pytest.approx(99, rel=1e-5)
        model = queue(kind, 0.5, lambda x: 1)
        assert sj.solve(model).mean(model["x"] >= 300) == pytest.approx(0.5**300, rel=1e-5, abs=0)


@pytest.mark.parametrize("kind", ["plain", "stage"])
class TestOffTheAxes:
    @staticmethod
    def pair(kind, slowing, load=0.3):
        model, x = model_of(kind)
        y = model.var("y")
        model.cost(x + y)
        for each in x, y:
            model.event("arrive", rate=load, step={each: +1})
            model.event("serve", rate=slowing(x, y), step={each: -1})
        return model, x, y

    def test_a_second_mode_that_is_out_of_reach(self, kind):
        model, _, _ = self.pair(kind, lambda x, y: sj.where((x * y > 10**8) & (x * y < 10**12), 0.01, 1))
        with pytest.raises(sj.NotConverged, match=r"near x = \d+, y = \d+ may change"):
            sj.solve(model)

    def test_a_measure(self, kind):
        model, x, y = self.pair(kind, lambda x, y: 1)
        assert sj.solve(model).mean(sj.minimum(x, y) >= 70) == pytest.approx(0.3**140, rel=1e-5, abs=0)

    def test_a_spike_between_the_axes_and_the_diagonal(self, kind):
        model, x, y = self.pair(kind, lambda x, y: 1)
        spike = sj.where(abs(x - 3 * y) + abs(x * y - 1200) < 1, 0.3**-80, 0)  # At (60, 20) alone.
        assert sj.solve(model).mean(x + spike) == pytest.approx(3 / 7 + 0.7**2, rel=1e-5)

    def test_a_ridge_that_the_diagonal_meets_too_far_out(self, kind):
        model, x, y = self.pair(kind, lambda x, y: 1)
        ridge = sj.where((x == 150) & (x * y >= 3000), 0.3**-170, 0)
        assert sj.solve(model).mean(x + ridge) == pytest.approx(3 / 7 + 0.7, rel=1e-5)

    def test_a_spike_in_a_rare_phase(self, kind):
        model, x, _ = self.pair(kind, lambda x, y: 1)
        down = model.var("down", max=1)
        model.event("fail", rate=1, step={down: +1})
        model.event("repair", rate=9, step={down: -1})
        spike = sj.where(x * down == 90, 0.3**-90, 0)
        assert sj.solve(model).mean(x + spike) == pytest.approx(3 / 7 + 0.07, rel=1e-5)

    def test_a_second_mode_between_them(self, kind):
        def potential(x, y):  # The chain is reversible, with the weights exp(-potential).
            return 2 * (x + y) - 130_000 * sj.exp(-((x - 48_000) ** 2) / 2e8 - (y - 12_000) ** 2 / 3e7)

        model, x = model_of(kind)
        y = model.var("y")
        model.cost(x + y)
        for each, below in (x, potential(x - 1, y)), (y, potential(x, y - 1)):
            model.event("arrive", rate=1, step={each: +1})
            model.event("serve", rate=sj.exp(potential(x, y) - below), step={each: -1})
        bystander = model.var("bystander")
        model.event("arrive", rate=0.01, step={bystander: +1})
        model.event("serve", rate=1, step={bystander: -1})
        with pytest.raises(sj.NotConverged, match=r"near x = \d+, y = \d+ may change"):
            sj.solve(model)

    def test_a_cheap_state_between_them(self, kind):
        def gain(limit):
            model, x = model_of(kind)
            y = model.var("y")
            model.cost(1 + 1e-4 * (x + y) - 0.9 * sj.exp(-((x - 110) ** 2) - (y - 41) ** 2))
            for each in x, y:
                arrival = model.event(f"{each} arrives", rate=1)
                arrival.choice("keep", step={each: +1})
                arrival.choice("drop")
                model.event("serve", rate=1e-3, step={each: -1})
            if limit:
                model.truncate((x <= limit) & (y <= limit))
            return sj.solve(model).gain

        assert 0.2 > gain(None) == pytest.approx(gain(120), rel=3e-6)

    def test_a_slow_strip_that_the_process_leaves_is_no_second_mode(self, kind):
        model, x = model_of(kind)
        y = model.var("y")
        model.cost(x + y)
        for each, rate in (x, sj.where((y == 45) & (x * y > 10**5), 0.01, 1)), (y, 1):
            model.event("arrive", rate=0.3, step={each: +1})
            model.event("serve", rate=rate, step={each: -1})
        assert sj.solve(model).gain == pytest.approx(6 / 7, rel=2e-6)


def test_a_limit_at_which_the_policy_starts_nothing_still_counts():
    net = sj.Network()
    new, urgent, routine = net.queue("new", arrivals=1.1, cost=2), net.queue("u", cost=5), net.queue("r", cost=1)
    doctors = net.pool("doctors", servers=2, preemptive=False)
    doctors.serves(new, time=1)
    doctors.serves(new, time=0.1, then={urgent: 0.3, routine: 0.7}, name="triage")
    doctors.serves(urgent, time=1)
    doctors.serves(routine, time=1)
    with patch.object(Prover, "applies", False):
        estimated = sj.solve(net).gain
    net.truncate(new.present + urgent.present + routine.present <= 40)
    assert estimated == pytest.approx(sj.solve(net).gain, rel=1e-6)


def test_a_terminal_cost_between_the_axes_and_the_diagonal():
    model, x, y = TestOffTheAxes.pair("plain", lambda x, y: 1, load=0.9)
    objective = sj.Horizon(time=30, terminal=1e40 * sj.exp(-((x - 75) ** 2) - (y - 25) ** 2))
    found = sj.solve(model, objective).value()
    model.truncate((x <= 130) & (y <= 70))
    assert 1000 < found == pytest.approx(sj.solve(model, objective).value(), rel=1e-5)


def test_the_breakpoints_of_a_roster_end_at_its_servers():
    centre = sj.Network()
    callers = centre.queue("callers", arrivals=sj.schedule([2, 9], every=3), patience=1)
    centre.pool("agents", servers=sj.schedule([5, 30], every=3), preemptive=False).serves(callers, time=1)
    assert 30 < sj.evaluate(centre).truncation.limits["callers"] < 60


def test_a_narrow_reward_between_the_sampled_heights():
    model, x = model_of("plain", maximize=True)
    model.cost(1e-6 * x - 1 - 5 * sj.exp(-((x - 4777) ** 2)))
    arrival = model.event("arrive", rate=1)
    arrival.choice("keep", step={x: +1})
    arrival.choice("drop")
    model.event("serve", rate=1e-9, step={x: -1})
    assert sj.solve(model, tol=1e-4).gain == pytest.approx(6 - 4777e-6, rel=2e-4)


@pytest.mark.parametrize("is_one_stage", [True, False])
def test_a_second_mode_that_a_draw_makes(is_one_stage):
    def gain(limit):
        model = sj.Model(clock="steps")
        x = model.var("x")
        model.cost(x)
        batch = sj.binomial(2, 0.3 + 0.5 * sj.exp(-(((x - 300) / 150) ** 2)))
        if is_one_stage:
            model.stage("day", to={x: sj.maximum(x - 1, 0) + batch})
        else:
            model.stage("serve", step={x: -1}, when=x > 0)
            model.stage("arrive", step={x: batch})
        if limit:
            model.truncate(x <= limit)
        return sj.solve(model).gain

    assert 300 < gain(None) == pytest.approx(gain(3000), rel=3e-6)


def test_the_rates_of_an_overloaded_queue_with_stages():
    model = sj.Model(clock="steps")
    x = model.var("x")
    model.cost(x)
    model.stage("arrive", step={x: sj.binomial(2, 0.7)})
    model.stage("serve", step={x: -1}, when=x > 0)
    result = sj.solve(model, sj.Discounted(factor=0.9))
    assert result.rate("serve") == pytest.approx(1)


def test_a_walk_that_drifts_away_and_is_then_sent_back():
    model = sj.Model()
    x = model.var("x", start=1)
    model.event("up", rate=1, step={x: +1})
    model.event("down", rate=0.2 + (x / 150) ** 8, step={x: -1})
    assert right_or_refused(lambda: sj.solve(model, sj.Reach(x == 0)).value(), 1)


class TestWithSchedules:
    def test_a_cost_that_outgrows_the_decay(self):
        def cost(x, on):
            return x + 1e15 * on.exp(-(((x - 80) / 4) ** 2))

        model = queue("schedule", 0.6, lambda x: 1, lambda x: cost(x, sj))
        truth = chain_mean(0.6, lambda x: 1, lambda x: cost(x, np))
        assert truth > 1.501
        assert right_or_refused(lambda: sj.solve(model, tol=1e-4).gain, truth, 2e-4)

    def test_a_huge_cost_in_a_rare_state_does_not_make_the_rest_pass_for_zero(self):
        model = queue("schedule", 0.6, lambda x: 1, lambda x: x + 1e15 * (x == 88))
        model.truncate(model["x"] <= 90)
        assert right_or_refused(lambda: sj.solve(model, tol=1e-3).gain, 1.5, 2e-3)

    def test_a_second_mode(self):
        def service(x):
            return 1 - 0.95 * math.e ** -(((x - 60) / 20) ** 4)

        model = queue("schedule", 0.5, service)
        assert right_or_refused(lambda: sj.solve(model, tol=1e-3).gain, chain_mean(0.5, service), 2e-3)

    def test_a_capped_cost_makes_it_best_to_admit_everyone(self):
        model, x = model_of("schedule")
        model.cost(sj.minimum(x, 10))
        arrival = model.event("arrive", rate=2)
        arrival.choice("admit", step={x: +1})
        arrival.choice("reject", cost=20)
        model.event("serve", rate=1, step={x: -1})
        assert sj.solve(model, tol=1e-4).gain == pytest.approx(10, rel=1e-4)

    def test_the_long_run_of_a_discounted_solve(self):
        model = queue("schedule", 0.9, lambda x: 1)
        assert sj.solve(model, sj.Discounted(rate=1)).rate("arrive") == pytest.approx(0.9, rel=2e-6)
        model = queue("schedule", 1.5, lambda x: 1)
        with pytest.raises((sj.NotConverged, sj.Unstable)):
            sj.solve(model, sj.Discounted(rate=1), tol=1e-3).mean(sj.maximum(model["x"] - 500, 0))


def test_a_slight_pull_between_rates_that_grow_is_not_taken_for_rounding():
    model = sj.Model()
    x = model.var("x")
    model.event("birth", rate=x + 1, step={x: +1})
    model.event("death", rate=x + 1.01, step={x: -1})
    model.cost(sj.log(1 + x))  # The probabilities fall as x ** -1.01, so its mean is finite.
    assert refuse_if_unstable(model._description, 100) is None


@pytest.mark.parametrize("seed", range(10))
def test_intervals_enclose_the_engines_values(seed):
    random, x = np.random.default_rng(seed), sj.Model().var("x", min=None)

    def draw(depth):
        if depth == 0:
            return [x, 0.3 * x, 7 - x, x + 2.5][random.integers(4)]
        a, b = draw(depth - 1), draw(depth - 1)
        forms = [a - b, a * b, sj.maximum(a, b), sj.where((a <= 1) | ~(b > 3), b, 2), a // 3, a % 4, (a != b) + a]
        forms += [a**2, -(a**3), a / (1 + abs(b)), sj.lookup([4, -1, 9], x % 3) * (a == b), sj.exp(-abs(a))]
        return forms[random.integers(len(forms))]

    exprs = [draw(2) for _ in range(20)]
    corners = np.sort(random.integers(-15, 15, (30, 2, 1)), axis=1)
    for (first, last), ranges in zip(corners[:, :, 0], np.transpose(enclose(exprs, corners), (2, 1, 0)), strict=True):
        values = Evaluator(exprs)(np.arange(first, last + 1)[:, None])
        slack = 1e-9 * (1 + np.abs(values).max(axis=1))
        assert (ranges[0] - slack <= values.min(axis=1)).all()
        assert (values.max(axis=1) <= ranges[1] + slack).all()


def inventory(limit):
    model = sj.Model(clock="steps")
    stock = model.var("stock", min=None)
    order, demand = sj.amount("order", range(13)), sj.poisson(3)
    model.stage("buy", step={stock: order}, cost=8 * (order > 0))
    model.stage("sell", step={stock: -demand}, cost=sj.maximum(stock - demand, 0) + 9 * sj.maximum(demand - stock, 0))
    if limit:
        model.truncate((stock <= limit) & (stock >= -limit))
    return model, {"order": sj.minimum(sj.maximum(9 - stock, 0), 12)}


def ward(limit):
    model = sj.Model()
    x = model.var("x")
    size = sj.draw(([0, 1, 2], [0.2, 0.5, 0.3]))
    group = model.event("group", rate=1)
    group.choice("admit", step={x: sj.lookup([1, 2, 5], size)})
    group.choice("divert", cost=3 * (1 + size))
    model.control("staff").option("all").event("round", rate=2, to={x: sj.binomial(x, 0.7)})
    model.cost(x**2 / 10)
    if limit:
        model.truncate(x <= limit)
    return model, {"group": sj.cases((x < 7, "admit"), default="divert"), "staff": "all"}


@pytest.mark.parametrize("objective", [sj.Average(), sj.Discounted(rate=0.1)])
@pytest.mark.parametrize("make", [inventory, ward])
def test_decisions_before_draws_agree_with_a_wide_written_limit(make, objective):
    def answers(model, rules):
        results = sj.solve(model, objective), sj.evaluate(model, rules, objective)
        return [number for each in results for number in (each.bounds[0], each.mean(model.variables[0]))]

    assert answers(*make(None)) == pytest.approx(answers(*make(120)), rel=1e-5)
