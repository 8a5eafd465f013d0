"""Waits are those of the network as written, whatever limits the solve chose."""

import math

import pytest

import sojourn as sj


def station(arrivals, cost, servers=1):
    net = sj.Network()
    line = net.queue("line", arrivals=arrivals, cost=cost)
    net.pool("pool", servers, preemptive=False).serves(line, time=1)
    return net, line


@pytest.mark.parametrize(("cost", "objective"), [(1, sj.Average()), (0, sj.Average()), (1, sj.Discounted(rate=1))])
def test_far_quantiles_and_tails(cost, objective):
    net, line = station(2.7, cost, servers=3)
    wait, waiting = sj.solve(net, objective).wait(line), sj.formulas.erlang_c(2.7, 1, 3)
    assert wait.mean == pytest.approx(waiting / 0.3, rel=5e-6)
    assert 1 - wait.served_within(70) == pytest.approx(waiting * math.exp(-0.3 * 70), rel=1e-3, abs=0)
    for tail in 1e-2, 1e-5, 1e-8:
        assert wait.quantile(1 - tail) == pytest.approx(math.log(waiting / tail) / 0.3, rel=2e-6)


def test_with_a_schedule():
    net, line = station(sj.schedule([0.7, 0.7], every=2), 1)
    wait = sj.solve(net, sj.Discounted(rate=5)).wait(line, arriving=(0, 1))
    assert wait.mean == pytest.approx(0.7 / 0.3, rel=1e-5)
    assert wait.quantile(1 - 1e-6) == pytest.approx(math.log(0.7e6) / 0.3, rel=1e-5)


def test_an_overloaded_queue_has_no_waits():
    net, line = station(1.2, 1)
    with pytest.raises(sj.Unstable):
        sj.solve(net, sj.Discounted(rate=1)).wait(line)


def test_an_overloaded_neighbour_does_not_matter():
    net, line = station(0.7, 0)
    net.pool("other", preemptive=True).serves(net.queue("flooded", arrivals=2), time=1)
    assert sj.solve(net).wait(line).quantile(0.999) == pytest.approx(math.log(700) / 0.3, rel=1e-5)


def test_a_quantile_beyond_a_solved_policy_is_refused():
    net, line = station(0.3, 2)
    other = net.queue("other", arrivals=0.3, cost=1)
    shared = net.pool("shared", preemptive=False)
    shared.serves(line, time=4)
    shared.serves(other, time=2)
    wait = sj.evaluate(net, sj.solve(net, tol=1e-3).policy, tol=1e-3).wait(other)
    assert wait.quantile(0.9) > 0
    with pytest.raises(sj.NotConverged, match="waits in 'other'"):
        wait.quantile(1 - 2e-9)
