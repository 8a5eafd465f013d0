"""Proven bounds for the model without its truncation, and the cases in which an estimate alone is fooled."""

import dataclasses
import math
import pickle

import numpy as np
import pytest

import open_queues as queues
import sojourn as sj
from sojourn._analysis.truncation.proof.generator import Generator
from sojourn._analysis.truncation.proof.regions import Unprovable
from sojourn._engine import lower


def holds(result, truth, width=1e-6):
    low, high = result.truncation.bounds
    assert low - 1e-12 * abs(truth) <= truth <= high + 1e-12 * abs(truth)
    assert high - low <= width * abs(truth)


def chain_mean(birth, death, cost=lambda x: x, size=20_000):
    x = np.arange(size, dtype=float)
    logs = np.append(0, np.cumsum(np.log(birth(x[:-1]) / death(x[1:]) + 0 * x[1:])))
    return np.average(cost(x), weights=np.exp(logs - logs.max()))


def jackson(arrivals, services, routing, costs):
    model = sj.Model()
    lengths = [model.var(f"q{place}") for place in range(len(arrivals))]
    for here, arrival, service, row, cost in zip(lengths, arrivals, services, routing, costs, strict=True):
        model.cost(cost * here)
        model.event("arrive", rate=arrival, step={here: +1})
        model.event("leave", rate=service * (1 - row.sum()), step={here: -1})
        for there, chance in zip(lengths, row, strict=True):
            if there is not here:
                model.event("move", rate=service * chance, step={here: -1, there: +1})
    return model


def speeds(price):
    model = sj.Model()
    x = model.var("x")
    model.cost(x)
    model.event("arrive", rate=1, step={x: +1})
    speed = model.control("speed")
    speed.option("slow").event("serve", rate=0.5, step={x: -1})
    fast = speed.option("fast")
    fast.event("serve", rate=1.5, step={x: -1})
    fast.cost(price)
    return model


class TestProvenBounds:
    def test_one_queue_near_full_load(self):
        result = sj.solve(queues.single(0.99))
        holds(result, 99)
        assert "proven" in repr(result)

    @pytest.mark.parametrize("seed", range(6))
    def test_product_form_networks(self, seed):
        random = np.random.default_rng(seed)
        size = 2 + (seed % 3 == 0)
        arrivals, costs = random.uniform(0.1, 1, size), random.uniform(0.5, 3, size)
        routing = random.uniform(0, 0.8 / (size - 1), (size, size)) * (1 - np.eye(size))
        loads = random.uniform(0.1, 0.7 if size == 2 else 0.35, size)
        services = np.linalg.solve(np.eye(size) - routing.T, arrivals) / loads
        model, truth = jackson(arrivals, services, routing, costs), costs @ (loads / (1 - loads))
        holds(sj.solve(model, tol=1e-4), truth, 1e-4)
        model.truncate(sum(model.variables) <= random.integers(3, 15))
        holds(sj.solve(model), truth, math.inf)

    @pytest.mark.parametrize("seed", range(12))
    def test_chains_with_odd_rates(self, seed):
        random = np.random.default_rng(seed)
        load, step, scale = random.uniform(0.3, 0.9), int(random.integers(2, 90)), random.uniform(0.7, 1.3)

        def death(x, on):
            return [
                on.where(x < step, scale * load, 1.0),
                on.minimum(x, 3) / 3 + 0.01 * on.maximum(x - step, 0),
                1 + (x % 3) / 4,
                1 + 1 / (1 + x / step),
                0.5 + on.sqrt(x) / 4,
                1.5 - 0.5 * on.exp(-x / step),
            ][seed % 6]

        def cost(x):
            return x**2 if seed % 4 == 0 else x + 3 * (x // 7)

        model = queues.single(load, lambda x: death(x, sj), cost=cost)
        truth = chain_mean(lambda x: load, lambda x: death(x, np), cost)
        holds(sj.solve(model), truth)
        model.truncate(model["x"] <= random.integers(2, 40))
        holds(sj.solve(model), truth, math.inf)

    def test_service_rate_control(self):
        def cost_of(level):
            return chain_mean(
                lambda x: 1, lambda x: np.where(x < level, 0.5, 1.5), lambda x: x + 40 * (x >= level), 300
            )

        holds(sj.solve(speeds(40)), min(map(cost_of, range(1, 30))))

    def test_priorities_optimised_and_by_rule(self):
        model = queues.classes((0.3, 0.2), (1, 0.5), (2, 1))
        holds(sj.solve(model), queues.priority_cost((0.3, 0.2), (1, 0.5), (2, 1)))
        backwards = sj.evaluate(model, {"server": sj.priority("serve 1", "serve 0")})
        holds(backwards, queues.priority_cost((0.2, 0.3), (0.5, 1), (1, 2)))

    def test_two_bottlenecks_leave_a_policy_no_cheap_way_out(self):
        model = sj.Model()
        direct, first, second = map(model.var, ["direct", "first", "second"])
        model.cost(direct + first + second)
        model.event("direct arrives", rate=0.7, step={direct: +1})
        model.event("other arrives", rate=0.7, step={first: +1})
        model.event("second ends", rate=1, step={second: -1})
        server = model.control("server")
        server.option("direct").event("direct ends", rate=2, step={direct: -1})
        server.option("first").event("first ends", rate=2, step={first: -1, second: +1})
        truth = sj.solve(model).gain
        model.truncate(direct + first + second <= 30)
        narrow = sj.solve(model)
        assert truth - 1.5 * (truth - narrow.gain) < narrow.truncation.bounds[0] < truth < narrow.truncation.bounds[1]

    def test_the_n_model(self):
        model = queues.n_model(1.05, 0.3)
        shared, own = model.variables
        result = sj.solve(model)
        model.truncate(shared + own <= 300)
        holds(result, sj.solve(model, tol=1e-10).gain)

    def test_many_servers_with_abandonment(self):
        model = queues.single(105, lambda x: sj.minimum(x, 100) + 0.2 * sj.maximum(x - 100, 0))
        holds(sj.solve(model), sj.formulas.erlang_a(105, 1, 100, 5).in_system)

    def test_rules_for_choices(self):
        model = queues.routing(1.2, [1, 1])
        holds(sj.evaluate(model, {"arrive": sj.mix({"to 0": 1, "to 1": 2})}), 0.4 / 0.6 + 0.8 / 0.2)
        shortest = sj.evaluate(model, {"arrive": sj.argmax({"to 0": -model["q0"], "to 1": -model["q1"]})})
        holds(shortest, sj.solve(model, tol=1e-9).gain, 2e-6)

    def test_phases_and_batches(self):
        holds(sj.solve(queues.erlang_service(0.9, 4)), 0.9 + 0.81 * 1.25 / 0.2)
        holds(sj.solve(queues.retrials(0.8, 0.1)), 0.8 * (0.8 + 0.8 / 0.1) / 0.2)
        holds(sj.solve(queues.single(0.2, batch=4)), 4 * 2.5)

    @pytest.mark.parametrize("clock", ["continuous", "steps"])
    @pytest.mark.parametrize("arrival", [0.2, 0.6])
    def test_discounted(self, arrival, clock):
        rate, factor = (0.02, 1) if clock == "continuous" else (math.expm1(0.02), math.exp(-0.02))
        total = arrival + 0.4 + rate
        root = (total - math.sqrt(total**2 - 1.6 * arrival)) / (2 * arrival)
        truth = ((arrival - 0.4) / rate**2 + root / (rate * (1 - root))) / factor
        model = queues.single(arrival, 0.4, clock=clock)
        holds(sj.solve(model, sj.Discounted(rate=0.02)), truth)
        model.truncate(model["x"] <= 12)
        holds(sj.solve(model, sj.Discounted(rate=0.02)), truth, 100)

    def test_rewards_have_the_users_sign(self):
        model = sj.Model(maximize=True)
        x = model.var("x")
        model.event("arrive", rate=0.5, step={x: +1})
        model.event("serve", rate=1, step={x: -1}, reward=10)
        model.cost(x)
        holds(sj.solve(model), 4)

    def test_they_survive_saving_and_pickling(self, tmp_path):
        result = sj.solve(queues.single(0.5))
        result.save(tmp_path / "queue.zip")
        for copy in sj.load(tmp_path / "queue.zip"), pickle.loads(pickle.dumps(result)):
            assert (copy.truncation.bounds, repr(copy.truncation)) == (
                result.truncation.bounds,
                repr(result.truncation),
            )

    def test_an_end_without_a_proof_is_infinite(self):
        overloaded = queues.single(2)
        overloaded.truncate(overloaded["x"] <= 50)
        low, high = sj.solve(overloaded).truncation.bounds
        assert low > 10
        assert high == math.inf
        busy = queues.single(0.5, start=1)
        result = sj.solve(busy, sj.Total(until=busy["x"] == 0))
        assert result.truncation.bounds == (-math.inf, math.inf)
        assert "estimated" in repr(result)

    def test_a_model_with_an_unknown_part_is_not_covered(self):
        model = lower(queues.single(0.5)._description)
        fields = {each.name: getattr(model, each.name) for each in dataclasses.fields(model)}
        richer = dataclasses.make_dataclass("Lowered", [("novelty", tuple, ())], bases=(type(model),), frozen=True)
        Generator(richer(**fields), [(0, math.inf)])
        with pytest.raises(Unprovable):
            Generator(richer(**fields, novelty=(1,)), [(0, math.inf)])


class TestBeyondTheFirstLimits:
    @pytest.mark.parametrize("cost", [lambda x, _: x, lambda x, on: on.minimum(x, 5000)])
    @pytest.mark.parametrize(
        "service",
        [lambda x: 1 / (1 + 0.01 * x) + (x / 2000) ** 2, lambda x: 1 - 0.9 * math.e ** -(((x - 150) / 80) ** 2)],
    )
    def test_a_second_mode(self, service, cost):
        result = sj.solve(queues.single(0.5, service, cost=lambda x: cost(x, sj)))
        assert result.gain == pytest.approx(chain_mean(lambda x: 0.5, service, lambda x: cost(x, np)), rel=2e-6)

    def test_a_second_mode_that_is_out_of_reach(self):
        with pytest.raises(sj.NotConverged, match="may change the answer"):
            sj.solve(queues.single(0.5, lambda x: sj.where((x > 10**8) & (x < 10**9), 0.01, 1)))

    def test_a_rare_and_long_outage(self):
        failure, repair = 1e-10, 1e-3
        truth = (0.5 + 0.5 * failure / (failure + repair) ** 2) / (repair / (failure + repair) - 0.5)
        assert sj.solve(queues.breakdowns(0.5, failure, repair)).gain == pytest.approx(truth, rel=2e-6)

    def test_a_capped_cost_makes_it_best_to_admit_everyone(self):
        model = sj.Model()
        x = model.var("x")
        model.cost(sj.minimum(x, 10))
        arrival = model.event("arrive", rate=2)
        arrival.choice("admit", step={x: +1})
        arrival.choice("reject", cost=20)
        model.event("serve", rate=1, step={x: -1})
        assert sj.solve(model).gain == pytest.approx(10)

    def test_a_reward_for_bulk(self):
        model = sj.Model(maximize=True)
        x = model.var("x")
        model.cost(0.001 * x)
        item = model.event("item", rate=1)
        item.choice("keep", step={x: +1})
        item.choice("sell", to={x: 0}, reward=x + 1 + 100 * ((x + 1) // 100))
        assert sj.solve(model).gain == pytest.approx(2 - 0.001 * 49.5)

    @pytest.mark.parametrize(
        ("load", "cost", "truth"),
        [
            (0.5, lambda x: sj.exp(0.69 * x), 0.5 / (1 - 0.5 * math.exp(0.69))),
            (0.1, lambda x: 3 * 9.9**x - x, 270 - 1 / 9),
        ],
    )
    def test_a_cost_that_overflows_before_its_mean_has_settled(self, load, cost, truth):
        result = sj.solve(queues.single(load, cost=cost))
        assert result.gain == pytest.approx(truth, rel=1e-9)
        assert result.mean(result.model["x"]) == pytest.approx(load / (1 - load))

    @pytest.mark.parametrize(
        ("service", "cost"),
        [
            (1, lambda x: 10.01**x),
            (1, lambda x: 9.9**x + sj.exp(2.4 * x - 300)),
            (lambda x: 1 + sj.exp(x / 10 - 60) / (1 + sj.exp(x / 10 - 60)), lambda x: 9.9**x),
            (1, lambda x: 9.9**x + 9.9**x / (2 + sj.exp(400 - x))),
        ],
        ids=["infinite", "a hidden term", "rates that change", "a lesser term that sets in late"],
    )
    def test_any_other_overflow_ends_the_search_but_keeps_its_answer(self, service, cost):
        with pytest.raises(sj.NotConverged, match="range of doubles") as caught:
            sj.solve(queues.single(0.1, service, cost=cost))
        assert caught.value.result.gain > 80

    @pytest.mark.parametrize("steep_phase", [0, 1])
    def test_an_infinite_mean_is_not_extrapolated_from_another_phase(self, steep_phase):
        m = queues.single(0.1, cost=lambda x: 9.9**x)
        phase = m.var("phase", max=1)
        m.event("switch", rate=1, to={phase: 1 - phase})
        m.cost(sj.where(phase == steep_phase, sj.exp(2.31 * m["x"] - 60), 0))
        with pytest.raises(sj.NotConverged, match="range of doubles"):
            sj.solve(m)

    def test_ruin_from_far_away(self):
        model = sj.Model()
        x = model.var("x", start=1000)
        model.event("win", rate=0.6, step={x: +1}, when=x > 0)
        model.event("lose", rate=0.4, step={x: -1}, cost=x == 1)
        assert sj.solve(model, sj.Total()).value() == pytest.approx((0.4 / 0.6) ** 1000, rel=1e-5, abs=0)


class TestInstabilityNeedsAProof:
    def test_many_stable_queues(self):
        sj._analysis.truncation.refuse_if_unstable(queues.side_by_side([0.5] * 5)._description, 100)
        with pytest.raises(sj.Unstable, match="q3"):
            sj._analysis.truncation.refuse_if_unstable(queues.side_by_side([0.5, 0.5, 0.5, 1, 0.5])._description, 100)

    def test_equal_rates_that_grow_fast_leave_a_finite_mean(self):
        model = queues.single(lambda x: (x + 1) ** 4, lambda x: (x + 1) ** 4)
        sj._analysis.truncation.refuse_if_unstable(model._description, 100)

    def test_a_far_goal_is_no_infinite_total(self):
        model = sj.Model()
        a, b, done = model.var("a"), model.var("b"), model.var("done")
        model.cost(1)
        model.event("arrive", rate=0.1, step={a: +1})
        model.event("pass on", rate=1, step={a: -1, b: +1})
        model.event("finish", rate=1, step={b: -1, done: +1})
        assert sj.solve(model, sj.Total(until=done >= 150), tol=1e-3).value() == pytest.approx(1502.2, rel=2e-3)

    def test_a_trap_within_the_limits_is_one(self):
        model = queues.single(lambda x: 0.5 * (x > 0), cost=lambda x: 1, start=3)
        with pytest.raises(sj.Unstable):
            sj.solve(model, sj.Total(until=model["x"] == 9))


class TestMeasures:
    def test_a_discounted_solve_has_the_long_run_of_the_whole_queue(self):
        model = queues.single(0.99)
        assert sj.solve(model, sj.Discounted(rate=0.1)).mean(model["x"]) == pytest.approx(99, rel=4e-6)

    def test_an_overloaded_queue(self):
        model = queues.single(1.5)
        result = sj.solve(model, sj.Discounted(rate=0.05))
        assert (result.rate("arrive"), result.rate("serve")) == pytest.approx((1.5, 1))
        with pytest.raises(sj.Unstable):
            result.mean(model["x"])

    def test_a_queue_without_a_cost(self):
        model = queues.single(5, lambda x: 1 + 0.01 * x, cost=lambda x: 0)
        assert sj.solve(model).mean(model["x"]) == pytest.approx(chain_mean(lambda x: 5, lambda x: 1 + 0.01 * x))

    def test_callers_of_endless_patience(self):
        model = queues.single(3, lambda x: sj.minimum(x, 2) + sj.maximum(x - 2, 0) / math.inf, cost=lambda x: 0)
        with pytest.raises(sj.Unstable):
            sj.solve(model).mean(model["x"])

    def test_a_tail_beyond_the_limits(self):
        model = queues.single(0.5)
        assert sj.solve(model).mean(model["x"] >= 300) == pytest.approx(0.5**300, rel=1e-5, abs=0)

    def test_a_sensitivity_to_a_cost_that_is_now_zero(self):
        model = queues.single(0.95, cost=lambda x: x > 0)
        model.cost(model.param("price", 0) * model["x"] ** 2)
        assert sj.solve(model).sensitivity("price") == pytest.approx(0.95 * 1.95 / 0.05**2, rel=1e-5)

    def test_a_constraint_is_not_met_by_a_limit(self):
        model = queues.single(0.98, cost=lambda x: 1)
        with pytest.raises(sj.ModelError, match="49"):
            sj.solve(model, subject_to=sj.mean(model["x"]) <= 40)


class TestNoFloor:
    @staticmethod
    def stock():
        model = sj.Model()
        x = model.var("stock", min=None)
        model.cost(sj.maximum(x, 0) + 4 * sj.maximum(-x, 0))
        model.event("demand", rate=0.8, step={x: -1})
        machine = model.control("machine")
        machine.option("idle")
        machine.option("make").event("made", rate=1, step={x: +1})
        return model

    def test_backorders_have_the_best_base_stock(self, tmp_path):
        model, short = self.stock(), np.arange(2000)
        costs = [np.average(np.maximum(level - short, 4 * (short - level)), weights=0.8**short) for level in range(30)]
        result = sj.solve(model)
        holds(result, min(costs))
        assert result.truncation.floors["stock"] < -50 < 10 < result.truncation.limits["stock"]
        assert result.mean(model["stock"]) == pytest.approx(np.argmin(costs) - 4, rel=1e-5)
        assert sj.evaluate(model, result.policy).gain == pytest.approx(result.gain)
        result.save(tmp_path / "stock.zip")
        loaded = sj.load(tmp_path / "stock.zip")
        assert (loaded.model["stock"].min, loaded.model["stock"].start) == (None, 0)
        assert loaded.truncation.floors == result.truncation.floors

    def test_demand_that_outruns_the_machine(self):
        model = self.stock()
        model.event("more demand", rate=0.3, step={model["stock"]: -1})
        with pytest.raises(sj.Unstable, match="-stock rises by at least 0.1"):
            sj.solve(model)


def test_compare_warns_of_a_written_limit_that_holds_much_of_the_time():
    model = queues.classes((0.45, 0.45), (1, 1), (2, 1))
    model.truncate(sum(model.variables) <= 5)
    with pytest.warns(RuntimeWarning, match="truncate"):
        table = sj.compare(model, {"first": {"server": sj.priority("serve 0", "serve 1")}})
    assert list(table.boundary_mass) == pytest.approx([0.9**5 * 0.1 / (1 - 0.9**6)] * 2)
    assert "blocks events for 12.6% of the time" in repr(sj.solve(model))


def test_a_switch_back_near_the_truncation_leaves_the_threshold_form():
    line = sj.Model()
    a, b, c = line.var("a"), line.var("b"), line.var("c")
    line.truncate(a + b + c <= 40)
    line.cost(a + b + c)
    line.event("arrive", rate=1, step={a: +1})
    line.event("second", rate=1 / 0.9, step={b: -1, c: +1})
    server = line.control("server")
    server.option("first").event("first", rate=1 / 0.3, step={a: -1, b: +1})
    server.option("last").event("last", rate=1 / 0.6, step={c: -1})
    switches = sj.solve(line).policy.thresholds("server", along="b")
    assert switches.distorted.any()
    assert not switches.distorted.all()
    assert switches.threshold_form.all()
