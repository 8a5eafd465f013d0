"""Signals whose bins a solve chooses, against closed forms."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import sojourn as sj
from sojourn._analysis.signals import refinement

NORMAL, UNIFORM, EXPONENTIAL = stats.norm(), stats.uniform(), stats.expon()


class DistributionFunctionOnly(stats.rv_continuous):
    def _cdf(self, x):
        return 1 - np.exp(-x)


def claims(distribution, cost, bins=None):
    model = sj.Model()
    model.var("x", max=0)
    claim = model.event("claim", rate=1)
    claim.choice("pay", cost=cost(claim.signal("size", distribution, bins)))
    return model


def selling(distribution, waiting_cost, worth=lambda price: price, clock="continuous"):
    model = sj.Model(maximize=True, clock=clock)
    sold = model.var("sold", max=1)
    model.cost(model.param("waiting", waiting_cost) * (1 - sold))
    offer = model.event("offer", rate=1, when=sold == 0)
    offer.choice("accept", step={sold: +1}, reward=worth(offer.signal("price", distribution)))
    offer.choice("wait")
    return model


def admission(distribution, room, rate=1e6, holding=1.0):
    model = sj.Model(maximize=True)
    jobs = model.var("jobs", max=room)
    model.cost(holding * jobs)
    model.event("service", rate=1, step={jobs: -1})
    arrival = model.event("arrival", rate=rate)
    arrival.choice("admit", step={jobs: +1}, reward=arrival.signal("fee", distribution))
    arrival.choice("reject")
    return model


def accepting(condition):
    return {"offer": sj.cases((condition, "accept"), default="wait")}


@pytest.mark.parametrize(
    ("distribution", "cost", "mean"),
    [
        (NORMAL, lambda s: 1e6 * (s > 4), 1e6 * NORMAL.sf(4)),
        (NORMAL, lambda s: 1e40 * (s < -13), 1e40 * NORMAL.sf(13)),
        (NORMAL, lambda s: s.map(lambda x: x > 4.5), NORMAL.sf(4.5)),
        (NORMAL, lambda s: s.map(np.vectorize(math.exp)), math.exp(0.5)),
        (stats.norm(0, 3), sj.exp, math.exp(4.5)),
        (stats.norm(10, 1), lambda s: sj.sqrt(s) ** 2, 10),
        (stats.lognorm(1.5), lambda s: s * s, math.exp(4.5)),
        (stats.lognorm(6), lambda s: s, math.exp(18)),
        (stats.t(2.5), lambda s: s * s, 5),
        (stats.pearson3(-2), lambda s: s * s, 1),
        (stats.beta(2, 0.3), lambda s: s, 2 / 2.3),
        (stats.rv_histogram(([1, 0, 3], [0, 1, 2, 3])), lambda s: s * s, 29 / 6),
        (DistributionFunctionOnly(a=0), lambda s: s * s, 2),
        (([stats.norm(1, 0.1), stats.norm(1e13, 1e12)], [1 - 1e-13, 1e-13]), lambda s: s, 2),
        (UNIFORM, lambda s: s**-0.5, 2),
        (UNIFORM, lambda s: 1e8 * (abs(s - 0.3) < 1e-8), 2),
        (UNIFORM, lambda s: 1e6 * ((s - 0.3) ** 2 < 1e-12), 2),
        (UNIFORM, lambda s: 1e6 * sj.exp(-(((s - 0.3) * 1e6) ** 2)), math.sqrt(math.pi)),
        (EXPONENTIAL, lambda s: s // 1, 1 / math.expm1(1)),
        (stats.poisson(3, loc=0.1), lambda s: s, 3.1),
        (stats.binom(7, 0.5, 0.3), lambda s: s, 3.8),
        (stats.poisson(3), lambda s: sj.exp(2 * s), math.exp(3 * math.expm1(2))),
        (stats.poisson(3), lambda s: s.map(lambda x: np.exp(2 * x)), math.exp(3 * math.expm1(2))),
        (stats.poisson(3), lambda s: sj.lookup(np.arange(30), s), 3),
    ],
)
def test_a_cost_is_paid_at_its_expectation(distribution, cost, mean):
    assert sj.solve(claims(distribution, cost)).gain == pytest.approx(mean, rel=1e-6)


@pytest.mark.parametrize(
    ("distribution", "cost"),
    [
        (stats.pareto(1.5), lambda s: s * s),
        (stats.pareto(2), lambda s: s * s),
        (stats.t(3), lambda s: sj.minimum(s, 0) ** 3),
        (stats.lognorm(1), sj.exp),
        (stats.lognorm(1), lambda s: s.map(np.exp)),
        (UNIFORM, lambda s: 1 / s),
        (NORMAL, lambda s: 1 / abs(s - 0.3)),
        (stats.geom(0.5), lambda s: 2**s),
    ],
)
def test_an_infinite_expectation_is_refused(distribution, cost):
    with pytest.raises(sj.ModelError, match="'pay' of event 'claim' has an infinite expectation"):
        sj.solve(claims(distribution, cost))


def test_a_cost_that_may_be_undefined_is_refused():
    with pytest.raises(sj.ModelError, match="has cost nan"):
        sj.solve(claims(stats.norm(5, 1), sj.log))


def test_fixed_bins_read_a_cost_at_their_means():
    assert sj.solve(claims(UNIFORM, lambda s: s * s, bins=2)).gain == pytest.approx((0.25**2 + 0.75**2) / 2)


@pytest.mark.parametrize(
    ("distribution", "waiting_cost", "worth", "value"),
    [
        (stats.pareto(1.5), 0.01, lambda s: s, 40_000),
        (EXPONENTIAL, 1e-15, lambda s: s, -math.log(1e-15)),
        (stats.weibull_max(1), 1e-7, lambda s: -s, -math.log(1e-7)),
        (UNIFORM, 0, lambda s: s, 1),
        (stats.geom(0.5), 2.0**-58, lambda s: s, 59),
        (UNIFORM, 1e-9, lambda s: 1.0 * (abs(s - 0.3) < 1e-8), 0.95),
        (UNIFORM, 4e-15 / 3, lambda s: 1e-9 - (s - 0.3) ** 2, 1e-9 - 1e-10),
        (([UNIFORM, stats.uniform(100, 1)], [1 - 1e-6, 1e-6]), 1e-5, lambda s: s, 90.5),
        (stats.pareto(1.5), 1e-6, lambda s: s.map(np.log), -math.log(1.5e-6) / 1.5),
    ],
)
def test_the_best_limit_is_found_wherever_it_lies(distribution, waiting_cost, worth, value):
    assert sj.solve(selling(distribution, waiting_cost, worth), sj.Total()).value() == pytest.approx(value, rel=1e-6)


@pytest.mark.parametrize("distribution", [EXPONENTIAL, stats.geom(0.5)])
@pytest.mark.parametrize("waiting_cost", [0, 1e-40])
def test_waiting_for_the_end_of_an_endless_tail_is_refused(distribution, waiting_cost):
    with pytest.raises(sj.ModelError, match="too rare"):
        sj.solve(selling(distribution, waiting_cost), sj.Total())


def test_a_cut_beyond_the_bins_is_not_called_unstable():
    model = selling(EXPONENTIAL, 1e-31)
    with pytest.raises(sj.ModelError, match="too rare"):
        sj.evaluate(model, accepting(model["price"] > 70), sj.Total())


def test_limits_rates_and_slopes_are_as_accurate_as_the_answer():
    result = sj.solve(selling(EXPONENTIAL, 1e-8), sj.Total())
    assert result.policy.thresholds("offer", along="price")["price"][0] == pytest.approx(-math.log(1e-8), rel=1e-6)
    assert result.policy()["offer"]["accept"] == pytest.approx(1e-8, rel=1e-5)
    assert result.policy.margin(price=10)["offer"] == pytest.approx(-math.log(1e-8) - 10, rel=1e-6)
    assert result.sensitivity("waiting") == pytest.approx(-1e8, rel=1e-5)

    # One place: the limit is gain + 1, and gain = rate * exp(-limit).
    gain = optimize.brentq(lambda gain: gain - 1e6 * math.exp(-gain - 1), 0, 30, xtol=1e-13)
    result = sj.solve(admission(EXPONENTIAL, 1))
    assert result.gain == pytest.approx(gain, rel=1e-6)
    assert result.rate("arrival", "admit") == pytest.approx(gain / (1 + gain), rel=1e-6)


def test_a_discounted_limit_in_a_tail():
    value = optimize.brentq(lambda value: 1e-7 * value - math.exp(-value), 0, 30, xtol=1e-13)
    assert sj.solve(selling(EXPONENTIAL, 0), sj.Discounted(rate=1e-7)).value() == pytest.approx(value, rel=2e-6)


def test_a_horizon_has_fine_bins_at_the_limits_of_every_step():
    value = 0.0
    for _ in range(3000):
        value += 2 / math.sqrt(value) if value >= 1 else 3 - value
    model, horizon = selling(stats.pareto(1.5), 0, clock="steps"), sj.Horizon(3000)
    result = sj.solve(model, horizon)
    assert result.value() == pytest.approx(value, rel=1e-6)
    assert sj.evaluate(model, result.policy, horizon).value() == pytest.approx(value, rel=1e-6)


def test_a_rule_is_followed_in_tails_and_narrow_bands():
    model = selling(EXPONENTIAL, 1e-9)
    price, sold = model["price"], model["sold"]
    rules = {"fixed": accepting(price > 20), "by state": accepting(price > 20 + sold)}
    table = sj.compare(model, rules, sj.Total())
    assert list(table["value"]) == pytest.approx([-math.log(1e-9), *[21 - 1e-9 * math.exp(20)] * 2], rel=1e-6)

    model = selling(UNIFORM, 1e-9)
    price, centre = model["price"], 0.3 + model["sold"]
    for band in abs(price - 0.3) < 1e-8, abs(price - centre) < 1e-8, (price - centre) ** 2 < 1e-16:
        assert sj.evaluate(model, accepting(band), sj.Total()).value() == pytest.approx(0.25, rel=1e-6)


def test_a_rule_whose_odds_vary_with_the_signal():
    model = selling(EXPONENTIAL, 1e-3)
    odds = sj.minimum(sj.exp(2 * (model["price"] - 10)), 1)
    chance, paid = 2 * math.exp(-10) - math.exp(-20), 20 * math.exp(-10) + math.exp(-20)
    result = sj.evaluate(model, {"offer": sj.mix({"accept": odds, "wait": 1 - odds})}, sj.Total())
    assert result.value() == pytest.approx((paid - 1e-3) / chance, rel=1e-6)


def test_the_slopes_of_a_cut_and_of_a_kink_in_a_tail():
    model = selling(EXPONENTIAL, 1e-6)
    result = sj.evaluate(model, accepting(model["price"] > model.param("cut", 12)), sj.Total())
    assert result.sensitivity("cut") == pytest.approx(1 - 1e-6 * math.exp(12), rel=1e-5)

    model = sj.Model()
    model.var("x", max=0)
    claim = model.event("claim", rate=1)
    claim.choice("pay", cost=sj.maximum(claim.signal("size", NORMAL) - model.param("excess", 5), 0))
    assert sj.solve(model).sensitivity("excess") == pytest.approx(-NORMAL.sf(5), rel=1e-6)


def test_a_constraint_that_pushes_the_limit_into_a_tail():
    model = sj.Model(maximize=True)
    model.var("x", max=0)
    offer = model.event("offer", rate=1)
    offer.choice("accept", reward=offer.signal("price", EXPONENTIAL))
    offer.choice("wait")
    result = sj.solve(model, subject_to=[sj.rate("offer", "accept") <= 1e-6])
    assert result.gain == pytest.approx(1e-6 * (1 - math.log(1e-6)), rel=2e-6)


def test_automatic_limits_see_choices_that_are_rare():
    automatic, written = (sj.solve(admission(EXPONENTIAL, room, holding=0.5)) for room in (None, 80))
    limits = written.policy.thresholds("arrival", along="fee")["fee"].to_numpy()
    assert written.gain == pytest.approx(1e6 * math.exp(-limits[0]), rel=1e-5)
    assert automatic.gain == pytest.approx(written.gain, rel=2e-6)


def test_the_simulator_pays_a_cost_that_lies_in_a_tail():
    estimate = sj.simulate(claims(NORMAL, lambda s: 1e6 * (s > 4)), {"claim": "pay"}, time=2000).gain
    assert estimate.value == pytest.approx(1e6 * NORMAL.sf(4), rel=0.02)


@pytest.mark.parametrize("distribution", [EXPONENTIAL, stats.poisson(3)])
@pytest.mark.parametrize("room", [3, None])
def test_a_refined_result_comes_back_the_same(distribution, room, tmp_path):
    result = sj.solve(admission(distribution, room, rate=100))
    result.save(tmp_path / "refined.sojourn")
    for copy in sj.load(tmp_path / "refined.sojourn"), pickle.loads(pickle.dumps(result)):
        assert copy.rate("arrival", "admit") == result.rate("arrival", "admit")
        assert copy.policy.thresholds("arrival", along="fee").equals(result.policy.thresholds("arrival", along="fee"))
        assert sj.solve(copy.model).gain == result.gain
        assert sj.evaluate(copy.model, copy.policy).gain == pytest.approx(result.gain, rel=2e-6)


def test_a_solve_leaves_the_model_and_earlier_results_as_they_were():
    model = selling(EXPONENTIAL, 1e-5)
    first = sj.solve(model, sj.Total())
    odds = first.policy()
    sj.evaluate(model, accepting(model["price"] > 3), sj.Total())
    assert first.policy() == odds == sj.solve(model, sj.Total()).policy()
    assert sum(odds["offer"].values()) == pytest.approx(1, rel=1e-13)


def test_an_answer_that_has_not_settled_is_not_returned(monkeypatch):
    monkeypatch.setattr(refinement, "MAX_BINS", 5000)
    with pytest.raises(sj.NotConverged, match="divided no further") as caught:
        sj.solve(selling(stats.pareto(1.5), 0.01), sj.Total())
    assert not caught.value.result.converged


def test_a_discrete_distribution_must_add_up_to_one():
    class Short(stats.rv_discrete):
        def _pmf(self, k):
            return np.full(np.shape(k), 0.3)

    with pytest.raises(sj.ModelError, match=r"add up to 0\.9"):
        claims(Short(a=0, b=2), lambda s: s)


def test_series_are_matched_by_label_and_durations_are_refused():
    values, odds = pd.Series({"low": 1.0, "high": 5.0}), pd.Series({"high": 0.25, "low": 0.75})
    counts = pd.Series([5, 1, 1, 1]).value_counts(normalize=True)
    for pair in (values, odds), ([5, 1], counts), (counts.index, counts), (pd.Series([1, 5]), [0.75, 0.25]):
        assert sj.solve(claims(pair, lambda s: s)).gain == pytest.approx(2)
    for pair in (values, odds.rename({"low": "least"})), ([1, 5], odds):
        with pytest.raises(sj.ModelError, match="pandas labels"):
            claims(pair, lambda s: s)
    hours = pd.to_timedelta([1, 2], unit="h")
    for durations in hours, pd.Series(hours), hours.to_numpy(), list(hours.to_pytimedelta()):
        with pytest.raises(sj.ModelError, match="Give them a unit"):
            claims((durations, [0.5, 0.5]), lambda s: s)
