"""Automatic limits, against closed forms."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import open_queues as queues
import sojourn as sj
from triage import triage_model


def check(result, truth, tol=1e-6):
    """The answer is within the tolerance of the untruncated one, and the estimate of its error is not wishful."""
    answer = result.gain if hasattr(result, "gain") else result.value()
    assert result.converged
    assert answer == pytest.approx(truth, rel=tol, abs=0)
    assert abs(answer - truth) <= result.truncation.error + 1e-11 * abs(truth)
    assert result.truncation.error <= tol * abs(truth)


def birth_death_mean(birth, death, cost=lambda x: x, size=20_000):
    x = np.arange(size)
    logs = np.append(0, np.cumsum(np.log(birth(x[:-1]) / death(x[1:]))))
    return np.average(cost(x), weights=np.exp(logs - logs.max()))


@pytest.mark.parametrize("load", [0.001, 0.5, 0.9, 0.99, 0.999])
def test_one_queue(load):
    check(sj.solve(queues.single(load)), load / (1 - load))


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.floats(0.05, 0.97), st.floats(-9, 9), st.floats(-9, 9), st.sampled_from([1e-2, 1e-4, 1e-6, 1e-9]))
def test_any_units_and_tolerance(load, time_digits, cost_digits, tol):
    speed, price = 10**time_digits, 10**cost_digits
    model = queues.single(load * speed, speed, cost=lambda x: price * x**2)
    check(sj.solve(model, tol=tol), price * load * (1 + load) / (1 - load) ** 2, tol)


def test_a_gain_that_tracks_the_limit_for_long_still_settles():
    model = sj.Model()
    x = model.var("x")
    model.event("arrive", rate=1, step={x: +1})
    speed = model.control("speed")
    speed.option("slow").event("serve", rate=0.5, step={x: -1})
    fast = speed.option("fast")
    fast.event("serve", rate=2, step={x: -1})
    fast.cost(10_000)
    model.cost(x)

    def cost_of(threshold):
        return birth_death_mean(
            np.ones_like, lambda x: np.where(x < threshold, 0.5, 2), lambda x: x + 1e4 * (x >= threshold), size=200
        )

    check(sj.solve(model), min(map(cost_of, range(1, 40))))


@pytest.mark.parametrize(("arrival", "servers"), [(480, 500), (3000, 10**6)])
def test_many_servers_only_look_overloaded(arrival, servers):
    result = sj.solve(queues.single(arrival, lambda x: sj.minimum(x, servers)))
    check(result, birth_death_mean(lambda x: arrival, lambda x: np.minimum(x, servers)))


def test_slight_abandonment_stabilises():
    result = sj.solve(queues.single(1.5, lambda x: 1 + 1e-4 * x))
    check(result, birth_death_mean(lambda x: 1.5, lambda x: 1 + 1e-4 * x))


def test_admission_control_stabilises():
    model = sj.Model()
    x = model.var("x")
    arrive = model.event("arrive", rate=1.2)
    arrive.choice("admit", step={x: +1})
    arrive.choice("reject", cost=5000)
    model.event("serve", rate=1, step={x: -1})
    model.cost(x)

    def cost_of(room):
        return birth_death_mean(lambda x: 1.2, np.ones_like, lambda x: x + 6000 * (x == room), size=room + 1)

    check(sj.solve(model), min(map(cost_of, range(1, 200))))


@pytest.mark.parametrize(("batch", "load"), [(3, 0.8), (200, 0.5), (1000, 1e-4)])
def test_batches_larger_than_the_first_limit_are_not_lost(batch, load):
    check(sj.solve(queues.single(load / batch, batch=batch)), load / (1 - load) * (batch + 1) / 2)


def test_a_jump_far_beyond_the_first_limit_is_not_lost():
    model = sj.Model()
    x = model.var("x")
    model.event("restock", rate=1, when=x == 0, to={x: 700})
    model.event("sell", rate=1, step={x: -1})
    model.cost(x)
    check(sj.solve(model), 350)


@pytest.mark.parametrize("level", [45, 150])
def test_cost_that_begins_far_out_is_found(level):
    check(sj.solve(queues.single(0.8, cost=lambda x: x >= level)), 0.8**level)


def test_cost_that_grows_almost_as_fast_as_the_mass_falls():
    check(sj.solve(queues.single(0.5, cost=lambda x: 1.9**x)), 10)


def test_phases():
    check(sj.solve(queues.erlang_service(0.9, 4)), 0.9 + 0.81 * 1.25 / 0.2)
    check(sj.solve(queues.retrials(0.8, 0.1)), 0.8 * (0.8 + 0.8 / 0.1) / 0.2)


def test_variables_may_start_high_or_below_zero():
    check(sj.solve(queues.single(0.5, start=5000)), 1)
    model = sj.Model()
    x = model.var("x", min=-100, start=0)
    model.event("up", rate=0.9, step={x: +1})
    model.event("down", rate=1, step={x: -1})
    model.cost(x)
    check(sj.solve(model), -91)


def test_each_variable_grows_only_as_far_as_it_needs():
    result = sj.solve(queues.tandem(0.95, [1, 5]))
    check(result, 19 + 0.19 / 0.81)
    assert result.truncation.limits["q0"] > 5 * result.truncation.limits["q1"]
    assert result.truncation.boundary_mass < 1e-6


def test_a_light_queue_with_a_huge_cost_grows_too():
    check(sj.solve(queues.side_by_side([0.9, 0.7], [1e-6, 1e6])), 9e-6 + 7e6 / 3)


def test_many_variables_share_a_limit():
    result = sj.solve(queues.tandem(0.2, [1] * 5), tol=1e-4)
    check(result, 5 * 0.25, 1e-4)
    assert result.stats.states < math.prod(result.truncation.limits.values()) / 5


@pytest.mark.parametrize("costs", [(2, 1), (100, 0.1)])
def test_a_cheap_queue_is_not_filled_to_lose_arrivals(costs):
    result = sj.solve(queues.classes((0.3, 0.2), (1, 0.5), costs))
    check(result, queues.priority_cost((0.3, 0.2), (1, 0.5), costs))
    assert result.policy(q0=5, q1=20) == {"server": "serve 0"}


def test_the_triage_benchmark():
    result = sj.solve(triage_model(limit=None))
    assert result.converged
    assert result.gain == pytest.approx(7.966114, abs=8e-6)
    low, high = result.truncation.bounds
    assert high - 8e-6 < low < 7.96611305 < high
    assert result.policy(new=3, urgent=10, routine=8) == {"server": "serve urgent"}


def test_a_rule_that_would_deadlock_at_a_limit():
    model = queues.two_stages(0.3, 1, 1)
    result = sj.evaluate(model, {"server": sj.cases((model["a"] > 0, "first"), default="second")})
    # The first stage is an M/M/1 queue, and the work is that of an M/G/1 queue: 2a + b on average.
    check(result, 0.3 * 6 / (2 * 0.4) - 0.3 / 0.7)


def test_a_solved_policy_can_be_evaluated_on_its_own_model():
    overflowing = queues.two_stages(0.5, 1, 0.1)
    overflowing.reward(overflowing["b"])
    for model in queues.classes((0.3, 0.2), (1, 0.5), (2, 1)), overflowing:
        best = sj.solve(model)
        assert sj.evaluate(model, best.policy).gain == pytest.approx(best.gain, rel=2e-6)


class TestOverloadWithAFiniteGain:
    def test_bounded_cost(self):
        check(sj.solve(queues.single(1.1, cost=lambda x: sj.minimum(x, 300))), 300)

    def test_a_free_queue_does_not_hold_up_the_one_that_feeds_it(self):
        check(sj.solve(queues.tandem(0.5, [1, 0.25], costs=[1, 0])), 1)

    def test_a_free_queue_does_not_crowd_out_the_others(self):
        check(sj.solve(queues.side_by_side([0.5, 2, 0.25], [1, 0, 3])), 2)

    def test_arrivals_to_a_full_queue_still_pay(self):
        model = sj.Model(maximize=True)
        model.event("count", rate=3, step={model.var("total"): +1}, reward=2)
        result = sj.solve(model)
        check(result, 6)
        assert result.truncation.boundary_mass == pytest.approx(1)


class TestEscapeToInfinity:
    """A limit would send the process back until it ends."""

    @staticmethod
    def walk(up):
        model = sj.Model()
        x = model.var("x", start=3)
        model.event("up", rate=up(x), when=x > 0, step={x: +1})
        model.event("down", rate=1, step={x: -1}, cost=x == 1)
        return model

    def test_the_chance_of_ruin(self):
        check(sj.solve(self.walk(lambda x: 2), sj.Total()), 1 / 8)

    def test_the_chance_of_survival(self):
        model = self.walk(lambda x: 1.1)
        model.cost(model["x"] > 0)
        check(sj.solve(model), 1 - 1.1**-3)

    def test_a_saved_result_keeps_the_process_away_too(self, tmp_path):
        model = self.walk(lambda x: 2)
        model.cost(model["x"] > 0)
        sj.solve(model).save(tmp_path / "walk.zip")
        loaded = sj.load(tmp_path / "walk.zip")
        assert loaded.mean(loaded.model["x"] == 0) == pytest.approx(1 / 8)

    def test_a_crowded_population_dies_out_in_the_end(self):
        check(sj.solve(self.walk(lambda x: 2 / (1 + x / 150)), sj.Total()), 1)


class TestOtherObjectives:
    @pytest.mark.parametrize(("arrival", "discount"), [(0.5, 0.1), (1, 0.01), (3, 0.01)])
    def test_discounted(self, arrival, discount):
        total = arrival + 1 + discount
        root = (total - math.sqrt(total**2 - 4 * arrival)) / (2 * arrival)
        truth = (arrival - 1) / discount**2 + root / (discount * (1 - root))
        check(sj.solve(queues.single(arrival), sj.Discounted(rate=discount)), truth)

    def test_a_busy_period(self):
        model = queues.single(0.95, cost=lambda x: 1, start=7)
        check(sj.solve(model, sj.Total(until=model["x"] == 0)), 7 / 0.05)

    def test_a_goal_beyond_the_first_limits(self):
        model = queues.single(2, cost=lambda x: 1)
        check(sj.solve(model, sj.Total(until=model["x"] >= 50_000)), 49_999)

    def test_clearing_needs_no_growth(self):
        model = sj.Model(clock="steps")
        x = model.var("x", start=10)
        model.event("leave", rate=x / 10, step={x: -1})  # No probability beyond the start state.
        model.cost(x)
        result = sj.solve(model, sj.Total())
        check(result, 100)
        assert result.truncation.boundary_mass == 0

    def test_clearing_with_transfers(self):
        model = sj.Model()
        a, b = model.var("a", start=60), model.var("b")
        model.event("pass on", rate=a, step={a: -1, b: +1})
        model.event("leave", rate=b / 100, step={b: -1})
        model.cost(a + b)
        check(sj.solve(model, sj.Total()), 60 * 101)

    def test_horizon(self):
        model = queues.single(0.7, 0, clock="steps")
        check(sj.solve(model, sj.Horizon(steps=400, terminal=model["x"])), 0.7 * (399 * 200 + 400))

    def test_a_horizon_whose_first_step_avoids_the_limit(self):
        model = sj.Model(clock="steps", maximize=True)
        x = model.var("x")
        build = model.control("build")
        build.option("wait")
        build.option("add").event("add", rate=1, step={x: +1})
        model.cost(x)
        result = sj.solve(model, sj.Horizon(steps=300, terminal=100 * x))
        check(result, sum(range(101)))


class TestReport:
    def test_the_users_own_truncation(self):
        model = queues.single(0.9)
        model.truncate(model["x"] <= 20)
        truncation = sj.solve(model).truncation
        assert (truncation.limits, truncation.error) == ({"x": 20}, None)
        assert truncation.boundary_mass == pytest.approx(0.9**20 * 0.1 / (1 - 0.9**21))

    def test_a_real_limit_is_no_truncation(self):
        model = queues.single(0.9)
        model.require(model["x"] <= 20)
        truncation = sj.solve(model).truncation
        assert (truncation.limits, truncation.boundary_mass, truncation.error) == ({}, 0, None)

    def test_the_mass_counts_the_time_that_the_objective_counts(self):
        model = queues.single(1, 0, clock="steps")
        model.truncate(model["x"] <= 3)
        assert sj.solve(model, sj.Discounted(factor=0.5)).truncation.boundary_mass == pytest.approx(1 / 8)
        assert sj.solve(model, sj.Horizon(steps=10)).truncation.boundary_mass == pytest.approx(0.7)

    def test_a_truncation_of_some_variables_is_kept(self):
        model = queues.side_by_side([1, 0.9])
        model.truncate(model["q0"] <= 4)
        result = sj.solve(model)
        check(result, 2 + 9)
        assert result.truncation.limits["q0"] == 4
        assert result.truncation.boundary_mass == pytest.approx(0.2, rel=1e-5)

    def test_the_model_stays_the_users(self):
        result = pickle.loads(pickle.dumps(sj.solve(queues.single(0.5))))
        check(result, 1)
        again = result.model
        again.event("more", rate=0.45, step={again["x"]: +1})
        check(sj.solve(again), 19)

    def test_a_state_beyond_the_limits_is_explained(self):
        result = sj.solve(queues.single(0.5))
        for read in result.policy, result.value:
            with pytest.raises(sj.ModelError, match=r"x=9000.*chosen automatically.*x <= \d+.*truncate"):
                read(x=9000)
        with pytest.raises(sj.ModelError, match="not a state"):
            result.value(x=-1)


class TestGivingUp:
    def test_out_of_time(self):
        with pytest.warns(RuntimeWarning, match="max_seconds"):
            result = sj.solve(queues.single(0.999), max_seconds=0)
        assert not result.converged
        assert result.truncation.error == math.inf

    def test_no_solve_is_begun_that_cannot_end_in_time(self, monkeypatch):
        monkeypatch.setattr(sj._analysis.truncation.growth, "_HOPE", 1e-12)  # As if each solve took very long.
        with pytest.warns(RuntimeWarning, match=r"max_seconds\) ran short"):
            result = sj.solve(queues.side_by_side([0.9] * 3), max_seconds=1000)
        assert not result.converged
        assert result.stats.states < 500_000

    def test_out_of_memory(self, monkeypatch):
        solve = sj._api.solve.Run.solve

        def solve_in_little_memory(run, description, *more):
            solved = solve(run, description, *more)
            if solved.built.mdp.size > 1000:
                raise sj.TooLarge("no room")
            return solved

        monkeypatch.setattr(sj._api.solve.Run, "solve", solve_in_little_memory)
        with pytest.raises(sj.NotConverged, match=r"memory ran out.*moving.* at x <= \d+; .* at x <= \d+") as caught:
            sj.solve(queues.single(0.999))
        result = caught.value.result
        assert not result.converged
        assert result.truncation.error > 999 - result.gain > 0

    def test_an_infinite_answer_without_evidence_ends_unconverged(self, monkeypatch):
        monkeypatch.setattr(sj._analysis.truncation.growth, "_MOST_STATES_IN_DOUBT", 5000)
        with pytest.raises(sj.NotConverged, match="still moving"):  # The queue is stable, but its mean is infinite.
            sj.solve(queues.single(lambda x: (x + 1) / (x + 2.5)))

    def test_the_default_time_running_out_raises(self, monkeypatch):
        monkeypatch.setattr(sj._analysis.truncation.growth, "_MOST_SECONDS", 0)
        with pytest.raises(sj.NotConverged, match="time.*ran out.*truncate"):
            sj.solve(queues.single(0.999))


@pytest.mark.parametrize("starts", [[20_000_000], [4000, 4000], [10**9] * 3])
def test_a_start_beyond_the_most_states_is_refused_at_once(starts):
    m = sj.Model()
    for place, start in enumerate(starts):
        m.event("serve", rate=1, step={m.var(f"x{place}", start=start): -1})
    with pytest.raises(sj.TooLarge, match="12,000,000 states.*truncate"):
        sj.solve(m)


def test_the_search_for_a_workload_stops_at_its_deadline():
    description = queues.two_stages(0.8, 1, 3)._description
    sj._analysis.truncation.refuse_if_unstable(description, 0)
    with pytest.raises(sj.Unstable):
        sj._analysis.truncation.refuse_if_unstable(description, 100)
