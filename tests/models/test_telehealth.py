"""The telehealth model against its theorems and independently computed values."""

import functools
import math
from dataclasses import replace

import numpy as np
import pytest

import sojourn as sj
from papers import reference, reproduced
from sojourn.models import telehealth
from sojourn.models.telehealth import Parameters, formulas

FAR = 400  # Patients waiting, for what holds "eventually".


def given(nurses, physicians, rates, costs, **more):
    names = ["triage_rate", "solo_rate", "joint_rate", "triage_cost", "solo_cost", "joint_cost"]
    return Parameters(nurses=nurses, physicians=physicians, **dict(zip(names, [*rates, *costs], strict=True)), **more)


def solve(parameters):
    return sj.solve(telehealth.model(parameters), telehealth.objective(parameters))


def busy_states(nurses):
    return [(j, k, nurses - j - k) for j in range(1, nurses + 1) for k in range(nurses - j + 1)]


def draws(count, **more):
    random = np.random.default_rng(2603)
    for _ in range(count):
        rates = random.choice([1, 4, 16]), 4, random.choice([1.6, 3.2, 4, 4, 8, 10])
        costs = random.choice([0.2, 1]), 1, random.choice([0.1, 0.5, 1.5, 3])
        yield given(random.integers(1, 5), random.integers(1, 4), rates, costs, **more)


@pytest.mark.parametrize("row", list(reference("telehealth_values").itertuples()), ids=lambda row: str(row.case))
def test_reference_values(row):
    rates, costs = (row.mu0, row.mu1, row.mu2), (row.h0, row.h1, row.h2)
    parameters = given(row.nurses, row.physicians, rates, costs, compulsory_share=row.p, backlog=row.i)
    state = {"waiting": row.i, "triage": row.j, "solo": row.k, "joint": row.l}
    best = solve(parameters)
    assert best.value(**state) == pytest.approx(row.value_optimal, rel=1e-10)
    for name, policy in telehealth.heuristics(parameters).items():
        value = sj.evaluate(best.model, policy, sj.Total()).value(**state)
        assert value == pytest.approx(getattr(row, f"value_{name}"), rel=1e-10), name
    if row.j:
        found = [telehealth.difference(best, **state), formulas.h(parameters, **state)]
        assert [*found, formulas.h_lin(parameters, **state)] == pytest.approx([row.D, row.H, row.H_lin], abs=1e-9)


def test_theorems_2_1_to_2_3_and_lemma_a_1_give_the_sign_of_the_difference():
    applied = set()
    for p in draws(40, backlog=FAR):
        best = solve(p)
        slack = 1e-11 * best.value()
        mu1, mu2, h1, h2 = p.solo_rate, p.joint_rate, p.solo_cost, p.joint_cost
        alone = h1 / mu1 - h2 / mu2
        assert telehealth.difference(best, 0, 1, 0, 0) == pytest.approx(alone)
        for j, k, joint in busy_states(p.nurses):
            d = np.array([telehealth.difference(best, i, j, k, joint) for i in (0, 1, 2, 3, 5, 10, 30, FAR)])
            blocked, stay = joint >= p.physicians, (joint + 1) / (p.physicians * mu2)
            claims = {
                "2.1(1)": (mu1 > mu2, d[-1] < 0),
                "2.1(2b)": (mu1 == mu2 and blocked, d[-1] < 0),
                "2.1(2a, 3a)": (mu1 <= mu2 and alone >= 0 and not blocked, d.min() >= -slack),
                "2.1(3b)": (blocked and 1 / mu1 <= stay and h1 / mu1 <= h2 * stay, d.max() <= slack),
                "2.2": (mu1 >= mu2 and alone <= 0, d.max() <= slack),
                "2.3(2b)": (p.physicians >= p.nurses and mu1 < mu2, d[-1] > 0),
                "A.1(4)": (mu1 >= mu2, d.max() <= alone + slack),
            }
            assert [name for name, (given_that, then) in claims.items() if given_that and not then] == [], p
            applied |= {name for name, (given_that, _) in claims.items() if given_that}
    assert len(applied) == 7


@pytest.mark.parametrize(
    ("joint_rate", "joint_cost", "name", "with_few", "with_enough"),
    [
        (2, 0.1, "cheaper but slower", "2.1(1)", "2.3(1b)"),
        (4, 0.5, "cheaper and as fast", "2.1(2)", "2.3(1a)"),
        (8, 0.5, "cheaper and faster", "2.1(3)", "2.3(1a)"),
        (3.2, 0.8, "no cheaper and slower", "2.2", "2.3(2a)"),
        (8, 3, "no cheaper but faster", None, "2.3(2b)"),
    ],
)
def test_the_regimes_of_table_2_1(joint_rate, joint_cost, name, with_few, with_enough):
    p = Parameters(joint_rate=joint_rate, joint_cost=joint_cost)
    assert formulas.regime(p)[:2] == (name, with_few)
    assert formulas.regime(replace(p, physicians=4))[:2] == (name, with_enough)
    with pytest.raises(sj.ModelError, match="compulsory_share"):
        formulas.regime(replace(p, compulsory_share=0.1))


def test_a_regime_says_from_which_queue_joint_care_is_slower_and_dearer():
    # With 3 ahead, the stay is 4/8: twice as long as solo care, at half the cost.
    p = given(5, 1, (4, 4, 8), (0.2, 1, 0.5))
    assert "have 3 or more patients" in formulas.regime(p).policy
    assert set(solve(p).policy.table().query("triage > 0 and joint >= 3")["triage ends"]) == {"solo"}


def test_compulsory_joint_care_can_reverse_theorem_2_1():
    parameters = given(2, 1, (16, 4, 5), (0.05, 1, 1))
    assert telehealth.difference(solve(parameters), 0, 2, 0, 0) == pytest.approx(1 / 84)
    assert telehealth.difference(solve(replace(parameters, compulsory_share=0.5)), 0, 2, 0, 0) == pytest.approx(
        -19 / 420
    )


@pytest.mark.parametrize("p", [given(3, 1, (1e7, 4, 10), (0.1, 1, 0.5)), given(4, 2, (1e7, 4, 3.2), (0.2, 1, 0.2))])
def test_proposition_3_3_instant_triage(p):
    @functools.cache
    def u(i, k, joint):
        rates = k * p.solo_rate, min(joint, p.physicians) * p.joint_rate
        after = [(k - 1, joint), (k, joint - 1)]
        onward = sum(
            rate * (min(u(i - 1, a + 1, b), u(i - 1, a, b + 1)) if i else u(0, a, b))
            for rate, (a, b) in zip(rates, after, strict=True)
            if rate
        )
        return (i * p.triage_cost + k * p.solo_cost + joint * p.joint_cost + onward) / (sum(rates) or 1)

    def e(i, joint):
        return u(i, p.nurses - joint, joint) - u(i, p.nurses - joint - 1, joint + 1)

    best = solve(replace(p, backlog=60))
    for j, k, joint in (state for state in busy_states(p.nurses) if state[2] >= p.physicians):
        limits = [e(i, joint) if e(i, joint) < 0 else max(e(i, joint + j - 1), 0) for i in range(61)]
        assert [telehealth.difference(best, i, j, k, joint) for i in range(61)] == pytest.approx(limits, abs=1e-5)
        assert e(0, joint) == pytest.approx(formulas.h(p, 0, j, k, joint))
        assert np.diff(limits).max() <= 1e-12
        assert limits[-1] < 0


@pytest.mark.parametrize(
    ("parameters", "state", "expected"),
    [
        (given(2, 1, (1, 4, 2), (0.05, 1, 0.1)), (1, 0, 1), range(8)),
        (given(2, 1, (1, 4, 10), (0.1, 1, 1.5)), (1, 0, 1), range(30, 61)),
        (given(3, 1, (4, 4, 10), (1, 1, 1)), (1, 1, 1), [0, 1, *range(9, 61)]),
    ],
)
def test_the_optimal_action_can_switch_either_way_or_twice(parameters, state, expected):
    policy = solve(replace(parameters, backlog=60)).policy
    nurses = dict(zip(["triage", "solo", "joint"], state, strict=True))
    assert [i for i in range(61) if policy(waiting=i, **nurses)["triage ends"] == "joint"] == list(expected)


def test_an_exact_zero_means_solo_care():
    parameters, state = given(2, 1, (16, 4, 8), (0.05, 1, 0.5)), {"waiting": 12, "triage": 1, "solo": 0, "joint": 1}
    assert formulas.h(parameters, **state) == pytest.approx(0, abs=1e-15)
    for name in ("H", "H_lin"):
        result = sj.evaluate(telehealth.model(parameters), telehealth.heuristics(parameters)[name], sj.Total())
        assert result.policy(**state) == {"triage ends": "solo"}
    assert formulas.h_lin_threshold(parameters, 1, 0, 1) == (-math.inf, 12)


def test_the_threshold_of_h_lin_is_where_its_policy_switches():
    for p in draws(25, backlog=40):
        policy = sj.evaluate(telehealth.model(p), telehealth.heuristics(p)["H_lin"], sj.Total()).policy
        for j, k, joint in busy_states(p.nurses):
            low, high = formulas.h_lin_threshold(p, j, k, joint)
            picks = [policy(waiting=i, triage=j, solo=k, joint=joint)["triage ends"] for i in range(1, 41)]
            assert picks == ["joint" if low < i < high else "solo" for i in range(1, 41)]


def test_a_state_in_which_no_triage_ends_is_refused():
    with pytest.raises(sj.ModelError, match="triage"):
        telehealth.difference(solve(Parameters()), 0, 0, 1, 0)
    with pytest.raises(sj.ModelError, match="4 nurses"):
        formulas.h(Parameters(), 0, 3, 1, 1)


@pytest.mark.timeout(1800)
def test_reproduction(tmp_path, quick):
    counts, cells = reproduced(telehealth, tmp_path, quick=quick)
    assert counts == ([(18, 18), (18, 18)] if quick else [(209, 216), (216, 216)])
    both = cells.merge(reference("telehealth_tables"))
    assert len(both) == len(cells)
    np.testing.assert_allclose(both["computed_percent"], both["computed_percent_exact_ties"], rtol=0, atol=1e-7)
