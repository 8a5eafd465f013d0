"""Simulations whose states seldom recur, and whose rules read every queue."""

import numpy as np
import pytest

import sojourn as sj
from networks import agrees


def test_a_long_line_of_stations_without_waiting_keeps_its_mean_on_any_thread_count():
    model = sj.Model()
    queues = [model.var(f"x{k}", start=1) for k in range(120)]
    model.cost(sum(queues))
    model.event("arrive", rate=1, step={queues[0]: +1})
    for queue, onward in zip(queues, [*queues[1:], None], strict=True):
        model.event(f"{queue.name} ends", rate=queue, step={queue: -1} | ({} if onward is None else {onward: +1}))
    one, two = (sj.simulate(model, {}, time=40, replications=8, threads=threads) for threads in (1, 2))
    assert agrees(one.gain, 120)
    assert one.gain.samples.tolist() == two.gain.samples.tolist()


@pytest.mark.parametrize("by_customers", [True, False])
def test_scores_over_all_queues_give_the_cost_of_their_evaluation(by_customers):
    rng, net = np.random.default_rng(5), sj.Network()
    queues = [
        net.queue(name, arrivals=0.3, cost=cost, lost_cost=5) for name, cost in zip("abcd", (1, 9, 3, 6), strict=True)
    ]
    features = [each for queue in queues for each in (queue.present, sj.exp(-queue.present))]
    rules = {}
    for name, own in ("left", queues[:2]), ("right", queues[2:]):
        pool = net.pool(name, preemptive=True)
        for queue in own:
            pool.serves(queue, time=1.3)
            net.room(5, queue)
        rules[name] = sj.argmax({queue.name: sum(rng.normal() * each for each in features) for queue in own})
    exact = sj.evaluate(net, rules)
    if not by_customers:
        model = sj.Model()
        counts = {queue.name: model.var(queue.name, max=5) for queue in queues}
        for name, cost in zip("abcd", (1, 9, 3, 6), strict=True):
            model.cost(cost * counts[name] + 0.3 * 5 * (counts[name] == 5))
            model.event(f"{name} arrives", rate=0.3, step={counts[name]: +1})
        for pool, names in ("left", "ab"), ("right", "cd"):
            control = model.control(pool)
            for name in names:
                control.option(name).event(f"{name} ends", rate=1 / 1.3, step={counts[name]: -1})
    assert agrees(sj.simulate(net if by_customers else model, rules, time=8000).gain, exact.gain)
