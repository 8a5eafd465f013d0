"""Measures in time are about the model as written, whatever limits the solve chose."""

import math

import numpy as np
import pytest
from scipy.special import gammainc

import sojourn as sj


def queue(arrivals, room=None):
    m = sj.Model()
    x = m.var("x", max=room)
    m.event("arrive", rate=arrivals, step={x: +1})
    m.event("serve", rate=4, step={x: -1})
    m.cost(x)
    return m, x


MYOPIC = sj.Discounted(rate=10)  # Its limits are far too narrow for the long run.


def test_rates_and_probabilities_widen_the_limits():
    m, x = queue(sj.schedule([2, 5]))
    result = sj.solve(m, MYOPIC)
    assert result.rate("arrive") == pytest.approx(3.5, rel=1e-6)
    assert result.rate("serve") == pytest.approx(3.5, rel=1e-6)
    assert result.mean(x == 0) == pytest.approx(1 - 3.5 / 4, rel=1e-6)
    # Each level is crossed as often up as down.
    wide, y = queue(sj.schedule([2, 5]), 400)
    assert result.rate("arrive", of=(x + 1) ** 2) == pytest.approx(4 * sj.solve(wide).mean(y**2), rel=1e-6)


@pytest.mark.parametrize(("base", "mean"), [(1.5, 2.0), (1.8, 5.0)])
def test_a_mean_may_rest_on_tiny_probabilities(base, mean):
    m, x = queue(sj.schedule([2, 2]))
    assert sj.solve(m).mean(base**x) == pytest.approx(mean, rel=1e-6)


def test_an_overloaded_queue_has_no_long_run():
    m, x = queue(sj.schedule([4, 8]))
    result = sj.solve(m, MYOPIC)
    with pytest.raises(sj.Unstable):
        result.mean(x)
    with pytest.raises(sj.NotConverged, match="the rate of 'arrive'"):
        result.rate("arrive")


@pytest.mark.parametrize("arrivals", [3.5, sj.schedule([3.5, 3.5])], ids=["constant", "scheduled"])
def test_a_start_is_the_long_run_without_limits(arrivals):
    m, x = queue(arrivals)
    assert sj.transient(m, times=[0, 2], start=sj.solve(m, MYOPIC)).mean(x) == pytest.approx([7, 7], rel=1e-5)


def test_totals_and_counts_that_weigh_the_tail():
    m = sj.Model()
    x = m.var("x")
    m.event("arrive", rate=1, step={x: +1})
    m.cost(4.0**x)
    assert sj.transient(m, times=[3]).total == pytest.approx([math.expm1(9) / 3], rel=1e-7)
    for times in [3], [1, 2, 3]:
        assert sj.transient(m, times=times).mean(4.0**x)[-1] == pytest.approx(math.exp(9), rel=1e-7)
    m = sj.Model()
    x = m.var("x")
    m.event("arrive", rate=1, step={x: +1})
    m.event("alarm", rate=1e-30 * 10.0 ** sj.minimum(x, 30))
    n = np.arange(200)
    truth = gammainc(n + 1, 3) @ (1e-30 * 10.0 ** np.minimum(n, 30))  # The time at n is P(more than n arrivals).
    assert sj.transient(m, times=[3]).count("alarm") == pytest.approx([truth], rel=1e-6, abs=1e-14)


def test_a_stationary_mean_may_hold_a_schedule():
    m, x = queue(2)
    assert sj.solve(m).mean(x * sj.schedule([1, 3, 8], every=0.5)) == pytest.approx(4, rel=1e-5)


def test_too_long_a_time_is_refused():
    m, _ = queue(2, 5)
    with pytest.raises(sj.ModelError, match="too long"):
        sj.transient(m, times=[1e12])
    with pytest.raises(sj.ModelError, match="too long"):
        sj.solve(m, sj.Horizon(time=1e12))


def test_limits_that_are_plainly_wide_enough_take_no_second_solve():
    net = sj.Network()
    callers = net.queue("callers", arrivals=10, patience=1, cost=1)
    net.pool("agents", sj.schedule([8, 20]), preemptive=False).serves(callers, time=1)
    day = sj.evaluate(net)
    assert day.gain == pytest.approx(10, rel=1e-6)  # All leave at the same rate, as in M/M/∞.
    assert day.truncation.limits["callers"] <= 1.25 * 40 + 4
