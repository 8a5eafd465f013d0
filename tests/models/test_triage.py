"""The triage model against its closed forms, its theorems and independently computed optima."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import sojourn as sj
from papers import reference, reproduced
from sojourn.models import triage
from sojourn.models.triage import Parameters, formulas
from sojourn.models.triage._parameters import Symbols
from sojourn.models.triage._tables import KEYS, cell, without_capacity

CELLS = reference("triage_cells")


def solve(parameters, tol=1e-9):
    return sj.solve(triage.model(parameters), triage.objective(parameters), tol=tol)


def evaluate(parameters, name):
    policy = triage.heuristics(parameters)[name]
    return sj.evaluate(triage.model(parameters), policy, triage.objective(parameters), tol=1e-9)


def direct(lam, u, q1, taus, r1, r2, **more):
    times = dict(zip(["new_service_time", "urgent_service_time", "routine_service_time"], taus, strict=True))
    return Parameters(
        arrival_rate=lam, triage_time=u, urgent_share=q1, urgent_cost=r1, routine_cost=r2, **times, **more
    )


def draws(count, accept, *, load=(0.1, 0.4), equal=(), **more):
    """Yield random parameters that meet condition (O) and `accept`. The classes in `equal` have the same times."""
    random = np.random.default_rng(2021)
    while count:
        taus = random.uniform(0.6, 1.2, 3)
        taus[list(equal)] = 1
        p = direct(1, random.uniform(0.03, 0.9), random.uniform(0.1, 0.9), taus, random.uniform(1, 12), 1, **more)
        p = replace(p, arrival_rate=random.uniform(*load) / max(Symbols(p).m, taus[0]))
        s = Symbols(p)
        if s.r1 / s.tau1 >= s.r0 / s.tau0 >= s.r2 / s.tau2 and accept(p, s):
            count -= 1
            yield p


def triage_costs_work(p, s):
    """Conditions (A), (B) and (C)."""
    return s.m >= s.tau0 and s.k >= s.r0 * s.tau0 and s.tau0**2 <= s.M


def inner_actions(parameters):
    return solve(parameters).policy.table().query("0 < new + urgent + routine <= 6")


@pytest.mark.parametrize("row", CELLS.iloc[::61].to_dict("records"))
def test_full_model_has_the_reference_optimum(row):
    parameters = replace(cell(*(row[key] for key in KEYS)), capacity=20)
    assert solve(parameters).gain == pytest.approx(row["optimal_cost_n20"], rel=1e-8)


@pytest.mark.parametrize("row", CELLS.query("rho > 0.5").iloc[7::149].to_dict("records"))
def test_reduced_model_has_the_reference_optimum(row):
    parameters = replace(cell(*(row[key] for key in KEYS)), reduced=True)
    assert solve(parameters).gain == pytest.approx(row["optimal_cost"], rel=1e-8)


def test_closed_forms_give_the_reference_costs_in_every_cell():
    for row in CELLS.to_dict("records"):
        parameters = cell(*(row[key] for key in KEYS))
        assert formulas.cost_nt(parameters) == pytest.approx(row["cost_nt"], rel=1e-10)
        assert formulas.cost_tp1(parameters) == pytest.approx(row["cost_tp1"], rel=1e-10)
        if parameters.preemptive:
            assert formulas.cost_tp1(parameters, as_printed=True) == pytest.approx(row["cost_tp1_paper"], rel=1e-10)


@pytest.mark.parametrize("preemptive", [True, False])
@pytest.mark.parametrize(
    ("name", "cost"), [("NT", formulas.cost_nt), ("TP1", formulas.cost_tp1), ("TS", formulas.cost_ts)]
)
def test_closed_forms_equal_the_engine(preemptive, name, cost):
    for parameters in draws(2, lambda p, s: True, preemptive=preemptive, capacity=24):
        assert evaluate(parameters, name).gain == pytest.approx(cost(parameters), rel=1e-7)


def test_equation_9_as_printed_exceeds_the_cost_of_tp1():
    parameters = replace(cell(1, 1, 0.5, 5, 0.5, 0.3), reduced=True, capacity=50)
    assert evaluate(parameters, "TP1").gain == pytest.approx(2.054126, abs=1e-6)
    assert formulas.cost_tp1(parameters, as_printed=True) == pytest.approx(2.091642, abs=1e-6)


def test_hidden_types_give_the_classes_of_figure_1():
    s = Symbols(Parameters(urgent_cost=10, routine_cost=1, sensitivity=0.9, specificity=0.9))
    assert (s.q1, s.r0, s.r1, s.r2) == pytest.approx((0.5, 5.5, 9.1, 1.9))
    s = Symbols(Parameters(urgent_share=0.2, urgent_cost=10, routine_cost=1, sensitivity=0.9, specificity=0.7))
    assert (s.q1, s.r1, s.r2) == pytest.approx((0.42, 2.04 / 0.42, 0.76 / 0.58))


@pytest.mark.parametrize("share", [0, 1])
def test_with_one_class_triage_is_useless(share):
    parameters = Parameters(urgent_share=share, reduced=True)
    assert solve(parameters).gain == pytest.approx(formulas.cost_nt(parameters))


def test_without_a_capacity_the_solver_chooses_one():
    assert solve(Parameters(capacity=None, reduced=True), 1e-6).gain == pytest.approx(7.9701378169, rel=1e-5)


def test_proposition_1_the_cost_is_the_same_from_every_state():
    best = solve(Parameters(capacity=15))
    assert best.gains == pytest.approx(best.gain)


def test_discounted_cost_of_nt_is_that_of_an_mm1_queue():
    lam, alpha = 0.6, 0.2
    root = (lam + 1 + alpha - math.sqrt((lam + 1 + alpha) ** 2 - 4 * lam)) / 2
    parameters = Parameters(discount_rate=alpha, reduced=True, capacity=60)
    assert evaluate(parameters, "NT").value() == pytest.approx(5.5 * root / (1 - root) / alpha)


@pytest.mark.parametrize("discount_rate", [None, 0.05])
def test_theorems_1_and_3_urgent_first_and_routine_last(discount_rate):
    for parameters in draws(4, lambda p, s: True, capacity=20, discount_rate=discount_rate):
        actions = inner_actions(parameters)
        assert set(actions.query("urgent > 0")["server"]) == {"serve urgent"}
        assert "serve routine" not in set(actions.query("new + urgent > 0")["server"])


def test_theorem_1_iii_the_added_condition_decides_whether_nt_is_optimal():
    def printed_claim(p, s):
        return formulas.nt_is_optimal(p, as_printed=True)

    options = {"reduced": True, "capacity": 40}
    holding = draws(6, lambda p, s: formulas.nt_is_optimal(p), **options)
    failing = draws(6, lambda p, s: printed_claim(p, s) and not formulas.nt_is_optimal(p), **options)
    assert [solve(p).gain < formulas.cost_nt(p) * (1 - 1e-8) for p in (*holding, *failing)] == [False] * 6 + [True] * 6


def test_theorem_3_nt_is_optimal_under_discounting_with_equal_times():
    def slow_triage(p, s):
        return s.u >= formulas.u_tilde(p) and s.u + 1 / 1.05 >= 1

    for parameters in draws(4, slow_triage, equal=(0, 1, 2), reduced=True, capacity=30, discount_rate=0.05):
        assert "triage" not in set(inner_actions(parameters)["server"])


@pytest.mark.parametrize(
    ("parameters", "nt", "optimal"),
    [(cell(1, 1.05, 0.3, 2, 0.1, 1), 0.447632, 0.446709), (direct(0.8, 0.42, 0.5, (1, 0.5, 1), 1.3, 0.7), 4, 3.946708)],
)
def test_theorem_1_iii_and_corollary_1_i_fail_as_printed(parameters, nt, optimal):
    assert formulas.nt_is_optimal(parameters, as_printed=True)
    assert not formulas.nt_is_optimal(parameters)
    assert formulas.cost_nt(parameters) == pytest.approx(nt, abs=1e-6)
    assert solve(replace(parameters, reduced=True)).gain == pytest.approx(optimal, abs=1e-6)


def test_corollary_1_can_order_its_thresholds_the_other_way():
    parameters = direct(0.6, 0.61, 0.8, (1, 0.5, 1), 100, 1)
    assert formulas.theta2(parameters) == 0 < formulas.theta1(parameters)
    assert (formulas.cost_nt(parameters), formulas.cost_tp1(parameters)) == pytest.approx((120.3, 114.183), abs=1e-3)


@pytest.mark.parametrize("discount_rate", [None, 0.02])
def test_theorems_1_iv_and_3_v_triage_is_below_a_rising_curve(discount_rate):
    def light_load(p, s):
        tilde = formulas.u_tilde(replace(p, discount_rate=None))
        return s.u < formulas.u_tilde(p) and s.lam <= (1 - s.r2 / ((tilde / s.u - 1) * s.r0 + s.r2)) / (1 + s.u)

    for parameters in draws(4, light_load, equal=(0, 1, 2), reduced=True, capacity=60, discount_rate=discount_rate):
        policy = solve(parameters).policy
        triaged = np.array([[policy(new=i, routine=j)["server"] == "triage" for j in range(12)] for i in range(1, 12)])
        assert triaged.any()
        assert (triaged[:, :-1] >= triaged[:, 1:]).all()
        assert (triaged[:-1] <= triaged[1:]).all()


def test_lemma_1_triage_that_takes_longer_than_service_is_never_used():
    for parameters in draws(3, lambda p, s: s.u > s.tau0, capacity=20):
        assert "triage" not in set(inner_actions(parameters)["server"])


def test_proposition_2_and_lemma_6_rank_the_simple_policies():
    for p in draws(200, triage_costs_work, load=(0.05, 0.95)):
        s = Symbols(p)
        assert formulas.cost_ts(p) >= formulas.cost_nt(p)
        assert (formulas.cost_tp1(p) < formulas.cost_ts(p)) == (s.r0 * s.tau2 > s.r2 * s.m)


def test_proposition_2_fails_for_a_policy_that_triages_only_some():
    parameters = replace(cell(1, 1.05, 0.7, 10, 0.1, 0.3), reduced=True)
    m, simple = triage.model(parameters), triage.heuristics(parameters)
    mixed = sj.cases((m["routine"] == 0, simple["TP1"]["server"]), default=simple["NT"]["server"])
    assert sj.evaluate(m, {"server": mixed}).gain == pytest.approx(2.738499, abs=1e-5)
    assert min(formulas.cost_nt(parameters), formulas.cost_tp1(parameters)) > 2.9


def tp1_wins(parameters, as_printed=False, **changes):
    at = replace(parameters, **changes)
    return formulas.cost_tp1(at, as_printed=as_printed) < formulas.cost_nt(at)


def test_theorem_2_i_tp1_wins_on_one_interval_of_arrival_rates():
    intervals = []
    for p in draws(40, triage_costs_work):
        intervals.append(formulas.tp1_arrival_rates(p))
        low, high = intervals[-1] or (0, 0)
        for rate in np.linspace(0.01, 0.99, 25) / Symbols(p).m:
            assert tp1_wins(p, arrival_rate=rate) == (low < rate < high)
    assert 0 < intervals.count(None) < len(intervals)


def test_theorem_2_ii_tp1_wins_on_one_interval_of_shares():
    switches = set()
    for p in draws(20, lambda p, s: s.u + s.tau1 >= 1 and s.u < 0.3, equal=(0, 2), load=(0.4, 0.8)):
        wins = [tp1_wins(p, urgent_share=share, sensitivity=0.9, specificity=0.95) for share in np.linspace(0, 1, 30)]
        switches.add(np.count_nonzero(np.diff([False, *wins, False])))
    assert switches == {0, 2}


@pytest.mark.parametrize(("preemptive", "as_printed"), [(True, False), (True, True), (False, False)])
def test_the_ends_of_that_interval_are_where_the_winner_changes(preemptive, as_printed):
    intervals = []
    for p in draws(20, lambda p, s: s.u < 0.3, equal=(0, 2), load=(0.4, 0.99), preemptive=preemptive):
        p = replace(p, sensitivity=0.9, specificity=0.95)
        intervals.append(formulas.tp1_urgent_shares(p, as_printed=as_printed))
        low, high = intervals[-1] or (0, 0)
        for share in np.linspace(0.01, 0.99, 25):
            assert tp1_wins(p, as_printed, urgent_share=share) == (low < share < high)
    assert 0 < intervals.count(None) < len(intervals)


def test_the_correct_cost_of_tp1_changes_the_best_simple_policy_in_34_cells():
    rows = CELLS.query("preemptive == 1")
    best = np.array([formulas.best_simple_policy(cell(*keys)) for keys in rows[KEYS].to_numpy()])
    assert best.tolist() == np.where(rows["cost_tp1"] < rows["cost_nt"], "TP1", "NT").tolist()
    assert sum((best == "TP1") & (rows["cost_nt"] <= rows["cost_tp1_paper"])) == 34
    assert formulas.best_simple_policy(direct(0.5, 0.1, 0.5, (1.5, 0.5, 0.5), 1, 1)) == "TS"


def test_the_bounds_without_a_capacity_hold_the_reference_limit():
    row = CELLS.query("preemptive == 1 and rho == 0.9 and r1_over_tau1 == 2 and q1 == 0.9 and eta == 0.1").iloc[0]
    lower, upper = without_capacity(**row[KEYS]).values()
    assert row["optimal_cost"] < lower <= 11.44040512 <= upper < lower * (1 + 2e-5)


@pytest.mark.parametrize("as_printed", [False, True])
def test_theorem_2_iii_and_corollary_1_thresholds(as_printed):
    for p in draws(200, triage_costs_work, equal=(0, 2), load=(0.05, 0.95)):
        s = Symbols(p)
        ratio = (s.r2 / s.tau2) / (s.r1 / s.tau1)
        assert tp1_wins(p, as_printed) == (ratio < formulas.theta1(p, as_printed=as_printed))
        assert (ratio >= formulas.theta2(p)) == (s.u >= formulas.u_tilde(p))


def test_near_the_capacity_the_full_model_beats_the_reduced_one():
    parameters = replace(cell(1, 1.05, 0.9, 2, 0.9, 0.1), capacity=20)
    assert solve(parameters).gain < 0.999 * solve(replace(parameters, reduced=True)).gain


@pytest.mark.parametrize("name", ["triage_time", "urgent_share", "capacity", "preemptive", "discount_rate"])
@pytest.mark.parametrize("value", [-1, math.nan, math.inf, "many"])
def test_a_wrong_value_is_refused_by_name(name, value):
    with pytest.raises(sj.ModelError, match=name):
        Parameters(**{name: value})


def test_an_overloaded_queue_has_no_average_cost_and_no_heuristic_that_falls_behind():
    with pytest.raises(sj.Unstable, match="arrival_rate"):
        triage.model(Parameters(arrival_rate=1))
    assert list(triage.heuristics(Parameters(arrival_rate=0.9))) == ["NT"]
    assert formulas.cost_tp1(Parameters(arrival_rate=0.9)) == math.inf


@pytest.mark.timeout(1800)
def test_reproduction(tmp_path, quick):
    counts, cells = reproduced(triage, tmp_path, quick=quick)
    assert counts == ([(8, 8)] if quick else [(900, 900), (190, 300)])
    both = cells.merge(CELLS, on=KEYS, suffixes=("", "_reference"))
    assert len(both) == len(cells)
    for column in ("optimal_cost", "cost_tp1_paper"):
        np.testing.assert_allclose(both[column], both[f"{column}_reference"], rtol=1e-8)
    curve = pd.read_csv(tmp_path / "figure1.csv")
    pd.testing.assert_frame_equal(curve, reference("triage_figure1").head(len(curve)))
    regions = pd.read_csv(tmp_path / "figure2.csv")
    pd.testing.assert_frame_equal(regions, reference("triage_figure2"), rtol=1e-7)
