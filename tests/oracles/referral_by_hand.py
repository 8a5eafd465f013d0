"""The referral model read a second time: every agent has a queue of its own, and every integral is a sum on a grid."""

import numpy as np
from scipy import stats


def cells(shapes, count):
    """Return the chances of `count` equal stretches of the assessments, a row for each type."""
    edges = np.linspace(0, 1, count + 1)
    return np.diff([stats.beta.cdf(edges, *shapes[:2]), stats.beta.cdf(edges, *shapes[2:])])


def upper_error(p, belief, presumed=None):
    """Return the upper agent's error under the threshold that is best for the `presumed` belief, by trying many."""
    grid = np.linspace(0, 1, 2001)
    if_0 = p.false_positive_cost * stats.beta.sf(grid, *p.upper_shapes[:2])
    if_1 = p.false_negative_cost * stats.beta.cdf(grid, *p.upper_shapes[2:])
    if presumed is None:
        return (np.outer(1 - belief, if_0) + np.outer(belief, if_1)).min(axis=1)
    grid = grid[((1 - presumed) * if_0 + presumed * if_1).argmin()] + np.linspace(-5e-4, 5e-4, 2001)
    if_0 = p.false_positive_cost * stats.beta.sf(grid, *p.upper_shapes[:2])
    if_1 = p.false_negative_cost * stats.beta.cdf(grid, *p.upper_shapes[2:])
    best = ((1 - presumed) * if_0 + presumed * if_1).argmin()
    return (1 - belief) * if_0[best] + belief * if_1[best]


def optimal_cost(p, count=1000):
    """Relative value iteration. It assumes no band, and under IA a presumed band of (0, 1)."""
    shapes = np.broadcast_to(p.lower_shapes, (p.agents, 4))
    joint = np.array([cells(each, count) * [[1 - p.prior], [p.prior]] for each in shapes])
    weights = joint.sum(axis=1)
    belief = joint[:, 1] / weights
    alone = np.minimum(p.false_negative_cost * belief, p.false_positive_cost * (1 - belief))
    upstairs = [upper_error(p, each, None if p.shared else p.prior) for each in belief]
    *lower, upper = np.indices([p.lower_room + 1] * p.agents + [p.upper_room + 1])
    values = np.zeros(upper.shape)
    speed = 1.05 * (p.agents * (p.arrival_rate + p.lower_service_rate) + p.upper_service_rate)

    def moved(array, axis, step):
        return array.take(np.arange(array.shape[axis]) + step, axis, mode="clip")

    while True:
        price = (moved(values, -1, 1) - values)[..., None]
        drift = p.upper_holding_cost * upper + p.upper_service_rate * (moved(values, -1, -1) - values)
        for axis, queue in enumerate(lower):
            finished = values + np.minimum(alone[axis], price + upstairs[axis]) @ weights[axis]
            finished[..., -1] = values[..., -1] + np.minimum(alone[axis], p.upper_balking_cost) @ weights[axis]
            lost = p.lower_balking_cost * (queue == p.lower_room)
            drift += p.lower_holding_cost * queue + p.arrival_rate * (moved(values, axis, 1) - values + lost)
            drift += p.lower_service_rate * (queue > 0) * (moved(finished, axis, -1) - values)
        if np.ptp(drift) < 1e-8:
            return drift.mean()
        values += (drift - drift.flat[0]) / speed
