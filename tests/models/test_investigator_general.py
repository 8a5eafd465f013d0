"""The investigator with arrivals, without preemption or with slots of their own, and the crossovers."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm

import sojourn as sj
from papers import reference
from sojourn.models import investigator
from sojourn.models.investigator import Parameters, formulas
from sojourn.models.investigator._cases import from_symbols
from sojourn.models.investigator._limits import scaled_cost

GENERAL = Parameters(
    first_step_rate=1.5,
    back_office_rate=0.9,
    final_step_rate=2,
    slots=2,
    interruption_rate=0.5,
    interruption_service_rate=3,
    arrival_rate=1,
    reneging_rate=1.2,
    abandonment_cost=2,
    holding_costs=(0.3, 0.2, 0.1),
)


def evaluate(p, name, tol=1e-8):
    return sj.evaluate(investigator.model(p), investigator.heuristics(p)[name], investigator.objective(p), tol=tol)


def cost_by_hand(p, order):
    """Equation 8 for one investigator, from a chain whose state names the task under way."""

    def moves(q0, q1, q2, qi, task):
        if p.preemptive or task is None:
            ready = {"in": q0 > 0 and q1 + q2 < p.slots, "out": q2 > 0}
            task = None if qi else next((each for each in order if ready[each]), None)
        own = task == "in"
        yield p.arrival_rate * (q0 < 14), (q0 + 1, q1, q2, qi, task)
        yield p.reneging_rate * (q0 - own), (q0 - 1, q1, q2, qi, task)
        yield p.reneging_rate * own, (q0 - 1, q1, q2, qi, None)
        yield p.first_step_rate * own, (q0 - 1, q1 + 1, q2, qi, None)
        yield p.back_office_rate * (q1 > 0), (q0, q1 - 1, q2 + 1, qi, task)
        yield p.interruption_rate * (q1 + q2 - qi), (q0, q1, q2, qi + 1, task)
        yield p.interruption_service_rate * (qi > 0 and task is None), (q0, q1, q2, qi - 1, None)
        if task == "out":
            yield p.final_step_rate * qi / (q1 + q2), (q0, q1, q2 - 1, qi - 1, None)
            yield p.final_step_rate * (1 - qi / (q1 + q2)), (q0, q1, q2 - 1, qi, None)

    states, jumps = [(0, 0, 0, 0, None)], []
    for here, state in enumerate(states):
        for rate, target in moves(*state):
            if rate:
                states += [target] * (target not in states)
                jumps.append((here, states.index(target), rate))
    size = len(states)
    q = np.zeros((size + 1, size + 1))  # The last column adds up the cost.
    for here, there, rate in jumps:
        q[here, there] += rate
        q[here, here] -= rate
    q[:size, size] = [p.abandonment_cost * p.reneging_rate * s[0] + np.dot(p.holding_costs, s[:3]) for s in states]
    if p.horizon:
        return expm(q * p.horizon)[0, size]
    balance = np.vstack([q[:size, : size - 1].T, np.ones(size)])
    return np.linalg.solve(balance, np.eye(size)[-1]) @ q[:size, size]


@pytest.mark.parametrize("preemptive", [True, False])
@pytest.mark.parametrize(("name", "order", "horizon"), [("FBF", ("in", "out"), None), ("LBF", ("out", "in"), 4)])
def test_the_cost_with_arrivals_is_that_of_a_chain_written_by_hand(preemptive, name, order, horizon):
    p = replace(GENERAL, preemptive=preemptive, horizon=horizon)
    result = evaluate(p, name)
    assert (result.value() if horizon else result.gain) == pytest.approx(cost_by_hand(p, order), rel=1e-6)


@pytest.mark.parametrize("preemptive", [True, False])
@pytest.mark.parametrize("idling", [True, False])
def test_in_a_pool_every_arrival_reneges_or_is_served_and_no_rule_beats_the_optimum(preemptive, idling):
    p = replace(GENERAL, investigators=2, preemptive=preemptive, idling=idling, slots=3, back_office_slots=2)
    m = investigator.model(p)
    m.truncate(m["first_step"] <= 14)
    best = sj.solve(m, tol=1e-9)
    assert best.rate("customer reneges") + best.rate("final step ends") == pytest.approx(1)
    assert min(sj.evaluate(m, rule).gain for rule in investigator.heuristics(p).values()) >= best.gain - 1e-6


@pytest.mark.parametrize("preemptive", [True, False])
def test_a_pool_that_outnumbers_the_customers_serves_them_all_at_once(preemptive):
    p = Parameters(investigators=4, slots=4, back_office_servers=4, interruption_rate=0, preemptive=preemptive)
    p = replace(p, arrival_rate=0.01, reneging_rate=0, holding_costs=(1, 2, 4))
    assert evaluate(p, "LBF", 1e-6).gain == pytest.approx(0.01 * (1 + 2 + 4), rel=1e-5)


def test_theorems_3_to_6_costs_approach_their_limits():
    limits = {("investigator", "LBF"): 0.5, ("investigator", "FBF"): 1 - 0.4 + 0.1, ("back office", "threshold"): 0.525}
    for case, limit in limits.items():
        small, large = (scaled_cost(*case, r) for r in (4, 16))
        assert (large["limit"], large["lower_bound"]) == pytest.approx((limit, 0.5))
        assert abs(large["cost"] - limit) < 0.6 * abs(small["cost"] - limit)


def test_without_preemption_lbf_is_as_near_to_fbf_as_section_5_1_says():
    systems = [Parameters(interruption_rate=0, slots=slots, preemptive=False) for slots in (3, 5)]
    gaps = [100 * (1 - evaluate(each, "LBF").gain / formulas.fbf_throughput(each)) for each in systems]
    assert gaps == pytest.approx([3.77, 2.06], abs=0.005)
    assert sj.solve(investigator.model(systems[0])).gain == pytest.approx(12 / 25)


def test_the_recommended_rule_is_the_optimal_policy_of_figure_2a():
    optimum = reference("investigator").query("group == 'figure2' and nu == 0.1")["optimal_throughput"].item()
    assert evaluate(Parameters(), "recommended").gain == pytest.approx(optimum, abs=1e-8)


def test_investigators_with_slots_and_servers_of_their_own_are_independent():
    one = Parameters(slots=2, back_office_servers=2)
    two = Parameters(slots=4, back_office_servers=4, investigators=2, pooled=False, investigator_slots=2)
    assert evaluate(two, "FBF").gain == pytest.approx(2 * evaluate(one, "FBF").gain)


def test_the_crossovers_are_where_the_order_of_fbf_and_lbf_changes():
    p = from_symbols(2, 1.5, 2, 0.2, 10, B=4)
    assert (investigator.crossover_slots(p, step=2), investigator.crossover_slots(p, most=3)) == (6, None)
    rate = investigator.crossover_interruption_rate(p)
    for factor in (0.999, 1.001):
        near = replace(p, interruption_rate=factor * rate)
        assert (evaluate(near, "LBF").gain > evaluate(near, "FBF").gain) == (factor > 1)
    assert investigator.crossover_interruption_rate(replace(p, slots=1)) is None


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"reneging_rate": 1}, "reneging_rate needs an arrival_rate"),
        ({"arrival_rate": 1, "holding_costs": (1, 2)}, "holding_costs"),
        ({"arrival_rate": 1, "investigators": 2, "pooled": False}, "pooled"),
        ({"arrival_rate": 0.49, "reneging_rate": 0, "holding_costs": 1}, "no policy keeps up with 0.48099"),
        (
            {"preemptive": False, "final_step_slots": 1, "first_step_to_back_office": 0, "first_step_to_final_step": 1},
            "for ever",
        ),
    ],
)
def test_what_has_no_answer_is_refused_by_name(changes, named):
    with pytest.raises(sj.ModelError, match=named):
        investigator.model(Parameters(**changes))
