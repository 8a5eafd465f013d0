"""Tables over several models, derivatives of measures, and arithmetic on estimates."""

import numpy as np
import pytest

import sojourn as sj


def queue(load=0.8, fine=20, capacity=30, **settings):
    m = sj.Model(**settings)
    jobs = m.var("jobs", max=capacity)
    door = m.event("arrive", rate=m.param("load", load))
    door.choice("admit", step={jobs: +1})
    door.choice("reject", cost=m.param("fine", fine))
    m.event("serve", rate=1, step={jobs: -1})
    m.cost(jobs)
    return m


def up_to(level):
    return {"arrive": sj.cases((queue()["jobs"] < level, "admit"), default="reject")}


def measures(load, level):
    """The mean number and the rate of rejections in an M/M/1/K queue."""
    shares = load ** np.arange(level + 1)
    return np.array([shares @ np.arange(level + 1), load * shares[-1]]) / shares.sum()


def test_each_gap_is_to_the_optimum_of_its_own_model():
    loads = {"quiet": 0.5, ("busy", 2): 1.2}
    table = sj.compare({name: queue(load) for name, load in loads.items()}, {"3": up_to(3), "9": up_to(9)})
    assert table.index.names == ["model", "policy"]
    assert list(table.index) == [(name, policy) for name in loads for policy in ("optimum", "3", "9")]
    costs = np.array([[measures(load, level) @ [1, 20] for level in range(30)] for load in loads.values()])
    gaps = table["gap"].to_numpy().reshape(2, 3)[:, 1:]
    assert gaps == pytest.approx(costs[:, [3, 9]] - costs.min(axis=1, keepdims=True), abs=2e-5)


def test_a_faulty_model_is_named():
    with pytest.raises(sj.ModelError, match="model 'b': policy 'p': there is no decision 'arrive'"):
        sj.compare({"a": queue(), "b": sj.Model()}, {"p": up_to(3)})
    with pytest.raises(sj.ModelError, match="empty"):
        sj.compare({}, {})


@pytest.mark.parametrize("objective", [sj.Average(), sj.Discounted(rate=0.01)])
@pytest.mark.parametrize("settings", [{}, {"maximize": True}, {"capacity": None}, {"states": "reachable"}])
def test_the_derivative_of_a_measure_holds_the_policy(objective, settings):
    m = queue(**settings)
    best, jobs, rejected = sj.solve(m, objective), sj.mean(m["jobs"]), sj.rate("arrive", "reject")
    level = next(n for n in range(30) if best.policy(jobs=n)["arrive"] == "reject")
    slopes = measures(0.8 + 1e-20j, level).imag / 1e-20
    assert [best.sensitivity("load", of=each) for each in (jobs, rejected)] == pytest.approx(slopes, rel=1e-6)
    assert best.sensitivity("load", of=2 * jobs - rejected) == pytest.approx(slopes @ [2, -1], rel=1e-6)
    assert best.sensitivity("fine", of=jobs) == 0
    assert best.sensitivity("fine", of=sj.mean(m["fine"] * m["jobs"])) == pytest.approx(measures(0.8, level)[0])


def test_the_derivative_of_a_tail_widens_the_limits():
    m = queue(0.7, capacity=None)
    slope = sj.evaluate(m, {"arrive": "admit"}).sensitivity("load", of=sj.mean(m["jobs"] >= 90))
    assert slope == pytest.approx(90 * 0.7**89, rel=1e-4, abs=0)


def test_a_random_policy_is_held_under_its_constraint():
    m = queue()
    best = sj.solve(m, subject_to=sj.mean(m["jobs"]) <= 1.5)
    up, down = (sj.evaluate(other := queue(0.8 + step), best.policy).mean(other["jobs"]) for step in (1e-4, -1e-4))
    assert best.sensitivity("load", of=sj.mean(m["jobs"])) == pytest.approx((up - down) / 2e-4, rel=1e-5)


def test_the_derivative_of_a_shortage():
    from scipy import stats

    m = sj.Model(clock="steps")
    stock, order, demand = m.var("stock", max=15), sj.amount("order", range(16)), sj.poisson(m.param("mean", 4))
    m.stage("buy", step={stock: order})
    left, short = sj.maximum(stock - demand, 0), sj.maximum(demand - stock, 0)
    m.stage("sell", to={stock: left}, cost=left + 9 * short)
    assert sj.solve(m).sensitivity("mean", of=sj.rate("sell", of=short)) == pytest.approx(stats.poisson(4).sf(6))


def test_the_derivative_of_a_measure_behind_a_signal():
    from scipy import stats

    def model(load):
        m = sj.Model(maximize=True)
        jobs = m.var("jobs", max=4)
        offer = m.event("offer", rate=m.param("load", load))
        offer.choice("take", step={jobs: +1}, reward=offer.signal("fee", stats.uniform(0, 5), bins=64))
        offer.choice("leave")
        m.event("serve", rate=1, step={jobs: -1})
        m.cost(jobs)
        return m

    best = sj.solve(m := model(1))
    up, down = (sj.evaluate(model(1 + step), best.policy).rate("offer", "take") for step in (1e-4, -1e-4))
    assert best.sensitivity(m["load"], of=sj.rate("offer", "take")) == pytest.approx((up - down) / 2e-4, rel=1e-4)


def test_an_event_that_never_fires_needs_a_rule():
    m = queue(0)
    assert sj.solve(m, fix=up_to(3)).sensitivity("load", of=sj.mean(m["jobs"])) == pytest.approx(1)
    with pytest.raises(sj.ModelError, match="never decide on 'arrive'"):
        sj.solve(m).sensitivity("load", of=sj.mean(m["jobs"]))


def test_what_is_no_measure_is_refused():
    best = sj.solve(m := queue())
    with pytest.raises(sj.ModelError, match=r"sj\.mean"):
        best.sensitivity("load", of=m["jobs"])
    with pytest.raises(sj.ModelError, match="no event 'leave'"):
        best.sensitivity("load", of=sj.rate("leave"))


def test_arithmetic_allows_for_correlation():
    m = queue()
    run = sj.simulate(m, up_to(3), time=300, replications=400, record=[m["jobs"]])
    jobs, lost, come = run.mean(m["jobs"]), run.rate("arrive", "reject"), run.rate("arrive")
    assert (jobs + np.float64(20) * lost).samples == pytest.approx(run.gain.samples)
    assert (1 - 365 * jobs / 5).samples == pytest.approx(1 - 73 * jobs.samples)
    assert sum([lost, -lost]).standard_error == 0
    assert (jobs / jobs).interval == pytest.approx((1, 1))
    for estimate, combine in (lost / come, np.divide), (lost * come, np.multiply), (2 / come, lambda _, b: 2 / b):
        assert estimate.value == pytest.approx(combine(lost.value, come.value))
        jackknife = combine(*((each.samples.sum() - each.samples) / 399 for each in (lost, come)))
        assert estimate.standard_error == pytest.approx(jackknife.std() * 399**0.5, rel=0.01)
    with pytest.raises(ZeroDivisionError):
        jobs / (lost - lost)
    with pytest.raises(TypeError):
        jobs + "1"


def test_an_estimate_is_formatted_as_its_value():
    estimate = 0 * sj.simulate(queue(), {"arrive": "admit"}, time=5).gain + 0.13
    assert (f"{estimate:.0%}", f"{estimate}") == ("13%", repr(estimate))
