"""Waits under schedules, the longest wait, and waits that travel."""

import math
import pickle

import numpy as np
import pytest
from fixtures.networks import agrees, station, ward
from scipy import integrate, linalg, optimize

import sojourn as sj


def test_waits_for_the_opening_against_a_matrix_exponential():
    """With a server for each place once it opens, the only wait is for that."""
    net, line, _ = station(1, 0.5, sj.schedule([0, 5], every=4), room=5, preemptive=True)
    closed = np.diag(np.ones(5), 1)
    generators = [each - np.diag(each.sum(axis=1)) for each in (closed, closed + np.diag(2.0 * np.arange(1, 6), -1))]
    at_dusk = np.linalg.matrix_power(linalg.expm(4 * generators[0]) @ linalg.expm(4 * generators[1]), 20)[0]
    starts = at_dusk, at_dusk @ linalg.expm(4 * generators[0])

    def joining(half, since):
        return integrate.quad(lambda time: 1 - (starts[half] @ linalg.expm(time * generators[half]))[5], since, 4)[0]

    def within(wait):
        return (joining(0, 4 - wait) + joining(1, 0)) / (joining(0, 0) + joining(1, 0))

    wait = sj.solve(net).wait(line)
    assert wait.served_within(1.5) == pytest.approx(within(1.5), rel=1e-5)
    assert wait.quantile(0.9) == pytest.approx(optimize.brentq(lambda time: within(time) - 0.9, 0, 4), rel=1e-4)
    assert wait.mean == pytest.approx(integrate.quad(lambda time: 1 - within(time), 0, 4)[0], rel=1e-6)
    assert wait.quantile(1) == pytest.approx(4)
    assert sj.solve(net).wait(line, arriving=(1, 5)).quantile(1) == pytest.approx(3)
    times, shares = wait.plot().lines[0].get_data()
    assert shares[::6] == pytest.approx([within(time) for time in times[::6]], rel=1e-5)


def test_admission_that_switches_within_a_shift():
    net, _, routine, _ = ward(sj.schedule([0.4, 2.5, 1]), sj.schedule([1, 0, 2]), preemptive=True, admission=True)
    best = sj.solve(net, tol=1e-4)
    simulated, wait = sj.simulate(net, best.policy, time=8000).wait(routine), best.wait(routine)
    assert agrees(simulated.mean, wait.mean)
    assert agrees(simulated.served_within(0.7), wait.served_within(0.7))
    assert agrees(simulated.quantile(0.9), wait.quantile(0.9))


def test_a_long_shift_at_high_rates_forgets_its_start():
    net, line, _ = station(
        sj.schedule([300, 400], every=4), 0.05, sj.schedule([16, 22], every=4), patience=0.1, room=70
    )
    wait = sj.solve(net).wait(line, arriving=(6, 7))
    assert wait.served_within(0.005) == pytest.approx(sj.formulas.service_level(400, 20, 22, 0.005, 0.1), rel=1e-6)
    assert wait.abandoned == pytest.approx(sj.formulas.erlang_a(400, 20, 22, 0.1).abandoned, rel=1e-6)


@pytest.mark.parametrize("arrivals", [0.5, sj.schedule([0.2, 0.8])])
@pytest.mark.parametrize(("servers", "room", "longest"), [(1, 3, math.inf), (3, 3, 0), (60, None, math.inf)])
def test_the_longest_wait(arrivals, servers, room, longest):
    net, line, _ = station(arrivals, 1, servers, room=room)
    assert sj.solve(net).wait(line).quantile(1) == longest


def test_the_longest_simulated_wait():
    net, line, _ = station(0.5, 1)
    run = sj.simulate(net, {}, time=100, replications=3)
    assert run.wait(line).quantile(1).samples == pytest.approx(run.customers().groupby("replication")["wait"].max())


def wait_with(servers):
    net, line, _ = station(sj.schedule([0.5, 1]), 1, servers, room=5)
    return {"wait": sj.solve(net).wait(line, arriving=(1, 2))}


def test_a_wait_is_pickled():
    wait = wait_with(2)["wait"]
    assert pickle.loads(pickle.dumps(wait)).served_within(0.3) == wait.served_within(0.3)
